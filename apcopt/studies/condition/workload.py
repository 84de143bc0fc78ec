"""The model of this study that `apcopt bench` solves."""

import pandas as pd
import pyomo.environ as pyo

from apcopt.plant.plant import Plant
from apcopt.studies.condition.model import conditioning_model


def workload(case: Plant) -> tuple[pyo.ConcreteModel, pd.DataFrame]:
    """The MILP of `minimal`. Its gains are not Params, so there is nothing to re-solve."""
    return conditioning_model(case), pd.DataFrame()

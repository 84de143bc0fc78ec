"""The model of this study that `apcopt bench` solves."""

import pandas as pd
import pyomo.environ as pyo

from apcopt.plant.plant import Plant
from apcopt.studies.conditioning.model import conditioning_model


def workload(case: Plant) -> tuple[pyo.ConcreteModel, pd.DataFrame]:
    """The MILP of `minimal`. Its re-solves move no Param."""
    return conditioning_model(case), pd.DataFrame(index=range(3))

"""The model of this study that `apcopt bench` solves."""

import pandas as pd
import pyomo.environ as pyo

from apcopt.plant.plant import Plant
from apcopt.studies.design.model import experiment_model


def workload(case: Plant) -> tuple[pyo.ConcreteModel, pd.DataFrame]:
    """The icmin model, re-solved with its first variance bound moved."""
    model = experiment_model(case)
    name, bound = next(iter(model.max_variance.items()))
    bounds = [bound.value * share for share in (0.5, 0.8, 1.25, 2)]
    return model, pd.DataFrame({f"max_variance[{name}]": bounds})

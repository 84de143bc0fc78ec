"""The operability model as a solver benchmark."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.plant.plant import Plant
from apcopt.studies.operability.disturbances import disturbance_box
from apcopt.studies.operability.model import operability_model

_CORNERS = 16


def workload(case: Plant) -> tuple[pyo.ConcreteModel, pd.DataFrame]:
    """The least scale at one disturbance, and corners of the disturbances to re-solve it at."""
    model = operability_model(case)
    box = disturbance_box(model)
    high = np.random.default_rng(0).random((_CORNERS, len(box))) < 0.5
    names = [var.name for var in model.dv.values()]
    return model, pd.DataFrame(np.where(high, box.high, box.low), columns=names)

"""The inventory study's model and re-solves, for `apcopt bench`."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.plant.network import Network
from apcopt.studies.inventory.model import inventory_model
from apcopt.studies.inventory.simulation import faults, losses

ROWS = 20


def workload(case: Network) -> tuple[pyo.ConcreteModel, pd.DataFrame]:
    """MPC steps with the faults of the scenario, while the tanks drain one after another."""
    tanks, capacity, leak = case.tanks, faults(case)[0], losses(case)
    steps = np.linspace(0, case.steps - 1, ROWS).astype(int)
    drained = (np.linspace(0, len(tanks), ROWS)[:, None] - np.arange(len(tanks))).clip(0, 1)
    levels = tanks.high.to_numpy() - drained * (tanks.high - tanks.low).to_numpy()
    tables = {
        "start": pd.DataFrame(levels, columns=tanks.index),
        "capacity": capacity.iloc[steps].reset_index(drop=True),
        "loss": leak.iloc[steps].reset_index(drop=True),
    }
    model = inventory_model(case)
    return model, pd.DataFrame(
        {
            model.component(param)[name].name: column
            for param, table in tables.items()
            for name, column in table.items()
        }
    )

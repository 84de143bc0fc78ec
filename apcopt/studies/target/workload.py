"""The steady-state model and some samples of it, for `bench`."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.studies.target.model import steady_state_model
from apcopt.studies.target.optimizer import Optimizer

_SAMPLES = 20


def workload(
    plant: Plant, history: History | None = None
) -> tuple[pyo.ConcreteModel, pd.DataFrame]:
    """Samples spread over the history or, without one, each limit relaxed a little in turn.

    For `lp` it is the last stage, with each sample's give-up held.
    """
    optimizer = Optimizer(plant)
    now = optimizer.solve_now()
    if history is None:
        parameters = _each_limit_relaxed(optimizer, now.parameters)
    else:
        part = slice(0, None, max(1, len(history) // _SAMPLES))
        readings = optimizer.now.over(history, part, optimizer.variables, optimizer.limits)
        parameters = optimizer.parameters(readings)[:_SAMPLES]
    optima = optimizer.solve(parameters)
    solved = np.delete(optima.parameters, list(optima.errors), axis=0)
    moved = (solved != now.parameters).any(axis=0)

    model = steady_state_model(plant)
    for rank, reached in zip(optimizer.ranks, now.give_up[0], strict=True):
        model.held[rank] = reached
    return model, pd.DataFrame(solved, columns=optimizer.parameter_names).loc[:, moved]


def _each_limit_relaxed(optimizer: Optimizer, now: np.ndarray) -> np.ndarray:
    limits = optimizer.limits
    chosen = np.flatnonzero(np.isfinite(now[0, optimizer.columns]))[:_SAMPLES]
    parameters = np.tile(now, (max(len(chosen), 1), 1))
    steps = (0.05 * limits.sign * limits.scale).to_numpy()
    parameters[np.arange(len(chosen)), optimizer.columns[chosen]] += steps[chosen]
    return parameters

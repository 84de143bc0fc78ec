"""The steady-state model and some samples of it, for `bench`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.core as pyo

from apcopt.controller.case import Case
from apcopt.controller.model import steady_state_model
from apcopt.controller.optimizer import Optimizer
from apcopt.controller.state import State
from apcopt.plant.history import History
from apcopt.plant.plant import Plant

_SAMPLES = 20
_HOLD_MARGIN = 1 + 1e-9  # without it, rounding could make a held give-up infeasible


def workload(
    plant: Plant, history: History | None = None
) -> tuple[pyo.ConcreteModel, pd.DataFrame]:
    """Samples spread over the history or, without one, each limit relaxed a little in turn.

    For `lp` it is the last stage, with each sample's give-up held.
    """
    case = Case(plant, None, None, None)
    optimizer, model = case.optimizer, steady_state_model(plant)
    optimizer.solve_now()  # raises if the plant has no optimum
    if history is None:
        state = _each_limit_relaxed(optimizer)
    else:
        rows = np.arange(0, len(history), max(1, len(history) // _SAMPLES))[:_SAMPLES]
        state = case.samples(history).state(rows)
    now, table = (_parameters(optimizer, model, one) for one in (optimizer.now, state))
    for rank in optimizer.ranks:
        model.held[rank] = now.at[0, model.held[rank].name]
    return model, table.loc[:, (table != now.iloc[0]).any()]


def _parameters(optimizer: Optimizer, model: pyo.ConcreteModel, state: State) -> pd.DataFrame:
    optima, arrays = optimizer.solve(state), state.parameters()
    if optimizer.ranks:
        terms = pd.DataFrame(optimizer.terms)
        shares = (
            np.equal.outer(terms["rank"].to_numpy(), optimizer.ranks)
            / terms.ece.to_numpy()[:, None]
        )
        arrays["held"] = np.maximum(optima.sweep.array("slack") @ shares, 0.0) * _HOLD_MARGIN
    names = [param.name for name in arrays for param in model.component(name).values()]
    table = pd.DataFrame(np.hstack(list(arrays.values())), columns=names)
    return table.drop(list(optima.errors)).reset_index(drop=True)


def _each_limit_relaxed(optimizer: Optimizer) -> State:
    now, table = optimizer.now, optimizer.limits
    chosen = np.flatnonzero(np.isfinite(now.in_effect(now.limits)[0]))[:_SAMPLES]
    state = now.take(np.zeros(max(len(chosen), 1), dtype=int))
    limits = state.columns.forward(state.limits)
    limits[np.arange(len(chosen)), chosen] += (0.05 * table.sign.to_numpy() * optimizer.scales)[
        chosen
    ]
    return replace(state, limits=state.columns.inverse(limits))

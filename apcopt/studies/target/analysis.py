"""Where the optimizer will drive the plant, and what each limit is worth."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import located, require
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.studies.target.optimizer import Optima, Optimizer
from apcopt.studies.target.result import TargetResult

_ROUNDING = 1e-9  # of a span


@with_notices
def target(
    plant: Plant, *, model: pyo.ConcreteModel | None = None, solver: str | None = None
) -> TargetResult:
    """Solve the controller's steady-state optimizer at the plant's present values.

    `model` is a `steady_state_model(plant)` that you have extended. Each inequality that you
    added is priced like a limit.
    """
    require(plant, Plant)
    with located(plant.source):
        optimizer = Optimizer(plant, model, solver)
        return describe(plant, optimizer, optimizer.solve_now())


def describe(plant: Plant, optimizer: Optimizer, optimum: Optima) -> TargetResult:
    limits = _limits(optimizer, optimum)
    given_up = _given_up(optimizer, limits)
    shown = limits[np.isfinite(limits.limit) & (limits.kind != "ramp")]
    return TargetResult(
        **plant.origin,
        solvers=tuple(sorted(optimizer.solvers - {""})),
        plant=plant,
        objective=float(optimum.batch.objective[0]),
        economics=float(optimizer.economics(optimum)[0]),
        variables=_variables(optimizer, optimum, limits),
        limits=shown.iloc[_by_variable(shown, optimizer)],
        given_up=given_up,
    )


def _limits(optimizer: Optimizer, optimum: Optima) -> pd.DataFrame:
    """Every limit, under its number in the optimizer."""
    table, now = optimizer.limits, optimizer.now
    real, position = now.limits[0], optimizer.positions(optimum)[0]
    binding = optimizer.binding(optimum)[0]
    # A limit that the MV cannot reach in one step is not what holds it.
    holding = binding & (optimum.parameters[0, optimizer.columns] == real)
    prices = np.zeros((2, len(table)))
    for limit in np.flatnonzero(holding).tolist():
        for tighten in (False, True):
            prices[int(tighten), limit] = optimizer.prices(optimum, np.array([0]), limit, tighten)[
                0
            ]

    def beyond(edge: np.ndarray) -> np.ndarray:
        excess = np.where(now.in_service[0], table.sign * (position - edge), 0.0)
        return np.where(excess > _ROUNDING * table.scale, excess, 0.0)

    return pd.DataFrame(
        {
            "name": table.name,
            "side": table.side,
            "limit": real,
            "price": prices[0],
            "price_tighten": prices[1],
            "violation": beyond(real),
            "slack": beyond(real - table.sign * table.soft),
            "binding": binding,
            "target": position,
            "kind": table.kind,
            "units": table.units,
        }
    )


def _by_variable(limits: pd.DataFrame, optimizer: Optimizer) -> np.ndarray:
    count, number = len(optimizer.variables), limits.index.to_numpy()
    return np.argsort(np.where(number < 2 * count, number % count, number), kind="stable")


def _given_up(optimizer: Optimizer, limits: pd.DataFrame) -> pd.DataFrame:
    rows = limits[(limits.violation > 0) & limits.kind.isin(["CV", "ramp"])]
    ranks = [
        int(optimizer.variables.at[name, f"rank_{side}"]) if optimizer.ranks else None
        for name, side in zip(rows.name, rows.side, strict=True)
    ]
    table = rows[["name", "side", "limit", "target", "violation"]]
    return table.assign(rank=ranks, ramp=rows.kind == "ramp").reset_index(drop=True)


def _variables(optimizer: Optimizer, optimum: Optima, limits: pd.DataFrame) -> pd.DataFrame:
    table = optimizer.variables
    count = len(table)
    x = limits.target.to_numpy()[:count]
    # Take off the rounding, so that a variable which stays or sits on a limit says so exactly.
    for mark in (table.value, table.low, table.high, table.setpoint, 0.0):
        x = np.where(np.abs(x - mark) <= 1e-3 * _ROUNDING * table.scale, mark, x)
    move = (x - table.value).mask(table.ramp, 0.0)
    at_limit = limits.binding.to_numpy()[: 2 * count].reshape(2, count) & ~table.ramp.to_numpy()
    beyond = limits.violation.to_numpy()[: 2 * count].reshape(2, count) > 0
    states = {
        "out of service": ~table.active,
        "ramp not balanced": table.ramp & beyond.any(axis=0),
        "ramp balanced": table.ramp,
        "below low": beyond[0],
        "above high": beyond[1],
        "at both limits": at_limit.all(axis=0),
        "at low": at_limit[0],
        "at high": at_limit[1],
        "at max_step": move.abs() >= table.max_step - _ROUNDING * table.scale,
    }
    return pd.DataFrame(
        {
            "kind": table.kind,
            "value": table.level,
            "target": table.level.where(table.ramp, x),
            "move": move,
            "low": table.low.mask(table.ramp, -np.inf),
            "high": table.high.mask(table.ramp, np.inf),
            "status": np.select(list(states.values()), list(states), "free"),
            "slope": np.where(table.ramp, x, np.nan),
            "units": table.units,
            "description": table.description,
        }
    )

"""One optimum as the tables of `target`, in the engineer's units."""

import numpy as np
import pandas as pd

from apcopt.controller.optimizer import Optima, Optimizer
from apcopt.controller.state import State
from apcopt.controller.targets.result import TargetResult
from apcopt.controller.tolerances import POSITION
from apcopt.controller.variables import variable_table
from apcopt.plant.history import History
from apcopt.plant.plant import Plant

_MISSED = 1e3 * POSITION  # a setpoint is missed only beyond the rounding of a quadratic rank
_SNAPPED = 1e-3 * POSITION  # so that snapping a target to a mark moves nothing that is reported


def describe(
    plant: Plant, optimizer: Optimizer, now: State, optimum: Optima, moment: History | None
) -> TargetResult:
    """`plant` has the values of `now`, which are those of the `moment` if there is one."""
    table = variable_table(plant) if moment else optimizer.variables
    limits = _limits(optimizer, now, optimum)
    shown = limits.assign(limit=_as_written(plant, limits))
    shown = shown[np.isfinite(shown.limit) & (shown.kind != "ramp")]
    return TargetResult(
        **plant.origin(*(moment.sources if moment else ())),
        at=moment.times[0] if moment else None,
        solvers=tuple(sorted(optimizer.solvers)),
        plant=plant,
        objective=float(optimum.sweep.objective.iloc[0]),
        economics=float(optimizer.economics(optimum)[0]),
        variables=_variables(table, now, limits),
        limits=shown.iloc[_by_variable(shown, optimizer)],
        given_up=_given_up(table, limits, plant.optimizer == "lp"),
    )


def _limits(optimizer: Optimizer, now: State, optimum: Optima) -> pd.DataFrame:
    """Every limit, under its number in the optimizer."""
    table = optimizer.limits
    real, position = now.limits[0], optimizer.positions(optimum)[0]
    binding = optimizer.binding(optimum)[0]
    # A limit that the MV cannot reach in one step is not what holds it.
    holding = binding & (optimum.limits[0] == now.columns.forward(real))
    prices = np.zeros((2, len(table)))
    for limit in np.flatnonzero(holding).tolist():
        for tighten in (False, True):
            prices[int(tighten), limit] = optimizer.prices(optimum, limit, tighten)[0]
    units = np.array([now.columns.price_units(real, tighten) for tighten in (False, True)])
    prices[:, holding] *= units[:, holding]

    def beyond(edge: np.ndarray) -> np.ndarray:
        excess = np.where(now.in_service[0], table.sign * (position - edge), 0.0)
        return np.where(excess > POSITION * table.scale, excess, 0.0)

    return pd.DataFrame(
        {
            "name": table.name,
            "side": table.side,
            "limit": real,
            "price": prices[0],
            "price_tighten": prices[1],
            "violation": beyond(real),
            "slack": beyond(
                now.columns.inverse(
                    (now.columns.forward(real) - table.sign * table.soft).to_numpy()
                )
            ),
            "binding": binding,
            "target": position,
            "kind": table.kind,
            "units": table.units,
        }
    )


def _as_written(plant: Plant, limits: pd.DataFrame) -> pd.Series:
    """A limit such as 1e30 is none to the optimizer, but it keeps its row."""
    none = limits[np.isinf(limits.limit) & (limits.kind != "added")]
    written = [plant.given(row.name).get(row.side) or row.limit for row in none.itertuples()]
    return pd.Series(written, none.index, dtype=float).combine_first(limits.limit)


def _by_variable(limits: pd.DataFrame, optimizer: Optimizer) -> np.ndarray:
    variable = optimizer.limits.variable[limits.index]
    return np.argsort(variable.where(variable >= 0, np.inf).to_numpy(), kind="stable")


def _given_up(table: pd.DataFrame, limits: pd.DataFrame, ranked: bool) -> pd.DataFrame:
    """CV limits and ramps that are not held; then external targets, whose side is "setpoint"."""
    rows = limits[(limits.violation > 0) & limits.kind.isin(["CV", "ramp"])]
    ranks = [
        int(table.at[name, f"rank_{side}"]) if ranked else None
        for name, side in zip(rows.name, rows.side, strict=True)
    ]
    found = rows[["name", "side", "limit", "target", "violation"]]
    found = found.assign(rank=ranks, ramp=rows.kind == "ramp")
    table = table.assign(target=limits.target.to_numpy()[: len(table)])
    miss = (table.target - table.setpoint).abs()
    missed = table[table.aimed & table.active & ranked & (miss > _MISSED * table.scale)]
    more = [
        (
            row.Index,
            "setpoint",
            row.setpoint,
            row.target,
            miss[row.Index],
            int(row.setpoint_rank),
            False,
        )
        for row in missed.itertuples()
    ]
    return (
        pd.DataFrame([*found.itertuples(index=False), *more], columns=found.columns)
        if more
        else found.reset_index(drop=True)
    )


def _variables(table: pd.DataFrame, now: State, limits: pd.DataFrame) -> pd.DataFrame:
    count = len(table)
    x = limits.target.to_numpy()[:count]
    # Take off the rounding, so that a variable which stays or sits on a limit says so exactly.
    for mark in (table.value, table.low, table.high, table.setpoint, 0.0):
        x = np.where(np.abs(x - mark) <= _SNAPPED * table.scale, mark, x)
    move = (x - table.value).mask(table.ramp, 0.0)
    sides = np.r_[now.columns.low, now.columns.high].reshape(2, count)
    at_limit = limits.binding.to_numpy()[sides] & ~table.ramp.to_numpy()
    beyond = limits.violation.to_numpy()[sides] > 0
    states = {
        "out of service": ~table.active,
        "ramp not balanced": table.ramp & beyond.any(axis=0),
        "ramp balanced": table.ramp,
        "below low": beyond[0],
        "above high": beyond[1],
        "at both limits": at_limit.all(axis=0),
        "at low": at_limit[0],
        "at high": at_limit[1],
        "at setpoint": table.aimed & (x == table.setpoint),
        "wound up": np.append(
            (now.rise == 0) | (now.fall == 0), np.zeros(count - now.columns.mvs)
        ).astype(bool)
        & (move == 0)
        & (table.max_step > 0),
        "at max_step": move.abs() >= table.max_step - POSITION * table.scale,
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

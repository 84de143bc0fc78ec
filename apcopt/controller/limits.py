"""The index of a steady-state model's limits: the plant's own, and those that a user added."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd
import pyomo.core as pyo

from apcopt.errors import InputError, suggest
from apcopt.plant.fields import SIDES
from apcopt.plant.frames import by_row

_BUILT_IN = {"gain", "low_limit", "high_limit", "step_limit", "move_split", "hold"}
_BUILT_IN |= {"not_under", "not_over"}
_COLUMNS = ["name", "side", "kind", "ideal", "soft", "scale", "inner_scale", "units"]
_COLUMNS += ["description", "variable", "opposite", "sign", "label"]


@dataclass(frozen=True, eq=False)
class Added:
    """One side of an inequality that a user added."""

    constraint: Any
    side: str
    body: Any
    limit: float


def expose_added_limits(model: pyo.ConcreteModel) -> list[Added]:
    """Rewrite each added inequality with its bounds in the Param `added_limit`, so that the
    audit can move them. This changes the model, so give it a copy."""
    added = []
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if row.parent_component().name in _BUILT_IN or row.equality:
            continue
        low, body, high = row.to_bounded_expression()
        for side, bound in zip(SIDES, (low, high), strict=True):
            if bound is not None:
                limit = float(pyo.value(bound))
                # A bound that follows other Params goes on following them.
                drift = bound - limit if math.isfinite(limit) else 0
                added.append(Added(row, side, body - drift, limit))
    if added:
        places = range(len(added))
        model.added_limit = pyo.Param(places, initialize=lambda _, k: added[k].limit, mutable=True)
        model.added = pyo.Constraint(places, rule=lambda m, k: _bounded(added[k], m.added_limit[k]))
    for rewritten in added:
        rewritten.constraint.deactivate()
    return added


def _bounded(limit: Added, bound: Any) -> Any:
    return (bound, limit.body, None) if limit.side == "low" else (None, limit.body, bound)


def limit_table(
    variables: pd.DataFrame, inner: pd.DataFrame, added: list[Added], ideals: Mapping[str, float]
) -> pd.DataFrame:
    """A row for each limit: the lows of all variables, their highs, and those that were added.

    `label` is "NAME.side", and `sign` the way that relaxes the limit. `variable` is the place of
    its variable and `opposite` that of the variable's other limit; both are -1 for an added one.
    """
    _check_ideals(ideals, [label(limit.constraint.name, limit.side) for limit in added])
    count, named = len(variables), by_row(variables)
    rows = [
        (
            *(name, side, "ramp" if own["ramp"] else own["kind"], own[f"ideal_{side}"]),
            *(own[f"soft_{side}"], own["scale"], scale, own["units"], own["description"]),
            *(place, place + count * (side == "low")),
        )
        for side in SIDES
        for place, ((name, own), scale) in enumerate(zip(named.items(), inner.scale, strict=True))
    ]
    for limit in added:
        size = abs(limit.limit) if 0 < abs(limit.limit) < math.inf else 1.0
        name, doc = limit.constraint.name, limit.constraint.parent_component().doc or ""
        ideal = float(ideals.get(label(name, limit.side), limit.limit))
        rows.append((name, limit.side, "added", ideal, 0.0, size, size, "", doc, -1, -1))
    signed = [(*row, 1.0 if row[1] == "high" else -1.0, label(*row[:2])) for row in rows]
    return pd.DataFrame(signed, columns=_COLUMNS)


def _check_ideals(ideals: Mapping[str, float], added: list[str]) -> None:
    for name, ideal in ideals.items():
        if name not in added:
            raise InputError(
                f"ideals: '{name}' is no limit that was added to the model; the plant's own have "
                f"ideal_low and ideal_high. {suggest(name, added)}"
            )
        if not isinstance(ideal, Real) or math.isnan(ideal):
            raise InputError(f"ideals: '{name}' is {ideal!r}. Give a number.")


def label(name: object, side: object) -> str:
    """A limit's name as a column: "TC.high"."""
    return f"{name}.{side}"

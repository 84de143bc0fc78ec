"""The table of a steady-state model's limits: the plant's own, and those that a user added."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from apcopt.plant.fields import SIDES

_BUILT_IN = {"gain", "low_limit", "high_limit", "step_limit", "move_split", "hold"}
_BUILT_IN |= {"not_under", "not_over"}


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


def limit_table(variables: pd.DataFrame, added: list[Added]) -> pd.DataFrame:
    """A row for each column of `Readings.limits`. `sign` is the way that relaxes the limit."""
    parts = [
        pd.DataFrame(
            {
                "name": variables.index,
                "side": side,
                "kind": variables.kind.mask(variables.ramp, "ramp"),
                "ideal": variables[f"ideal_{side}"],
                "soft": variables[f"soft_{side}"],
                "scale": variables.scale,
                "units": variables.units,
                "description": variables.description,
            }
        )
        for side in SIDES
    ]
    for limit in added:
        size = abs(limit.limit) if 0 < abs(limit.limit) < math.inf else 1.0
        name, doc = limit.constraint.name, limit.constraint.parent_component().doc or ""
        row = [name, limit.side, "added", limit.limit, 0.0, size, "", doc]
        parts.append(pd.DataFrame([row], columns=parts[0].columns))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(sign=np.where(table.side == "high", 1.0, -1.0))


def label(name: object, side: object) -> str:
    """A limit's name as a column: "TC.high"."""
    return f"{name}.{side}"

"""Reads an operability model as inequalities free of units, from which its dual is made."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn

from apcopt.errors import InputError

_KINDS = {"cv_low": "CV", "cv_high": "CV", "ramp": "ramp", "mv_low": "MV", "mv_high": "MV"}


@dataclass(frozen=True, eq=False)
class Rows:
    """a x + b d ≤ r + h w, where d runs from −1 to 1 over the expected disturbances.

    x holds the moves of the MVs, then any variables that a user added. A row whose r is
    infinite is not in force. `labels` gives each row's name, kind and side, whether it is an
    edge of an `interval`, and whether it is half of an equation (`exact`).
    """

    a: np.ndarray
    b: np.ndarray
    r: np.ndarray
    w: np.ndarray
    r_now: np.ndarray  # r with the DVs at their values, in place of the middle of their ranges
    to_middle: np.ndarray  # each DV's part of r_now − r
    labels: pd.DataFrame
    unit: np.ndarray  # one unit of each row, in the user's units
    span: np.ndarray  # one unit of each x, in the user's units

    def at(self, scale: float | np.ndarray) -> "Rows":
        """These rows with h set, so that none of them stretches."""
        return replace(self, r=self.r + scale * self.w, w=np.zeros_like(self.w))

    def stretching(self, w: np.ndarray) -> "Rows":
        return replace(self, w=w.astype(float))

    def firm(self) -> "Rows":
        """Only the rows that no scale stretches; h is now how far those of the CVs are missed."""
        firm = self.w == 0
        alone = replace(self, r=np.where(firm, self.r, np.inf))
        return alone.stretching(firm & (self.labels.kind != "MV").to_numpy())

    def part(self, rows: np.ndarray, xs: np.ndarray) -> "Rows":
        """Only the marked rows, with every x but the marked ones held at 0."""
        names = ("b", "r", "w", "r_now", "to_middle", "unit")
        return replace(
            self,
            a=self.a[rows][:, xs],
            labels=self.labels[rows].reset_index(drop=True),
            span=self.span[xs],
            **{name: getattr(self, name)[rows] for name in names},
        )


def disturbance_box(model: pyo.ConcreteModel) -> pd.DataFrame:
    """Each DV's value, low and high. A DV stays at its value on a side that has no limit."""
    box = []
    for name, var in model.dv.items():
        low, high = model.low[name].value, model.high[name].value
        near = min(max(var.value, low), high)
        box.append([var.value, *(near if math.isinf(end) else end for end in (low, high))])
    return pd.DataFrame(box, list(model.dvs), ["value", "low", "high"], dtype=float)


def read_rows(model: pyo.ConcreteModel) -> Rows:
    """Every constraint and bound in force in the model, a user's own among them."""
    box = disturbance_box(model)
    others = [
        var
        for var in model.component_data_objects(pyo.Var)
        if not var.fixed and var is not model.scale and var.parent_component() is not model.mv
    ]
    moving = [*model.mv.values(), *(v for v in others if v.parent_component() is not model.dv)]
    labels, matrix, bound = _linear(model, moving)
    w, b, a = -matrix[:, 0], matrix[:, 1 : 1 + len(box)], matrix[:, 1 + len(box) :]
    for name in labels.name[w < 0]:
        raise InputError(f"'{name}' tightens as the scale grows. Take the scale out of it.")

    r = bound - a @ np.array([var.value or 0.0 for var in moving])
    r_now = r - b @ box.value.to_numpy()
    to_middle = b * ((box.high + box.low) / 2 - box.value).to_numpy()
    r = r_now - to_middle.sum(axis=1)
    b = b * (box.high - box.low).to_numpy() / 2
    ranges = [model.high[j].value - model.low[j].value for j in model.mvs]
    ranges += [math.inf] * (len(moving) - len(ranges))
    unit, span = _sizes(a, b, r, w, labels, np.array(ranges) / 2)
    a, b = a * span / unit[:, None], b / unit[:, None]
    return Rows(
        a, b, r / unit, w / unit, r_now / unit, to_middle / unit[:, None], labels, unit, span
    )


def _linear(
    model: pyo.ConcreteModel, moving: list[Any]
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Labels, matrix and bound of: matrix · (scale, DVs, moving) ≤ bound."""
    column = ComponentMap((v, k) for k, v in enumerate([model.scale, *model.dv.values(), *moving]))
    labels, matrix, bound = [], [], []
    model.dv.unfix()  # or their gains would be folded into the constant
    try:
        for name, kind, low, body, high in _constraints(model, moving):
            form = generate_standard_repn(body, quadratic=False)
            if not form.is_linear() or not all(v.is_continuous() for v in form.linear_vars):
                raise InputError(
                    f"'{name}' is not linear in continuous variables, so the worst disturbance "
                    "need not be a corner. Linearise it, or take it out."
                )
            row = np.zeros(len(column))
            row[[column[var] for var in form.linear_vars]] = form.linear_coefs
            exact = low == high if kind not in ("MV", "CV") else _is_pinned(model, name)
            for side, sign, limit in (("low", -1, low), ("high", 1, high)):
                if limit is not None and math.isfinite(limit - form.constant):
                    labels.append(
                        (name, kind, side, kind == "CV" and name in model.intervals, exact)
                    )
                    matrix.append(sign * row)
                    bound.append(sign * (limit - form.constant))
    finally:
        model.dv.fix()
    table = pd.DataFrame(labels, columns=["name", "kind", "side", "interval", "exact"])
    return table, np.reshape(matrix, (len(labels), len(column))), np.array(bound)


def _constraints(model: pyo.ConcreteModel, moving: list[Any]) -> Iterator[tuple[Any, ...]]:
    for item in model.component_data_objects(pyo.Constraint, active=True):
        kind = _KINDS.get(item.parent_component().name)
        yield item.index() if kind else item.name, kind or "constraint", item.lb, item.body, item.ub
    for var in moving:
        yield var.name, "constraint", var.lb, var, var.ub


def _is_pinned(model: pyo.ConcreteModel, name: str) -> bool:
    return bool(model.low[name].value == model.high[name].value)


def _sizes(
    a: np.ndarray,
    b: np.ndarray,
    r: np.ndarray,
    w: np.ndarray,
    labels: pd.DataFrame,
    half_range: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A unit for each row and each x, made from the data alone so that units change nothing.

    Sizes spread outwards from the CV intervals: an x is as large as it takes to move a row by
    its unit, and a row as large as what moves it. An MV's range only caps its size, since it
    may be far wider than any move that the CVs allow.
    """
    gain, upset = np.abs(a), np.abs(b).sum(axis=1)
    interval, is_mv = labels.interval.to_numpy(), (labels.kind == "MV").to_numpy()
    width = pd.Series(w).groupby(labels.name).transform("max").to_numpy()
    cap = np.where(half_range > 0, half_range, np.inf)
    unit, span = np.zeros(len(r)), np.zeros(len(cap))
    seeds = [np.maximum(width, upset) * interval, np.maximum(upset, np.abs(r)) * ~is_mv, 1.0]
    for seed in seeds:
        unit = np.where(unit > 0, unit, seed)
        while True:
            sized = unit > 0
            effect = (gain[sized] / unit[sized, None]).max(axis=0, initial=0.0)
            new = (span == 0) & (effect > 0)
            if not new.any():
                break
            span[new] = np.minimum(1 / effect[new], cap[new])
            reach = (gain * span).max(axis=1)
            unit = np.where(~sized & (reach > 0), np.maximum(reach, upset), unit)
    return np.where(interval, unit, np.maximum(unit, r)), np.where(span > 0, span, 1.0)

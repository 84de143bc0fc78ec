"""The runner's arrays of an operability model, as scaled inequalities whose dual can be taken."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from apcopt.errors import InputError, listing
from apcopt.solve.linear_form import LinearForm, linear_form
from apcopt.studies.operability.disturbances import DisturbanceSet, disturbance_box
from apcopt.studies.operability.edits import NOT_LINEAR

_KINDS = {"cv_low": "CV", "cv_high": "CV", "ramp": "ramp", "mv_low": "MV", "mv_high": "MV"}


@dataclass(frozen=True, eq=False)
class ScaledRows:
    """a x + b d ≤ r + h w, where d runs from −1 to 1 over each DV's range.

    x holds the moves of the MVs, then any variables that a user added. A row whose r is
    infinite is not in force. `labels` gives each row's name, kind and side, whether it is an
    edge of an `interval`, and whether it is half of an equation (`exact`).
    """

    a: np.ndarray
    b: np.ndarray
    r: np.ndarray
    w: np.ndarray
    r_now: np.ndarray  # r with the DVs at their values, in place of the middle of their ranges
    labels: pd.DataFrame
    unit: np.ndarray  # one unit of each row, in the user's units
    span: np.ndarray  # one unit of each x, in the user's units
    dvs: DisturbanceSet  # where d may be
    gains: pd.DataFrame  # of each CV to each MV and DV, in the user's units
    on_cvs: np.ndarray  # each row's coefficient of each CV, through which an error of a gain acts

    def at(self, scale: float | np.ndarray) -> "ScaledRows":
        """These rows with h set, so that none of them depends on it."""
        return replace(self, r=self.r + scale * self.w, w=np.zeros_like(self.w))

    def stretching(self, w: np.ndarray) -> "ScaledRows":
        """These rows with other coefficients of h."""
        return replace(self, w=w.astype(float))

    def firm(self) -> "ScaledRows":
        """Only the rows that no scale relaxes; h is now how far those of the CVs are missed."""
        firm = self.w == 0
        alone = replace(self, r=np.where(firm, self.r, np.inf))
        return alone.stretching(firm & (self.labels.kind != "MV").to_numpy())

    def part(self, rows: np.ndarray, xs: np.ndarray) -> "ScaledRows":
        """Only the marked rows, with every x but the marked ones held at 0."""
        names = ("b", "r", "w", "r_now", "on_cvs", "unit")
        return replace(
            self,
            a=self.a[rows][:, xs],
            labels=self.labels[rows].reset_index(drop=True),
            span=self.span[xs],
            **{name: getattr(self, name)[rows] for name in names},
        )


def read_rows(model: pyo.ConcreteModel) -> ScaledRows:
    """Every constraint and bound in force in the model, a user's own among them."""
    box = disturbance_box(model)
    form, outputs = _compiled(model)
    place = {id(var): k for k, var in enumerate(form.variables)}
    h, u, d, y = (
        [place.pop(id(var)) for var in part.values()]
        for part in (model.scale, model.mv, model.dv, outputs.cv)
    )
    x, ours = u + list(place.values()), {id(row) for row in outputs.defined.values()}
    whole, defines = form.matrix.toarray(), [id(row) in ours for row in form.constraints]
    labels, matrix, bound = _inequalities(model, form, whole, ours)

    on_dvs = np.asarray(matrix[:, d].any(axis=1) & ~matrix[:, h + x + y].any(axis=1))
    _check_disturbance_rows(model, labels, matrix, on_dvs, (d, x[len(u) :], h + u + y))
    dvs = DisturbanceSet.of(box, matrix[on_dvs][:, d], bound[on_dvs], list(labels.name[on_dvs]))
    labels, matrix, bound = labels[~on_dvs].reset_index(drop=True), matrix[~on_dvs], bound[~on_dvs]

    # The CVs are eliminated by their definitions, which leaves y = constant + gains · the rest.
    definitions = np.column_stack([whole, form.upper])[np.flatnonzero(defines)]
    solved, on_cvs = np.linalg.solve(definitions[:, y], definitions), matrix[:, y]
    matrix, bound = matrix - on_cvs @ solved[:, :-1], bound - on_cvs @ solved[:, -1]
    gains = pd.DataFrame(-solved[:, u + d], list(model.cvs), [*model.mvs, *model.dvs])
    a, b, w = matrix[:, x], matrix[:, d], -matrix[:, h[0]]
    for name in labels.name[w < 0]:
        raise InputError(f"'{name}' tightens as the scale grows. Take the scale out of it.")

    value, low, high = box.to_numpy().T
    r_now = bound - a @ np.array([form.variables[k].value or 0.0 for k in x]) - b @ value
    r, b = r_now - b @ ((high + low) / 2 - value), b * (high - low) / 2
    ranges = [model.high[j].value - model.low[j].value for j in model.mvs]
    unit, span = _sizes(a, b, r, w, labels, np.array(ranges + [math.inf] * len(place)) / 2)
    a, b, on_cvs = (part / unit[:, None] for part in (a * span, b, on_cvs))
    return ScaledRows(
        a, b, r / unit, w / unit, r_now / unit, labels, unit, span, dvs, gains, on_cvs
    )


def _compiled(model: pyo.ConcreteModel) -> tuple[LinearForm, pyo.Block]:
    """The model's arrays with the DVs and CVs as variables, and the block that held the CVs."""
    responses = {name: response.expr for name, response in model.cv.items()}
    outputs = pyo.Block(concrete=True)
    model.add_component(unique_component_name(model, "outputs"), outputs)
    outputs.cv = pyo.Var(model.cvs)
    outputs.defined = pyo.Constraint(model.cvs, rule=lambda b, i: b.cv[i] - responses[i] == 0)
    model.dv.unfix()
    try:
        for name, response in model.cv.items():
            response.set_value(outputs.cv[name])
        for row in model.component_data_objects(pyo.Constraint, active=True):
            if row.expr.polynomial_degree() not in (0, 1):
                name = f"cv[{row.index()}]" if row.parent_block() is outputs else row.name
                raise InputError(f"this study cannot follow your model's '{name}'. {NOT_LINEAR}")
        return linear_form(model), outputs
    finally:
        for name, response in model.cv.items():
            response.set_value(responses[name])
        model.dv.fix()
        model.del_component(outputs)


def _inequalities(
    model: pyo.ConcreteModel, form: LinearForm, whole: np.ndarray, skipped: set[int]
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Labels, matrix and bound of: matrix · variables ≤ bound, with a row for each finite side."""
    labels, matrix, bound = [], [], []
    items: list[Any] = [*form.constraints, *form.variables]
    for item, row, low, high in zip(items, whole, form.lower, form.upper, strict=True):
        if id(item) in skipped or item is model.scale:
            continue
        kind = _KINDS.get(item.parent_component().name, "constraint")
        name = item.name if kind == "constraint" else item.index()
        exact = _is_pinned(model, name) if kind in ("MV", "CV") else low == high
        for side, sign, limit in (("low", -1, low), ("high", 1, high)):
            if math.isfinite(limit):
                labels.append((name, kind, side, kind == "CV" and name in model.intervals, exact))
                matrix.append(sign * row)
                bound.append(sign * limit)
    table = pd.DataFrame(labels, columns=["name", "kind", "side", "interval", "exact"])
    return table, np.reshape(matrix, (len(labels), whole.shape[1])), np.array(bound)


def _check_disturbance_rows(
    model: pyo.ConcreteModel,
    labels: pd.DataFrame,
    matrix: np.ndarray,
    on_dvs: np.ndarray,
    columns: tuple[list[int], list[int], list[int]],
) -> None:
    """Refuse what may have been meant to shape the disturbance set, and cannot."""
    dvs, added, plant = (matrix[:, part] != 0 for part in columns)
    endless = [math.isinf(model.high[j].value - model.low[j].value) for j in model.dvs]
    for name in labels.name[on_dvs & dvs[:, endless].any(axis=1)]:
        raise InputError(
            f"your model's '{name}' constrains a DV that has no range. Give it a low and a high."
        )
    linked = plant.any(axis=1)
    for _ in range(added.shape[1]):  # to the MVs or CVs, through the user's own variables
        linked |= added[:, added[linked].any(axis=0)].any(axis=1)
    if names := list(labels.name[dvs.any(axis=1) & ~linked & ~on_dvs].unique()):
        raise InputError(
            f"your model's {listing(map(repr, names))} ties DVs to variables that no MV or CV "
            "depends on. To shape the set of disturbances, write it in the DVs alone."
        )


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

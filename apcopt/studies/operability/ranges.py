"""Limits that are missing, or that only stand in for none, and what the user is told of them."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import listing, notice
from apcopt.plant.fields import SIDES
from apcopt.plant.plant import Plant

_LARGE = 9999  # no smaller number is written to mean "no limit"
_OUT_OF_REACH = 1e6
_NO_REAL_RANGE = 1e3  # CV ranges; no real MV range moves a CV so far


def without_stand_ins(plant: Plant) -> Plant:
    """The plant without CV limits such as 1e30, which are a common way to write none.

    Taken at its word, one would put the CV's centre out of reach and drown its real limit
    in rounding error.
    """
    cvs = plant.cvs
    large = {side: cvs[side].abs().between(_LARGE, math.inf, inclusive="left") for side in SIDES}
    if not (large["low"].any() or large["high"].any()):
        return plant
    inputs = pd.concat([table[["value", *SIDES]] for table in (plant.mvs, plant.dvs)])
    up, down = (inputs.high - inputs.value).abs(), (inputs.value - inputs.low).abs()
    # An input's limits may be stand-ins too, so the farther counts only beside the nearer.
    near, far = np.minimum(up, down), np.maximum(up, down)
    travel = far.where(far < np.maximum(_LARGE, 1e3 * (near + inputs.value.abs())), near)
    size = cvs.value.abs() + plant.gains.abs() @ travel.where(travel < 1e15, 0.0)
    changes: dict[str, dict[str, None]] = {}
    for side in SIDES:
        unreal = large[side] & (cvs[side].abs() > _OUT_OF_REACH * size) & (size > 0)
        outward = cvs[side] < 0 if side == "low" else cvs[side] > 0
        for name in cvs.index[unreal & outward & cvs.active & ~cvs.ramp & (cvs.low < cvs.high)]:
            changes.setdefault(name, {})[side] = None
    if not changes:
        return plant
    limits = listing(f"{name} {side}" for name, sides in changes.items() for side in sides)
    notice(
        f"a limit a million times beyond its CV's reach is taken as none: {limits}. "
        "Leave it out, or give the real one."
    )
    return plant.replace(changes)


def mv_spans(plant: Plant) -> dict[str, float]:
    """The distance between each MV's limits; without two distinct ones, the plant's span of it.

    A limit such as 99999 is obeyed, but says nothing of the MV's size; its typical move does.
    """
    mvs, span = plant.mvs, plant.span.to_numpy()
    widths = mvs.high.to_numpy() - mvs.low.to_numpy()
    widths = np.where((widths > 0) & (widths < math.inf), widths, span[: len(mvs)])
    reach = (np.abs(plant.mv_gains.to_numpy()) / span[len(mvs) :, None]).max(axis=0) * widths
    widths = np.where((widths >= _LARGE) & (reach > _NO_REAL_RANGE), mvs.typical_move, widths)
    return dict(zip(mvs.index, widths.tolist(), strict=True))


def notice_ranges(model: pyo.ConcreteModel, box: pd.DataFrame) -> None:
    """Say where a missing range makes the answer better than the plant may be."""

    def unlimited(names: pyo.Set) -> list[str]:
        return [n for n in names if math.isinf(model.high[n].value - model.low[n].value)]

    if names := unlimited(model.dvs):
        notice(
            f"a DV stays at its value on a side that has no limit: {listing(names)}. "
            "Give low and high to test the plant against it."
        )
    if names := unlimited(model.mvs):
        notice(
            f"an MV may move without end on a side that has no limit: {listing(names)}. "
            "Give low and high if it cannot."
        )
    if names := list(box.index[(box.value < box.low) | (box.value > box.high)]):
        notice(
            f"a DV's value is outside its expected range: {listing(names)}. "
            "Limits are absolute, not changes from the value: check both."
        )

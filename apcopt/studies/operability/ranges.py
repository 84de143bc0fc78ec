"""The limits that the study counts, and what the user is told of the others."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import listing, notice
from apcopt.plant.fields import SIDES, UNUSED_RANK
from apcopt.plant.plant import Plant

_WHY = {
    "out of reach": "a limit that is far out of reach is taken as none: {}. Leave it out; or if "
    "it is real, give a DV's typical_move or a CV's ece to match.",
    f"rank {UNUSED_RANK}": "a limit that the optimizer does not use (rank 9999) is not counted: "
    "{}. Give it another rank to test it.",
}


def left_out(plant: Plant) -> pd.DataFrame:
    """The written limits that are not counted: name, side and why.

    Taken at its word, a CV limit such as 9999 would put the CV's centre out of reach, and a DV's
    would be the worst disturbance. An MV's does no harm, so it is obeyed.
    """
    cvs, far = plant.cvs[plant.cvs.active], plant.far_limits
    rows = []
    for side in SIDES:
        unused = (cvs[f"rank_{side}"] == UNUSED_RANK) & (plant.optimizer == "lp")
        unused &= cvs.ramp | np.isfinite(cvs[side])
        scaled = [*cvs.index[~cvs.ramp & ~unused], *plant.dvs.index]
        rows += [(name, side, f"rank {UNUSED_RANK}") for name in cvs.index[unused]]
        rows += [(name, side, "out of reach") for name in scaled if far.at[name, side]]
    return pd.DataFrame(rows, columns=["name", "side", "why"], dtype=object)


def counted_limits(plant: Plant) -> pd.DataFrame:
    """`low` and `high` of every variable in transformed units; infinite where there is none.

    A ramp's are those of its slope.
    """
    linear = plant.transformed
    cvs = linear.cvs[list(SIDES)].mask(linear.cvs.ramp, 0.0, axis=0)
    limits = pd.concat([linear.mvs[list(SIDES)], cvs, linear.dvs[list(SIDES)]]).astype(float)
    for name, side, _ in left_out(plant).itertuples(index=False):
        limits.at[name, side] = math.inf if side == "high" else -math.inf
    return limits


def mv_spans(plant: Plant) -> dict[str, float]:
    """The distance between each MV's limits; without two that tell its size, the plant's span."""
    linear = plant.transformed
    widths = linear.mvs.high - linear.mvs.low
    is_far = plant.far_limits.loc[widths.index, list(SIDES)].any(axis=1)
    usable = (widths > 0) & (widths < math.inf) & ~is_far
    return widths.where(usable, linear.span).to_dict()


def notice_ranges(plant: Plant, model: pyo.ConcreteModel, box: pd.DataFrame) -> None:
    """Say where a missing range makes the answer better than the plant may be."""

    def unlimited(names: pyo.Set) -> list[str]:
        return [n for n in names if math.isinf(model.high[n].value - model.low[n].value)]

    for why, limits in left_out(plant).groupby("why"):
        notice(_WHY[why].format(listing(limits.name + " " + limits.side)))
    ranked = plant.cvs[["rank_low", "rank_high"]].eq(UNUSED_RANK).any(axis=1) & plant.cvs.active
    if ranked.any() and plant.optimizer != "lp":
        notice(
            f"the optimizer '{plant.optimizer}' has no ranks, so limits of rank {UNUSED_RANK} are "
            f"counted: {listing(ranked.index[ranked])}. Remove a limit that should not be."
        )
    if names := list(plant.transforms):
        notice(
            f"ranges are scaled, MVs widened and indices measured in transformed units for "
            f"{listing(names)}. Limits and values are shown in yours."
        )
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

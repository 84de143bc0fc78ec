"""What to change: the tightest CV limits, the disturbance withstood, and the MV to widen."""

import math
from dataclasses import replace

import numpy as np

from apcopt.errors import SolveError
from apcopt.studies.operability.rows import Rows
from apcopt.studies.operability.search import Point, Search
from apcopt.studies.operability.tolerances import BINDS, FEASIBLE

MOST_WITHSTOOD = 100.0  # multiples of the expected range beyond which nobody need look
WIDENING = 0.1  # of an MV's range, at each end


def tightest_scales(search: Search, rows: Rows) -> np.ndarray:
    """A scale for each row, such that all hold together and none could be smaller alone.

    The largest is made as small as it can be, then the next largest, and so on. That is done
    for the known corners and proved for all at the end, since the proof is the slow part.
    """
    while True:
        known = len(search.corners)
        scales = _tighten_in_turn(search, rows)
        if scales is not None and search.prove(rows.at(scales)):
            return scales
        if len(search.corners) == known:
            raise SolveError("the limits are too nearly dependent to be tightened one by one.")


def _tighten_in_turn(search: Search, rows: Rows) -> np.ndarray | None:
    """None if a new corner shows that an earlier turn went too far."""
    scales, last = np.zeros(len(rows.r)), math.inf
    while rows.w.any():
        point = search.worst_known(rows)
        if point.scale > last + BINDS * max(last, 1.0):
            return None
        if point.scale <= FEASIBLE:
            break
        done = point.prices * rows.w > BINDS
        last = point.scale
        # A hair of room, or rounding could leave the next turn without a solution.
        scales[done] = last + FEASIBLE / 10 / rows.w[done]
        rows = replace(rows, r=rows.r + scales * rows.w, w=rows.w * ~done)
    return scales


def withstood(search: Search, rows: Rows) -> float:
    """The greatest t such that the limits hold while each DV goes t times as far from its value.

    The worst violation is convex and piecewise linear in t, so Newton's method, coming down
    from above, ends on its last zero.
    """
    box = rows.dvs.box
    half = (box.high - box.low) / 2
    origin = ((box.value - box.low) / half.where(half > 0) - 1).fillna(0).clip(-1, 1).to_numpy()
    limits, share = rows.at(1.0), MOST_WITHSTOOD
    while True:
        trial = replace(limits, b=share * rows.b, r=limits.r - (1 - share) * rows.b @ origin)
        point = search.worst_known(trial.stretching(np.ones(len(rows.r))))
        if point.scale > FEASIBLE:
            slope = point.prices @ rows.b @ (point.corner - origin)
            if point.scale >= slope * share - FEASIBLE:
                return 0.0
            share -= point.scale / slope
        elif search.prove(trial):
            return float(share)


def widened_scale(search: Search, rows: Rows, worst: Point, step: np.ndarray) -> float:
    """The scale once each row has been relaxed by its `step`."""
    if math.isfinite(worst.scale) and worst.prices @ step <= FEASIBLE:
        return worst.scale  # the duals of the worst corner still prove it
    return search.worst(replace(rows, r=rows.r + step)).scale


def steps_needed(search: Search, rows: Rows, step: np.ndarray) -> float:
    """How many times `step` must be taken for the present limits to hold; infinite if never."""
    return search.worst(rows.at(1.0).stretching(step)).scale

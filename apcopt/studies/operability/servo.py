"""The servo index: the share of the desired outputs that the MVs reach with the DVs held."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import null_space

from apcopt.studies.operability.rows import Rows
from apcopt.studies.operability.search import TOLERANCE, Search
from apcopt.studies.operability.volume import FLAT, estimated_share, exact_share, shadow

MOST_EXACT = 7  # dimensions; the work grows about sixfold with each one
_SAMPLES = 400_000
_SAMPLES_BY_LP = 2000


def servo_index(search: Search, rows: Rows, seed: int) -> tuple[float, float]:
    """The index over the interval CVs, and its 95% error bar, which is 0 where it is exact.

    A point counts if the MVs reach it while every set point, ramp and single limit is held.
    """
    labels, room = rows.labels, rows.r_now + rows.w
    interval, exact = labels.interval.to_numpy(), labels.exact.to_numpy()
    is_high = (labels.side == "high").to_numpy()
    high, low = interval & is_high, interval & ~is_high
    half, middle = (room[high] + room[low]) / 2, (room[high] - room[low]) / 2

    limits = replace(rows, r=room, w=np.ones(len(room)), b=rows.b[:, :0])
    reached = partial(_reached, search, limits, low, high)
    if not len(half):  # the desired set is one point, which is reached or not
        return float(reached(np.zeros((1, 0)))[0]), 0.0

    # Those x that give the point y of the cube are: start + along y + free z, for any z.
    pinned = exact & is_high
    moves = _solutions(rows.a[pinned], room[pinned], rows.a[high], middle, half)
    if moves is None:
        return 0.0, 0.0
    start, directions = moves
    rest = ~interval & ~exact
    found = shadow(rows.a[rest] @ directions, room[rest] - rows.a[rest] @ start, len(half))
    if found is None:
        return estimated_share(
            lambda y: reached(middle + half * y), len(half), _SAMPLES_BY_LP, seed
        )
    faces, bounds = found
    if len(half) <= MOST_EXACT:
        return exact_share(faces, bounds, search.solver), 0.0
    if (np.abs(faces).sum(axis=1) <= bounds + FLAT).all():
        return 1.0, 0.0
    return estimated_share(
        lambda y: (y @ faces.T <= bounds + FLAT).all(axis=1), len(half), _SAMPLES, seed
    )


def _solutions(
    pins: np.ndarray, pinned: np.ndarray, gains: np.ndarray, middle: np.ndarray, half: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """x = start + directions (y, z) solves pins x = pinned and gains x = middle + half y.

    None if the y that have a solution fill no volume.
    """
    start, basis = np.zeros(gains.shape[1]), np.eye(gains.shape[1])
    if pins.size:
        start, basis = np.linalg.lstsq(pins, pinned, rcond=FLAT)[0], null_space(pins, FLAT)
    if (np.abs(pins @ start - pinned) > TOLERANCE).any():
        return None
    gains_left = gains @ basis
    if not gains_left.size or np.linalg.matrix_rank(gains_left, tol=FLAT) < len(half):
        return None
    inverse = basis @ np.linalg.pinv(gains_left)
    free = basis @ null_space(gains_left)
    return start + inverse @ (middle - gains @ start), np.hstack([inverse * half, free])


def _reached(
    search: Search, limits: Rows, low: np.ndarray, high: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """For each point, whether the limits can be held with the interval CVs exactly there."""
    rooms = np.tile(limits.r, (len(points), 1))
    rooms[:, low], rooms[:, high] = -points, points
    return np.array([search.solve(replace(limits, r=r), ()).scale <= TOLERANCE for r in rooms])

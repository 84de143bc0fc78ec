"""The servo index: the share of the desired outputs that the MVs reach with the DVs held."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo
from scipy.linalg import null_space

from apcopt.errors import InputError, notice
from apcopt.plant.names import chosen
from apcopt.studies.operability.rows import ScaledRows
from apcopt.studies.operability.search import Search
from apcopt.studies.operability.tolerances import FEASIBLE, FLAT
from apcopt.studies.operability.volume import estimated_share, exact_share, shadow

# The most faces, the cube's among them, of a polytope in so many dimensions whose volume is found.
_MOST_FACES = {1: math.inf, 2: 2000, 3: 300, 4: 120, 5: 70, 6: 45, 7: 32}
_SAMPLES = 400_000
_FACE_TESTS = 100_000_000  # of one point against one face
_SAMPLES_BY_LP = 2000


def servo_part(
    model: pyo.ConcreteModel,
    rows: ScaledRows,
    cvs: Sequence[str] | None,
    mvs: Sequence[str] | None,
) -> tuple[ScaledRows | None, list[str], list[str]]:
    """The rows of these CVs and MVs, and their names. The other MVs stay where they are.

    No rows if the MVs are fewer than the CVs to be placed: they could fill no volume.
    """
    all_cvs, all_mvs = list(model.cvs), list(model.mvs)
    cvs, mvs = _chosen(cvs, all_cvs, "CV"), _chosen(mvs, all_mvs, "MV")
    labels = rows.labels
    kept = ((labels.kind == "constraint") | labels.name.isin([*cvs, *mvs])).to_numpy()
    placed = labels.name[kept & labels.name.isin(cvs) & (labels.interval | labels.exact)].nunique()
    if len(mvs) < placed:
        if (cvs, mvs) != (all_cvs, all_mvs):
            notice(
                f"there is no servo index: {len(mvs)} MVs cannot place {placed} CVs. "
                "Name fewer with --cvs, or more with --mvs."
            )
        return None, [], []
    if not kept.any():
        raise InputError("no variable of the chosen part has a limit. Choose others.")
    moving = np.ones(len(rows.span), dtype=bool)
    moving[: len(all_mvs)] = [name in mvs for name in all_mvs]
    return rows.part(kept, moving), cvs, mvs


def _chosen(names: Sequence[str] | None, known: list[str], kind: str) -> list[str]:
    names = chosen(names, known, f"active {kind}") or known
    return [name for name in known if name in names]


def is_square(part: ScaledRows, cvs: list[str], mvs: list[str]) -> bool:
    """Whether each point of the CVs' desired set calls for just one setting of the MVs.

    The gains then map the desired input set onto the desired output set, and keep ratios of
    volumes. So the index in the input space is equal to the servo index.
    """
    labels = part.labels
    placed = labels.name.isin(cvs) & (labels.interval | labels.exact) & (labels.side == "high")
    gains = part.a[placed.to_numpy(), : len(mvs)]
    if not len(gains) == len(cvs) == len(mvs) > 0:
        return False
    return bool(np.linalg.matrix_rank(gains, tol=FLAT) == len(mvs))


def servo_index(search: Search, rows: ScaledRows, seed: int) -> tuple[float, float]:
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
    cuts = np.abs(faces).sum(axis=1) > bounds + FLAT
    faces, bounds = faces[cuts], bounds[cuts]
    if not len(faces) or len(faces) + 2 * len(half) <= _MOST_FACES.get(len(half), 0):
        return exact_share(faces, bounds, search.solver), 0.0
    samples = min(_SAMPLES, _FACE_TESTS // len(faces))
    return estimated_share(
        lambda y: (y @ faces.T <= bounds + FLAT).all(axis=1), len(half), samples, seed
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
    if (np.abs(pins @ start - pinned) > FEASIBLE).any():
        return None
    gains_left = gains @ basis
    if not gains_left.size or np.linalg.matrix_rank(gains_left, tol=FLAT) < len(half):
        return None
    inverse = basis @ np.linalg.pinv(gains_left)
    free = basis @ null_space(gains_left)
    return start + inverse @ (middle - gains @ start), np.hstack([inverse * half, free])


def _reached(
    search: Search, limits: ScaledRows, low: np.ndarray, high: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """For each point, whether the limits can be held with the interval CVs exactly there."""
    rooms = np.tile(limits.r, (len(points), 1))
    rooms[:, low], rooms[:, high] = -points, points
    return np.array([search.solve(replace(limits, r=r), ()).scale <= FEASIBLE for r in rooms])

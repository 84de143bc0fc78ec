"""The scale of plants whose gains are a little off: is the verdict more than a third digit?"""

from dataclasses import replace

import numpy as np
import pandas as pd

from apcopt.studies.operability.corners import many_plants_model
from apcopt.studies.operability.rows import Rows
from apcopt.studies.operability.search import TOLERANCE, Corner, Search, every_corner

DRAWS = 200
_ALL_CORNERS = 5  # DVs; with no more, each plant is tried at every corner
_STARTS = 10  # corners from which each plant climbs
_ENTRIES = 20_000  # of the matrix of one LP
_PENALTY = 1e4  # for missing a firm limit. If it were too small, a finite scale would read as none
_MISSED = 1e-7


def drawn_plants(rows: Rows, mvs: int, gain_error: float, seed: int) -> list[Rows]:
    """Each gain times its own factor, which is uniform in 1 ± `gain_error`.

    The draws are a Latin hypercube, so that each gain covers its whole range evenly. The plant
    stays where it is now: only the effects of changes from the present values are in doubt.
    """
    random = np.random.default_rng(seed)
    has_gains = rows.labels.kind.isin(["CV", "ramp"]).to_numpy()
    cv, names = pd.factorize(rows.labels.name[has_gains])
    shape = DRAWS, len(names), mvs + rows.b.shape[1]
    shares = (random.random(shape, dtype=np.float32).argsort(axis=0) + 0.5) / DRAWS
    plants = []
    for share in shares:
        factors = np.ones((len(rows.r), shape[2]))
        factors[has_gains] += gain_error * (2 * share[cv] - 1)
        a, upsets = rows.a.copy(), factors[:, mvs:]
        a[:, :mvs] *= factors[:, :mvs]
        r = rows.r_now - (rows.to_middle * upsets).sum(axis=1)
        plants.append(replace(rows, a=a, b=rows.b * upsets, r=r))
    return plants


def worst_scales(search: Search, rows: Rows, plants: list[Rows], scale: float) -> np.ndarray:
    """The scale of each plant, at the worst corner that it reaches by climbing.

    `rows` and `scale` are those of the stated plant.
    """
    starts = _starts(search, rows)
    size = max(_ENTRIES // max(int(np.count_nonzero(rows.a)), 1), 1)
    penalty = _PENALTY * (max(scale, 1.0) if np.isfinite(scale) else 1.0)
    parts = [plants[first : first + size] for first in range(0, len(plants), size)]
    return np.concatenate([_climb(search, part, starts, penalty) for part in parts])


def _starts(search: Search, rows: Rows) -> list[Corner]:
    """The worst local maxima of the stated plant's scale, and those of its firm limits.

    A firm limit that holds has no dual to climb by, so those are found with larger disturbances.
    """
    if rows.b.shape[1] <= _ALL_CORNERS:
        return every_corner(rows)
    firm = rows.firm()
    peaks = search.peaks(rows)[:_STARTS]
    for times in (2, 10) if firm.w.any() else ():
        peaks += search.peaks(replace(firm, b=times * firm.b))[: _STARTS // 2]
    return list(dict.fromkeys(point.corner for point in peaks))


def _climb(search: Search, plants: list[Rows], starts: list[Corner], penalty: float) -> np.ndarray:
    """All the plants take each step in one LP, which is much quicker than an LP for each."""
    runner = search.runner_of(many_plants_model(plants, penalty))
    b, r = np.array([plant.b for plant in plants]), np.array([plant.r for plant in plants])
    worst = np.zeros(len(plants))
    for start in starts:
        corners, reached = np.tile(start, (len(plants), 1)), np.full(len(plants), -1.0)
        while True:
            search.time_left()
            found = runner.resolve({"room": r - np.einsum("prd,pd->pr", b, corners)})
            scales = np.where(found.array("miss") > _MISSED, np.inf, found.array("scale"))
            slopes = np.einsum("pr,prd->pd", -found.array("limit").reshape(r.shape), b)
            turns = (slopes * corners < -TOLERANCE) & (scales > reached)[:, None]
            reached = np.maximum(reached, scales)
            if not turns.any() or len(start) <= _ALL_CORNERS:
                break
            corners = np.where(turns, -corners, corners)
        worst = np.maximum(worst, reached)
    return worst

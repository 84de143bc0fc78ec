"""The scale of plants whose gains are a little off: is the verdict more than a third digit?"""

from dataclasses import replace

import numpy as np
import pandas as pd

from apcopt.studies.operability.corners import many_plants_model
from apcopt.studies.operability.disturbances import Corner
from apcopt.studies.operability.rows import ScaledRows
from apcopt.studies.operability.search import Search
from apcopt.studies.operability.tolerances import FEASIBLE

DRAWS = 200
_ALL_CORNERS = 32  # with no more, each plant is tried at every one
_STARTS = 10  # corners from which each plant climbs
_ENTRIES = 20_000  # of the matrix of one LP
_PENALTY = 1e4  # for missing a firm limit. If it were too small, a finite scale would read as none
_MISSED = 10 * FEASIBLE  # the solvers' own feasibility tolerance


def drawn_plants(rows: ScaledRows, errors: pd.DataFrame, seed: int) -> list[ScaledRows]:
    """Each gain times its own factor, which is uniform in 1 ± its entry of `errors`.

    The draws are a Latin hypercube, so that each gain covers its whole range evenly. The plant
    stays where it is now: only the effects of changes from the present values are in doubt.
    """
    cvs = pd.unique(np.nonzero(rows.on_cvs)[1])  # those that are in some row
    gains, on_cvs = rows.gains.iloc[cvs], rows.on_cvs[:, cvs]
    doubts = (gains * errors.loc[gains.index, gains.columns]).to_numpy()
    order = np.random.default_rng(seed).random((DRAWS, *gains.shape), dtype=np.float32)
    value, low, high = rows.dvs.box.to_numpy().T
    mvs, plants = gains.shape[1] - len(value), []
    for share in (order.argsort(axis=0) + 0.5) / DRAWS:
        a, error = rows.a.copy(), on_cvs @ (doubts * (2 * share - 1))
        a[:, :mvs] += error[:, :mvs] * rows.span[:mvs]
        b = rows.b + error[:, mvs:] * (high - low) / 2
        r = rows.r - error[:, mvs:] @ ((high + low) / 2 - value)
        plants.append(replace(rows, a=a, b=b, r=r))
    return plants


def worst_scales(
    search: Search, rows: ScaledRows, plants: list[ScaledRows], scale: float
) -> np.ndarray:
    """The scale of each plant, at the worst corner that it reaches by climbing.

    `rows` and `scale` are those of the stated plant.
    """
    starts = _starts(search, rows)
    size = max(_ENTRIES // max(int(np.count_nonzero(rows.a)), 1), 1)
    penalty = _PENALTY * (max(scale, 1.0) if np.isfinite(scale) else 1.0)
    parts = [plants[first : first + size] for first in range(0, len(plants), size)]
    return np.concatenate([_climb(search, part, starts, penalty) for part in parts])


def _starts(search: Search, rows: ScaledRows) -> list[Corner]:
    """The worst local maxima of the stated plant's scale, and those of its firm limits.

    A firm limit that holds has no dual to climb by, so those are found with larger disturbances.
    """
    if rows.dvs.count <= _ALL_CORNERS:
        return rows.dvs.corners()
    firm = rows.firm()
    peaks = search.peaks(rows)[:_STARTS]
    for times in (2, 10) if firm.w.any() else ():
        peaks += search.peaks(replace(firm, b=times * firm.b))[: _STARTS // 2]
    return list(dict.fromkeys(point.corner for point in peaks))


def _climb(
    search: Search, plants: list[ScaledRows], starts: list[Corner], penalty: float
) -> np.ndarray:
    """All the plants take each step in one LP, which is much quicker than an LP for each."""
    runner = search.runner_of(many_plants_model(plants, penalty))
    b, r = np.array([plant.b for plant in plants]), np.array([plant.r for plant in plants])
    worst, dvs = np.zeros(len(plants)), plants[0].dvs
    for start in starts:
        corners, reached = np.tile(start, (len(plants), 1)), np.full(len(plants), -1.0)
        while True:
            search.time_left()
            found = runner.resolve({"room": r - np.einsum("prd,pd->pr", b, corners)})
            scales = np.where(found.array("miss") > _MISSED, np.inf, found.array("scale"))
            slopes = np.einsum("pr,prd->pd", -found.array("limit").reshape(r.shape), b)
            uphill = dvs.furthest(slopes, corners)
            turns = ((slopes * (uphill - corners)).sum(axis=1) > FEASIBLE) & (scales > reached)
            reached = np.maximum(reached, scales)
            if not turns.any() or dvs.count <= _ALL_CORNERS:
                break
            corners = np.where(turns[:, None], uphill, corners)
        worst = np.maximum(worst, reached)
    return worst

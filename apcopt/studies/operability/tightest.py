"""The tightest CV limits: a lexicographic minimax of one scale for each row, by cutting planes.

By Farkas' lemma, a x + b d ≤ r + s∘w has a solution x for every d just when λᵀ(r + s∘w) is at
least max λᵀb d, for each λ ≥ 0 with aᵀλ = 0. The duals of any corner's LP are such a λ. Over the
cuts that are known, the scales s follow by arithmetic. LPs then look for a cut that those scales
break, and only when they find none is the MILP asked for its proof, which is the slow part.
"""

import numpy as np

from apcopt.errors import SolveError
from apcopt.studies.operability.corners import corner_model
from apcopt.studies.operability.rows import ScaledRows
from apcopt.studies.operability.search import Search
from apcopt.studies.operability.tolerances import FEASIBLE, FLAT

# A corner at which the limits hold has no duals to climb by. So climbs start with the
# disturbances enlarged by these factors, and follow their peaks down to the true size.
_ENLARGED = (1.5, 1.1)


def tightest_scales(search: Search, rows: ScaledRows) -> np.ndarray:
    """A scale for each row, such that all hold together and none could be smaller alone.

    The largest is made as small as it can be, then the next largest, and so on.
    """
    cuts = _Cuts(search, rows)
    scales = cuts.least_scales()
    while True:
        if cuts.separate(scales):
            scales, before = cuts.least_scales(), scales
            if np.array_equal(scales, before):
                raise SolveError("the limits are too nearly dependent to be tightened one by one.")
        elif search.prove(rows.at(scales)):
            return scales


class _Cuts:
    """The pool of cuts λᵀ(s∘w) ≥ need, and the batches of LPs that add to it."""

    def __init__(self, search: Search, rows: ScaledRows) -> None:
        self._search, self._rows = search, rows
        loose = rows.stretching(np.ones(len(rows.r)))
        self._runner = search.runner_of(corner_model(loose), reuse=True)
        self._duals, self._needs = np.zeros((0, len(rows.r))), np.zeros(0)
        self._binding: list[int] = []  # the cuts that set the last scales
        self._starts = np.array(search.starts(rows))

    def least_scales(self) -> np.ndarray:
        """Lower all scales together. Those in the first cut to bind stay; the rest go on down."""
        weights = self._duals * self._rows.w
        scales, free = np.zeros(weights.shape[1]), np.ones(weights.shape[1], dtype=bool)
        self._binding = []
        while True:
            lacking, slopes = self._needs - weights @ scales, weights @ free
            open_cuts = np.flatnonzero((lacking > FEASIBLE / 10) & (slopes > FLAT))
            if not len(open_cuts):
                return scales
            levels = lacking[open_cuts] / slopes[open_cuts]
            cut = open_cuts[levels.argmax()]
            self._binding.append(cut)
            fixed = free & (weights[cut] > FLAT * slopes[cut])
            scales[fixed], free = levels.max(), free & ~fixed

    def separate(self, scales: np.ndarray) -> bool:
        """Whether LPs find a cut that these scales break. The cheapest search comes first."""
        rows, known = self._rows.at(scales), len(self._needs)
        binding = rows.dvs.furthest(self._duals[self._binding] @ rows.b)
        critical = np.vstack([np.array(list(self._search.corners)), binding])
        starts = np.vstack([critical, self._starts])
        size = rows.b.shape[1]
        flipped = (critical[:, None] * (1 - 2 * np.eye(size))).reshape(len(critical) * size, size)
        for corners, factors in (
            (starts, ()),
            (starts, _ENLARGED),
            (rows.dvs.furthest(flipped), ()),
        ):
            for times in (*factors, 1.0):
                corners = self._climb(rows, corners, times)
            lacking = self._needs[known:] - self._duals[known:] @ (scales * self._rows.w)
            if (lacking > FEASIBLE).any():
                return True
        return False

    def _climb(self, rows: ScaledRows, corners: np.ndarray, times: float = 1.0) -> np.ndarray:
        """Climb from all the corners at once, and keep each step's cuts. Gives the peaks."""
        seen: set[bytes] = set()
        peaks = [corners[:0]]
        while len(corners := _unseen(corners, seen)):
            self._search.time_left()
            found = self._runner.sweep({"room": rows.r - times * corners @ rows.b.T})
            for error in found.failures.values():
                raise error
            violated = found.objective.to_numpy() > FEASIBLE
            corners, duals = corners[violated], -found.array("limit")[violated].clip(max=0)
            uphill = rows.dvs.furthest(duals @ rows.b, corners)
            needs = (duals * (uphill @ rows.b.T - self._rows.r)).sum(axis=1)
            self._duals, self._needs = (
                np.vstack([self._duals, duals]),
                np.append(self._needs, needs),
            )
            peaks.append(corners[(uphill == corners).all(axis=1)])
            corners = uphill
        return np.vstack(peaks)


def _unseen(corners: np.ndarray, seen: set[bytes]) -> np.ndarray:
    new = {corner.tobytes(): corner for corner in corners if corner.tobytes() not in seen}
    seen.update(new)
    return np.array(list(new.values()))

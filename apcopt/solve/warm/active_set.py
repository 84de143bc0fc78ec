"""An active set with its factored KKT system: the optimum of every sample for which it holds."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr

from apcopt.solve.warm.reduction import FAR, Reduction

# How each row and column stands. An anchored column is held where the solver left it, because
# neither a constraint nor the objective places it.
FREE, LOWER, UPPER, ANCHORED = 0, 1, 2, 3


class Singular(Exception):
    """The set does not determine one point."""


class Trial(NamedTuple):
    """What an active set gives for some samples, a row for each.

    `margins` has an entry for each side of each constraint: its multiplier if it is in the set,
    else the distance to it. The sample is solved if none is negative, and no anchor pulls.
    """

    x: np.ndarray
    duals: np.ndarray  # of the rows in the set
    margins: np.ndarray
    pulls: np.ndarray  # the multipliers of the anchors


class ActiveSet:
    def __init__(self, reduction: Reduction, state: np.ndarray, anchor: np.ndarray) -> None:
        self.reduction, self.state, self.anchor = reduction, state, anchor
        rows, count = reduction.rows, len(state)
        self.held = ((state == LOWER) | (state == UPPER)).nonzero()[0]
        upper = state[self.held] == UPPER
        self.sides = self.held + count * upper
        self.opposites = self.held + count * ~upper
        self.signs = 1.0 - 2.0 * upper
        split = self.held.searchsorted(rows)
        self.rows, self._fixed = self.held[:split], self.held[split:] - rows
        self.free = (state[rows:] == FREE).nonzero()[0]
        self.anchored = (state[rows:] == ANCHORED).nonzero()[0]
        self.matrix = reduction.matrix.take(self.rows, axis=0)
        self.is_vertex = len(self.rows) == len(self.free)
        self._factor()

    def _factor(self) -> None:
        # At a vertex the constraints alone give the point, and half the system is enough.
        system = block = self.matrix.take(self.free, axis=1)
        if not self.is_vertex:
            free = len(self.free)
            system = np.zeros((free + len(block),) * 2)
            system[:free, :free] = self.reduction.hessian.take(self.free, 0).take(self.free, 1)
            system[free:, :free], system[:free, free:] = block, block.T
        if len(system):
            self._lu, self._pivots, zero_pivot = lapack.dgetrf(system)
            if zero_pivot:
                raise Singular

    def _solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        if not right.shape[1]:
            return right
        return lapack.dgetrs(self._lu, self._pivots, right.T, trans=int(transposed))[0].T

    def gradient(self, x: np.ndarray, cost: np.ndarray) -> np.ndarray:
        if not self.reduction.curvature:
            return cost
        curved, gradient = self.reduction.curved, cost.copy()
        gradient[:, curved] += (self.reduction.quick_hessian @ x[:, curved].T).T
        return gradient

    def complete(self, x: np.ndarray, cost: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """Fill in the free columns of `x` so that the rows of the set are at `bounds`, with
        the least objective. Returns the multipliers of those rows."""
        remainder = bounds - x @ self.matrix.T
        if self.is_vertex:
            x[:, self.free] = self._solve(remainder)
            return self._solve(self.gradient(x, cost).take(self.free, axis=1), transposed=True)
        right = np.concatenate([-self.gradient(x, cost).take(self.free, axis=1), remainder], axis=1)
        answer = self._solve(right)
        x[:, self.free] = answer[:, : len(self.free)]
        return -answer[:, len(self.free) :]

    def activity(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([(self.reduction.quick_matrix @ x.T).T, x], axis=1)

    def multipliers(self, duals: np.ndarray, reduced: np.ndarray) -> np.ndarray:
        """For each constraint in the set, signed so that an optimum has none below 0."""
        return np.concatenate([duals, reduced.take(self._fixed, axis=1)], axis=1) * self.signs

    def attempt(self, cost: np.ndarray, bounds: np.ndarray) -> Trial:
        count = len(self.state)
        held = bounds.take(self.sides, axis=1)
        x = np.zeros((len(bounds), self.reduction.columns))
        x[:, self._fixed] = held[:, len(self.rows) :]
        if len(self.anchored):
            x[:, self.anchored] = self.anchor[self.anchored]
        duals = self.complete(x, cost, held[:, : len(self.rows)])
        reduced = self.gradient(x, cost) - duals @ self.matrix
        activity = self.activity(x)
        margins = np.concatenate([activity - bounds[:, :count], bounds[:, count:] - activity], 1)
        multipliers = self.multipliers(duals, reduced)
        # Where the two bounds meet, the multiplier may have either sign.
        multipliers[held == bounds.take(self.opposites, axis=1)] = FAR
        margins[:, self.sides] = multipliers
        return Trial(x, duals, margins, reduced.take(self.anchored, axis=1))

    def changed(self, drop: int | None, add: int | None) -> "ActiveSet":
        """The set without the constraint `drop`, and with the side `add`."""
        state = self.state.copy()
        if drop is not None:
            state[drop] = FREE
        if add is not None:
            state[add % len(state)] = LOWER if add < len(state) else UPPER
        return ActiveSet(self.reduction, state, self.anchor)


def guess(reduction: Reduction, bounds: np.ndarray, x: np.ndarray, duals: np.ndarray) -> ActiveSet:
    """An independent set of the constraints that bind at a solver's answer.

    Anchors hold the columns that neither those nor the curvature place, so the set is regular.
    Pivoting mends what it gets wrong.
    """
    rows, count = reduction.rows, len(bounds) // 2
    activity = np.concatenate([reduction.quick_matrix @ x, x])
    below, above = activity - bounds[:count], bounds[count:] - activity
    state = np.where(below <= above, LOWER, UPPER).astype(np.int8)
    state[np.minimum(below, above) > 1e-7] = FREE

    loose = np.flatnonzero(state[rows:] == FREE)
    binding = np.flatnonzero(state[:rows] != FREE)
    block = reduction.matrix[binding][:, loose]
    preference = np.where(np.abs(duals[binding]) > 1e-7, 1.0, 1e-2)
    chosen = _independent(block.T * preference)
    state[np.delete(binding, chosen)] = FREE
    bends = reduction.hessian[loose][:, loose]
    sizes = np.abs(bends).max(axis=1, initial=0.0)
    placed = _independent(np.vstack([block[chosen], bends[sizes > 0] / sizes[sizes > 0, None]]))
    state[rows + np.delete(loose, placed)] = ANCHORED
    return ActiveSet(reduction, state, x)


def _independent(matrix: np.ndarray) -> np.ndarray:
    """Columns that are clearly independent."""
    if not matrix.size:
        return np.zeros(0, dtype=int)
    triangle, order = qr(matrix, mode="r", pivoting=True, check_finite=False)
    return order[: (np.abs(np.diag(triangle)) > 1e-9).sum()]

"""Reduces a problem to few variables u, and hinges.

A hinge is one side of a constraint, normal · u ≥ bound, with a multiplier between 0 and a cap.
Variables that equations define are substituted out. A slack, which only eases one side of a row
at a fixed cost, becomes the cap of that side: beyond its cost it pays to break the row. What is
left of a controller is its MVs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from apcopt.solve.problem import Instance, Pattern, Problem
from apcopt.solve.warm.structure import Slacks


@dataclass(frozen=True, eq=False)
class Hinges:
    """Some hinges of a reduced problem. The last is none: it has no normal, bound or cap."""

    chosen: np.ndarray  # their numbers among all
    normals: np.ndarray  # of about length 1
    caps: np.ndarray  # [rank, hinge]; infinite for a hard constraint
    costs: np.ndarray  # [rank, variable], of the earlier objectives
    hessian: np.ndarray | None

    @property
    def none(self) -> int:
        return len(self.chosen)

    @cached_property
    def across(self) -> np.ndarray:
        return np.ascontiguousarray(self.normals.T)

    @cached_property
    def soft_caps(self) -> np.ndarray:
        return np.where(np.isinf(self.caps), 0.0, self.caps)

    @cached_property
    def flat(self) -> float:
        """Curvature below this is rounding."""
        return 0.0 if self.hessian is None else 1e-13 * float(np.abs(self.hessian).max())


class Reduction:
    """x = spread u + what the bounds give + the slacks in use. `equations` define `defined`."""

    def __init__(
        self,
        problem: Problem,
        pattern: Pattern,
        slacks: Slacks,
        equations: np.ndarray,
        defined: np.ndarray,
    ) -> None:
        rows, columns = problem.matrix.shape
        self._hessian, self._earlier = problem.hessian, pattern.costs[:-1]
        self.kept = np.setdiff1d(np.arange(columns), np.concatenate([defined, slacks.columns]))
        self.settled = len(equations) + len(np.unique(slacks.columns))  # they add to what binds

        defining = problem.matrix[equations]
        triangle = defining[:, defined].toarray()
        inverse = solve_triangular(triangle, np.eye(len(triangle))) if len(triangle) else triangle
        lift = _select(defined, columns).T @ sparse.csr_array(inverse)
        keep = _select(self.kept, columns).T
        self._spread = sparse.csr_array(keep - lift @ (defining @ keep))
        resting = np.unique(slacks.columns)
        self._rest = sparse.csr_array(
            lift @ _select(equations, rows + columns)
            + _select(resting, columns).T @ _select(rows + resting, rows + columns)
        )
        # Transposes are made once: SciPy takes longer to make one than to use it.
        self._gather = self._spread.T.tocsr()
        self._pull = sparse.csr_array(self._gather @ problem.hessian @ self._rest)
        self._by_gradient = sparse.csr_array(_select(equations, rows).T @ lift.T)
        self._make_hinges(problem, pattern, slacks, equations)

    def _make_hinges(
        self, problem: Problem, pattern: Pattern, slacks: Slacks, equations: np.ndarray
    ) -> None:
        """One for each side of each constraint; then one more where a slack can run out."""
        rows, width = problem.rows, problem.rows + problem.columns
        present = np.stack([pattern.has_lower, pattern.has_upper])
        present[:, equations] = present[:, rows + slacks.columns] = False
        eased = slacks.rows + width * (slacks.entries < 0)
        used = present.ravel()[eased]
        eased, column, size = eased[used], slacks.columns[used], np.abs(slacks.entries[used])
        ending = pattern.has_upper[rows + column]
        plain = np.flatnonzero(present)
        sides = np.concatenate([plain, eased[ending]])
        soft, hard = plain.searchsorted(eased), np.arange(len(plain), len(sides))

        way = np.where(sides < width, 1.0, -1.0)
        signed = _select(sides % width, width, way)
        bodies = signed @ sparse.vstack([problem.matrix, sparse.eye_array(problem.columns)])
        normals = (bodies @ self._spread).toarray()
        length = np.linalg.norm(normals, axis=1)
        length[length < 1e-12] = 1.0
        length = np.exp2(np.log2(length).round())  # so that dividing by it rounds nothing
        self._normals, shrink = normals / length[:, None], sparse.diags_array(1 / length)

        reach = sparse.csr_array(
            (size[ending], (hard, rows + column[ending])), shape=(len(sides), width)
        )
        own = _select(sides, 2 * width, way)
        self._by_lower = sparse.csr_array(shrink @ (own[:, :width] + (reach - bodies @ self._rest)))
        self._by_upper = sparse.csr_array(shrink @ (own[:, width:] - reach))
        self._by_lower.eliminate_zeros()
        self._by_hinge = sparse.csr_array(
            (signed.T.tocsr()[:rows] - self._by_gradient @ bodies.T) @ shrink
        )

        self._slack, self._stretch = np.zeros(len(sides), dtype=int), np.zeros(len(sides))
        self._slack[soft], self._stretch[soft] = column, length[soft] / size
        self._caps = np.full((len(pattern.costs), len(sides)), np.inf)
        self._caps[:, soft] = pattern.costs[:, column] * self._stretch[soft]

    def hinges(self, chosen: np.ndarray) -> Hinges:
        curvature = (self._gather @ self._hessian @ self._spread).toarray()
        return Hinges(
            chosen,
            np.pad(self._normals[chosen], [(0, 1), (0, 0)]),
            np.pad(self._caps[:, chosen], [(0, 0), (0, 1)]),
            (self._gather @ self._earlier.T).T,
            curvature if curvature.any() else None,
        )

    def reduce(self, instance: Instance) -> tuple[np.ndarray, np.ndarray]:
        """The cost of u and the bounds of all hinges, with a column for each sample."""
        cost, bounds = self._gather @ instance.cost.T, self._by_lower @ instance.lower.T
        bounds += self._by_upper @ instance.upper.T
        if self._pull.nnz:
            cost += self._pull @ instance.lower.T
        return cost, bounds

    def values(
        self,
        instance: Instance,
        u: np.ndarray,
        samples: np.ndarray,
        broken: np.ndarray,
        by: np.ndarray,
    ) -> np.ndarray:
        """x, where each of `samples` breaks the hinge in `broken` by so much."""
        x = self._spread @ u.T
        x += self._rest @ instance.lower.T
        x[self._slack[broken], samples] += by * self._stretch[broken]
        return x.T

    def duals(self, multipliers: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The rows' duals, from the multipliers [hinge, sample] of all hinges."""
        duals = self._by_hinge @ multipliers
        duals += self._by_gradient @ gradient.T
        return duals.T

    @property
    def count(self) -> int:
        return len(self._normals)


def _select(places: np.ndarray, size: int, values: np.ndarray | None = None) -> sparse.csr_array:
    """The matrix that picks these entries of a vector."""
    values = np.ones(len(places)) if values is None else values
    return sparse.csr_array((values, places, np.arange(len(places) + 1)), (len(places), size))

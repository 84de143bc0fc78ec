"""Substitutes out the variables that equations define, so that active sets are small."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from apcopt.solve.problem import Instance, Problem

# Stands for a missing bound, so that the arithmetic of pivoting stays finite. An answer that
# leans on it fails the check, which sees the true bounds.
FAR = 1e9

_SMALL_PIVOT = 1e-3
_DENSE_UP_TO = 20_000  # entries; beyond this a sparse product is quicker


@dataclass(frozen=True, eq=False)
class Data:
    """A reduced instance with a row for each sample.

    `bounds` has one entry for each side of each constraint: the lower bounds of the rows and
    columns, then their upper bounds.
    """

    cost: np.ndarray
    bounds: np.ndarray


class Reduction:
    """The equations E give their variables B from the kept ones: x_B = A_EB⁻¹ b_E + tail x_K."""

    def __init__(self, problem: Problem, equality: np.ndarray, unbounded: np.ndarray) -> None:
        self._problem = problem
        matrix = problem.matrix
        self._equations, self._defined = _definitions(matrix, equality, unbounded)
        self.kept_rows = np.setdiff1d(np.arange(problem.rows), self._equations)
        self.kept_columns = np.setdiff1d(np.arange(problem.columns), self._defined)
        self.kept = np.concatenate([self.kept_rows, problem.rows + self.kept_columns])
        self.rows, self.columns = len(self.kept_rows), len(self.kept_columns)
        self.eliminated = len(self._equations)

        equations, rest = matrix[self._equations], matrix[self.kept_rows]
        triangle = equations[:, self._defined].toarray()
        inverse = solve_triangular(triangle, np.eye(len(triangle))) if len(triangle) else triangle
        self._inverse = sparse.csr_array(inverse)
        tail = -self._inverse @ equations[:, self.kept_columns]
        place = sparse.eye_array(problem.columns, format="csc")
        self._spread = sparse.csr_array(
            place[:, self.kept_columns] + place[:, self._defined] @ tail
        )
        self._lift = sparse.csr_array(place[:, self._defined] @ self._inverse)

        # Transposes are made once: SciPy takes longer to make one than to use it.
        self._gather = self._spread.T.tocsr()
        self._lower_duals = self._lift.T.tocsr()
        self._rest_duals = sparse.csr_array((rest @ self._lift).T)
        self._shift = sparse.csr_array(rest @ self._lift)
        self._pull = sparse.csr_array(self._gather @ problem.hessian @ self._lift)

        matrix = sparse.csr_array(rest @ self._spread)
        hessian = sparse.csr_array(self._gather @ problem.hessian @ self._spread)
        self.matrix, self.hessian = matrix.toarray(), hessian.toarray()
        self.curvature = float(np.abs(hessian.data).max(initial=0.0))
        self.quick_matrix = self.matrix if self.matrix.size <= _DENSE_UP_TO else matrix
        # Slacks, which are most of the columns and come last, have no curvature.
        self.curved = slice(0, int(hessian.indices.max(initial=-1)) + 1)
        block = hessian[self.curved, self.curved]
        self.quick_hessian = block.toarray() if block.shape[0] ** 2 <= _DENSE_UP_TO else block

    def reduce(self, instance: Instance) -> Data:
        right = instance.lower.T[self._equations]
        sides = len(self.kept)
        bounds = np.concatenate([instance.lower.T[self.kept], instance.upper.T[self.kept]])
        shift = self._shift @ right
        bounds[: self.rows] -= shift
        bounds[sides : sides + self.rows] -= shift
        np.clip(bounds, -FAR, FAR, out=bounds)
        cost = self._gather @ instance.cost.T
        if self._pull.nnz:
            cost += self._pull @ right
        return Data(np.ascontiguousarray(cost.T), np.ascontiguousarray(bounds.T))

    def expand(
        self, instance: Instance, kept_x: np.ndarray, kept_duals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The whole problem's x and duals, from the reduced problem's."""
        x = self._spread @ kept_x.T + self._lift @ instance.lower.T[self._equations]
        gradient = instance.cost.T
        if self._problem.hessian.nnz:
            gradient = gradient + self._problem.hessian @ x
        duals = np.empty((self._problem.rows, len(kept_x)))
        duals[self.kept_rows] = kept = np.ascontiguousarray(kept_duals.T)
        duals[self._equations] = self._lower_duals @ gradient - self._rest_duals @ kept
        return x.T, duals.T


def _definitions(
    matrix: sparse.csr_array, equality: np.ndarray, unbounded: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (equation, variable), found by taking a variable that only one equation still has.

    In the order found they make an upper triangular matrix. This catches outputs, y = K u,
    and the states of a dynamic model, from the last one backwards.
    """
    candidates = np.flatnonzero(unbounded)
    rows = np.flatnonzero(equality)
    entries = abs(matrix[rows][:, candidates]).tocoo()
    row, column, size = entries.row, entries.col, entries.data
    pairs: list[tuple[int, int]] = []
    while len(row):
        alone = (np.bincount(column)[column] == 1) & (size >= _SMALL_PIVOT)
        if not alone.any():
            break
        order = np.flatnonzero(alone)[np.argsort(-size[alone], kind="stable")]
        taken, first = np.unique(row[order], return_index=True)
        pairs += zip(rows[taken], candidates[column[order[first]]], strict=True)
        left = ~np.isin(row, taken)
        row, column, size = row[left], column[left], size[left]
    equations, defined = np.array(pairs, dtype=int).reshape(-1, 2).T
    return equations, defined

"""Finds the variables that need not be solved for: slacks, and those that equations define."""

from typing import NamedTuple

import numpy as np

from apcopt.solve import tolerances as tol
from apcopt.solve.problem import Pattern, Problem

# The least entry by which an equation may define a variable. Dividing by it magnifies rounding,
# which matters more where the variable has bounds.
_FREE_PIVOT, _BOUNDED_PIVOT = 1e-3, 0.1


class Slacks(NamedTuple):
    """The slacks' entries in the matrix. A positive one eases its row's lower bound."""

    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray


def find_slacks(problem: Problem, pattern: Pattern) -> Slacks:
    """Columns that rest at their lower bound unless a row needs them; one for a side at most."""
    costs, matrix = pattern.costs, problem.matrix.tocoo()
    leading = costs[(costs != 0).argmax(axis=0), np.arange(problem.columns)]
    fits = np.isfinite(costs).all(axis=0) & (leading >= 0) & pattern.has_lower[problem.rows :]
    fits &= np.diff(problem.hessian.indptr) == 0
    count = np.bincount(matrix.col, minlength=problem.columns)
    fits &= (count == 1) | _shared(problem, pattern, fits & (count == 2))
    found = np.flatnonzero(fits[matrix.col] & (np.abs(matrix.data) > tol.NEGLIGIBLE))
    found = found[np.argsort(-matrix.col[found], kind="stable")]  # slacks are declared last
    sides = 2 * matrix.row[found].astype(int) + (matrix.data[found] < 0)
    found = found[np.unique(sides, return_index=True)[1]]
    whole = np.bincount(matrix.col[found], minlength=problem.columns) == count
    found = found[whole[matrix.col[found]]]
    return Slacks(matrix.row[found].astype(int), matrix.col[found].astype(int), matrix.data[found])


def _shared(problem: Problem, pattern: Pattern, twice: np.ndarray) -> np.ndarray:
    """Which columns ease both y + s ≥ low and y − s ≤ high: only one of those needs it at once."""
    columns = np.flatnonzero(twice)
    if not len(columns):
        return twice
    block = problem.matrix.tocsc()[:, columns]
    rows, entries = block.indices.reshape(-1, 2), block.data.reshape(-1, 2)
    probe = np.cos(np.arange(problem.columns))  # rows that agree on this are the same
    rest = ((problem.matrix @ probe)[rows] - entries * probe[columns, None]) / entries
    hindered = np.where(entries > 0, pattern.has_upper[rows], pattern.has_lower[rows])
    shared = np.zeros_like(twice)
    shared[columns] = (np.abs(rest.sum(axis=1)) < tol.ROUNDING) & ~hindered.any(axis=1)
    return shared


def find_definitions(
    problem: Problem, pattern: Pattern, slacks: Slacks
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (equation, variable), found by taking a variable that only one equation still has.

    In the order found they make an upper triangular matrix. This catches outputs, y = K u,
    and the states of a dynamic model, from the last one backwards.
    """
    rows = np.setdiff1d(np.flatnonzero(pattern.equality), slacks.rows)
    if not len(rows):
        return rows, rows
    entries = abs(problem.matrix[rows]).tocoo()
    row, column, size = entries.row, entries.col, entries.data
    bounded = (pattern.has_lower | pattern.has_upper)[problem.rows :]
    pairs: list[tuple[int, int]] = []
    while len(row):
        alone = np.bincount(column)[column] == 1
        best = alone & ~bounded[column] & (size >= _FREE_PIVOT)
        order = np.flatnonzero(best if best.any() else alone & (size >= _BOUNDED_PIVOT))
        if not len(order):
            break
        order = order[np.argsort(-size[order], kind="stable")]
        taken, first = np.unique(row[order], return_index=True)
        pairs += zip(rows[taken], column[order[first]], strict=True)
        left = ~np.isin(row, taken)
        row, column, size = row[left], column[left], size[left]
    equations, defined = np.array(pairs, dtype=int).reshape(-1, 2).T
    return equations, defined

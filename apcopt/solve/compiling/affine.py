"""Coefficients that depend on Params, as an affine map from the Params' values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import expr
from pyomo.environ import value
from scipy import sparse

from apcopt.solve.compiling.formula import Formula, formula, is_constant

Terms = dict[int | None, float]  # column -> coefficient; None is the constant


@dataclass(frozen=True, eq=False)
class Affine:
    """constant + matrix θ. The matrix is sparse so that an infinite Param touches only its own."""

    constant: np.ndarray
    matrix: sparse.csr_array

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """`inputs` is one vector θ, or has a row for each sample; so has the result."""
        result = (self.matrix @ inputs.T).T
        result += self.constant
        return result

    @property
    def moves(self) -> np.ndarray:
        """Which entries depend on a Param."""
        return np.diff(self.matrix.indptr) > 0

    def moved_by(self, column: int) -> np.ndarray:
        """Which entries depend on one column of θ."""
        places = np.flatnonzero(self.matrix.indices == column)
        return self.matrix.indptr.searchsorted(places, side="right") - 1

    def rescaled(self, shift: np.ndarray | float, factor: np.ndarray) -> "Affine":
        """(self + shift) × factor"""
        matrix = sparse.csr_array(sparse.diags_array(factor) @ self.matrix)
        return Affine((self.constant + shift) * factor, matrix)


class Inputs:
    """The columns of θ: the parameters, then one for each term that is not affine in them."""

    def __init__(self, count: int, column_of: Callable[[Any], int]) -> None:
        self._count = count
        self._column_of = column_of
        self.derived: list[Formula] = []

    def terms(self, node: Any) -> Terms:
        if is_constant(node):
            return {None: float(value(node))}
        if node.is_named_expression_type():
            return self.terms(node.expr)
        if not node.is_expression_type():
            return {self._column_of(node): 1.0}
        if isinstance(node, expr.SumExpression):
            return add(*map(self.terms, node.args))
        if isinstance(node, expr.NegationExpression):
            return times(self.terms(node.arg(0)), -1.0)
        if isinstance(node, expr.ProductExpression):
            for factor, other in (node.args, node.args[::-1]):
                if is_constant(factor):
                    return times(self.terms(other), value(factor))
        if isinstance(node, expr.DivisionExpression) and is_constant(node.arg(1)):
            return times(self.terms(node.arg(0)), 1 / value(node.arg(1)))
        self.derived.append(formula(node, self._column_of))
        return {self._count + len(self.derived) - 1: 1.0}

    def affine(self, entries: Sequence[Terms]) -> Affine:
        """Call it after the last `terms`, when the number of columns is known."""
        constant = np.array([terms.get(None, 0.0) for terms in entries], dtype=float)
        found = [
            (row, column, coefficient)
            for row, terms in enumerate(entries)
            for column, coefficient in terms.items()
            if column is not None and coefficient
        ]
        rows, columns, data = np.array(found, dtype=float).reshape(-1, 3).T
        shape = (len(entries), self._count + len(self.derived))
        return Affine(
            constant, sparse.csr_array((data, (rows.astype(int), columns.astype(int))), shape)
        )


def add(*parts: Terms) -> Terms:
    total: Terms = {}
    for terms in parts:
        for column, coefficient in terms.items():
            total[column] = total.get(column, 0.0) + coefficient
    return total


def times(terms: Terms, factor: float) -> Terms:
    return {column: coefficient * factor for column, coefficient in terms.items()}

"""Turns a Pyomo model into arrays, once. Mutable Params stay symbolic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn
from scipy import sparse

from apcopt.solve.compiling.affine import Affine, Inputs, Terms, add, times
from apcopt.solve.compiling.formula import Formula
from apcopt.solve.compiling.layout import Layout

Entry = tuple[int, int, Terms]


class NotCompilable(Exception):
    """The model is no LP, convex QP or MILP, so it takes the nonlinear route."""


@dataclass(frozen=True, eq=False)
class Entries:
    """A sparse matrix whose entries may depend on Params."""

    rows: np.ndarray
    columns: np.ndarray
    values: Affine
    shape: tuple[int, int]

    def __call__(self, inputs: np.ndarray) -> sparse.csr_array:
        matrix = sparse.csr_array((self.values(inputs), (self.rows, self.columns)), self.shape)
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective, as one to minimise: ½ xᵀ hessian x + costᵀ x + offset."""

    sense: int  # 1, or -1 where the user maximises
    hessian: Entries
    cost: Affine
    offset: Affine


@dataclass(frozen=True, eq=False)
class Compiled:
    """A model in the user's units. `lower` and `upper` hold the rows' bounds, then the columns'."""

    goal: Goal
    matrix: Entries
    lower: Affine
    upper: Affine
    equality: np.ndarray  # rows that are equations whatever the Params
    integer: np.ndarray
    span: np.ndarray  # NaN where the model gives none
    start: np.ndarray  # the Vars' values; NaN where they have none
    derived: tuple[Formula, ...]
    before: tuple[Goal, ...] = ()  # ranked above `goal`: each is minimised in turn, and held

    @property
    def goals(self) -> tuple[Goal, ...]:
        return (*self.before, self.goal)

    def inputs(self, parameters: np.ndarray) -> np.ndarray:
        """θ: a row of parameters for each sample, with the terms derived from them."""
        return _extended(parameters, self.derived)

    @cached_property
    def structural(self) -> np.ndarray:
        """The columns of θ that change the matrix or a hessian."""
        matrices = [self.matrix, *(goal.hessian for goal in self.goals)]
        return np.unique(np.concatenate([part.values.matrix.indices for part in matrices]))


def compile_model(layout: Layout, objectives: Sequence[tuple[Any, int]]) -> Compiled:
    """`objectives` are in rank order: an expression, and 1 to minimise it or -1 to maximise it."""
    columns = len(layout.variables)
    inputs = _inputs(layout)
    matrix, lower, upper = _read_rows(layout, inputs)
    equality = np.array([low == high for low, high in zip(lower, upper, strict=True)], dtype=bool)
    lower += [_bound(inputs, var.lower, -math.inf) for var in layout.variables]
    upper += [_bound(inputs, var.upper, math.inf) for var in layout.variables]
    read = [_read_objective(layout, inputs, *objective) for objective in objectives]
    goals = [
        Goal(
            sense,
            _entries(inputs, hessian, (columns, columns)),
            inputs.affine(cost),
            inputs.affine([offset]),
        )
        for (_, sense), (hessian, cost, offset) in zip(objectives, read, strict=True)
    ]
    return Compiled(
        goal=goals[-1],
        before=tuple(goals[:-1]),
        matrix=_entries(inputs, matrix, (len(layout.constraints), columns)),
        lower=inputs.affine(lower),
        upper=inputs.affine(upper),
        equality=equality,
        integer=np.array([var.is_integer() for var in layout.variables], dtype=bool),
        span=layout.given_spans(),
        start=layout.variable_values(),
        derived=tuple(inputs.derived),
    )


def evaluate_objective(
    layout: Layout, objective: Any, parameters: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The hessian and the cost of one more convex objective, for given parameters."""
    inputs, columns = _inputs(layout), len(layout.variables)
    entries, cost, _ = _read_objective(layout, inputs, objective, 1)
    values = _extended(parameters[None], inputs.derived)[0]
    hessian = _entries(inputs, entries, (columns, columns))(values)
    if not is_convex(hessian):
        raise NotCompilable
    return hessian, inputs.affine(cost)(values)


def _inputs(layout: Layout) -> Inputs:
    first = len(layout.variables)
    return Inputs(len(layout.parameters), lambda item: layout.position(item) - first)


def _extended(parameters: np.ndarray, derived: Sequence[Formula]) -> np.ndarray:
    if not derived:
        return parameters
    with np.errstate(all="ignore"):
        more = [np.broadcast_to(term(parameters), len(parameters)) for term in derived]
    return np.column_stack([parameters, *more])


def _read_rows(layout: Layout, inputs: Inputs) -> tuple[list[Entry], list[Terms], list[Terms]]:
    matrix, lower, upper = [], [], []
    for row, constraint in enumerate(layout.constraints):
        low, body, high = constraint.to_bounded_expression()
        form = _standard_form(body, quadratic=False)
        for var, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            matrix.append((row, layout.position(var), inputs.terms(coefficient)))
        shift = times(inputs.terms(form.constant), -1.0)
        lower.append(_bound(inputs, low, -math.inf, shift))
        upper.append(lower[-1] if constraint.equality else _bound(inputs, high, math.inf, shift))
    return matrix, lower, upper


def _read_objective(
    layout: Layout, inputs: Inputs, objective: Any, sense: int
) -> tuple[list[Entry], list[Terms], Terms]:
    form = _standard_form(objective, quadratic=True)
    cost: list[Terms] = [{} for _ in layout.variables]
    for var, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
        cost[layout.position(var)] = times(inputs.terms(coefficient), sense)
    hessian = []
    for pair, coefficient in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
        i, j = map(layout.position, pair)
        terms = times(inputs.terms(coefficient), sense)
        hessian += [(i, j, terms), (j, i, terms)]
    return hessian, cost, times(inputs.terms(form.constant), sense)


def _standard_form(expression: Any, quadratic: bool) -> Any:
    form = generate_standard_repn(expression, compute_values=False, quadratic=quadratic)
    if form.nonlinear_expr is not None:
        raise NotCompilable
    return form


def _bound(inputs: Inputs, bound: Any, missing: float, shift: Terms | None = None) -> Terms:
    return {None: missing} if bound is None else add(inputs.terms(bound), shift or {})


def _entries(inputs: Inputs, entries: list[Entry], shape: tuple[int, int]) -> Entries:
    rows = np.array([entry[0] for entry in entries], dtype=int)
    columns = np.array([entry[1] for entry in entries], dtype=int)
    return Entries(rows, columns, inputs.affine([entry[2] for entry in entries]), shape)


def is_convex(hessian: sparse.csr_array) -> bool:
    used = np.flatnonzero(np.diff(hessian.indptr))
    block = hessian[used][:, used]
    diagonal = block.diagonal()
    if (diagonal <= 0).any():
        return False
    if block.nnz == len(used):
        return True
    unit = block.toarray() / np.sqrt(np.outer(diagonal, diagonal))
    return bool(np.linalg.eigvalsh(unit)[0] > -1e-9)

"""Turns a Pyomo model into arrays, once. Mutable Params stay symbolic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from apcopt.errors import InputError
from apcopt.solve import tolerances as tol
from apcopt.solve.compiling.affine import Affine, Parametric, Sides, Terms, add, times
from apcopt.solve.compiling.index import Index
from apcopt.solve.compiling.layout import Layout, Ranked, bounded
from apcopt.solve.compiling.polynomial import NotCompilable, Reader

Entry = tuple[int, int, Terms]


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

    def times(self, inputs: np.ndarray, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Some rows of matrix × x, where `inputs` and `x` have a row for each sample."""
        steady = sparse.csr_array((self.values.constant, (self.rows, self.columns)), self.shape)
        moving = np.flatnonzero(self.values.moves)
        parts = (self.values.matrix[moving] @ inputs.T) * x.T[self.columns[moving]]
        ones = np.ones(len(moving)), (self.rows[moving], np.arange(len(moving)))
        gather = sparse.csr_array(ones, (self.shape[0], len(moving)))
        return (steady[rows] @ x.T + gather[rows] @ parts).T


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective, as one to minimise: ½ xᵀ hessian x + costᵀ x + offset."""

    sense: int  # 1, or -1 where the user maximises
    hessian: Entries
    cost: Affine
    offset: Affine


@dataclass(frozen=True, eq=False)
class Compiled(Parametric):
    """A model in the user's units. `lower` and `upper` hold the rows' bounds, then the columns'."""

    goal: Goal
    matrix: Entries
    lower: Affine
    upper: Affine
    equality: np.ndarray  # rows that are equations whatever the Params
    integer: np.ndarray
    span: np.ndarray  # NaN where the model gives none
    start: np.ndarray  # the Vars' values; NaN where they have none
    constant: Affine  # the part of each row's body that has no Var; its bounds exclude it
    before: tuple[Goal, ...] = ()  # ranked above `goal`: each is minimised in turn, and held

    @property
    def goals(self) -> tuple[Goal, ...]:
        return (*self.before, self.goal)

    @property
    def sense(self) -> int:
        return self.goal.sense

    @cached_property
    def structural(self) -> np.ndarray:
        """The columns of θ that change the matrix or a hessian."""
        matrices = [self.matrix, *(goal.hessian for goal in self.goals)]
        return np.unique(np.concatenate([part.values.matrix.indices for part in matrices]))

    @cached_property
    def beyond_bounds(self) -> set[int]:
        """The columns of θ that do more than to move bounds."""
        parts = [part.matrix.indices for goal in self.goals for part in (goal.cost, goal.offset)]
        return self.derived_from.union(np.concatenate([self.structural, *parts]).tolist())

    def reduced_costs(self, parameters: np.ndarray, x: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """For one sample: the duals of the Vars' bounds."""
        inputs, goal = self.inputs(parameters), self.goal
        gradient = goal.sense * (goal.cost(inputs) + goal.hessian(inputs) @ x)
        return gradient - self.matrix(inputs).T @ duals

    def sides(self, parameters: np.ndarray, x: np.ndarray, rows: np.ndarray) -> Sides:
        """The lower bounds, the bodies and the upper bounds of some rows, for many samples."""
        inputs = self.inputs(parameters)
        constant = self.constant.take(rows)(inputs)
        lower, upper = (side.take(rows)(inputs) + constant for side in (self.lower, self.upper))
        return lower, self.matrix.times(inputs, x, rows) + constant, upper


def compile_model(layout: Layout, objectives: Sequence[Ranked]) -> Compiled:
    """Raises NotCompilable for a model that is more than linear, with quadratic objectives."""
    reader, columns = layout.reader(), len(layout.variables)
    inputs = reader.inputs
    matrix, constant, lower, upper = _read_rows(layout, reader)
    equality = np.array([low == high for low, high in zip(lower, upper, strict=True)], dtype=bool)
    read = [_read_objective(reader, columns, *objective) for objective in objectives]
    below, above, integer = layout.bounds(reader)
    goals = [
        _goal(reader, sense, *parts) for (_, sense), parts in zip(objectives, read, strict=True)
    ]
    return Compiled(
        derived=tuple(inputs.derived),
        parameters=len(layout.parameters),
        goal=goals[-1],
        before=tuple(goals[:-1]),
        matrix=_entries(reader, matrix, (len(layout.constraints), columns)),
        lower=inputs.affine(lower + below),
        upper=inputs.affine(upper + above),
        constant=inputs.affine(constant),
        equality=equality,
        integer=integer,
        span=layout.given_spans(),
        start=layout.variable_values(),
    )


def evaluate_objective(
    index: Index, objective: Ranked, parameters: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The hessian and the cost of one more convex objective, for given parameters."""
    reader = Reader(index.locator(), index.variables, len(parameters))
    goal = _goal(reader, objective[1], *_read_objective(reader, index.variables, *objective))
    values = Parametric(tuple(reader.inputs.derived), len(parameters)).inputs(parameters)
    hessian, cost = goal.hessian(values), goal.cost(values)
    if not (np.isfinite(cost).all() and np.isfinite(hessian.data).all() and is_convex(hessian)):
        raise NotCompilable
    for place in index.pinned:
        if cost[place] or hessian.indptr[place + 1] > hessian.indptr[place]:
            raise InputError(
                f"'{index.value_names[place]}' is an integer, so it cannot break ties."
            )
    return hessian, cost


def _read_rows(
    layout: Layout, reader: Reader
) -> tuple[list[Entry], list[Terms], list[Terms], list[Terms]]:
    matrix: list[Entry] = []
    constant: list[Terms] = []
    lower: list[Terms] = []
    upper: list[Terms] = []
    for row, constraint in enumerate(layout.constraints):
        low, body, high = bounded(constraint)
        form = reader.polynomial(body)
        for key, terms in form.items():
            if isinstance(key, int):
                matrix.append((row, key, terms))
            elif key is not None and any(terms.values()):
                raise NotCompilable
        constant.append(form[None])
        shift = times(form[None], -1.0)
        lower.append({None: -math.inf} if low is None else add(reader.terms(low), shift))
        upper.append({None: math.inf} if high is None else add(reader.terms(high), shift))
    return matrix, constant, lower, upper


def _read_objective(
    reader: Reader, columns: int, objective: Any, sense: int
) -> tuple[list[Entry], list[Terms], Terms]:
    form = reader.polynomial(objective)
    cost: list[Terms] = [{} for _ in range(columns)]
    hessian: list[Entry] = []
    for key, found in form.items():
        terms = times(found, sense)
        if isinstance(key, int):
            cost[key] = terms
        elif key is not None:
            hessian += [(*key, terms), (key[1], key[0], terms)]
    return hessian, cost, times(form[None], sense)


def _goal(
    reader: Reader, sense: int, hessian: list[Entry], cost: list[Terms], offset: Terms
) -> Goal:
    square = _entries(reader, hessian, (len(cost), len(cost)))
    return Goal(sense, square, reader.inputs.affine(cost), reader.inputs.affine([offset]))


def _entries(reader: Reader, entries: list[Entry], shape: tuple[int, int]) -> Entries:
    rows = np.array([entry[0] for entry in entries], dtype=int)
    columns = np.array([entry[1] for entry in entries], dtype=int)
    return Entries(rows, columns, reader.inputs.affine([entry[2] for entry in entries]), shape)


def is_convex(hessian: sparse.csr_array) -> bool:
    """Whether no eigenvalue is clearly negative, once the diagonal is scaled to 1."""
    used = np.flatnonzero(np.diff(hessian.indptr))
    block = hessian[used][:, used]
    diagonal = block.diagonal()
    if (diagonal <= 0).any():
        return False
    if (abs(block).sum(axis=1) <= 2 * diagonal).all():  # the diagonal dominates
        return True
    shrink = sparse.diags_array(diagonal**-0.5)
    unit = shrink @ block @ shrink + tol.NEGLIGIBLE * sparse.eye_array(len(used))
    if len(used) ** 2 <= max(1e5, 10 * unit.nnz):
        return bool(np.linalg.eigvalsh(unit.toarray())[0] > 0)
    return _has_positive_pivots(sparse.csc_array(unit))


def _has_positive_pivots(matrix: sparse.csc_array) -> bool:
    """Elimination down the diagonal is Cholesky's method, and it keeps the matrix sparse."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix, "COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of 0
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())

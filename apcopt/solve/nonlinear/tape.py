"""Smooth functions as a short list of vector operations, free of Pyomo and of any solver.

The values start as the variables followed by the inputs. Each step applies one function to
affine combinations of the values so far, and appends its results to them. A model with
thousands of terms then takes only a few sparse products.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from apcopt.solve.compiling.affine import Affine, Parametric, Sides
from apcopt.solve.problem import Problem

# What works on any kind of symbol. The other functions have one name in CasADi and in Pyomo.
OPERATORS: dict[str, Callable[..., Any]] = {
    "same": lambda value: value,
    "square": lambda base: base**2,
    "times": operator.mul,
    "over": operator.truediv,
    "power": operator.pow,
}
_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **OPERATORS,
    "constpow": operator.pow,
    "choose": lambda test, then, otherwise: np.where(test <= 0, then, otherwise),
}


@dataclass(frozen=True, eq=False)
class TapeStep:
    """One function, applied entry by entry to affine combinations of the values so far."""

    function: str
    arguments: tuple[Affine, ...]


@dataclass(frozen=True, eq=False)
class Tape:
    """The objective and constraint functions, as a straight-line program."""

    variables: int
    inputs: int
    steps: tuple[TapeStep, ...]
    outputs: Affine  # the objective, then the rows

    @property
    def rows(self) -> int:
        return len(self.outputs.constant) - 1

    def __call__(self, x: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The outputs, where `x` and `inputs` have a row for each sample."""
        values = np.zeros((len(x), self.outputs.matrix.shape[1]), order="F")
        end = self.variables + self.inputs
        values[:, :end] = np.hstack([x, inputs])
        with np.errstate(all="ignore"):
            for step in self.steps:
                function = _ON_ARRAYS.get(step.function) or getattr(np, step.function)
                found = function(
                    *(side(values[:, : side.matrix.shape[1]]) for side in step.arguments)
                )
                values[:, end : end + found.shape[1]] = found
                end += found.shape[1]
        return self.outputs(values)


@dataclass(frozen=True, eq=False)
class SmoothModel(Parametric):
    """A model in the user's units. `lower` and `upper` hold the rows' bounds, then the columns'.

    The tape ends with the objectives that rank above the last, which have no bounds here.
    """

    tape: Tape
    lower: Affine
    upper: Affine
    sense: int
    before: tuple[int, ...]  # the sense of each of those objectives
    start: np.ndarray  # the Vars' values; NaN where they have none
    span: np.ndarray  # NaN where the model gives none
    integer: np.ndarray
    ordered_sets: tuple[tuple[int, np.ndarray], ...]  # SOS: each one's type, and columns in order

    def sides(self, parameters: np.ndarray, x: np.ndarray, rows: np.ndarray) -> Sides:
        """The lower bounds, the bodies and the upper bounds of some rows, for many samples."""
        inputs = self.inputs(parameters)
        bodies = self.tape(x, inputs)[:, 1 + rows]
        return self.lower.take(rows)(inputs), bodies, self.upper.take(rows)(inputs)


def quadratic_tape(problem: Problem) -> Tape:
    """An LP or a QP, with its cost as the inputs: the objective is Σ x (hessian x / 2 + cost)."""
    n = problem.columns
    same, none = sparse.eye_array(n), sparse.csr_array((n, n))
    product = TapeStep("times", (_linear([[same, none]]), _linear([[problem.hessian / 2, same]])))
    total, nothing = sparse.csr_array(np.ones((1, n))), sparse.csr_array((1, n))
    outputs = _linear([[None, nothing, total], [problem.matrix, None, None]])
    return Tape(n, n, (product,), outputs)


def _linear(blocks: list[list]) -> Affine:
    matrix = sparse.csr_array(sparse.block_array(blocks))
    return Affine(np.zeros(matrix.shape[0]), matrix)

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

from apcopt.solve.compiling.affine import Affine
from apcopt.solve.problem import Problem

# What works on any kind of symbol. The other functions have one name in CasADi and in Pyomo.
OPERATORS: dict[str, Callable[..., Any]] = {
    "same": lambda value: value,
    "square": lambda base: base**2,
    "times": operator.mul,
    "over": operator.truediv,
    "power": operator.pow,
}


@dataclass(frozen=True, eq=False)
class Step:
    function: str
    arguments: tuple[Affine, ...]


@dataclass(frozen=True, eq=False)
class Tape:
    variables: int
    inputs: int
    steps: tuple[Step, ...]
    outputs: Affine  # the objective, then the rows

    @property
    def rows(self) -> int:
        return len(self.outputs.constant) - 1


def quadratic_tape(problem: Problem) -> Tape:
    """An LP or a QP, with its cost as the inputs: the objective is Σ x (hessian x / 2 + cost)."""
    n = problem.columns
    same, none = sparse.eye_array(n), sparse.csr_array((n, n))
    product = Step("times", (_linear([[same, none]]), _linear([[problem.hessian / 2, same]])))
    total, nothing = sparse.csr_array(np.ones((1, n))), sparse.csr_array((1, n))
    outputs = _linear([[None, nothing, total], [problem.matrix, None, None]])
    return Tape(n, n, (product,), outputs)


def _linear(blocks: list[list]) -> Affine:
    matrix = sparse.csr_array(sparse.block_array(blocks))
    return Affine(np.zeros(matrix.shape[0]), matrix)

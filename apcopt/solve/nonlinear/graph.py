"""A tape as a CasADi graph, with its first and second derivatives.

They follow from the chain rule as a few sparse products for each step. CasADi would find them
by itself, but one direction at a time, which takes longer than Ipopt's solve.
"""

from functools import cache
from threading import RLock
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from apcopt.solve.compiling.affine import Affine
from apcopt.solve.nonlinear.tape import OPERATORS, Tape, TapeStep

LOCK = RLock()  # CasADi's graphs share reference counts, so threads must take turns


class Graph:
    """For CasADi symbols: the objective and the rows at span × u, and their derivatives in u."""

    def __init__(self, tape: Tape, u: Any, span: Any, inputs: Any) -> None:
        # In blocks: the variables, the inputs, and the results of each step.
        self._values = [span * u, inputs]
        self._slopes = [casadi.diag(span), casadi.MX(tape.inputs, tape.variables)]
        self._starts = [0, tape.variables, tape.variables + tape.inputs]
        self._steps: list[tuple[list[_Combination], Any, Any]] = []
        for step in tape.steps:
            self._add(step)
        self._last = self._combine(tape.outputs)
        self.outputs, self.jacobian = self._last.value, self._last.slope

    def gradient(self, multipliers: Any) -> Any:
        """Of the sum of the outputs, each times its multiplier."""
        return self._slopes[0] @ self._pulls(multipliers)[0]

    def hessian(self, multipliers: Any) -> Any:
        """Of that same sum."""
        total = casadi.MX(self.jacobian.size2(), self.jacobian.size2())
        for (sides, _, second), pull in zip(self._steps, self._pulls(multipliers)[2:], strict=True):
            for side, bends in zip(sides, second, strict=True):
                for other, bend in zip(sides, bends, strict=True):
                    if bend.nnz():
                        total += side.slope.T @ (casadi.diag(pull * bend) @ other.slope)
        return total

    def _pulls(self, multipliers: Any) -> list:
        """The slope of that sum in each block of values."""
        pulls = [casadi.MX.zeros(values.size1()) for values in self._values]
        self._last.pull(multipliers, pulls)
        for block, (sides, first, _) in reversed(list(enumerate(self._steps, start=2))):
            for side, rate in zip(sides, first, strict=True):
                side.pull(pulls[block] * rate, pulls)
        return pulls

    def _add(self, step: TapeStep) -> None:
        sides = [self._combine(argument) for argument in step.arguments]
        n, size = len(sides), len(step.arguments[0].constant)
        arguments = [side.value for side in sides]
        value = _function(step.function)(*arguments)
        rates = _derivatives(step.function, n).map(size).call([side.T for side in arguments])
        rest = [rate.T for rate in rates]
        first, second = rest[:n], [rest[n * (i + 1) : n * (i + 2)] for i in range(n)]
        slopes = [casadi.diag(rate) @ side.slope for rate, side in zip(first, sides, strict=True)]
        self._values.append(value)
        self._slopes.append(sum(slopes[1:], slopes[0]))
        self._starts.append(self._starts[-1] + size)
        self._steps.append((sides, first, second))

    def _combine(self, affine: Affine) -> "_Combination":
        return _Combination(affine, self._values, self._slopes, self._starts)


class _Combination:
    """An affine combination of the blocks so far. It touches only those that it reads."""

    def __init__(self, affine: Affine, values: list, slopes: list, starts: list[int]) -> None:
        matrix = affine.matrix.tocsc()
        matrix.eliminate_zeros()
        used = np.flatnonzero(np.diff(matrix.indptr[starts])).tolist()
        self._parts = {k: _constant(matrix[:, starts[k] : starts[k + 1]]) for k in used}
        self.value = casadi.MX(casadi.DM(affine.constant))
        self.slope = casadi.MX(matrix.shape[0], starts[1])
        for block, part in self._parts.items():
            self.value = casadi.densify(self.value + part @ values[block])
            self.slope += part @ slopes[block]

    def pull(self, weights: Any, pulls: list) -> None:
        """Pass weights on its entries back to the blocks that it reads."""
        for block, part in self._parts.items():
            pulls[block] += part.T @ weights


def _function(name: str) -> Any:
    if name == "choose":
        return lambda test, then, otherwise: casadi.if_else(test <= 0, then, otherwise)
    return casadi.fabs if name == "abs" else OPERATORS.get(name) or getattr(casadi, name)


@cache
def _derivatives(name: str, arguments: int) -> Any:
    """Of a function of scalars: the first ones, then the second."""
    symbols = [casadi.SX.sym("argument") for _ in range(arguments)]
    first = [casadi.gradient(_function(name)(*symbols), symbol) for symbol in symbols]
    second = [casadi.sparsify(casadi.gradient(rate, by)) for rate in first for by in symbols]
    return casadi.Function(name, symbols, [*first, *second])


def _constant(matrix: sparse.csc_array) -> Any:
    matrix.sort_indices()
    pattern = casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return casadi.MX(casadi.DM(pattern, matrix.data.tolist()))


class Jacobian:
    """The values of the objective and the rows at a point, and their gradients."""

    def __init__(self, tape: Tape) -> None:
        with LOCK:
            x, inputs = casadi.MX.sym("x", tape.variables), casadi.MX.sym("inputs", tape.inputs)
            graph = Graph(tape, x, casadi.MX.ones(tape.variables), inputs)
            self._function = casadi.Function("slopes", [x, inputs], [graph.outputs, graph.jacobian])
            starts, rows = graph.jacobian.sparsity().get_ccs()
        self._pattern = np.array(rows, dtype=int), np.array(starts, dtype=int)

    def __call__(self, x: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        with LOCK:
            outputs, jacobian = self._function(x, inputs)
            entries = np.array(jacobian.nonzeros(), dtype=float), *self._pattern
            return outputs.full().ravel(), sparse.csc_array(entries, jacobian.shape).tocsr()

"""A tape as a CasADi graph, which gives its derivatives."""

from threading import RLock
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from apcopt.solve.affine import Affine
from apcopt.solve.nonlinear.tape import Tape

LOCK = RLock()  # CasADi's graphs share reference counts, so threads must take turns


def evaluate(tape: Tape, x: Any, inputs: Any) -> Any:
    """The objective and the rows, for CasADi symbols."""
    values = casadi.vertcat(x, inputs)
    for step in tape.steps:
        arguments = (_combine(argument, values) for argument in step.arguments)
        values = casadi.vertcat(values, getattr(casadi, step.function)(*arguments))
    return _combine(tape.outputs, values)


def _combine(affine: Affine, values: Any) -> Any:
    matrix = affine.matrix.tocsc()
    matrix.eliminate_zeros()
    matrix.sort_indices()
    pattern = casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    product = casadi.mtimes(casadi.MX(casadi.DM(pattern, matrix.data.tolist())), values)
    return casadi.densify(product + casadi.DM(affine.constant))


class Slopes:
    """The values of the objective and the rows at a point, and their gradients."""

    def __init__(self, tape: Tape) -> None:
        with LOCK:
            x, inputs = casadi.MX.sym("x", tape.variables), casadi.MX.sym("inputs", tape.inputs)
            outputs = evaluate(tape, x, inputs)
            jacobian = casadi.jacobian(outputs, x)
            self._function = casadi.Function("slopes", [x, inputs], [outputs, jacobian])
            starts, rows = jacobian.sparsity().get_ccs()
        self._pattern = np.array(rows, dtype=int), np.array(starts, dtype=int)

    def __call__(self, x: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        with LOCK:
            outputs, jacobian = self._function(x, inputs)
            entries = np.array(jacobian.nonzeros(), dtype=float), *self._pattern
            return outputs.full().ravel(), sparse.csc_array(entries, jacobian.shape).tocsr()

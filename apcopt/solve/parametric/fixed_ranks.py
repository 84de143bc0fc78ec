"""A ranked model as one with a single objective, and rows that hold the earlier ones."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from apcopt.solve.compiling.affine import Affine
from apcopt.solve.compiling.compile import Compiled, Entries


def held_at(compiled: Compiled, parameters: np.ndarray, x: np.ndarray) -> Compiled:
    """No earlier objective may be worse than at x. A quadratic one keeps its squared terms as they
    are, so that the model stays a QP."""
    inputs, blocks, equality = compiled.inputs(parameters), [], []
    for goal in compiled.before:
        hessian = goal.hessian(inputs)
        curved = hessian[np.flatnonzero(np.diff(hessian.indptr))]
        blocks += [curved, sparse.csr_array(goal.cost(inputs)[None])]
        equality += [True] * curved.shape[0] + [False]
    block = sparse.csr_array(sparse.vstack(blocks))
    holds, level = block.tocoo(), block @ x
    matrix, count = compiled.matrix, compiled.matrix.shape[0]
    return replace(
        compiled,
        before=(),
        matrix=Entries(
            np.append(matrix.rows, count + holds.row),
            np.append(matrix.columns, holds.col),
            _inserted(matrix.values, len(matrix.rows), holds.data),
            (count + len(level), len(x)),
        ),
        lower=_inserted(compiled.lower, count, np.where(equality, level, -np.inf)),
        upper=_inserted(compiled.upper, count, level),
        constant=_inserted(compiled.constant, count, np.zeros(len(level))),
        equality=np.append(compiled.equality, equality),
    )


def _inserted(part: Affine, place: int, numbers: np.ndarray) -> Affine:
    none = sparse.csr_array((len(numbers), part.matrix.shape[1]))
    matrix = sparse.vstack([part.matrix[:place], none, part.matrix[place:]], format="csr")
    return Affine(np.insert(part.constant, place, numbers), sparse.csr_array(matrix))

"""The arrays of a linear model as the runner compiled them, for a study that needs its dual."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from apcopt.solve.compiling.compile import compile_model
from apcopt.solve.compiling.layout import Layout


@dataclass(frozen=True, eq=False)
class LinearForm:
    """lower ≤ matrix x ≤ upper, in the model's own units and at its Params' present values.

    There is a row for each active Constraint, and then one for the bounds of each free Var.
    """

    constraints: list[Any]
    variables: list[Any]
    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray


def linear_form(model: Any) -> LinearForm:
    """The feasible set of a model whose constraints are all linear."""
    layout = Layout(model)
    compiled = compile_model(layout, [(0, 1)])
    inputs = compiled.inputs(layout.parameter_values())
    matrix = sparse.vstack([compiled.matrix(inputs), sparse.eye_array(len(layout.variables))])
    lower, upper = compiled.lower(inputs), compiled.upper(inputs)
    return LinearForm(layout.constraints, layout.variables, sparse.csr_array(matrix), lower, upper)

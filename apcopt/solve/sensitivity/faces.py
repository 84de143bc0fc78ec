"""Side problems about the set of optima: which one to report, and why there is none."""

import numpy as np
from scipy import sparse

from apcopt.errors import SolveError
from apcopt.solve.checking.verified import Solvers
from apcopt.solve.problem import Instance, Problem
from apcopt.solve.registry import Chain
from apcopt.solve.routes.engine import Engine
from apcopt.solve.sensitivity.tangent import Corners


def least_on_face(
    problem: Problem,
    chain: Chain,
    instance: Instance,
    x: np.ndarray,
    optimum: Corners,
    hessian: sparse.csr_array,
    cost: np.ndarray,
) -> np.ndarray:
    """Among the optima of one instance, the x with the least of a second objective.

    They are the feasible points that keep to every constraint with a multiplier, and have the
    same gradient. That is exact, where a bound on the first objective needs a tolerance.
    """
    multipliers = optimum.multipliers[0]
    noise = 1e-8 + 1e-12 * np.abs(multipliers).max(initial=0.0)
    lower = np.where(multipliers < -noise, instance.upper, instance.lower)
    upper = np.where(multipliers > noise, instance.lower, instance.upper)
    curved = _curved_rows(problem)
    level = curved @ x
    face = Instance(cost, np.concatenate([level, lower]), np.concatenate([level, upper]))

    matrix = sparse.csr_array(sparse.vstack([curved, problem.matrix]))
    engine = Engine(
        Problem(matrix, hessian, problem.integer),
        chain.unchosen(),
        equality=face.row_lower == face.row_upper,
        unbounded=np.isinf(face.column_lower) & np.isinf(face.column_upper),
    )
    batch = engine.solve(face.take(np.newaxis))
    if batch.errors:
        raise SolveError(f"could not choose among equal optima: {batch.errors[0]}")
    return batch.x[0]


def ray(problem: Problem, chain: Chain, instance: Instance) -> np.ndarray:
    """A direction in which the objective falls for ever; zeros if there is none."""
    curved = _curved_rows(problem)
    flat = np.zeros(curved.shape[0])
    reach = np.concatenate([np.full(problem.rows, np.inf), np.ones(problem.columns)])
    cone = Instance(
        instance.cost,
        np.concatenate([flat, np.where(np.isinf(instance.lower), -reach, 0.0)]),
        np.concatenate([flat, np.where(np.isinf(instance.upper), reach, 0.0)]),
    )
    linear = Problem(
        sparse.csr_array(sparse.vstack([curved, problem.matrix])),
        sparse.csr_array(problem.hessian.shape),
        np.zeros_like(problem.integer),
    )
    solvers = Solvers(linear, chain.unchosen())
    direction = solvers.solve(cone).x
    if instance.cost @ direction > -1e-9:
        return np.zeros_like(direction)
    # A variable that no row and no cost holds can drift to the edge of the box for no reason.
    idle = (instance.cost == 0) & (abs(linear.matrix).sum(axis=0) == 0)
    return np.where(idle | (np.abs(direction) < 1e-7), 0.0, direction)


def _curved_rows(problem: Problem) -> sparse.csr_array:
    """The rows of the hessian that are not zero, each scaled to a largest entry of 1."""
    rows = problem.hessian[np.flatnonzero(np.diff(problem.hessian.indptr))]
    if not rows.shape[0]:
        return rows
    return sparse.csr_array(sparse.diags_array(1 / abs(rows).max(axis=1).toarray().ravel()) @ rows)

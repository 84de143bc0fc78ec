"""The certificate of an unbounded LP or convex QP."""

import numpy as np
from scipy import sparse

from apcopt.solve import tolerances as tol
from apcopt.solve.checking.fallback import CheckedSolver
from apcopt.solve.problem import Instance, Problem, curved_rows
from apcopt.solve.registry import Chain


def ray(problem: Problem, chain: Chain, instance: Instance) -> np.ndarray:
    """A recession direction in which the objective falls for ever; zeros if there is none."""
    curved = curved_rows(problem.hessian)
    flat = np.zeros(curved.shape[0])
    reach = np.concatenate([np.full(problem.rows, np.inf), np.ones(problem.columns)])
    cone = Instance(
        instance.cost,
        np.concatenate([flat, np.where(np.isinf(instance.lower), -reach, 0.0)]),
        np.concatenate([flat, np.where(np.isinf(instance.upper), reach, 0.0)]),
    )
    linear = Problem.linear(sparse.vstack([curved, problem.matrix]))
    direction = CheckedSolver(linear, chain.unchosen()).solve(cone).x
    if instance.cost @ direction > -tol.NEGLIGIBLE:
        return np.zeros_like(direction)
    # A variable that no row and no cost holds can drift to the edge of the box for no reason.
    idle = (instance.cost == 0) & (abs(linear.matrix).sum(axis=0) == 0)
    return np.where(idle | (np.abs(direction) < tol.CHECKED), 0.0, direction)

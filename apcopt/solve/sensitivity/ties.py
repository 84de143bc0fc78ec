"""Side problems about the set of optima: which one to report, and why there is none."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from apcopt.errors import SolveError
from apcopt.solve.batch.lexicographic import Stages
from apcopt.solve.batch.solver import Engine
from apcopt.solve.checking.fallback import Solvers
from apcopt.solve.checking.optimal_face import clear
from apcopt.solve.problem import Instance, Pattern, Problem, curved_rows
from apcopt.solve.registry import Chain


def least_on_face(
    problem: Problem,
    chain: Chain,
    instance: Instance,
    x: np.ndarray,
    multipliers: np.ndarray,
    goals: Sequence[tuple[sparse.csr_array, np.ndarray]],
) -> np.ndarray:
    """Among the optima of one instance, the x with the least of some more objectives, in turn.

    They are the feasible points that keep to every constraint with a multiplier in some rank,
    and have the same gradient. `multipliers` has a row for each rank.
    """
    lower, upper = instance.lower, instance.upper
    for rank in clear(multipliers, problem.rows):
        lower, upper = np.where(rank < 0, upper, lower), np.where(rank > 0, lower, upper)
    curved = curved_rows(problem.hessian)
    level = curved @ x
    hessians, costs = zip(*goals, strict=True)
    face = Instance(costs[-1], np.concatenate([level, lower]), np.concatenate([level, upper]))
    matrix = sparse.csr_array(sparse.vstack([curved, problem.matrix]))

    def engine(stage: Problem, rank: int) -> Engine:
        equality = np.zeros(stage.rows, dtype=bool)
        equality[: matrix.shape[0]] = face.row_lower == face.row_upper
        bounded = np.append(
            np.ones(stage.rows, dtype=bool),
            np.isfinite(face.column_lower) | np.isfinite(face.column_upper),
        )
        return Engine(
            stage, chain.unchosen(), Pattern(equality, bounded, bounded, costs[rank][None])
        )

    last = replace(problem, matrix=matrix, hessian=hessians[-1])
    stages = Stages(last, hessians[:-1], costs[:-1], engine)
    batch = stages.solve(face.take(np.newaxis), [cost[None] for cost in costs[:-1]])
    if batch.errors:
        raise SolveError(f"could not choose among equal optima: {batch.errors[0]}")
    return batch.x[0]


def ray(problem: Problem, chain: Chain, instance: Instance) -> np.ndarray:
    """A direction in which the objective falls for ever; zeros if there is none."""
    curved = curved_rows(problem.hessian)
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

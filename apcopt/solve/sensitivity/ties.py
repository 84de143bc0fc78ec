"""Chooses among equal optima, by more objectives that rank below the model's own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from apcopt.errors import SolveError
from apcopt.solve.batch.lexicographic import Lexicographic
from apcopt.solve.checking.kkt import Checker
from apcopt.solve.checking.optimal_face import restricted, significant
from apcopt.solve.compiling.scaling import graded
from apcopt.solve.problem import Instance, Pattern, Problem, curved_rows, stretched
from apcopt.solve.registry import Chain


def least_among_optima(
    problem: Problem,
    chain: Chain,
    instance: Instance,
    x: np.ndarray,
    multipliers: np.ndarray,
    goals: Sequence[tuple[sparse.csr_array, np.ndarray]],
) -> np.ndarray:
    """On the optimal face of `x`, the point with the least of each (hessian, cost) in turn.

    `multipliers` has a row for each rank of the instance's own objectives.
    """
    leverage = Checker(problem).leverage(instance.take(np.newaxis))
    face = restricted(instance, significant(multipliers, problem.rows, leverage))
    curved = curved_rows(problem.hessian)
    grades = [(stretched(h, w), w * cost) for h, cost in goals for w in graded(h, cost)]
    hessians, costs = zip(*grades, strict=True)
    face = Instance(costs[-1], np.append(curved @ x, face.lower), np.append(curved @ x, face.upper))
    matrix = sparse.csr_array(sparse.vstack([curved, problem.matrix]))
    bounded = np.isfinite(face.lower), np.isfinite(face.upper)
    pattern = Pattern(face.row_lower == face.row_upper, *bounded, np.array(costs))
    last = replace(problem, matrix=matrix, hessian=hessians[-1])
    stages = Lexicographic(last, hessians[:-1], pattern, chain.unchosen())
    batch = stages.solve(face.take(np.newaxis), [cost[None] for cost in costs[:-1]])
    if batch.errors:
        raise SolveError(f"could not choose among equal optima: {batch.errors[0]}")
    return batch.x[0]

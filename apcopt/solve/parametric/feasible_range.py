"""The feasible range of a Param, and how far off its last break can be."""

import numpy as np
from scipy import sparse

from apcopt.errors import InfeasibleError, UnboundedError
from apcopt.solve import tolerances as tol
from apcopt.solve.checking.fallback import CheckedSolver
from apcopt.solve.parametric.program import ParametricProgram
from apcopt.solve.problem import Instance, Problem
from apcopt.solve.registry import Chain


def feasible_end(
    program: ParametricProgram, chain: Chain, low: float, high: float, way: int
) -> float:
    """The greatest (1) or least (-1) value between `low` and `high` with a feasible point."""
    lower, upper, count = program.lower, program.upper, program.rows.shape[0]
    # A bound that moves becomes a row of its own, in the variables and the Param's change.
    below, above = np.flatnonzero(lower.rate), np.flatnonzero(upper.rate)
    rates = np.concatenate([np.zeros(count), lower.rate[below], upper.rate[above]])
    step = 1 / (np.abs(rates).max(initial=0.0) or 1.0)
    rows = program.limits[np.concatenate([np.arange(count), below, above])]
    matrix = sparse.csr_array(sparse.hstack([rows, sparse.csr_array(-step * rates[:, None])]))
    least = np.insert(
        np.where(lower.rate == 0, lower.base, -np.inf),
        count,
        np.append(lower.base[below], np.full(len(above), -np.inf)),
    )
    most = np.insert(
        np.where(upper.rate == 0, upper.base, np.inf),
        count,
        np.append(np.full(len(below), np.inf), upper.base[above]),
    )
    size, problem = matrix.shape[1], Problem.linear(matrix)
    instance = Instance(
        np.append(np.zeros(size - 1), -way),
        np.append(least, (low - program.origin) / step),
        np.append(most, (high - program.origin) / step),
    )
    try:
        return program.origin + step * float(
            CheckedSolver(problem, chain.unchosen()).solve(instance).x[-1]
        )
    except InfeasibleError:
        raise InfeasibleError(
            f"the constraints cannot all hold for any '{program.name}' from {low:g} to {high:g}."
        ) from None


def bounded_end(
    program: ParametricProgram, t: float, error: UnboundedError, names: list[str]
) -> float:
    """Where the ray along which the objective falls at t stops paying; NaN if it never does."""
    ray = np.array([error.ray.get(name, 0.0) for name in names[: program.rows.shape[1]]])
    for cost in program.costs:
        worth, rate = cost(t) @ ray, cost.rate @ ray
        if worth < -tol.ROUNDING * (np.abs(cost(t)) @ np.abs(ray)):
            return cost.origin - cost.base @ ray / rate if rate else np.nan
    return np.nan


def only_relaxes(program: ParametricProgram, way: int) -> bool:
    """Whether moving the Param that way does nothing but widen bounds."""
    tightens = (way * program.lower.rate > 0).any() or (way * program.upper.rate < 0).any()
    return program.moves_bounds and not (program.moves_costs or tightens)


def fits_from(program: ParametricProgram, x: np.ndarray, way: int) -> float:
    """How far from its origin a Param that only relaxes must move for x to be feasible."""
    opening = -way * program.closing(np.zeros_like(x))
    room = program.room(program.origin, x)
    return float((-room[opening > 0] / opening[opening > 0]).max(initial=0.0))


def blocked_after(
    program: ParametricProgram, t: float, x: np.ndarray, velocity: np.ndarray, way: int
) -> float:
    """How much further than t a line can go before it meets a bound."""
    closing, room = way * program.closing(velocity), program.room(t, x)
    return float((room[closing > 0] / closing[closing > 0]).min(initial=np.inf))


def far(program: ParametricProgram, unit: float) -> float:
    """A distance at which what the Param moves dwarfs every cost that it does not."""
    pace = np.abs([program.lower.rate, program.upper.rate]).max(initial=0.0)
    distances = [1e3 * unit]
    for cost, hessian in zip(program.costs, program.hessians, strict=True):
        rates, curvature = np.abs(cost.rate[cost.rate != 0]), hessian.diagonal()
        dearest = np.abs(cost.base).max(initial=0.0)
        if len(rates):
            bounds = np.abs([program.lower.base, program.upper.base])
            widest = min(bounds[np.isfinite(bounds)].max(initial=0.0), tol.DISTANT)
            distances.append((dearest + widest * curvature.max()) / rates.min())
        if pace and hessian.nnz:
            distances.append(dearest / curvature[curvature > 0].min() / pace)
    return 1e3 * max(distances)

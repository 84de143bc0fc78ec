"""Directional derivatives of the optimum, which duals give only where they are unique.

Two limits that bind together can share a multiplier in any proportion, yet relaxing either
alone gains nothing. The true rate is the optimum of an LP in the directions of change: the
objective's gradient, subject to the constraints that bind, with their bounds moving.
"""

from dataclasses import dataclass

import numpy as np

from apcopt.errors import InfeasibleError, InputError, SolveError
from apcopt.solve import tolerances as tol
from apcopt.solve.checking.fallback import CheckedSolver
from apcopt.solve.checking.kkt import Checker
from apcopt.solve.checking.optimal_face import optimal_face
from apcopt.solve.problem import Instance, Problem
from apcopt.solve.registry import Chain
from apcopt.solve.sensitivity.lexicographic import held_cone, held_rates

_CONES_KEPT = 256


@dataclass(frozen=True, eq=False)
class ActiveSets:
    """The active constraints and the multipliers of some optima, with a row for each."""

    at_lower: np.ndarray
    at_upper: np.ndarray
    multipliers: np.ndarray  # 0 wherever no bound backs them
    unique: np.ndarray  # whether the multipliers are known to be the only ones
    earlier: np.ndarray | None = None  # [rank, sample, constraint]: those of earlier objectives

    @classmethod
    def of(
        cls,
        checker: Checker,
        instance: Instance,
        x: np.ndarray,
        multipliers: np.ndarray,
        working: np.ndarray,
        earlier: np.ndarray | None = None,
    ) -> "ActiveSets":
        at_lower, at_upper = checker.binding(instance, x, multipliers)
        low, high = optimal_face(() if earlier is None else earlier)
        at_lower, at_upper, pinned = at_lower | low, at_upper | high, low | high
        multipliers = multipliers * (pinned | np.where(multipliers > 0, at_lower, at_upper))
        unique = (at_lower | at_upper).sum(axis=1) == working
        return cls(at_lower, at_upper, multipliers, unique, earlier)

    def ranks(self, samples: np.ndarray) -> np.ndarray:
        """[sample, rank, constraint]: the multipliers of every objective."""
        last = self.multipliers[None, samples]
        ranks = last if self.earlier is None else np.concatenate([self.earlier[:, samples], last])
        return ranks.transpose(1, 0, 2)


class Directional:
    """Directional derivatives of the optimal value of one problem, as its bounds move."""

    def __init__(self, problem: Problem, chain: Chain) -> None:
        self._solvers = CheckedSolver(Problem.linear(problem.matrix), chain.unchosen())
        self._transposed = problem.matrix.T.tocsr()
        self._rows = problem.rows
        self._known: dict[bytes, float] = {}

    def rates(self, optima: ActiveSets, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """How fast each sample's objective changes as the bounds move at these rates: one vector,
        or a row for each sample.

        Infinite where the problem at once becomes infeasible, and NaN where no solver can tell.
        """
        moving = np.flatnonzero(np.atleast_2d((lower != 0) | (upper != 0)).any(axis=0))
        lower, upper = (np.broadcast_to(rate, optima.at_lower.shape) for rate in (lower, upper))
        at_lower, at_upper = optima.at_lower[:, moving], optima.at_upper[:, moving]
        low, high = lower[:, moving], upper[:, moving]
        multipliers = optima.multipliers[:, moving]
        both = at_lower & at_upper
        followed = np.where(np.where(both, multipliers > 0, at_lower), low, high)
        rates = (multipliers * followed).sum(axis=1)
        crossing = (both & (low > high)).any(axis=1)
        rates[crossing] = np.inf
        touched = (at_lower | at_upper).any(axis=1) & ~crossing
        # No multiplier understates what relaxing gains, so one of 0 settles it.
        relaxing = ((low <= 0) & (high >= 0)).all(axis=1)
        unsure = touched & ~optima.unique & (multipliers.any(axis=1) | ~relaxing)
        if optima.earlier is not None:
            earlier = optima.earlier[:, :, moving]
            held = touched & earlier.any(axis=(0, 2))
            simple = held & optima.unique & ~(both & (low != high)).any(axis=1)
            if simple.any():
                changes = np.column_stack([*(earlier * followed).sum(axis=2), rates])
                rates[simple] = _held(optima, np.flatnonzero(simple), changes[simple])
            unsure |= held & (~simple | np.isnan(rates))
        for sample in np.flatnonzero(unsure).tolist():
            rates[sample] = self._rate(optima, sample, lower[sample], upper[sample])
        return rates

    def prices(
        self,
        optima: ActiveSets,
        rows: np.ndarray,
        steps: np.ndarray,
        equality: np.ndarray,
        tighten: bool,
    ) -> np.ndarray:
        """[sample, row]: what moving the bounds of each row by its step is worth; never below 0."""
        prices = np.zeros((len(optima.unique), len(rows)))
        for place in np.flatnonzero((optima.at_lower | optima.at_upper)[:, rows].any(axis=0)):
            step = np.zeros(optima.at_lower.shape[1])
            step[rows[place]] = steps[place]
            if equality[place]:
                # An equation has no inside: the better way relaxes it, the worse tightens it.
                both = [self.rates(optima, way * step, way * step) for way in (1, -1)]
                prices[:, place] = np.maximum(*both) if tighten else -np.minimum(*both)
            else:
                way = -1 if tighten else 1
                prices[:, place] = -way * self.rates(optima, -way * step, way * step)
        return np.maximum(prices, 0.0)

    def _rate(self, optima: ActiveSets, sample: int, lower: np.ndarray, upper: np.ndarray) -> float:
        lower = np.where(optima.at_lower[sample], lower, -np.inf)
        upper = np.where(optima.at_upper[sample], upper, np.inf)
        bounds = np.abs(np.concatenate([lower, upper]))
        size = bounds[np.isfinite(bounds)].max(initial=0.0)
        if not size:
            return 0.0
        ranks = optima.ranks(np.array([sample]))[0]
        # The gradient is rebuilt from the multipliers: rounding in it would make the LP unbounded.
        gradients = self._transposed @ ranks[:, : self._rows].T + ranks[:, self._rows :].T
        key = b"".join(part.tobytes() for part in (lower, upper, gradients.round(9) + 0.0))
        if key not in self._known:
            if len(self._known) >= _CONES_KEPT:
                self._known.clear()
            solvers, cone = self._solvers, Instance(gradients[:, -1], lower / size, upper / size)
            if len(ranks) > 1:
                problem, cone = held_cone(solvers.problem.matrix, ranks, cone.lower, cone.upper)
                solvers = CheckedSolver(problem, solvers.chain)
            self._known[key] = size * _least(solvers, cone)
        return self._known[key]


def _held(optima: ActiveSets, samples: np.ndarray, changes: np.ndarray) -> np.ndarray:
    inward = optima.at_lower[samples].astype(float) - optima.at_upper[samples]
    return held_rates(optima.ranks(samples) * inward[:, None], changes)


def _least(solvers: CheckedSolver, cone: Instance) -> float:
    try:
        answer = solvers.solve(cone)
    except InfeasibleError:
        return np.inf
    except (SolveError, InputError):
        return np.nan
    terms = cone.cost * answer.x
    rate = terms.sum()
    return float(rate) if abs(rate) > tol.DUAL_ROUNDING * (1 + np.abs(terms).sum()) else 0.0

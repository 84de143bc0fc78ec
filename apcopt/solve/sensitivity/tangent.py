"""One-sided derivatives of the optimum, which duals give only where they are unique.

Two limits that bind together can share a multiplier in any proportion, yet relaxing either
alone gains nothing. The true rate is the optimum of an LP in the directions of change: the
objective's gradient, subject to the constraints that bind, with their bounds moving.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from apcopt.errors import InfeasibleError
from apcopt.solve.checking.check import Checker
from apcopt.solve.checking.verified import Solvers
from apcopt.solve.problem import Instance, Problem
from apcopt.solve.registry import Chain


@dataclass(frozen=True, eq=False)
class Corners:
    """Scaled optima of some samples, as far as their derivatives need them; a row for each."""

    at_lower: np.ndarray
    at_upper: np.ndarray
    multipliers: np.ndarray  # 0 wherever no bound backs them
    unique: np.ndarray  # whether the multipliers are known to be the only ones

    @classmethod
    def of(
        cls,
        checker: Checker,
        instance: Instance,
        x: np.ndarray,
        duals: np.ndarray,
        working: np.ndarray,
    ) -> "Corners":
        multipliers = checker.multipliers(instance, x, duals)
        at_lower, at_upper = checker.binding(instance, x, multipliers)
        multipliers = multipliers * np.where(multipliers > 0, at_lower, at_upper)
        return cls(at_lower, at_upper, multipliers, (at_lower | at_upper).sum(axis=1) == working)


class Tangent:
    def __init__(self, problem: Problem, chain: Chain) -> None:
        flat = sparse.csr_array(problem.hessian.shape)
        linear = Problem(problem.matrix, flat, np.zeros_like(problem.integer))
        self._solvers = Solvers(linear, chain.unchosen())
        self._transposed = problem.matrix.T.tocsr()
        self._rows = problem.rows

    def rates(self, optima: Corners, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """How fast each sample's objective changes as the bounds move at these rates.

        Infinite where the problem at once becomes infeasible.
        """
        moving = np.flatnonzero((lower != 0) | (upper != 0))
        at_lower, at_upper = optima.at_lower[:, moving], optima.at_upper[:, moving]
        multipliers = optima.multipliers[:, moving]
        rates = (multipliers * np.where(multipliers > 0, lower[moving], upper[moving])).sum(axis=1)
        touched = (at_lower | at_upper).any(axis=1)
        crossing = (at_lower & at_upper & (lower[moving] > upper[moving])).any(axis=1)
        rates[crossing] = np.inf
        # No multiplier understates what relaxing gains, so one of 0 settles it.
        relaxing = (lower <= 0).all() and (upper >= 0).all()
        unsure = touched & ~optima.unique & ~crossing & ((rates != 0) | (not relaxing))

        known: dict[bytes, float] = {}
        for sample in np.flatnonzero(unsure).tolist():
            cone = self._cone(optima, sample, lower, upper)
            gist = (np.isfinite(cone.lower), np.isfinite(cone.upper), cone.cost.round(9) + 0.0)
            key = b"".join(part.tobytes() for part in gist)
            if key not in known:
                known[key] = self._least(cone)
            rates[sample] = known[key]
        return rates

    def prices(
        self,
        optimum: Corners,
        rows: np.ndarray,
        steps: np.ndarray,
        equality: np.ndarray,
        tighten: bool,
    ) -> np.ndarray:
        """For one sample, what moving the bounds of each row by its step is worth; never negative.

        `steps` and `equality` have an entry for each of `rows`.
        """
        prices = np.zeros(len(rows))
        for place in np.flatnonzero((optimum.at_lower | optimum.at_upper)[0, rows]):
            step = np.zeros(optimum.at_lower.shape[1])
            step[rows[place]] = steps[place]
            if equality[place]:
                # An equation has no inside: the better way relaxes it, the worse tightens it.
                both = [self.rates(optimum, way * step, way * step)[0] for way in (1, -1)]
                prices[place] = max(both) if tighten else -min(both)
            else:
                way = -1 if tighten else 1
                prices[place] = -way * self.rates(optimum, -way * step, way * step)[0]
        return np.maximum(prices, 0.0)

    def _cone(self, optima: Corners, sample: int, lower: np.ndarray, upper: np.ndarray) -> Instance:
        # The gradient is rebuilt from the multipliers: rounding in it would make the LP unbounded.
        multipliers = optima.multipliers[sample]
        gradient = self._transposed @ multipliers[: self._rows] + multipliers[self._rows :]
        return Instance(
            gradient,
            np.where(optima.at_lower[sample], lower, -np.inf),
            np.where(optima.at_upper[sample], upper, np.inf),
        )

    def _least(self, cone: Instance) -> float:
        bounds = np.abs(np.concatenate([cone.lower, cone.upper]))
        size = bounds[np.isfinite(bounds)].max(initial=0.0) or 1.0
        try:
            answer = self._solvers.solve(Instance(cone.cost, cone.lower / size, cone.upper / size))
        except InfeasibleError:
            return np.inf
        terms = cone.cost * answer.x
        rate = terms.sum()
        return float(size * rate) if abs(rate) > 1e-11 * (1 + np.abs(terms).sum()) else 0.0

"""The check of a nonlinear answer, and its prices.

A point satisfies a smooth model's optimality conditions exactly when a step of zero is optimal
in the LP that touches the model there. So that LP gets the check, and gives the prices.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from apcopt.solve import tolerances as tol
from apcopt.solve.checking.kkt import Checker
from apcopt.solve.problem import Instance, Problem
from apcopt.solve.registry import Chain
from apcopt.solve.sensitivity.directional import ActiveSets, Directional


@dataclass(frozen=True, eq=False)
class Linearised:
    """The linearisation. Its variables are steps in spans, and its rows have entries up to 1."""

    problem: Problem
    instance: Instance
    weights: np.ndarray  # of the objective, then of the rows
    span: np.ndarray

    @classmethod
    def of(
        cls,
        jacobian: sparse.csr_array,
        span: np.ndarray,
        weight: float,
        room: tuple[np.ndarray, np.ndarray],
    ) -> "Linearised":
        """`room` is how far the rows and columns may fall, and rise, in the user's units."""
        weights = np.concatenate([[weight], 1 / sizes([jacobian], span)[1:]])
        scaled = sparse.csr_array(sparse.diags_array(weights) @ jacobian @ sparse.diags_array(span))
        below, above = (side * np.concatenate([weights[1:], 1 / span]) for side in room)
        # A tangent says nothing of bounds so far away; no multiplier may lean on them.
        lower, upper = np.where(below < -1, -np.inf, below), np.where(above > 1, np.inf, above)
        problem = Problem.linear(scaled[1:])
        return cls(
            problem, Instance(scaled[[0]].toarray(), lower[None], upper[None]), weights, span
        )

    def residuals(self, duals: np.ndarray) -> np.ndarray:
        """Primal, dual and gap, for duals in the user's units."""
        still = np.zeros_like(self.instance.cost)
        found = Checker(self.problem).residuals(self.instance, still, self._scaled(duals))[0]
        found[2] /= 1 + np.abs(self.instance.cost).max(initial=0.0)
        return found

    def completed(self, duals: np.ndarray) -> np.ndarray:
        """The duals of the first rows, with those of the others that balance the gradient."""
        whole = np.append(duals, np.zeros(self.problem.rows - len(duals)))
        left = self.instance.cost[0] - self.problem.matrix.T @ self._scaled(whole)[0]
        room = np.minimum(-self.instance.column_lower[0], self.instance.column_upper[0])
        free, others = room > tol.NEARLY_BINDING, self.problem.matrix[len(duals) :].toarray()
        found = np.linalg.lstsq(others.T[free], left[free])[0]
        whole[len(duals) :] = found * self.weights[1 + len(duals) :] / self.weights[0]
        return whole

    def prices(
        self, duals: np.ndarray, rows: np.ndarray, tighten: bool, chain: Chain
    ) -> np.ndarray:
        """One-sided, so they are right where constraints bind together and share a dual."""
        optimum, tangent = self._optimum(duals), Directional(self.problem, chain)
        equality = (self.instance.lower == self.instance.upper)[0, rows]
        equality &= rows < self.problem.rows
        prices = tangent.prices(optimum, rows, self._factors[rows], equality, tighten)[0]
        return prices / abs(self.weights[0])

    def rate(self, duals: np.ndarray, lower: np.ndarray, upper: np.ndarray, chain: Chain) -> float:
        """How fast the objective worsens as the bounds move at these rates, in the user's units."""
        moves = lower * self._factors, upper * self._factors
        rates = Directional(self.problem, chain).rates(self._optimum(duals), *moves)
        return float(rates[0] / abs(self.weights[0]))

    @property
    def _factors(self) -> np.ndarray:
        return np.concatenate([self.weights[1:], 1 / self.span])

    def _optimum(self, duals: np.ndarray) -> ActiveSets:
        instance = self.instance
        still = np.zeros_like(instance.cost)
        multipliers = Checker(self.problem).multipliers(instance, still, self._scaled(duals))
        # An interior-point answer stays off a weak bound, by less than that bound's multiplier.
        at_lower = -instance.lower <= np.maximum(
            tol.BINDING, np.minimum(multipliers, tol.WEAK_MULTIPLIER)
        )
        at_upper = instance.upper <= np.maximum(
            tol.BINDING, np.minimum(-multipliers, tol.WEAK_MULTIPLIER)
        )
        backed = np.where(multipliers > 0, at_lower, at_upper)
        return ActiveSets(at_lower, at_upper, multipliers * backed, np.zeros(1, dtype=bool))

    def _scaled(self, duals: np.ndarray) -> np.ndarray:
        return (duals * self.weights[0] / self.weights[1:])[None]


def sizes(jacobians: Iterable[sparse.csr_array], span: np.ndarray) -> np.ndarray:
    """The most that one span of one variable moves each function; 1 where that tells nothing."""
    entries = sparse.coo_array(sparse.hstack(list(jacobians)))
    found = np.zeros(entries.shape[0])
    np.fmax.at(found, entries.row, np.abs(entries.data) * span[entries.col % max(len(span), 1)])
    return np.where(np.isfinite(found) & (found > 0), found, 1.0)

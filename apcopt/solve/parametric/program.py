"""An LP or a convex QP whose bounds and costs are affine in one Param, t."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from apcopt.errors import InputError
from apcopt.solve import tolerances as tol
from apcopt.solve.compiling.affine import Affine
from apcopt.solve.compiling.compile import Compiled


@dataclass(frozen=True, eq=False)
class AffinePath:
    """A vector that is `base` where t is `origin`, and moves at `rate`."""

    origin: float
    base: np.ndarray
    rate: np.ndarray

    def __call__(self, t: float) -> np.ndarray:
        return self.base + (t - self.origin) * self.rate


class ParametricProgram:
    """The model as a function of t. `parameters` has the others, and any finite value of t."""

    def __init__(
        self, compiled: Compiled, parameters: np.ndarray, parameter: int, name: str
    ) -> None:
        self.compiled, self._parameters, self._parameter = compiled, parameters, parameter
        self.origin, self.name = float(parameters[parameter]), name
        degrees, goals = compiled.degrees(parameter), compiled.goals
        parts = [compiled.lower, compiled.upper, *(goal.cost for goal in goals)]
        if degrees[compiled.structural].any():
            self._refuse("multiplies a Var in a constraint, or a quadratic term")
        if any((degrees[part.matrix.indices] > 1).any() for part in parts):
            self._refuse("moves a bound or a cost nonlinearly")
        inputs, rates = compiled.inputs(parameters), compiled.input_rates(parameters, parameter, 1)
        self.lower, self.upper, *self.costs = (self._path(p, inputs, rates) for p in parts)
        self.hessians = [goal.hessian(inputs) for goal in goals]
        self.rows = compiled.matrix(inputs)
        self.moves_costs = any(cost.rate.any() for cost in self.costs)
        self.moves_bounds = bool(self.lower.rate.any() or self.upper.rate.any())

    def _refuse(self, cause: str) -> None:
        raise InputError(f"'{self.name}' {cause}, so its curve has no exact form. Use sweep.")

    def _path(self, part: Affine, inputs: np.ndarray, rates: np.ndarray) -> AffinePath:
        base = part(inputs)
        return AffinePath(self.origin, base, np.where(np.isfinite(base), part.matrix @ rates, 0.0))

    @cached_property
    def limits(self) -> sparse.csr_array:
        """What the bounds bound: the rows, then the columns."""
        return sparse.csr_array(sparse.vstack([self.rows, sparse.eye_array(self.rows.shape[1])]))

    @cached_property
    def limit_sizes(self) -> sparse.csr_array:
        return abs(self.limits)

    @cached_property
    def hessian_sizes(self) -> list[sparse.csr_array]:
        return [abs(hessian) for hessian in self.hessians]

    def parameters(self, values: np.ndarray) -> np.ndarray:
        parameters = np.empty((len(values), len(self._parameters)), order="F")
        parameters[:] = self._parameters
        parameters[:, self._parameter] = values
        return parameters

    def room(self, t: float, x: np.ndarray) -> np.ndarray:
        """How far each row and column is above its lower bound, and below its upper."""
        activity = self.limits @ x
        return np.array([activity - self.lower(t), self.upper(t) - activity])

    def closing(self, velocity: np.ndarray) -> np.ndarray:
        """How fast that room shrinks as t rises, and x with it."""
        activity = self.limits @ velocity
        rates = np.array([self.lower.rate - activity, activity - self.upper.rate])
        return np.where(
            np.abs(rates) > tol.NEGLIGIBLE * (self.limit_sizes @ np.abs(velocity)), rates, 0.0
        )

    def objectives(self, t: float, x: np.ndarray) -> np.ndarray:
        """What each rank reaches at a point, in the user's sense."""
        inputs = self.compiled.inputs(self.parameters(np.array([t]))[0])
        ranks = zip(self.compiled.goals, self.costs, self.hessians, strict=True)
        return np.array(
            [g.sense * ((c(t) + h @ x / 2) @ x + g.offset(inputs)[0]) for g, c, h in ranks]
        )

    def slopes(self, t: float, x: np.ndarray, velocity: np.ndarray, way: int) -> np.ndarray:
        """Their derivatives on one side of t, as x moves at `velocity`."""
        here = self.parameters(np.array([t]))[0]
        rates, slopes = self.compiled.input_rates(here, self._parameter, way) * way, []
        for goal, cost, hessian in zip(self.compiled.goals, self.costs, self.hessians, strict=True):
            parts = [cost(t) * velocity, hessian @ x * velocity, cost.rate * x]
            terms = np.concatenate([*parts, goal.offset.matrix @ rates])
            is_rounding = abs(terms.sum()) <= tol.ROUNDING * np.abs(terms).sum()
            slopes.append(0.0 if is_rounding else goal.sense * terms.sum())
        return np.array(slopes)

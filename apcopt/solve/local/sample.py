"""A smooth model with one set of parameters: where to start, and how to scale."""

from collections.abc import Iterator

import numpy as np

from apcopt.errors import InfeasibleError, SolveError
from apcopt.solve import tolerances as tol
from apcopt.solve.local.linearised import Linearised, sizes
from apcopt.solve.nonlinear.graph import Jacobian
from apcopt.solve.nonlinear.query import Query

_NUDGE = 1e-4  # in spans: enough to leave a point of symmetry
_NEARBY = 0.03  # far enough for a fourth power to show
_MISSCALED = 1e3  # Ipopt copes with variables that are off by up to this factor
_STEEPEST = 1e3  # an objective that is steeper is scaled down for the check, lest rounding fail it


class Sample:
    """A nonlinear program at one value of its Params, which gives scaled queries to a solver.

    `start` is NaN for a Var with no value, and `given_span` for one with no scaling factor.
    """

    def __init__(
        self,
        slopes: Jacobian,
        inputs: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
        sense: int,
        start: np.ndarray,
        given_span: np.ndarray,
    ) -> None:
        self._slopes, self.sense, self._given_span = slopes, sense, given_span
        self._inputs, rows = inputs, len(bounds[0]) - len(start)
        self._lower, self._upper = lower, upper = bounds
        if np.isnan([lower, upper]).any():
            raise SolveError("a bound is not a number. Check the values of the Params.")
        if (lower > upper).any() or (lower == np.inf).any() or (upper == -np.inf).any():
            raise InfeasibleError("a lower bound is above its upper bound. Uncross them.")
        self._low, self._high = lower[rows:], upper[rows:]
        self._start = self.within_bounds(np.nan_to_num(start, nan=1.0))
        self._first = self.query_from(self._start)

    def first_queries(self) -> Iterator[Query]:
        """From the start: scaled by the Vars' values, their scaling factors and their bounds.

        Scaling changes the path, and so may change the local optimum. So the factors come first
        only where they say something that the values do not.
        """
        own = self._own_span(self._start)
        if 0 < np.abs(np.log(own / self._first.span)).max(initial=0.0) <= np.log(_MISSCALED):
            yield self._query(self._start, own)
        yield self._first
        width = self._high - self._low
        known = np.isfinite(width) & (width > 0) & np.isnan(self._given_span)
        span = np.where(known, width, self._first.span)
        if (span > 10 * self._first.span).any():
            yield self._query(self._start, span)

    def query_from(self, x: np.ndarray) -> Query:
        x = self.within_bounds(np.nan_to_num(x))
        return self._query(x, self._span(x))

    def better_nearby(self, x: np.ndarray) -> "Sample | None":
        """The same problem from a better feasible point beside `x`, if a quick look finds one."""
        here, step = self._slopes(x, self._inputs)[0][0], _NEARBY * self._span(x) * _askew(len(x))
        margin = tol.CHECKED / abs(self._first.weights[0]) + tol.NEGLIGIBLE * abs(here)
        for point in map(self.within_bounds, (x + step, x - step)):
            values = self._slopes(point, self._inputs)[0]
            activity = np.concatenate([values[1:], point])
            holds = ((self._lower <= activity) & (activity <= self._upper)).all()
            if holds and self.sense * (here - values[0]) > margin:
                bounds = self._lower, self._upper
                return Sample(
                    self._slopes, self._inputs, bounds, self.sense, point, self._given_span
                )
        return None

    def within_bounds(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self._low, self._high)

    def linearised(self, x: np.ndarray) -> tuple[float, Linearised]:
        """The objective at a point, and the LP that touches the model there."""
        span = self._span(x)
        values, jacobian = self._slopes(x, self._inputs)
        beside = self._slopes(self._near(x, _NUDGE * span), self._inputs)[1]
        weight = min(abs(self._first.weights[0]), _STEEPEST / sizes([jacobian, beside], span)[0])
        activity = np.concatenate([values[1:], x])
        room = self._lower - activity, self._upper - activity
        return float(values[0]), Linearised.of(jacobian, span, self.sense * weight, room)

    def _own_span(self, x: np.ndarray) -> np.ndarray:
        width = np.where(self._high > self._low, self._high - self._low, np.inf)
        return np.minimum(np.maximum(1.0, np.abs(x)), width)

    def _span(self, x: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self._given_span), self._own_span(x), self._given_span)

    def _query(self, start: np.ndarray, span: np.ndarray) -> Query:
        # From a point of symmetry, Ipopt would stop at a saddle or at a maximum.
        nudged = self._near(start, _NUDGE * span)
        start = nudged if np.isfinite(self._slopes(nudged, self._inputs)[0]).all() else start
        # A start may be flat, so look a little way off as well. A small objective is scaled up.
        points = start, self._near(start, 0.1 * span)
        size = sizes([self._slopes(x, self._inputs)[1] for x in points], span)
        weights = np.concatenate([[self.sense / min(size[0], 1.0)], 1 / size[1:]])
        factors = np.concatenate([weights[1:], 1 / span])
        lower, upper = self._lower * factors, self._upper * factors
        return Query(self._inputs, span, weights, lower, upper, start / span)

    def _near(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        step = distance * _askew(len(x))
        return self.within_bounds(np.where(x + step <= self._high, x + step, x - step))


def _askew(count: int) -> np.ndarray:
    """A direction with no symmetry; always the same one."""
    return np.random.default_rng(0).uniform(0.5, 1.0, count)

"""The Gaussian prior of one step response, chosen by its marginal likelihood.

A candidate prior says that the response is near a first-order lag with some dead time and time
constant, and of some size. How near is a choice too: the departure is a series of Legendre
polynomials in the share that the lag has delivered, which covers higher orders, overshoot, inverse
response and slow tails. The fits with each are averaged by their posterior probability, so that
doubt about a response's speed stays in the error of its gain.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

_ORDERS = 9  # of the series
# {the deviation of its first term, as a share of the gain: probability}. Few responses are wild.
_DEPARTURES = {0.1: 0.45, 0.5: 0.45, 2.0: 0.1}
# A part of the gain may come later still: {times the time constant: deviation, as a share of that}.
_TAILS = {3.0: 0.2, 9.0: 0.05}
_TERMS = 1 + _ORDERS + len(_TAILS)
_LAG_RATIO = 1.7  # between one time constant and the next
_DELAY_RATIO = 1.35
_SLOWEST = 1 / 2  # of the last knot: the longest time constant
_LATEST = 1 / 8  # and the longest dead time
# A test is made to outlast its responses many times over. So a time constant plus dead time beyond
# this share of the last knot, and this many samples, needs the more evidence the longer it is.
_USUAL, _USUAL_SAMPLES = 1 / 25, 16
_LAGS_TO_SETTLE = 5
_SHARPEST = 1 / 8  # of its dead time: the shortest time constant that the knots can follow
_UNLIKELY = 0.05  # of a mixture's probability
_NEGLIGIBLE = 1e-9  # of a prior's largest variance
# The orthonormal Legendre polynomials on 0 to 1, integrated. Only the first adds to the gain.
_INTEGRALS = legendre.legint(np.diag(np.sqrt(2 * np.arange(_ORDERS + 1) + 1)), lbnd=-1) / 2


@dataclass(frozen=True, eq=False)
class Mixture:
    """Candidate priors with their probabilities. A prior is held as a factor of its covariance."""

    factors: np.ndarray  # [candidate, knot, term], for a gain of deviation 1
    sizes: np.ndarray  # deviations of the gain
    chance: np.ndarray  # [size, candidate]

    def averaged(self) -> np.ndarray:
        """The one Gaussian prior that has the mixture's covariance, but for its unlikely parts.

        Those are mostly large and slow, and would swamp the rest.
        """
        ranked = np.sort(self.chance, axis=None)
        least = ranked[np.searchsorted(np.cumsum(ranked), _UNLIKELY)]
        weights = np.square(self.sizes) @ np.where(self.chance >= least, self.chance, 0.0)
        used = np.flatnonzero(weights)
        side_by_side = np.hstack(list(self.factors[used] * np.sqrt(weights[used, None, None])))
        values, vectors = np.linalg.eigh(side_by_side @ side_by_side.T)
        kept = values > _NEGLIGIBLE * values[-1]
        return vectors[:, kept] * np.sqrt(values[kept])

    def drawn(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[draw, knot, term]: priors in proportion to their probability, by systematic sampling."""
        shares = (rng.permutation(count) + 0.5) / count
        places = np.searchsorted(np.cumsum(self.chance.T), shares)
        candidates, sizes = np.unravel_index(places, self.chance.T.shape)
        return self.factors[candidates] * self.sizes[sizes, None, None]


class PriorFamily:
    """Every prior on offer for responses with these knots, each for gains of deviation 1.

    Responses that settle within `expected` minutes count as usual, however short the test.
    """

    def __init__(self, knots: np.ndarray, expected: float) -> None:
        interval, horizon = knots[1], knots[-1]
        lags = _geometric(interval / 4, _SLOWEST * horizon, _LAG_RATIO)
        later = np.round(_geometric(1, _LATEST * horizon / interval, _DELAY_RATIO)) * interval
        # A reading logged with a move may already show it, which is a dead time below zero.
        delays = [-interval, 0.0, *np.unique(later)]
        pairs = [pair for pair in itertools.product(delays, lags) if pair[1] >= _SHARPEST * pair[0]]
        shapes = [np.eye(len(knots), _TERMS) * np.eye(1, _TERMS)]  # all at once
        shapes += [_rises(knots, delay, lag) for delay, lag in pairs]
        usual = max(_USUAL * horizon, _USUAL_SAMPLES * interval, expected / _LAGS_TO_SETTLE)
        odds = 1 / (1 + (np.array([0, *map(sum, pairs)]) / usual) ** 2)
        self._odds = np.outer(odds / odds.sum(), list(_DEPARTURES.values())).ravel()
        terms = np.append(1 / np.arange(1, _ORDERS + 1), list(_TAILS.values()))
        spreads = np.array([[1, *(departure * terms)] for departure in _DEPARTURES])
        self._shapes = np.array(shapes)  # [shape, knot, term]
        self._spreads = spreads  # [departure, term]
        self._factors = (self._shapes[:, None] * spreads[:, None]).reshape(-1, len(knots), _TERMS)

    def vague(self, size: float) -> Mixture:
        """The prior that holds before any data, for gains of about this size."""
        return Mixture(self._factors, np.array([size]), self._odds[None])

    def weighed(self, gram: np.ndarray, score: np.ndarray, sizes: np.ndarray) -> Mixture:
        """The candidates' posterior, given the log likelihood θᵀ score − θᵀ gram θ / 2.

        `sizes` are the deviations of the gain to choose among.
        """
        scale = self._spreads[:, :, None] * self._spreads[:, None, :]
        grams = (self._shapes.mT @ gram @ self._shapes)[:, None] * scale
        values, vectors = np.linalg.eigh(grams.reshape(-1, _TERMS, _TERMS))
        along = np.square(np.einsum("ct,cte->ce", score @ self._factors, vectors))
        variances = np.square(sizes)
        growth = 1 + variances[:, None, None] * values.clip(min=0)
        evidence = variances[:, None] * (along / growth).sum(axis=2) - np.log(growth).sum(axis=2)
        chance = self._odds * np.exp((evidence - evidence.max()) / 2)
        return Mixture(self._factors, sizes, chance / chance.sum())


def _geometric(first: float, last: float, ratio: float) -> np.ndarray:
    return first * ratio ** np.arange(np.floor(np.log(last / first) / np.log(ratio)) + 1)


def _rises(knots: np.ndarray, delay: float, lag: float) -> np.ndarray:
    """[knot, term]: how far each term rises up to each knot."""
    lags = lag * np.array([1, *_TAILS])
    delivered = -np.expm1(-np.maximum(knots - delay, 0)[:, None] / lags)
    delivered[-1] = 1.0
    series = legendre.legvander(2 * delivered[:, 0] - 1, _ORDERS + 1) @ _INTEGRALS
    return np.diff(np.hstack([series, delivered[:, 1:]]), axis=0, prepend=0)

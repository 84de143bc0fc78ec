"""Fits the step responses of one CV to all inputs, with their priors and the noise spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from apcopt.controller.estimation.steptest.noise import Bands, smooth_power
from apcopt.controller.estimation.steptest.prior import PriorFamily

_ROUNDS = 3  # of choosing the priors and the spectrum in turn; more change no gain noticeably
_DRAWS = 32  # of the priors, over which the posterior is pooled
_NOISE_STEPS = 3  # on the spectrum alone, before the first round
# The sizes on offer for a gain run from one that would give this share of the CV's movement...
_SMALLEST = 0.05
_LARGEST = 10.0  # ...to one that would give this many times as much, where inputs cancel
_SIZE_RATIO = 2.0
# Data with no noise still differ from a piecewise-linear response by about this share of their
# movement. Taking the noise for less would only spoil the conditioning.
_LEAST_NOISE = 1e-3


class Regressors:
    """The regressors of some runs of samples, transformed. CVs with the same runs share them."""

    def __init__(self, table: np.ndarray, runs: Sequence[np.ndarray]) -> None:
        self.table, self.runs = table, runs
        self.bands = Bands(runs, len(table))
        self.rows = self.bands.transform(table)
        parts = np.split(self.rows, self.bands.edges[1:-1])
        self.grams = np.array([part.T @ part for part in parts])


@dataclass(frozen=True, eq=False)
class ResponsePosterior:
    """The posterior of one CV's coefficients: each input's rise up to each knot."""

    mean: np.ndarray  # [input × knot]
    errors: np.ndarray  # [input, knot]: the standard errors of the step responses
    covariance: np.ndarray  # [input, input], of the gains
    prior: np.ndarray  # a factor of the prior's covariance
    power: np.ndarray  # of the noise in each band
    freedom: float  # the samples that are left to tell the noise


def fit_output(
    regressors: Regressors, output: np.ndarray, candidates: PriorFamily, spreads: np.ndarray
) -> ResponsePosterior:
    """Empirical Bayes. `spreads` has a row for each input: its deviation, and that of the part of
    it that no other input explains."""
    bands, readings = regressors.bands, regressors.bands.transform(output)
    movement = float(np.sqrt(np.mean(np.square(readings))))
    sizes = [_sizes(movement / whole, movement / own) for whole, own in spreads]
    least = (_LEAST_NOISE * movement) ** 2
    factors = [candidates.vague(movement / own).averaged() for _, own in spreads]
    power = smooth_power(bands.sums(readings**2) + least * bands.counts, bands.counts)
    for step in range(_NOISE_STEPS + _ROUNDS):
        solved = _Solved(regressors, readings, factors, power)
        if step >= _NOISE_STEPS:
            mixtures = [candidates.weighed(*solved.likelihood(j), s) for j, s in enumerate(sizes)]
            factors = [mixture.averaged() for mixture in mixtures]
        squares = bands.sums(np.square(readings - regressors.rows @ solved.mean))
        power = smooth_power(squares + least * bands.counts, solved.freedom())
    solved = _Solved(regressors, readings, factors, power)
    rng = np.random.default_rng(0)
    draws = np.stack([mixture.drawn(_DRAWS, rng) for mixture in mixtures], axis=1)
    freedom = float(solved.freedom().sum())
    return ResponsePosterior(*solved.pooled(draws), solved.prior, power, freedom)


def left_out_predictions(
    table: np.ndarray,
    output: np.ndarray,
    folds: Sequence[Sequence[np.ndarray]],
    fit: ResponsePosterior,
) -> np.ndarray:
    """The output in each fold's runs, from a fit to the other folds; NaN elsewhere.

    The priors and the spectrum are those of the whole fit.
    """
    reduced, sums = np.column_stack([table @ fit.prior, output]), []
    for runs in folds:
        bands = Bands(runs, len(table))
        power = fit.power[bands.of_row.clip(max=len(fit.power) - 1)]
        whitened = bands.transform(reduced) / np.sqrt(power)[:, None]
        sums.append(whitened.T @ whitened)
    predicted, total = np.full(len(output), np.nan), np.sum(sums, axis=0)
    for runs, own in zip(folds, sums, strict=True):
        rest, rows = total - own, np.concatenate(runs)
        weights = np.linalg.solve(rest[:-1, :-1] + np.eye(len(rest) - 1), rest[:-1, -1])
        predicted[rows] = reduced[rows, :-1] @ weights
    return predicted


class _Solved:
    """The posterior for given priors and noise, worked out in the priors' own coordinates."""

    def __init__(
        self,
        regressors: Regressors,
        readings: np.ndarray,
        factors: Sequence[np.ndarray],
        power: np.ndarray,
    ) -> None:
        self._regressors, self._power, self._knots = regressors, power, len(factors[0])
        self._edges = np.cumsum([0, *(factor.shape[1] for factor in factors)])
        self.prior = linalg.block_diag(*factors)
        self._gram = np.tensordot(1 / power, regressors.grams, 1)
        self._score = (readings / power[regressors.bands.of_row]) @ regressors.rows
        cross = self._gram @ self.prior
        self._inverse = _inverse_root(self.prior.T @ cross)
        self._cross = cross @ self._inverse.T
        self.root = self.prior @ self._inverse.T
        self._whitened = self._score @ self.root
        self.mean = self.root @ self._whitened

    def freedom(self) -> np.ndarray:
        """The samples of each band, less the share of the fit that they carry."""
        grams, counts = self._regressors.grams, self._regressors.bands.counts
        used = grams.reshape(len(grams), -1) @ (self.root @ self.root.T).ravel() / self._power
        return (counts - used).clip(min=0)

    def pooled(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, errors and covariance, pooled over priors [draw, input, knot, term].

        One averaged prior would let an unlikely slow candidate bend the response to fit the drift.
        """
        count, inputs, knots, terms = draws.shape
        steps, roots, variances = [], [], np.zeros((inputs, knots))
        for factors in draws:
            cross = (factors.mT @ self._gram.reshape(inputs, knots, -1)).reshape(inputs * terms, -1)
            gram = (factors.mT @ cross.T.reshape(inputs, knots, -1)).reshape(inputs * terms, -1)
            inverse = _inverse_root(gram)
            score = (factors.mT @ self._score.reshape(inputs, knots, 1)).ravel()
            root = factors.cumsum(axis=1) @ inverse.T.reshape(inputs, terms, -1)
            steps.append(root @ (inverse @ score))
            roots.append(root[:, -1])
            variances += np.square(root).sum(axis=2) / count
        mean = np.mean(steps, axis=0)
        spread = np.hstack([*roots, (np.array(steps) - mean)[..., -1].T])
        errors = np.sqrt(variances + np.var(steps, axis=0))
        return np.diff(mean, prepend=0).ravel(), errors, spread @ spread.T / count

    def likelihood(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """The Gram matrix and score of input j's coefficients, with the others integrated out."""
        rows = slice(j * self._knots, (j + 1) * self._knots)
        own = np.linalg.qr(self._inverse[:, self._edges[j] : self._edges[j + 1]]).Q
        others = self._cross[rows] - (self._cross[rows] @ own) @ own.T
        gram = self._gram[rows, rows] - others @ others.T
        return gram, self._score[rows] - others @ self._whitened


def _inverse_root(gram: np.ndarray) -> np.ndarray:
    """L⁻¹, where L Lᵀ is the posterior precision: the Gram matrix plus a prior's identity."""
    return linalg.lapack.dtrtri(np.linalg.cholesky(gram + np.eye(len(gram))), lower=True)[0]


def _sizes(alone: float, cancelling: float) -> np.ndarray:
    count = np.log(_LARGEST * cancelling / (_SMALLEST * alone)) / np.log(_SIZE_RATIO)
    return _SMALLEST * alone * _SIZE_RATIO ** np.arange(np.ceil(count) + 1)

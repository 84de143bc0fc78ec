"""How likely a test is to give a model that is integral controllable, by simulation.

For given signals the least-squares error is Gaussian, so it is drawn directly, and a run costs
the same however long the test. The plant is taken to be the model that the test was designed for.
"""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from apcopt.studies.design.criterion import Criterion

_ROUND = (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)
_DRAWN = 400  # later samples add their mean to ZᵀZ, which by then hardly varies
_CERTAIN = 0.999
_LONGEST = 10**9
# ZᵀZ holds whole numbers, so a pivot is either of order 1, or zero but for the ridge that lets a
# singular one be factored.
_RIDGE, _SINGULAR = 1e-10, 1e-3


def against_length(
    criterion: Criterion, factors: Mapping[str, np.ndarray], runs: int, seed: int
) -> pd.DataFrame:
    """Random ±1 signals and least squares, with the same draws for every design.

    The lengths go on until every design is all but certain.
    """
    rng, n = np.random.default_rng(seed), criterion.size
    information, before, rows = np.zeros((runs, n, n)), 0, []
    noise = rng.standard_normal((runs, n, n))
    for length in _lengths(n):
        drawn = min(length, _DRAWN) - min(before, _DRAWN)
        more = rng.choice([-1.0, 1.0], (runs, drawn, n))
        information += more.mT @ more + (length - before - drawn) * np.eye(n)
        errors, before = _unit_errors(information, noise), length
        found = {name: _outcome(criterion, factor, errors) for name, factor in factors.items()}
        rows += [{"design": name, "samples": length, **row} for name, row in found.items()]
        if length >= 20 and all(row["probability"] >= _CERTAIN for row in found.values()):
            break
    return pd.DataFrame(rows)


def probability_of(
    criterion: Criterion, factor: np.ndarray, signals: np.ndarray, runs: int, seed: int
) -> float:
    """For the moves `signals` factorᵀ themselves, fitted with an offset as test data are."""
    centred = signals - signals.mean(axis=0)
    noise = np.random.default_rng(seed).standard_normal((runs, *factor.shape))
    errors = _unit_errors((centred.T @ centred)[None], noise)
    return _outcome(criterion, factor, errors)["probability"]


def _lengths(first: int) -> Iterator[int]:
    tens = (step * 10**power for power in itertools.count() for step in _ROUND)
    every = itertools.chain(range(2, 10), tens)
    return (t for t in itertools.takewhile(lambda t: t <= _LONGEST, every) if t >= first)


def _unit_errors(information: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Errors in the gains from the signals, for unit noise; NaN where they cannot be fitted."""
    root = np.linalg.cholesky(information + _RIDGE * np.eye(noise.shape[-1]))
    singular = np.linalg.diagonal(root).min(axis=1) < _SINGULAR
    return noise @ np.where(singular[:, None, None], np.nan, np.linalg.inv(root))


def _outcome(criterion: Criterion, factor: np.ndarray, unit_errors: np.ndarray) -> dict[str, float]:
    errors = criterion.deviation * unit_errors @ np.linalg.inv(factor)
    # G Ĝ⁻¹ passes exactly when its inverse does, which is I + error G⁻¹.
    relative = errors @ np.linalg.inv(criterion.gains)
    shares = np.linalg.norm(errors, axis=(1, 2)) / np.linalg.norm(criterion.gains)
    shares[np.isnan(shares)] = np.inf
    low, median, high = np.quantile(shares, [0.1, 0.5, 0.9], method="nearest")
    return {
        "probability": _count_safe(relative) / len(relative),
        "gain_error": median,
        "gain_error_low": low,
        "gain_error_high": high,
    }


def _count_safe(relative: np.ndarray) -> int:
    """How many have every eigenvalue to the right of −1. Cheaper tests settle most of them."""
    size = np.linalg.norm(np.linalg.matrix_power(relative, 4), axis=(1, 2))
    doubtful = relative[size >= 1] + np.eye(relative.shape[-1])
    doubtful = doubtful[np.linalg.slogdet(doubtful).sign > 0]
    return int((size < 1).sum() + (np.linalg.eigvals(doubtful).real.min(axis=1) > 0).sum())

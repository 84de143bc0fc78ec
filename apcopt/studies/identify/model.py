"""Puts identified gains, their errors and their dynamics into a plant."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from apcopt.controller.estimation.steptest.responses import SETTLED, Responses
from apcopt.plant.plant import Plant

_WRITTEN = 0.01  # of its gain: a response is written until it stays this near, or within its error
_DIGITS = 4  # of the points of a response, and of a noise variance


def with_gains(
    plant: Plant, gains: pd.DataFrame, errors: pd.DataFrame, untested: float = math.nan
) -> Plant:
    """Where `gains` has NaN, the stated gain stays, with its own gain_error or else `untested`.

    A gain_error is the half-width of a uniform distribution, which is √3 standard errors.
    """
    if gains.isna().all(axis=None):
        return plant
    shares = (math.sqrt(3) * errors / gains.abs()).replace(np.inf, np.nan)
    kept = plant.gain_errors if plant.gain_errors is not None else np.nan_to_num(untested)
    return plant.replace(gains=gains.fillna(plant.gains), gain_error=shares.fillna(kept))


def with_responses(plant: Plant, responses: Responses, ramps: Collection[str]) -> Plant:
    """With the fitted dynamics, and the noise_variance of each CV that states none."""
    pairs, noise = plant.dynamics.pairs() if plant.dynamics else {}, {}
    ends, settling = responses.settling(_WRITTEN), responses.settling(SETTLED).max(axis=1)
    for cv, fit in responses.fits.items():
        for name, end, steps in zip(responses.inputs, ends.loc[cv], fit.steps.T, strict=True):
            if not math.isnan(end) and steps[-1]:
                pairs.setdefault(cv, {})[name] = _sampled(responses.knots, steps, end)
        if cv not in ramps and "noise_variance" not in plant.given(cv) and settling[cv] >= 0:
            variance = _noise(fit.residuals, round(settling[cv] / responses.knots[1]))
            noise[cv] = {"noise_variance": _rounded(variance) or None}
    return plant.replace(noise, dynamics=pairs)


def _sampled(knots: np.ndarray, steps: np.ndarray, end: float) -> dict[str, list[float]]:
    """The response up to `end`, from where it goes straight to the gain in half as long again.

    What the fit has after `end` is within its error, and would only make the plant seem slow.
    """
    kept = knots <= end
    minutes = np.append(knots[kept], max(1.5 * end, knots[1]))
    response = np.append(steps[kept], steps[-1])
    response[np.abs(response) < 10.0**-_DIGITS * abs(steps[-1])] = 0.0
    return {"minutes": minutes.round(6).tolist(), "response": [*map(_rounded, response)]}


def _noise(residuals: np.ndarray, apart: int) -> float:
    """The variance of a settled reading about the one before, which counts the drift in a hold."""
    apart = int(np.clip(apart, 1, len(residuals) // 2))
    return float(np.mean(np.square(residuals[apart:] - residuals[:-apart])) / 2)


def _rounded(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")

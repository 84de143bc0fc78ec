"""Noise of any smooth spectrum, by Whittle's likelihood on a cosine transform.

The transform leaves white noise, coloured noise and a random walk all but uncorrelated, so
generalised least squares only has to weigh each band of frequencies by its noise power.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

_BANDS_PER_OCTAVE = 2
# Deviations, in the logarithm of the power from one band to the next, of the spectrum's slope and
# of a change in it. The few lowest frequencies say little of their
# own power, so the slope above them is carried on.
_SLOPE, _BEND = 3.0, 0.2
_WALK = 2 * np.log(2) / _BANDS_PER_OCTAVE  # a random walk's slope, downwards
_SLOPE_SAMPLES = 100  # with fewer degrees of freedom, the spectrum is held flatter in proportion
_NEWTON_STEPS = 30
_CONVERGED = 1e-3  # in the logarithm of the power


class Bands:
    """The cosine transform of some runs of samples, sorted into bands from the lowest frequency.

    The mean of each run is left out, which gives each an offset of its own.
    """

    def __init__(self, runs: Sequence[np.ndarray], longest: int) -> None:
        self._runs = runs
        cycles = np.concatenate([np.arange(1, len(run)) * longest / len(run) for run in runs])
        bands = np.floor(_BANDS_PER_OCTAVE * np.log2(cycles)).astype(int)
        self._order = np.argsort(bands, kind="stable")
        self.of_row = bands[self._order]
        self.counts = np.bincount(bands)
        self.edges = np.append(0, np.cumsum(self.counts))

    def transform(self, table: np.ndarray) -> np.ndarray:
        parts = [fft.dct(table[run], axis=0, norm="ortho")[1:] for run in self._runs]
        return np.concatenate(parts)[self._order]

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, values, len(self.counts))


def smooth_power(squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The noise power in each band, from its sum of squared residuals and their degrees of freedom.

    It maximises their χ² likelihood, less a penalty on bends in the log-log spectrum. It is then
    raised to fall no faster than a random walk's. Otherwise a very smooth CV would put all the
    weight on frequencies at which the corners of a piecewise-linear response are its only error.
    """
    identity = np.eye(len(squares))
    slope = _SLOPE * np.clip(freedom.sum(), 1, _SLOPE_SAMPLES) / _SLOPE_SAMPLES
    slopes, bends = np.diff(identity, axis=0) / slope, np.diff(identity, 2, axis=0) / _BEND
    penalty = slopes.T @ slopes + bends.T @ bends
    seen = np.flatnonzero(squares > 0)
    level = np.interp(range(len(squares)), seen, np.log(squares[seen] / freedom[seen].clip(min=1)))
    for _ in range(_NEWTON_STEPS):
        scaled = squares * np.exp(-level)
        curvature = np.diag(np.maximum(scaled, freedom) / 2) + penalty
        step = np.linalg.solve(curvature, (scaled - freedom) / 2 - penalty @ level)
        level += step
        if np.abs(step).max() < _CONVERGED:
            break
    walk = _WALK * np.arange(len(level))
    return np.exp(np.maximum.accumulate(level + walk) - walk)

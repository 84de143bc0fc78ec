"""A step response as a piecewise-linear curve, and the regressors that its pieces have."""

import math

import numpy as np

# Each knot is this many times as late as the one before. A first-order lag is then followed to
# within 0.3% of its gain, with about 40 knots for a test of 5,000 samples.
_GROWTH = 1.2


def knots_for(interval: float, horizon: float) -> np.ndarray:
    """Minutes from 0 to at least `horizon`, in whole sampling intervals."""
    steps = [0, 1]
    while steps[-1] * interval < horizon:
        steps.append(max(steps[-1] + 1, math.floor(steps[-1] * _GROWTH)))
    return interval * np.array(steps, dtype=float)


def regressors(
    times: np.ndarray, values: np.ndarray, at: np.ndarray, knots: np.ndarray
) -> np.ndarray:
    """[time in `at`, knot]: the effect of an input, if its step response rose by 1 up to that knot.

    The input holds each of its `values` until the next, and is taken to have been steady before
    the first. Column 0 is the input itself, and column k its mean from knot k − 1 to knot k ago.
    So the coefficients of the columns add up to the gain, and the times may be irregular.
    """
    moves = values - values[0]
    corners = np.append(times, max(times[-1], at[-1]) + 1.0)
    integral = np.append(0.0, np.cumsum(moves * np.diff(corners)))
    before = np.interp(at - knots[:, None], corners, integral)
    now = moves[np.maximum(np.searchsorted(times, at, side="right") - 1, 0)]
    return np.vstack([now, -np.diff(before, axis=0) / np.diff(knots)[:, None]]).T

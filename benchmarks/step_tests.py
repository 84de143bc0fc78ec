"""Synthetic plant tests with known gains, for the benchmark and the tests of `identify`.

The responses are simulated as transfer functions by SciPy, so they share nothing with the fit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

import apcopt

SHAPES = ("two lags", "inverse", "overshoot", "slow tail", "five lags", "lead", "two paths")


@dataclass(frozen=True)
class StepTest:
    plant: apcopt.Plant  # whose gains are placeholders
    data: pd.DataFrame
    gains: pd.DataFrame  # the true ones
    shapes: pd.DataFrame


def response(shape, lag, delay, moves):
    """The effect of these moves, one a minute, through a response of gain 1."""
    if shape == "two paths":  # two dead times, as with a recycle
        late = response("two lags", lag, delay + round(2 * lag), moves)
        return 0.6 * response("two lags", lag / 2, delay, moves) + 0.4 * late
    numerator, denominator = {
        "one lag": ([1], [lag, 1]),
        "two lags": ([1], np.polymul([lag, 1], [0.5 * lag, 1])),
        "inverse": ([-0.8 * lag, 1], np.polymul([lag, 1], [0.3 * lag, 1])),
        "overshoot": ([1], [(0.6 * lag) ** 2, 0.5 * lag, 1]),
        "slow tail": ([2.2 * lag, 1], np.polymul([3 * lag, 1], [0.3 * lag, 1])),
        "five lags": ([1], (np.poly1d([0.3 * lag, 1]) ** 5).coeffs),
        "lead": ([1.8 * lag, 1], np.polymul([lag, 1], [0.2 * lag, 1])),
    }[shape]
    top, bottom, _ = signal.cont2discrete((numerator, denominator), 1.0)
    return signal.lfilter(np.append(np.zeros(delay), top), bottom, moves)


def steps(rng, minutes, shortest=20, longest=240):
    """Steps of uneven size, held for uneven times."""
    holds = rng.integers(shortest, longest, minutes // shortest + 1)
    levels = rng.uniform(0.4, 1.2, len(holds)) * (-1.0) ** np.arange(len(holds))
    return np.repeat(levels, holds)[:minutes]


def disturbance(rng, minutes, noise, drift):
    """White noise, coloured noise as large, and a random walk that goes `drift` in 1,000 min."""
    white, coloured, walk = rng.standard_normal((3, minutes))
    coloured = signal.lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], coloured)
    return noise * (white + coloured) + drift * np.cumsum(walk) / np.sqrt(1000)


def step_test(
    seed, cvs=3, inputs=4, minutes=5000, noise=0.1, drift=0.5, zeros=0.0, lags=(5, 40), slices=True
):
    """Gains are of size 0.5 to 2, but for a share of `zeros`. The last input is a DV that wanders.

    The plant is not at rest when the data begin, and with `slices` each CV is bad for an hour.
    """
    rng, before = np.random.default_rng(seed), 500
    names = [*(f"u{j + 1}" for j in range(inputs - 1)), "DV_feed"]
    moves = [steps(rng, before + minutes) for _ in names[:-1]]
    moves.append(signal.lfilter([0.14], [1, -0.99], rng.standard_normal(before + minutes)))
    size = (cvs, inputs)
    gains = rng.uniform(0.5, 2, size) * rng.choice([-1, 1], size) * (rng.random(size) >= zeros)
    gains = pd.DataFrame(gains, [f"y{i + 1}" for i in range(cvs)], names)
    shapes = pd.DataFrame(rng.choice(SHAPES, size), *gains.axes)
    table = {name: 50 + move[before:] for name, move in zip(names, moves, strict=True)}
    for cv in gains.index:
        total = disturbance(rng, before + minutes, noise, drift)
        for name, move in zip(names, moves, strict=True):
            lag, delay = np.exp(rng.uniform(*np.log(lags))), rng.integers(0, 25)
            total += gains.loc[cv, name] * response(shapes.loc[cv, name], lag, delay, move)
        table[cv] = 100 + total[before:]
        if slices:
            table[cv][rng.integers(minutes - 60) + np.arange(60)] = -9999
    times = pd.date_range("2026-03-02", periods=minutes, freq="min")
    plant = apcopt.Plant(pd.DataFrame(1.0, *gains.axes), name="step test", synthetic=True)
    return StepTest(plant, pd.DataFrame({"time": times, **table}), gains, shapes)

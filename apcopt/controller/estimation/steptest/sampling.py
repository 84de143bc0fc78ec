"""Lays a test's signals out as a regression: rows of samples, in runs between the long gaps."""

import math

import numpy as np

from apcopt.controller.estimation.steptest.basis import knots_for, regressors
from apcopt.controller.estimation.steptest.signals import Signals

# Denser data are averaged down to this many rows. That is exact, as the regressors are averaged
# too, and only blurs what happens within a 6,000th of the test.
_MOST_ROWS = 6000
_HORIZON = 1 / 2  # of the test: every response is taken to have settled by then
_LEAST_HORIZON = 32  # samples; in a very short test, a response may outlast the data
# A gap is long if it has this many samples and this share of the test. The level may then have
# drifted, so a new run starts. Over a shorter gap the samples simply follow one another.
_LONG_GAP, _LONG_SHARE = 5, 1 / 200
_MOST_RESTARTS = 16  # each costs as much time as an input; lesser gaps are left to the noise
_HIDDEN = (
    0.1  # of its deviation: what an input may have done in a gap, though it ends where it began
)


class Sampling:
    """The rows that all CVs share, and each CV's part of them.

    What the inputs did before the data, or in a gap, is not known. So the start and the worst
    gaps each count as a step of one more input, whose response takes up the transient.
    """

    def __init__(self, signals: Signals, inputs: list[str]) -> None:
        self._signals, times, self.expected = signals, signals.minutes, signals.expected
        self._starts = np.arange(0, len(times), math.ceil(len(times) / _MOST_ROWS))
        self.minutes = self._averaged(times)
        interval, duration = float(np.median(np.diff(self.minutes))), float(np.ptp(times))
        horizon = max(_HORIZON * duration, _LEAST_HORIZON * interval, self.expected)
        self.knots = knots_for(interval, horizon)
        self._long = max(_LONG_GAP * interval, _LONG_SHARE * duration)
        resumed = _resumptions(signals, inputs, _LONG_GAP * interval)
        # The step comes a sample before the data, so that the first reading is part of its effect.
        restarts = [(time - interval * np.array([2, 1]), np.arange(2.0)) for time in resumed]
        self.restarts = len(restarts)
        self._inputs = [*(signals.inputs[name] for name in inputs), *restarts]
        self._tables: dict[bool, np.ndarray] = {}

    def table(self, ramp: bool) -> np.ndarray:
        """[row, input × knot]. A ramp's row stands for the time since the row before."""
        if ramp not in self._tables:
            at = self._signals.minutes
            if ramp:
                at = at - np.diff(self.minutes, prepend=self.minutes[0]).repeat(self._sizes()) / 2
            parts = [self._averaged(regressors(*one, at, self.knots)) for one in self._inputs]
            self._tables[ramp] = np.hstack(parts)
        return self._tables[ramp]

    def output(self, name: str) -> tuple[np.ndarray, list[np.ndarray]]:
        """A CV at each row, or a ramp's slope per minute; and the runs of rows where it is good."""
        values = self._readings(name)
        if name in self._signals.ramps:
            steps = np.diff(self.minutes, prepend=np.nan)
            values = np.diff(values, prepend=np.nan) / np.where(steps > self._long, np.nan, steps)
        good = np.flatnonzero(np.isfinite(values))
        runs = np.split(good, np.flatnonzero(np.diff(self.minutes[good]) > self._long) + 1)
        return values, [run for run in runs if len(run) > 1]

    def levels(
        self, name: str, run: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A ramp's readings in a run, and the level that these slopes give about the same mean."""
        measured, minutes = self._readings(name)[run], self.minutes[run]
        model = np.cumsum(slopes * np.diff(minutes, prepend=minutes[0]))
        return measured, model + np.mean(measured - model)

    def _readings(self, name: str) -> np.ndarray:
        return self._averaged(self._signals.outputs[name].to_numpy())

    def _sizes(self) -> np.ndarray:
        return np.diff(self._starts, append=len(self._signals.minutes))

    def _averaged(self, table: np.ndarray) -> np.ndarray:
        if len(self._starts) == len(table):
            return table
        return (np.add.reduceat(table, self._starts).T / self._sizes()).T


def _resumptions(signals: Signals, inputs: list[str], shortest: float) -> np.ndarray:
    """The first sample, and the first after each gap, by how much may have happened in it."""
    seen = signals.minutes[signals.known]
    values = np.column_stack([signals.held(name)[signals.known] for name in inputs])
    moves = np.linalg.norm(np.diff(values, axis=0) / values.std(axis=0), axis=1)
    gaps = np.flatnonzero(np.diff(seen) > shortest)
    worst = gaps[np.argsort(-(np.diff(seen) * (_HIDDEN + moves))[gaps], kind="stable")]
    return seen[np.append(0, worst[: _MOST_RESTARTS - 1] + 1)]

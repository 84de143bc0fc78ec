"""The limit moves of a history as natural experiments, reduced to a bounded number of blocks."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from apcopt.controller.estimation.instrumental import Blocks
from apcopt.controller.optimizer import Optima, Optimizer
from apcopt.controller.samples import Samples
from apcopt.controller.state import State

# Minutes for the plant to settle from a move: at least; where only predictions are logged, so that
# just the error of the model has to settle; and where the readings themselves are taken as steady.
_WAIT_LEAST, _WAIT_PREDICTED, _WAIT_BLIND = 60.0, 120.0, 240.0
_SETTLED = 0.9  # the mean share of the step responses that has arrived after the wait
_BLOCKS_PER_WAIT = 4
_MATERIAL = 1e-3  # of an MV's scale: a limit move that calls for less is no experiment
_ABOVE_DRIFT = 3.0  # and it must be this many times the usual change, if a limit is never still
_STILL = 1e-9  # of a DV's size: it moved by no more than rounding
# These bound the work. Cells are the samples that are read, or solved, times the variables.
_MOST_BLOCKS, _READ_CELLS, _SOLVED_CELLS, _TYPICAL_SAMPLES = 1200, 100_000, 8_000, 100
_SLOWER = 30  # a nonlinear or integer model needs a solver for every answer


def affordable(optimizer: Optimizer) -> int:
    """How many unrelated states each step of the check may solve, whatever the history."""
    cells = _SOLVED_CELLS // (1 if optimizer.runner.kind in ("lp", "qp") else _SLOWER)
    return max(cells // len(optimizer.variables), 10)


def settling_minutes(samples: Samples) -> float:
    """How long to wait after a limit move before the plant is taken to have answered it."""
    dynamics, gains = samples.plant.dynamics, samples.plant.mv_gains.to_numpy()
    if samples.unsettled():
        return _WAIT_BLIND
    if dynamics is None or not gains.any():
        return _WAIT_PREDICTED
    minutes = dynamics.settling * np.linspace(0, 1, 25) ** 2
    lacking = np.abs(1 - dynamics.shares(minutes)[:, :, : gains.shape[1]][:, gains != 0])
    return max(float(minutes[np.argmax(lacking.mean(axis=1) <= 1 - _SETTLED)]), _WAIT_LEAST)


class Experiments:
    """A history cut into short blocks, of which those are kept that are calm: the controller was
    on, and the plant had settled from the last limit move that called for the MVs to move.

    `first` and `last` are the samples with which each calm block begins and ends, and `moving`
    the places of the limits that moved.
    """

    def __init__(self, optimizer: Optimizer, samples: Samples) -> None:
        self.optimizer, self.samples = optimizer, samples
        minutes, self.wait = samples.history.minutes, settling_minutes(samples)
        self._mvs, self.scale = samples.now.columns.mvs, optimizer.inner.scale.to_numpy()
        length = max(self.wait / _BLOCKS_PER_WAIT, 60 * float(np.median(samples.history.hours)))
        self.length = length
        self.lag = (math.ceil(self.wait / length - 1e-9) + 2) * length
        first = np.unique(minutes.searchsorted(np.arange(minutes[0], minutes[-1] + 1e-6, length)))
        first = first[first < len(minutes)]
        last = np.append(first[1:], len(minutes)) - 1
        self.moving, settings = self._settings(last)
        called_for = self._called_for(settings)
        jump = np.r_[0, np.abs(np.diff(called_for, axis=0)).max(axis=1)]
        self._material = max(_MATERIAL, _ABOVE_DRIFT * float(np.median(np.nan_to_num(jump))))
        moved = jump > self._material
        upset = moved | ~np.logical_and.reduceat(samples.on(slice(None)), first)
        upset |= np.isnan(called_for).any(axis=1)
        since = np.maximum.accumulate(np.where(upset, minutes[last], minutes[0]))
        calm = np.flatnonzero(minutes[first] >= since + self.wait)
        calm = _nearest(calm, np.flatnonzero(moved), _MOST_BLOCKS)
        self.first, self.last, self.called_for = first[calm], last[calm], called_for[calm]
        self._room = settings[calm] * optimizer.limits.sign.to_numpy()[self.moving]
        self.stretch = np.cumsum(upset)[calm]  # equal for blocks with no move or stop between

    @cached_property
    def typical(self) -> State:
        """One state: the mean values, and the flags as they mostly were."""
        on = np.flatnonzero(self.samples.on(slice(None)))
        rows = on[:: -(-len(on) // _TYPICAL_SAMPLES)] if len(on) else np.zeros(1, int)
        state = self.samples.state(rows)
        mostly: dict[str, Any] = {
            name: np.sort(getattr(state, name), axis=0)[[len(rows) // 2]]
            for name in ("limits", "active", "setpoint", "rise", "fall")
        }
        value = state.value.mean(axis=0, keepdims=True)
        return replace(state.take(slice(-1, None)), value=value, **mostly)

    def solve_typical(self, limits: np.ndarray) -> Optima:
        """The optima of the typical state for each row of `limits`."""
        state = replace(self.typical.take(np.zeros(len(limits), int)), limits=limits)
        optima = self.optimizer.solve(state.without_steps())
        # An MV that only its max_step holds has no optimum without it.
        return self.optimizer.solve(state) if len(optima.errors) == len(limits) else optima

    def _settings(self, rows: np.ndarray) -> tuple[list[int], np.ndarray]:
        """The limits that differ between those samples, and their settings: [row, limit]."""
        table, columns = self.optimizer.limits, self.samples.history.columns
        keys = list(zip(table.name, table.side, strict=True))
        moving = [
            k
            for k, key in enumerate(keys)
            if key in columns and (columns[key][rows] != columns[key][rows[0]]).any()
        ]
        filed = self.samples.now.limits[0, moving]
        return moving, self.samples.gather([keys[k] for k in moving], filed, rows)

    def _called_for(self, limits: np.ndarray) -> np.ndarray:
        """[row, MV]: the typical optimum for these settings. NaN before the latest sets."""
        if not self.moving:
            return np.zeros((len(limits), self._mvs))
        found = np.full((len(limits), self._mvs), np.nan)
        changed = np.r_[True, (limits[1:] != limits[:-1]).any(axis=1)]
        starts = np.flatnonzero(changed)[-affordable(self.optimizer) :]
        sets = np.repeat(self.typical.limits, len(starts), axis=0)
        sets[:, self.moving] = limits[starts]
        mvs = self.solve_typical(sets).sweep.array("mv") / self.scale[: self._mvs]
        found[starts[0] :] = mvs[np.cumsum(changed[starts[0] :]) - 1]
        return found

    @property
    def count(self) -> int:
        """The moves with a calm block on each side. Those too close together to part are one."""
        jumps = np.abs(np.diff(self.called_for, axis=0)).max(axis=1, initial=0)
        return int(((jumps > self._material) & (np.diff(self.stretch) > 0)).sum())

    @cached_property
    def rows(self) -> np.ndarray:
        """[block, k]: the samples that are read, spread evenly over each calm block."""
        sizes = self.last - self.first + 1
        most = _READ_CELLS // (len(self.scale) * max(len(sizes), 1))
        count = max(min(most, sizes.max(initial=1)), 1)
        return self.first[:, None] + (sizes[:, None] * (np.arange(count) + 0.5) / count).astype(int)

    @cached_property
    def state(self) -> State:
        """At each of `rows`, with every CV where it will settle."""
        return self.samples.state(self.rows.ravel())

    def means(self, values: np.ndarray) -> np.ndarray:
        """From a row for each of `rows` to one for each calm block."""
        return values.reshape(*self.rows.shape, values.shape[1]).mean(axis=1)

    @cached_property
    def minutes(self) -> np.ndarray:
        """The middle of each calm block."""
        return self.samples.history.minutes[self.rows].mean(axis=1)

    @cached_property
    def values(self) -> np.ndarray:
        """[block, variable], in scales; NaN where the history does not say. A ramp whose level is
        logged, and not its slope, counts as held steady."""
        samples, rows = self.samples, self.rows.ravel()
        columns, fields = samples.history.columns, ("value", "predicted", "slope")
        logged = np.array([any((v, f) in columns for f in fields) for v in samples.names])
        lost = samples.field("dropped", False, rows)
        lost[:, self._mvs :] |= ~self.state.active[:, self._mvs :]
        found = self.means(self.state.columns.forward(self.state.value)) / self.scale
        return np.where(logged & (self.means(lost) == 0) & np.isfinite(found), found, np.nan)

    @cached_property
    def dvs(self) -> np.ndarray:
        """[block, column]: each logged DV now, and a while before, for its effect that lags."""
        plant, history = self.samples.plant, self.samples.history
        earlier = history.minutes.searchsorted(history.minutes[self.rows] - self.wait / 3)
        found = []
        for name in plant.dvs.index:
            for rows in (self.rows, earlier) if (name, "value") in history.columns else ():
                values = history.columns[name, "value"][rows]
                if name in plant.transforms:
                    values = plant.transforms[name].forward(values)
                means = values.mean(axis=1)
                read = np.isfinite(means)
                if read.any() and np.ptp(means[read]) > _STILL * np.abs(means[read]).max():
                    means = np.interp(self.minutes, self.minutes[read], means[read])
                    found.append((means - means.mean()) / means.std())
        return np.reshape(found, (len(found), len(self.minutes))).T

    def unread_mvs(self) -> np.ndarray:
        """For each MV: is it mostly unknown where it was?"""
        return np.isnan(self.values[:, : self._mvs]).mean(axis=0) > 0.5

    def blocks(self, gains: np.ndarray) -> Blocks:
        """The data of the regression, for these stated gains in units of the scales."""
        mvs, cvs = np.split(self.values, [self._mvs], axis=1)
        mvs = np.where(self.unread_mvs(), 0.0, mvs)
        biases = cvs - mvs @ gains.T
        clamped = (self._room < self._room.max(axis=0)).astype(float)
        series = mvs, self.called_for, biases, self.dvs, clamped, clamped[:, :0]
        blocks = Blocks(self.minutes, self.lag, gains, *series)
        return blocks.take(~np.isnan(mvs).any(axis=1))


def _nearest(blocks: np.ndarray, moves: np.ndarray, most: int) -> np.ndarray:
    """The blocks nearest to a move, which say most about it."""
    edges = np.r_[-np.inf, moves, np.inf]
    place = edges.searchsorted(blocks)
    distance = np.minimum(blocks - edges[place - 1], edges[place] - blocks)
    return np.sort(blocks[np.argsort(distance, kind="stable")[:most]])

"""Bins that are shifted for each row and column: the first solution of `minimal`, with no solver.

An offset for each row and one for each column cancel in every cross-ratio, so the guarantee of
binning survives them. They are chosen to put the gains that rules name on bins, then to bring
the bins near the other gains, and then so that no pair is reversed.
"""

import time

import numpy as np

from apcopt.studies.condition import scan
from apcopt.studies.condition.binning import HELD, levels, to_nearest_bin
from apcopt.studies.condition.task import Task

_FITTING_PASSES = 6
_MOST_TRIALS = 60
_SURE_STEPS = 200  # a fraction of a second, which is taken whatever the deadline
_STEPS_A_PAIR = 20
_SIGNS = np.array([1, 1, -1, -1])  # of a pair's four gains in its c


class ShiftedBins:
    """`shifts` are of the rows and then the columns. Those of one group can only move as one."""

    def __init__(self, task: Task) -> None:
        self.task, self.levels = task, levels(task)
        self.shifts, self.groups = np.zeros(sum(task.gains.shape)), np.arange(sum(task.gains.shape))
        self._anchor()
        self._fit()

    @property
    def offsets(self) -> np.ndarray:
        rows = len(self.task.cvs)
        return self.shifts[:rows, None] - self.shifts[None, rows:]

    def unreverse(self, deadline: float) -> None:
        """Shift until binning every gain would reverse no pair, or until that seems hopeless.

        Each step takes a reversed pair and makes the best shift of one of its rows or columns.
        A pair that stays reversed weighs more and more, which leads out of local minima.
        """
        task, random = self.task, np.random.default_rng(0)
        pairs = task.named("side")
        now = scan.log_cross_ratio(task.gains, pairs)
        pairs, now = pairs[np.abs(now) < task.separation], now[np.abs(now) < task.separation]
        groups = self.groups[pairs + np.array([0, 0, 1, 1]) * len(task.cvs)]
        touching = {g: np.flatnonzero((groups == g).any(axis=1)) for g in np.unique(groups)}
        weights = np.ones(len(pairs))
        for step in range(_SURE_STEPS + _STEPS_A_PAIR * len(pairs)):
            rests = scan.corners(self.levels - self.offsets, pairs)
            wrong = np.flatnonzero(self._is_reversed(rests, now))
            if not len(wrong) or (step >= _SURE_STEPS and time.monotonic() > deadline):
                return
            chosen, moves = random.choice(wrong), []
            for group in np.unique(groups[chosen]):
                near = touching[group]
                inside = (groups[near] == group).T.astype(int)
                ways = inside[[0, 1, 0, 1]] - inside[[2, 3, 3, 2]]
                trials = np.append(0.0, (np.arange(23) + random.random()) / 23 * task.separation)
                moved = rests[:, near] - trials[:, None, None] * ways
                costs = self._is_reversed(moved, now[near]) @ weights[near]
                moves.append((costs.min() - costs[0], group, trials[costs.argmin()]))
            change, group, shift = min(moves)
            self.shifts[self.groups == group] += shift
            weights[chosen] += change >= 0

    def _is_reversed(self, rests: np.ndarray, now: np.ndarray) -> np.ndarray:
        """`rests` holds the four gains of each pair, measured from the shifted bins."""
        delta = self.task.separation
        bins = np.floor((rests + np.log1p(self.task.change_limit)) / delta)
        return _SIGNS @ bins * now < 0

    def _anchor(self) -> None:
        """Any set of gains can be put on bins, unless it forms a loop of rows and columns."""
        task, shifts, groups = self.task, self.shifts, self.groups
        in_pairs = scan.cells(task.gains.shape, task.named("keep", "collinear")) > 0
        for marks in (task.marked(*HELD), in_pairs):
            for row, column in np.argwhere(marks & (task.gains != 0)):
                place = len(task.cvs) + column
                if groups[row] != groups[place]:
                    tied = groups == groups[row]
                    rest = self.levels[row, column] - shifts[row] + shifts[place]
                    shifts[tied] += rest % task.separation
                    groups[tied] = groups[place]

    def _fit(self) -> None:
        """Each group in turn takes the shift that changes its gains least."""
        task, shifts, groups = self.task, self.shifts, self.groups
        rows, columns = np.nonzero(task.gains)
        logs, columns = self.levels[rows, columns], columns + len(task.cvs)
        for group in np.tile(np.unique(groups), _FITTING_PASSES):
            ways = (groups[rows] == group).astype(int) - (groups[columns] == group)
            moved = np.flatnonzero(ways)
            rest = logs[moved] - shifts[rows[moved]] + shifts[columns[moved]]
            # The best shift puts one more gain on a bin.
            trials = np.append(0.0, (rest * ways[moved])[:_MOST_TRIALS] % task.separation)
            changes = np.log(to_nearest_bin(rest - trials[:, None] * ways[moved], task))
            shifts[groups == group] += trials[np.abs(changes).sum(axis=1).round(9).argmin()]

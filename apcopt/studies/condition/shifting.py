"""Bins that are shifted for each row and column: the first solution of `minimal`, with no solver.

An offset for each row and one for each column cancel in every cross-ratio, so the guarantee of
binning survives them. They are chosen to put the gains that must not move on bins, then to bring
the bins near the other gains, and then by a local search until every pair ends where it may.
"""

import time

import numpy as np

from apcopt.studies.condition import scan
from apcopt.studies.condition.binning import HELD, bin_gains, levels, to_nearest_bin
from apcopt.studies.condition.task import Task

_FITTING_PASSES = 6
_MOST_TRIALS = 60  # shifts that are tried for one row or column in one step
_SURE_STEPS = 200  # a fraction of a second, which is taken whatever the deadline
_STEPS_A_PAIR = 20
_SIGNS = np.array([1, 1, -1, -1])  # of a pair's four gains in its c


def binned_matrices(task: Task, deadline: float) -> list[np.ndarray]:
    """Matrices that may be repairs. The last has every gain on the best bins that were found."""
    bins = ShiftedBins(task)
    bins.search(deadline)
    return [
        bin_gains(task, everything, offsets).gains
        for everything, offsets in ((False, 0.0), (False, bins.offsets), (True, bins.offsets))
    ]


class ShiftedBins:
    """`shifts` are of the rows and then the columns. Those of one group can only move as one."""

    def __init__(self, task: Task) -> None:
        self.task, self.levels = task, levels(task)
        self.shifts, self.groups = np.zeros(sum(task.gains.shape)), np.arange(sum(task.gains.shape))
        self._anchor()
        self._fit()

    @property
    def offsets(self) -> np.ndarray:
        """The shift of each gain's bins, in logarithms."""
        rows = len(self.task.cvs)
        return self.shifts[:rows, None] - self.shifts[None, rows:]

    def search(self, deadline: float) -> None:
        """Shift until binning every gain would put no pair at a forbidden end; or keep the best.

        Each step takes such a pair, and makes the best shift of one of its rows or columns. A pair
        that stays wrong weighs more and more, which leads out of local minima (Morris's breakout
        method, 1993).
        """
        random, (pairs, allowed) = np.random.default_rng(0), _allowed_ends(self.task)
        groups = self.groups[pairs + np.array([0, 0, 1, 1]) * len(self.task.cvs)]
        touching = {g: np.flatnonzero((groups == g).any(axis=1)) for g in np.unique(groups)}
        weights, fewest, best = np.ones(len(pairs)), len(pairs) + 1, self.shifts
        for step in range(_SURE_STEPS + _STEPS_A_PAIR * len(pairs)):
            places = scan.corners(self._places(), pairs)
            wrong = np.flatnonzero(_is_wrong(places, allowed))
            if len(wrong) < fewest:
                fewest, best = len(wrong), self.shifts.copy()
            if not len(wrong) or (step >= _SURE_STEPS and time.monotonic() > deadline):
                break
            chosen, moves = random.choice(wrong), []
            for group in np.unique(groups[chosen]):
                near = touching[group]
                inside = (groups[near] == group).T.astype(int)
                ways = inside[[0, 1, 0, 1]] - inside[[2, 3, 3, 2]]
                trials = _trials(places[:, near], ways, random)
                moved = places[:, near] - trials[:, None, None] * ways
                costs = _is_wrong(moved, allowed[near]) @ weights[near]
                k = costs[1:].argmin() + 1 if len(trials) > 1 else 0
                moves.append((costs[k] - costs[0], random.random(), group, trials[k]))
            change, _, group, shift = min(moves)
            self.shifts[self.groups == group] += shift * self.task.separation
            weights[chosen] += change >= 0
        self.shifts = best

    def _places(self) -> np.ndarray:
        """Each gain in units of δ, such that the whole part is the number of its nearest bin."""
        task = self.task
        return (self.levels - self.offsets + np.log1p(task.change_limit)) / task.separation

    def _anchor(self) -> None:
        """Any set of gains can be put on bins, unless it forms a loop of rows and columns."""
        task, shifts, groups = self.task, self.shifts, self.groups
        for row, column in np.argwhere(task.marked(*HELD) & (task.gains != 0)):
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


def _allowed_ends(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """The pairs to watch, and whether each may end with c below, at or above 0.

    If no two rows that are adjacent in the order of a ratio change places, then none do.
    """
    gains, named = task.gains, task.named("keep", "collinear", "apart")
    adjacent = scan.within(gains, task.separation, adjacent=True)
    pairs = np.unique(np.vstack([adjacent, named[scan.can_be_collinear(gains, named)]]), axis=0)
    side = scan.side(gains, pairs) * scan.among(pairs, task.named("side"))
    allowed = np.column_stack([side <= 0, ~scan.among(pairs, task.named("apart")), side >= 0])
    allowed[scan.among(pairs, task.named("keep", "collinear"))] = [False, True, False]
    return pairs, allowed


def _is_wrong(places: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """`places` has the four gains of each pair on its second last axis."""
    ends = np.sign(_SIGNS @ np.floor(places)).astype(int) + 1
    return ~allowed[np.arange(len(allowed)), ends]


def _trials(places: np.ndarray, ways: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """No shift; and one from each span between two shifts at which a gain changes its bin."""
    breaks = np.unique((places * ways)[ways != 0] % 1)
    spans = np.diff(breaks, append=breaks[:1] + 1)
    middles = (breaks + spans / 2)[spans > scan.ROUNDING]
    return np.append(0.0, random.permutation(middles)[:_MOST_TRIALS])

"""Repair by binning (O'Connor, Lim and Elnawawi, 2022).

Scaled gains move to the nearest of the bins (1 − 1/R)ⁱ. The log cross-ratio of four binned
gains is a whole multiple of δ, so their pair is collinear or has an RGA number of R at most.
"""

import numpy as np

from apcopt.errors import InputError
from apcopt.studies.condition import scan
from apcopt.studies.condition.task import Repair, Task

_HELD = ("lock", "ratio", "balance")  # binning can keep these only by not touching their gains
_FITTING_PASSES = 6
_MOST_TRIALS = 60


def repair(task: Task, method: str) -> Repair:
    """Bin by "bin" or "bin-all", or else say which rule stands in the way."""
    binned = bin_gains(task, everything=method == "bin-all")
    blamed, left = task.broken(binned.gains), task.scan(binned.gains)[0]
    if not blamed:
        in_left = scan.cells(task.gains.shape, left)
        blamed = [rule for rule in task.having(*_HELD) if rule.of(in_left).any()]
    if blamed:
        labels = "; ".join(rule.label for rule in blamed[:5])
        raise InputError(
            f"conditioning: the method '{method}' cannot honour {labels}"
            f"{f' and {len(blamed) - 5} more' if len(blamed) > 5 else ''}, since it can only move "
            "each gain to its nearest bin. Use --method minimal, which takes every kind of rule."
        )
    return binned


def bin_gains(task: Task, everything: bool = False, offsets: np.ndarray | float = 0.0) -> Repair:
    """Bin the gains of offending pairs, then those of pairs that offend in turn, and so on.

    Each gain is binned once at most. `offsets` shift the bins, in logarithms.
    """
    targets = task.gains * _to_nearest_bin(_levels(task) - offsets, task)
    waiting = (task.gains != 0) & ~task.marked(*_HELD)
    gains, rounds = task.gains.copy(), 0
    while True:
        chosen = waiting & (everything or scan.cells(gains.shape, task.scan(gains)[0]) > 0)
        if not chosen.any():
            return Repair(gains, rounds)
        gains[chosen] = targets[chosen]
        waiting &= ~chosen
        rounds += 1


def fitted_offsets(task: Task) -> np.ndarray:
    """Offsets that put the gains which rules name on bins, and bring the bins near the others.

    An offset for each row and one for each column cancel in every cross-ratio, so the guarantee
    survives them. Each group of rows and columns in turn takes the shift that suits it best.
    """
    levels = _levels(task)
    shifts, groups = _anchor(task, levels)
    rows, columns = np.nonzero(task.gains)
    levels, columns = levels[rows, columns], columns + len(task.cvs)
    for group in np.tile(np.unique(groups), _FITTING_PASSES):
        ways = (groups[rows] == group).astype(int) - (groups[columns] == group)
        moved = np.flatnonzero(ways)
        rest = levels[moved] - shifts[rows[moved]] + shifts[columns[moved]]
        # The best shift puts one more gain on a bin.
        trials = np.append(0.0, (rest * ways[moved])[:_MOST_TRIALS] % task.separation)
        changes = np.log(_to_nearest_bin(rest - trials[:, None] * ways[moved], task))
        shifts[groups == group] += trials[np.abs(changes).sum(axis=1).round(9).argmin()]
    return shifts[: len(task.cvs), None] - shifts[None, len(task.cvs) :]


def _anchor(task: Task, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shifts of the rows and then the columns, and the groups that can now shift only as one.

    Any set of gains can be put on bins in this way, unless it forms a loop of rows and columns.
    """
    in_pairs = scan.cells(levels.shape, task.named("keep", "collinear")) > 0
    anchors = [np.argwhere(marks & (task.gains != 0)) for marks in (task.marked(*_HELD), in_pairs)]
    shifts, groups = np.zeros(sum(levels.shape)), np.arange(sum(levels.shape))
    for row, column in np.concatenate(anchors):
        place = len(task.cvs) + column
        if groups[row] != groups[place]:
            tied = groups == groups[row]
            shifts[tied] += (levels[row, column] - shifts[row] + shifts[place]) % task.separation
            groups[tied] = groups[place]
    return shifts, groups


def _levels(task: Task) -> np.ndarray:
    sizes = np.abs(task.scaled(task.gains))
    return np.log(sizes, out=np.zeros(sizes.shape), where=sizes > 0)


def _to_nearest_bin(levels: np.ndarray, task: Task) -> np.ndarray:
    """The multiplier for each gain. Nearest is by difference, not by ratio, as in the paper."""
    rise = np.mod(-levels, task.separation)  # in logarithms, to the bin above
    # The margins keep rounding, and so the choice of units, from deciding anything.
    goes_up = np.expm1(rise) <= task.change_limit + 1e-12
    change = np.where(goes_up, rise, rise - task.separation)
    return np.exp(np.where(np.abs(change) < 2e-14, 0.0, change))

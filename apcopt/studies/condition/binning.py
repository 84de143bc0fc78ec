"""Repair by binning (O'Connor, Lim and Elnawawi, 2022).

Scaled gains move to the nearest of the bins (1 − 1/R)ⁱ. The log cross-ratio of four binned
gains is a whole multiple of δ, so their pair is collinear or has an RGA number of R at most.
"""

from dataclasses import replace

import numpy as np

from apcopt.errors import InputError
from apcopt.studies.condition import scan
from apcopt.studies.condition.task import Repair, Task

HELD = ("lock", "ratio", "balance")  # binning can keep these only by not touching their gains


def repair(task: Task, method: str) -> Repair:
    """Bin by "bin" or "bin-all", or else say which rule stands in the way."""
    binned = bin_gains(task, everything=method == "bin-all")
    blamed, left = task.broken(binned.gains), task.scan(binned.gains)[0]
    if not blamed:
        in_left = scan.cells(task.gains.shape, left)
        blamed = [rule for rule in task.having(*HELD) if rule.of(in_left).any()]
    if blamed:
        labels = "; ".join(rule.label for rule in blamed[:5])
        raise InputError(
            f"conditioning: the method '{method}' cannot honour {labels}"
            f"{f' and {len(blamed) - 5} more' if len(blamed) > 5 else ''}, since it can only move "
            "each gain to its nearest bin. Use --method minimal, which takes every kind of rule."
        )
    return replace(binned, gains=task.without_polish(binned.gains))


def bin_gains(task: Task, everything: bool = False, offsets: np.ndarray | float = 0.0) -> Repair:
    """Bin the gains of offending pairs, then those of pairs that offend in turn, and so on.

    Each gain is binned once at most. `offsets` shift the bins, in logarithms. Where the task
    forbids it, a pair that has been reversed offends too.
    """
    targets = task.gains * to_nearest_bin(levels(task) - offsets, task)
    waiting = (task.gains != 0) & ~task.marked(*HELD)
    gains, rounds = task.gains.copy(), 0
    while True:
        offending = task.scan(gains)[0]
        if task.having("side"):
            offending = np.vstack([offending, task.reversed(gains)])
        chosen = waiting & (everything or scan.cells(gains.shape, offending) > 0)
        if not chosen.any():
            return Repair(gains, rounds)
        gains[chosen] = targets[chosen]
        waiting &= ~chosen
        rounds += 1


def levels(task: Task) -> np.ndarray:
    """The logarithm of each scaled gain's size."""
    sizes = np.abs(task.scaled(task.gains))
    return np.log(sizes, out=np.zeros(sizes.shape), where=sizes > 0)


def to_nearest_bin(logs: np.ndarray, task: Task) -> np.ndarray:
    """The multiplier for each gain. Nearest is by difference, not by ratio, as in the paper."""
    rise = np.mod(-logs, task.separation)  # in logarithms, to the bin above
    # The margins keep rounding, and so the choice of units, from deciding anything.
    goes_up = np.expm1(rise) <= task.change_limit + scan.OF_A_SUM
    change = np.where(goes_up, rise, rise - task.separation)
    return np.exp(np.where(np.abs(change) < scan.OF_A_LOGARITHM, 0.0, change))

"""Ranked objectives: the face that each rank leaves to the next, and the duals of them all.

The optima of a linear objective are the feasible points that keep to every constraint with a
multiplier. Those constraints are "pinned" for the later ranks, where their multipliers may have
either sign. That is exact, where a row that bounds the objective is degenerate.
"""

from collections.abc import Sequence

import numpy as np

from apcopt.solve.checking.kkt import Checker
from apcopt.solve.problem import Instance

_AT_BOUND = 1e-9


def clear(multipliers: np.ndarray, rows: int) -> np.ndarray:
    """The multipliers, with 0 for those that are rounding."""
    sizes = np.abs(multipliers)
    largest = sizes[:, :rows].max(axis=1, initial=0.0, keepdims=True)
    return multipliers * (sizes > 1e-8 + 1e-11 * np.minimum(largest, 1e7))


def as_if_held(earlier: Sequence[np.ndarray], last: np.ndarray, ranged: np.ndarray) -> np.ndarray:
    """The multipliers that the last objective would have if rows held the earlier ones.

    It adds the least of each rank that gives every constraint which that rank pins the right
    sign. Only those that are `ranged`, and so no equations, have one.
    """
    first, total = [], last
    for multipliers in earlier:
        first.append((multipliers != 0) & ranged)
        ranged = ranged & ~first[-1]
    for multipliers, pins in zip(earlier[::-1], first[::-1], strict=True):
        with np.errstate(all="ignore"):
            share = -np.fmin.reduce(total / multipliers * pins, axis=1, initial=0.0)
        total = total + share[:, None] * multipliers
    return total


class RankChecker:
    """Checks exact answers to linear objectives in rank order. `costs` are the earlier ones."""

    def __init__(self, checker: Checker, costs: np.ndarray, rows: int) -> None:
        self._checker, self._costs = checker, costs
        self._idle = [clear(np.append(np.zeros(rows), cost)[None], rows) for cost in costs]
        self._idle_pins = _pins(self._idle)

    def check(
        self,
        instance: Instance,
        x: np.ndarray,
        duals: np.ndarray,
        objective: np.ndarray,
        busy: np.ndarray,
        earlier: list[np.ndarray],
        keep: bool,
    ) -> dict[str, np.ndarray]:
        """Columns of a Batch. `duals` are the last rank's, and `earlier` those of the other ranks
        in the samples `busy`. In the rest these are 0: nothing is given up, as is usual."""
        checker, rows = self._checker, duals.shape[1]
        below, above = checker.distances(instance, x)
        low, high = (np.broadcast_to(pins, below.shape).copy(order="F") for pins in self._idle_pins)
        if len(busy):
            ranks = [
                clear(checker.multipliers_of(cost[None], some), rows)
                for cost, some in zip(self._costs, earlier, strict=True)
            ]
            low[busy], high[busy] = _pins(ranks)
        off_face = ((low & (below < -_AT_BOUND)) | (high & (above < -_AT_BOUND))).any(axis=1)
        pinned = low | high
        residuals = checker.exact_residuals(instance, x, duals, objective, (below, above), pinned)
        residuals[off_face, 2] = np.inf

        found = {"residuals": residuals, "reached": x @ self._costs.T}
        found["priced"] = (duals != 0) | pinned[:, :rows]
        if keep:
            found["multipliers"] = kept = np.empty((len(x), len(self._idle) + 1, below.shape[1]))
            kept[:, :-1] = np.vstack(self._idle)
            kept[:, -1] = checker.multipliers(instance, x, duals)
        if len(busy):
            if keep:
                kept[busy, :-1] = np.stack(ranks, axis=1)
            last = checker.multipliers(instance, x, duals)[busy]
            ranged = (instance.lower < instance.upper)[busy]
            duals[busy] = as_if_held(ranks, last, ranged)[:, :rows]
        return found


def _pins(ranks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """What must be at its lower bound, and what at its upper: by the first rank that says."""
    low, high = ranks[0] > 0, ranks[0] < 0
    for multipliers in ranks[1:]:
        low, high = low | ((multipliers > 0) & ~high), high | ((multipliers < 0) & ~low)
    return low, high

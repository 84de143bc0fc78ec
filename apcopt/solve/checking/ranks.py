"""Ranked objectives: the face that each rank leaves to the next, and the duals of them all.

The optima of a linear objective are the feasible points that keep to every constraint with a
multiplier. Those constraints are "pinned" for the later ranks, where their multipliers may have
either sign. That is exact, where a row that bounds the objective is degenerate.
"""

from collections.abc import Sequence

import numpy as np


def clear(multipliers: np.ndarray, rows: int) -> np.ndarray:
    """The multipliers, with 0 for those that are rounding."""
    sizes = np.abs(multipliers)
    noise = 1e-8 + 1e-11 * sizes[:, :rows].max(axis=1, initial=0.0, keepdims=True)
    return multipliers * (sizes > noise)


def as_if_held(earlier: Sequence[np.ndarray], last: np.ndarray) -> np.ndarray:
    """The multipliers that the last objective would have if rows held the earlier ones.

    `earlier` has 0 for each equation. Returns how much of each rank to add: the least that gives
    every constraint which it pins the right sign.
    """
    pinned, first = np.zeros(last.shape, dtype=bool), []
    for multipliers in earlier:
        first.append((multipliers != 0) & ~pinned)
        pinned = pinned | first[-1]
    shares, total = np.zeros((len(last), len(earlier))), last
    for rank in reversed(range(len(earlier))):
        needed = np.divide(-total, earlier[rank], out=np.zeros_like(total), where=first[rank])
        shares[:, rank] = needed.max(axis=1, initial=0.0)
        total = total + shares[:, [rank]] * earlier[rank]
    return shares

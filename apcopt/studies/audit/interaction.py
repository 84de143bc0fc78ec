"""Clamps that hide behind each other: the limits that pay only when they move together."""

import numpy as np

from apcopt.studies.audit.ordering import costs_something
from apcopt.studies.audit.releases import Releases


def must_move_together(releases: Releases) -> list[int]:
    """For one sample. Empty unless the joint loss exceeds the sum of the single losses."""
    tightened = np.flatnonzero(releases.tightened[0]).tolist()
    if len(tightened) < 2:
        return []
    rounding = 10 * releases.optimizer.rounding

    def gain(limits: list[int]) -> np.ndarray:
        which = np.isin(np.arange(releases.tightened.shape[1]), limits)
        return releases.release(np.array([0]), which[None])[0][0, :-1]

    def exceeds(more: np.ndarray, less: np.ndarray) -> bool:
        excess = more - less
        clear = np.abs(excess) > rounding + 1e-7 * np.abs(more)
        return bool(costs_something(np.where(clear, excess, 0.0)[None])[0])

    joint, alone = gain(tightened), {k: gain([k]) for k in tightened}
    if not exceeds(joint, np.sum(list(alone.values()), axis=0)):
        return []
    needed = tightened
    for k in tightened:
        others = [other for other in needed if other != k]
        if not exceeds(joint, gain(others)):
            needed = others
    # One that adds to the group just what it gains alone can move alone.
    group = [k for k in needed if exceeds(joint, gain([o for o in needed if o != k]) + alone[k])]
    return group if len(group) > 1 else needed

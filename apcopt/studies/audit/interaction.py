"""Interacting limits: the clamps that pay only when they move together."""

from collections.abc import Collection

import numpy as np

from apcopt.controller.outcome import lexicographically_positive
from apcopt.studies.audit.releases import Releases

_ADDITIVE = 1e-7  # of the joint loss: an excess below this is the rounding of a sum


def must_move_together(releases: Releases, but: Collection[int] = ()) -> list[int]:
    """For one sample. Empty unless the joint loss exceeds the sum of the single losses.

    The limits `but` stay where they are.
    """
    tightened = [k for k in np.flatnonzero(releases.tightened[0]).tolist() if k not in but]
    if len(tightened) < 2:
        return []
    rounding = 10 * releases.before.noise.counted[0]

    def loss(limits: list[int]) -> np.ndarray:
        which = np.isin(np.arange(releases.tightened.shape[1]), limits)
        return releases.release(np.array([0]), which[None])[0].counted[0]

    def exceeds(more: np.ndarray, less: np.ndarray) -> bool:
        excess = more - less
        clear = np.abs(excess) > rounding + _ADDITIVE * np.abs(more)
        return bool(lexicographically_positive(np.where(clear, excess, 0.0)[None])[0])

    joint, alone = loss(tightened), {k: loss([k]) for k in tightened}
    if not exceeds(joint, np.sum(list(alone.values()), axis=0)):
        return []
    needed = tightened
    for k in tightened:
        others = [other for other in needed if other != k]
        if not exceeds(joint, loss(others)):
            needed = others
    # One that adds to the group just what it gains alone can move alone.
    group = [k for k in needed if exceeds(joint, loss([o for o in needed if o != k]) + alone[k])]
    group = group if len(group) > 1 else needed
    # At true costs, a group may merely lose less than its members would, one by one.
    return group if len(group) > 1 and exceeds(loss(group), np.zeros_like(joint)) else []

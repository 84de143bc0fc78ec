"""The warm start: from the active set of one sample to that of the next, a change at a time.

This is the parametric active-set method (Best 1996; Ferreau, Bock and Diehl 2008). Any margins
that are all positive are the optimum of some problem with the present set. On the straight way
from that problem to the wanted one, the first margin to reach 0 says what enters or leaves.
"""

from functools import cache

import numpy as np

from apcopt.solve.warm.active_set import LOWER, UPPER, ActiveSet, Singular, Trial

_TOLERANCE = 2e-10
_PULL_TOLERANCE = 1e-9
_SMALL_PIVOT = 1e-9


def solved(trial: Trial) -> np.ndarray:
    good = trial.margins.min(axis=1) >= -_TOLERANCE
    if trial.pulls.shape[1]:
        good &= np.abs(trial.pulls).max(axis=1) <= _PULL_TOLERANCE
    return good


def follow(
    active: ActiveSet,
    margins: np.ndarray,
    cost: np.ndarray,
    bounds: np.ndarray,
    trial: Trial,
    most: int,
) -> tuple[ActiveSet, Trial] | None:
    """The set that solves one sample, or None if `most` changes do not reach it or there is none.

    `margins` are those of the last sample that `active` solved; `trial` is its try at this one.
    """
    margins = np.maximum(margins, 0.0) + _tie_breakers(len(margins))
    try:
        for _ in range(most):
            if trial.pulls.shape[1] and np.abs(trial.pulls).max() > _PULL_TOLERANCE:
                worst = np.abs(trial.pulls[0]).argmax()
                anchor = active.reduction.rows + active.anchored[worst]
                active = _drop(active, margins, anchor, -np.sign(trial.pulls[0, worst]))
            else:
                target = trial.margins[0]
                blocking = (target < -_TOLERANCE).nonzero()[0]
                if not len(blocking):
                    return (active, trial) if np.isfinite(target.sum()) else None
                active = _advance(active, margins, target, blocking)
            trial = active.attempt(cost, bounds)
    except Singular:
        pass
    return None


@cache
def _tie_breakers(count: int) -> np.ndarray:
    """Small and all different, so that no two margins reach 0 together and nothing cycles."""
    return np.random.default_rng(0).uniform(1e-7, 1e-6, count)


def _advance(
    active: ActiveSet, margins: np.ndarray, target: np.ndarray, blocking: np.ndarray
) -> ActiveSet:
    """Move `margins` towards `target` until one is 0, and change the set there."""
    now = np.maximum(margins[blocking], 0.0)
    shares = now / (now - target[blocking])
    first = shares.argmin()
    side = int(blocking[first])
    margins += shares[first] * (target - margins)
    margins[side] = 0.0
    count = len(active.state)
    constraint, is_upper = side % count, side >= count
    if active.state[constraint] == (UPPER if is_upper else LOWER):
        return _drop(active, margins, constraint, -1.0 if is_upper else 1.0)
    if active.state[constraint] in (LOWER, UPPER):
        raise Singular  # its bounds are crossed
    return _add(active, margins, side)


def _add(active: ActiveSet, margins: np.ndarray, side: int) -> ActiveSet:
    """Take a side in. If the set already fixes it, one that it makes redundant must leave."""
    reduction, count = active.reduction, len(active.state)
    constraint = side % count
    normal = np.zeros((1, reduction.columns))
    if constraint < reduction.rows:
        normal[0] = reduction.matrix[constraint]
    else:
        normal[0, constraint - reduction.rows] = 1.0
    if side >= count:
        normal = -normal
    duals = active.complete(np.zeros_like(normal), normal, np.zeros((1, len(active.rows))))
    rest = normal - duals @ active.matrix
    noise = _SMALL_PIVOT * max(1.0, np.abs(duals).max(initial=0.0))
    if not active.is_vertex and np.abs(rest[0, active.free]).max() > noise:
        return active.changed(None, side)

    if len(active.anchored):
        sizes = np.abs(rest[0, active.anchored])
        if sizes.max() > noise:
            return active.changed(reduction.rows + active.anchored[sizes.argmax()], side)
    rates = active.multipliers(duals, rest)[0]
    leaving, step = _first_to_vanish(margins[active.sides], rates, noise)
    margins[active.sides] -= step * rates
    margins[side] = step
    return active.changed(active.held[leaving], side)


def _drop(active: ActiveSet, margins: np.ndarray, constraint: int, way: float) -> ActiveSet:
    """Let a constraint go. If the objective is flat that way, move on to the next one."""
    reduction = active.reduction
    direction = np.zeros((1, reduction.columns))
    if constraint >= reduction.rows:
        direction[0, constraint - reduction.rows] = way
    no_cost = np.zeros_like(direction)
    active.complete(direction, no_cost, way * (active.rows == constraint)[None])
    length = np.abs(direction).max()
    bend = np.abs(active.gradient(direction, no_cost)).max()
    if bend > 1e-11 * reduction.curvature * length:
        return active.changed(constraint, None)

    change = active.activity(direction)[0]
    change[active.held] = 0.0
    change[constraint] = way
    rates = np.concatenate([-change, change])
    entering, step = _first_to_vanish(margins, rates, _SMALL_PIVOT * length)
    margins -= step * rates
    return active.changed(constraint, entering)


def _first_to_vanish(margins: np.ndarray, rates: np.ndarray, noise: float) -> tuple[int, float]:
    falling = (rates > noise).nonzero()[0]
    if not len(falling):
        raise Singular
    # The small allowance prefers a large pivot among those that vanish nearly together.
    now = np.maximum(margins[falling], 0.0)
    first = ((now + 1e-12) / rates[falling]).argmin()
    return int(falling[first]), now[first] / rates[falling[first]]

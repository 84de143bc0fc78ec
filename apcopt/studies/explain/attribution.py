"""Shares the move of the targets among the changes, so that the order of those does not matter.

The targets are piecewise linear in the continuous changes, so each gets the integral of its own
derivative along the straight path from one moment to the other: its Aumann-Shapley value. Flags
get their Shapley value. Switching the flags before the path and after it count half each. Where
the MVs themselves stand comes last, and so gets only what nothing else explains.
"""

from itertools import product
from math import comb

import numpy as np

from apcopt.controller.tolerances import POSITION, TIE_BROKEN
from apcopt.errors import SolveError
from apcopt.studies.explain.model import Change, TargetMap

_CELLS, _LEVELS = 16, 5  # a cell with a break is split in so many, so often: to a millionth
_MOST_BREAKS = 300  # more than this at one level is a curve or noise, which splitting cannot end
_NUDGE, _LEAST_NUDGE = 1e-3, 1e-5  # of a piece and of the path: inside one critical region
_MOST_FLAGS = 8  # up to here every subset is solved; beyond it, each flag first and each last


def effects(
    targets: TargetMap, old: np.ndarray, new: np.ndarray, changes: list[Change]
) -> np.ndarray:
    """[change, variable], in the model's units. Each column adds up to that target's move."""
    groups = {
        kind: [k for k, change in enumerate(changes) if change.kind == kind]
        for kind in ("continuous", "discrete", "position")
    }
    slides, flags, positions = ([changes[k] for k in group] for group in groups.values())
    slid = old + _steps(slides, len(old)).sum(axis=0)
    switched, both = (
        _switch(start, new, flags, np.ones((1, len(flags)), bool))[0] for start in (old, slid)
    )
    orders = [(old, slid), (switched, old)] if flags else [(old, slid)]
    shares = [
        np.vstack([_along_path(targets, path, slides), _shapley(targets, start, new, flags)])
        for path, start in orders
    ]
    # One order may pass through conditions that have no optimum.
    if not (sound := [share for share in shares if np.isfinite(share).all()]):
        raise SolveError("there is no optimum between the two moments. Choose a nearer --since.")
    found = np.zeros((len(changes), len(targets.scale)))
    found[groups["continuous"] + groups["discrete"]] = np.mean(sound, axis=0)
    found[groups["position"]] = np.nan_to_num(_along_path(targets, both, positions))
    return found


def _steps(changes: list[Change], size: int) -> np.ndarray:
    steps = np.zeros((len(changes), size))
    for row, change in zip(steps, changes, strict=True):
        row[change.slots] = change.step
    return steps


def _switch(
    start: np.ndarray, new: np.ndarray, flags: list[Change], which: np.ndarray
) -> np.ndarray:
    """A row of conditions for each row of `which`, with those flags as in `new`."""
    found = np.tile(start, (len(which), 1))
    for flag, rows in zip(flags, which.T, strict=True):
        found[np.ix_(rows, flag.slots)] = new[flag.slots]
    return found


def _shapley(
    targets: TargetMap, start: np.ndarray, new: np.ndarray, flags: list[Change]
) -> np.ndarray:
    count = len(flags)
    if not count:
        return np.zeros((0, len(targets.scale)))
    one = np.eye(count, dtype=bool)
    subsets = np.vstack([one[:1] & False, one, ~one, one[:1] | True])
    if count <= _MOST_FLAGS:
        subsets = np.array(list(product((False, True), repeat=count)))
    reached = targets.targets(_switch(start, new, flags, subsets))
    row = {subset.tobytes(): k for k, subset in enumerate(subsets)}
    found = np.zeros((count, reached.shape[1]))
    for k in range(count):
        pairs = [
            (row[s.tobytes()], row.get((s | one[k]).tobytes())) for s in subsets[~subsets[:, k]]
        ]
        solved = [(a, b) for a, b in pairs if b is not None and np.isfinite(reached[[a, b]]).all()]
        if solved:
            before, after = np.array(solved).T
            weights = [1 / comb(count - 1, size) for size in subsets[before].sum(axis=1)]
            marginal = _clear(reached[after] - reached[before], TIE_BROKEN * targets.scale)
            found[k] = np.average(marginal, axis=0, weights=weights)
    return _adding_up(found, reached[-1] - reached[0], targets.scale)


def _along_path(targets: TargetMap, start: np.ndarray, changes: list[Change]) -> np.ndarray:
    steps, scale = _steps(changes, len(start)), targets.scale
    found = np.zeros((len(changes), len(scale)))
    if not changes:
        return found
    places, reached = _breakpoints(targets, start, steps.sum(axis=0))
    if not np.isfinite(reached).all():
        return found + np.nan
    lengths, moves = np.diff(places), np.diff(reached, axis=0)
    jumps = lengths < 2.0 * _CELLS**-_LEVELS
    for move in moves[jumps]:
        found += np.outer(_jump_shares(targets, steps, move), move)
    if changes[0].kind != "position" or _clear(moves, TIE_BROKEN * scale).any():
        middles = start + np.outer((places[:-1] + lengths / 2)[~jumps], steps.sum(axis=0))
        found += _integrals(targets, middles, lengths[~jumps], changes, steps)
    return _adding_up(found, reached[-1] - reached[0], scale)


def _breakpoints(
    targets: TargetMap, start: np.ndarray, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The places from 0 to 1 between which the targets are straight, and the targets there."""
    noise, cells = TIE_BROKEN * targets.scale, np.array([0.0])
    found: dict[float, np.ndarray] = {}
    for level in range(1, _LEVELS + 1):
        grid = cells[:, None] + np.arange(_CELLS + 1) * float(_CELLS) ** -level
        reached = targets.targets(start + np.outer(grid, step))
        found.update(zip(grid.ravel(), reached, strict=True))
        bends = (np.abs(np.diff(reached.reshape(*grid.shape, -1), 2, axis=1)) > noise).any(axis=2)
        # A cell is straight if it is in line with a neighbour.
        bends = np.pad(bends, [(0, 0), (1, 1)], constant_values=True)
        cells = grid[:, :-1][bends[:, :-1] & bends[:, 1:]]
        if not 0 < len(cells) <= _MOST_BREAKS:
            break
    places = np.array(sorted(found))
    reached, kept = np.array([found[place] for place in places]), [0]
    for k in range(1, len(places) - 1):
        share = (places[k] - places[kept[-1]]) / (places[k + 1] - places[kept[-1]])
        line = reached[kept[-1]] + share * (reached[k + 1] - reached[kept[-1]])
        if not (np.abs(reached[k] - line) <= noise).all():
            kept.append(k)
    return places[[*kept, -1]], reached[[*kept, -1]]


def _integrals(
    targets: TargetMap,
    middles: np.ndarray,
    lengths: np.ndarray,
    changes: list[Change],
    steps: np.ndarray,
) -> np.ndarray:
    """The sum over the pieces of each change's derivative times the piece's length."""
    matters = targets.may_matter(middles, changes)
    found = (lengths @ ~matters)[:, None] * targets.direct(steps)
    piece, change = matters.nonzero()
    nudge = np.maximum(_NUDGE * lengths[piece], _LEAST_NUDGE)[:, None]
    ways = [middles[piece] + way * nudge * steps[change] for way in (1, -1)]
    reached = targets.targets(np.vstack([*ways, middles]))
    up, down, centre = np.split(reached, [len(piece), 2 * len(piece)])
    # Equal limits may cross on one side. Where two limits bind together, each side tells half.
    sides = _clear(np.array([up - centre[piece], centre[piece] - down]), POSITION * targets.scale)
    rates = np.nansum(sides, axis=0) / np.maximum(np.isfinite(sides).sum(axis=0), 1) / nudge
    np.add.at(found, change, rates * lengths[piece, None])
    return found


def _jump_shares(targets: TargetMap, steps: np.ndarray, move: np.ndarray) -> np.ndarray:
    """An LP jumps to another vertex as its costs tip: by how much each cost's change favours it."""
    favours = (
        steps[:, targets.slots["cost"]]
        @ _clear(move, TIE_BROKEN * targets.scale)[targets.columns.costed]
    )
    return favours / favours.sum() if favours.sum() < 0 else np.zeros(len(steps))


def _clear(moves: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.where(np.abs(moves) <= noise, 0.0, moves)


def _adding_up(found: np.ndarray, total: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Spread what rounding has left over the effects, by their size, so that a 0 stays 0."""
    rest, sizes = total - found.sum(axis=0), np.abs(found)
    unclaimed = ~sizes.any(axis=0) & (np.abs(rest) > TIE_BROKEN * scale)
    sizes[:, unclaimed] = ((sizes / scale).sum(axis=1) if sizes.any() else np.ones(len(found)))[
        :, None
    ]
    return found + rest * sizes / np.where(sizes.any(axis=0), sizes.sum(axis=0), 1.0)

"""Measures 2×2 submatrices, and finds those near collinearity without looking at the rest.

A set of pairs is an integer array with a row (CV 1, CV 2, MV 1, MV 2) for each, in rising
order. Only submatrices with four non-zero gains count. All that matters of one is its log
cross-ratio c = ln|g₁₁ g₂₂ / (g₁₂ g₂₁)|, which no choice of units changes.
"""

import math
from itertools import combinations

import numpy as np

# A controller keeps seven digits of a gain and of its multiplier. Each is then off by up to 5e-7
# of itself, and c by the sum of eight such errors: less than that says nothing about the process.
ROUNDING = 4e-6
EXACT = 1e-9  # what a repair itself holds to, so that all of that room is left for saving it
_KEY_ERROR = 1e-8  # above the rounding of a sort key in `within`, which may be as large as 1e6
# Relative errors of the arithmetic, each a little above that of the step that it follows:
OF_A_LOGARITHM = 2e-14  # a smaller change of a gain is none
OF_A_SUM = 1e-12  # of a balance, and of the choice between two bins
OF_A_VERTEX = 1e-11  # of an LP's answer, against its bounds
NO_PAIRS = np.zeros((0, 4), dtype=np.intp)


def separation(rga: float) -> float:
    """δ: the |c| at which the RGA number is `rga`."""
    return -math.log1p(-1 / rga)


def scale(gains: np.ndarray, typical_moves: np.ndarray) -> np.ndarray:
    """Typical-move scaling: columns by the typical move, then each row by its largest entry."""
    moved = gains * typical_moves
    largest = np.abs(moved).max(axis=1, keepdims=True)
    return moved / np.where(largest > 0, largest, 1.0)


def corners(matrix: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Four rows: the entries 11, 22, 12 and 21 of each pair."""
    return matrix[pairs.T[[0, 1, 0, 1]], pairs.T[[2, 3, 3, 2]]]


def cells(shape: tuple[int, ...], pairs: np.ndarray) -> np.ndarray:
    """How many of the pairs each gain belongs to."""
    size = math.prod(shape)
    places = corners(np.arange(size).reshape(shape), pairs)
    return np.bincount(places.ravel(), minlength=size).reshape(shape)


def among(pairs: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which of `pairs` are also in `others`."""
    base = max(pairs.max(initial=0), others.max(initial=0)) + 1
    digits = np.int64(base) ** np.arange(4)
    return np.isin(pairs @ digits, others @ digits)


def log_cross_ratio(gains: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """c of each pair, which is 0 where it is collinear."""
    a, d, b, c = np.abs(corners(gains, pairs))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log((a / b) * (d / c))


def can_be_collinear(gains: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Whether the two products of the determinant have one sign, so that they can cancel."""
    return np.sign(corners(gains, pairs)).prod(axis=0) > 0


def is_collinear(gains: np.ndarray, pairs: np.ndarray, slack: float = ROUNDING) -> np.ndarray:
    """Whether the determinant vanishes, to a relative `slack`."""
    return can_be_collinear(gains, pairs) & (np.abs(log_cross_ratio(gains, pairs)) <= slack)


def is_apart(
    gains: np.ndarray, pairs: np.ndarray, rga: float, slack: float = ROUNDING
) -> np.ndarray:
    """Whether the RGA number is at most `rga`, give or take rounding."""
    far = np.abs(log_cross_ratio(gains, pairs)) >= separation(rga) - slack
    return (far | ~can_be_collinear(gains, pairs)) & ~is_collinear(gains, pairs, slack)


def side(gains: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The sign of c, and 0 for a collinear pair. While no gain changes its sign, the determinant
    of a pair that can be collinear changes its own just when this does."""
    c = log_cross_ratio(gains, pairs)
    return np.where(np.abs(c) > ROUNDING, np.sign(c), 0.0)


def is_reversed(before: np.ndarray, after: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Whether the determinant has changed its sign."""
    return side(before, pairs) * side(after, pairs) < 0


def rga_number(gains: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """max(λ, 1 − λ). It is infinite for a collinear pair, and 1 for one with a zero gain."""
    signs = np.sign(corners(gains, pairs)).prod(axis=0)
    ratio = signs * np.nan_to_num(np.exp(-np.abs(log_cross_ratio(gains, pairs))))
    with np.errstate(divide="ignore"):
        return np.where(is_collinear(gains, pairs), np.inf, 1 / (1 - ratio))


def condition_number(scaled: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """σ₁ / σ₂, as σ₁² / |det|. Unlike the RGA number it depends on the scaling."""
    a, d, b, c = corners(scaled, pairs)
    largest = (np.hypot(a + d, b - c) + np.hypot(a - d, b + c)) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_collinear(scaled, pairs), np.inf, largest**2 / np.abs(a * d - b * c))


def scan(gains: np.ndarray, rga: float, slack: float = ROUNDING) -> tuple[np.ndarray, np.ndarray]:
    """The near-collinear pairs, and the collinear ones."""
    pairs = within(gains, max(separation(rga), slack))
    collinear = is_collinear(gains, pairs, slack)
    return pairs[~collinear & ~is_apart(gains, pairs, rga, slack)], pairs[collinear]


def within(gains: np.ndarray, width: float, adjacent: bool = False) -> np.ndarray:
    """Every pair that can be collinear and has |c| ≤ width, with any that miss by rounding.

    For two columns, c is the difference between two rows of ln|g₁ / g₂|. Once the rows are
    sorted by that ratio the pairs are neighbours, so the work follows the pairs found. With
    `adjacent`, only the rows that are next to each other in that order are paired.
    """
    signs = np.sign(gains)
    logs = np.log(np.abs(gains), out=np.zeros(gains.shape), where=gains != 0)
    stride = 2 * np.ptp(logs) + width + 1  # keeps each column and sign out of the others' reach
    found = [NO_PAIRS]
    for first in range(gains.shape[1] - 1):
        rows = np.flatnonzero(signs[:, first])
        places, seconds = np.nonzero(signs[rows, first + 1 :])
        rows, seconds = rows[places], seconds + first + 1
        groups = 2 * seconds + (signs[rows, first] == signs[rows, seconds])
        keys = groups * stride + logs[rows, first] - logs[rows, seconds]
        one, other = _neighbours(keys, width + _KEY_ERROR, adjacent)
        upper, lower = np.minimum(rows[one], rows[other]), np.maximum(rows[one], rows[other])
        found.append(np.column_stack([upper, lower, np.full(len(one), first), seconds[one]]))
    return np.concatenate(found)


def _neighbours(keys: np.ndarray, width: float, adjacent: bool) -> tuple[np.ndarray, np.ndarray]:
    """The places of every two keys that are within `width` of each other."""
    order = np.argsort(keys)
    places, ordered = np.arange(len(keys)), keys[order]
    counts = np.searchsorted(ordered, ordered + width, side="right") - places - 1
    counts = np.minimum(counts, 1) if adjacent else counts
    one = np.repeat(places, counts)
    steps = np.arange(len(one)) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    return order[one], order[one + steps]


def above_condition(scaled: np.ndarray, limit: float) -> np.ndarray:
    """The pairs that are not collinear and have a condition number above `limit`.

    A weak row is enough for that, whatever c is, so here every pair must be looked at.
    """
    found, present = [NO_PAIRS], scaled != 0
    for columns in combinations(range(scaled.shape[1]), 2):
        rows = np.flatnonzero(present[:, columns].all(axis=1))
        if len(rows) > 1:
            both = rows[np.column_stack(np.triu_indices(len(rows), 1))]
            pairs = np.hstack([both, np.broadcast_to(columns, both.shape)])
            numbers = condition_number(scaled, pairs)
            found.append(pairs[(numbers > limit) & np.isfinite(numbers)])
    return np.concatenate(found)

"""Uncorrelated ±1 signals, from shifts of one maximum-length sequence."""

import numpy as np

_PLACES_TRIED = 200
# The middle exponents of a primitive polynomial, for each degree.
_TAPS = {
    **{2: (1,), 3: (2,), 4: (3,), 5: (3,), 6: (5,), 7: (6,), 8: (7, 6, 1), 9: (5,), 10: (7,)},
    **{11: (9,), 12: (11, 10, 4), 13: (12, 11, 8), 14: (13, 12, 2), 15: (14,)},
    **{16: (15, 13, 4), 17: (14,)},
}


def maximum_length_sequence(bits: int) -> np.ndarray:
    """±1, with period 2^bits − 1 and a circular autocorrelation of −1 at every lag but 0."""
    # It is that of scipy.signal.max_len_seq, whose import takes longer than a design.
    sequence = [1] * bits
    for k in range(2**bits - 1 - bits):
        sequence.append((sequence[k] + sum(sequence[k + tap] for tap in _TAPS[bits])) % 2)
    return 2.0 * np.array(sequence) - 1


def signals(count: int, length: int, seed: int) -> np.ndarray:
    """A column for each signal. The shifts are as far apart as they can be.

    Over a whole period any two have a correlation of −1 / period. Over part of one it depends on
    where the part starts, so the best of several starts is taken.
    """
    sequence = maximum_length_sequence(length.bit_length())
    period, rng = len(sequence), np.random.default_rng(seed)
    places = np.arange(length)[:, None] + rng.permutation(count) * period // count
    starts = rng.permutation(period)[: 1 if length == period else _PLACES_TRIED]
    return max((sequence[(places + start) % period] for start in starts), key=_weakest)


def _weakest(columns: np.ndarray) -> float:
    """The variance in the least excited direction; rounded, so that machines agree on ties."""
    return round(float(np.linalg.eigvalsh(np.atleast_2d(np.cov(columns.T)))[0]), 9)

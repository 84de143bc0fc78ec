"""The definitions, applied to every submatrix in turn, and matrices to try them on."""

from itertools import combinations

import numpy as np
import pandas as pd

from apcopt import Plant


def frame(rows):
    """CVs a, b, c, ... and MVs A, B, C, ..."""
    rows = np.array(rows, dtype=float)
    letters = "abcdefghijklmnopqrstuvwxyz"
    return pd.DataFrame(rows, list(letters[: len(rows)]), list(letters.upper()[: rows.shape[1]]))


def random_gains(seed, shape=(8, 5), zeros=0.2):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], shape, p=[0.15, 0.85])
    return frame(signs * rng.lognormal(0, 0.5, shape) * (rng.random(shape) >= zeros))


def ruled(gains, **rules):
    return Plant(gains if isinstance(gains, pd.DataFrame) else frame(gains), conditioning=rules)


def rga_numbers(gains):
    """{(mvs, cvs): RGA number} of every 2×2 without a zero; infinite if it is collinear."""
    found, values = {}, gains.to_numpy()
    for (i, cv1), (k, cv2) in combinations(enumerate(gains.index), 2):
        for (j, mv1), (m, mv2) in combinations(enumerate(gains.columns), 2):
            diagonal, off = values[i, j] * values[k, m], values[i, m] * values[k, j]
            if diagonal and off:
                collinear = abs(diagonal - off) <= 1e-9 * max(abs(diagonal), abs(off))
                relative = np.inf if collinear else diagonal / (diagonal - off)
                found[(mv1, mv2), (cv1, cv2)] = max(relative, 1 - relative)
    return found


def near(gains, rga=12):
    numbers = rga_numbers(gains).items()
    return {pair: number for pair, number in numbers if rga * (1 + 1e-8) < number < np.inf}


def collinear(gains):
    return {pair for pair, number in rga_numbers(gains).items() if number == np.inf}


def names(table):
    return list(zip(table.mvs, table.cvs, strict=True))


def assert_repaired(before, after, rga=12):
    assert not near(after, rga)
    assert np.array_equal(np.sign(after), np.sign(before))
    assert ((after - before).abs() <= before.abs() * (1 / (2 * rga - 1) + 1e-11)).all(axis=None)

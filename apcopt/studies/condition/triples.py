"""Finds ill-conditioned 3×3 submatrices that no 2×2 within them explains."""

import math
from itertools import combinations

import numpy as np
import pandas as pd

from apcopt.errors import InputError
from apcopt.studies.condition.scan import ROUNDING

MOST_LISTED = 1000
_MOST_EXAMINED = 50_000_000
_BLOCK = 20_000
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


def find_triples(scaled: pd.DataFrame, rga: float) -> tuple[pd.DataFrame, int]:
    """The worst of them, and how many there are.

    One is ill-conditioned when an element of its RGA exceeds `rga` in size. One that is exactly
    singular is not: like a collinear pair, it cannot tempt the optimizer.
    """
    gains = scaled.to_numpy()
    places, numbers, count = np.zeros((0, 6), dtype=np.intp), np.zeros(0), 0
    for columns, rows in _candidates(gains):
        for block in _row_triples(rows):
            found = _rga_if_unexplained(gains[:, columns][block].transpose(1, 2, 0).copy(), rga)
            ill = found * (1 / rga - ROUNDING) > 1
            count += int(ill.sum())
            places = np.vstack([places, np.hstack([block[ill], np.tile(columns, (ill.sum(), 1))])])
            numbers = np.concatenate([numbers, found[ill]])
            worst = np.argsort(-numbers, kind="stable")[:MOST_LISTED]
            places, numbers = places[worst], numbers[worst]
    table = pd.DataFrame(
        {
            "mvs": [tuple(scaled.columns[place[3:]]) for place in places],
            "cvs": [tuple(scaled.index[place[:3]]) for place in places],
            "rga": numbers,
            "condition": np.linalg.cond(gains[places[:, :3, None], places[:, None, 3:]])
            if len(places)
            else numbers,
        }
    )
    return table, count


def _candidates(gains: np.ndarray) -> list[tuple[list[int], np.ndarray]]:
    """For each three columns, the rows with two gains in them. Any other row leaves a 2×2."""
    present, found, work = (gains != 0).astype(np.int8), [], 0
    for columns in map(list, combinations(range(gains.shape[1]), 3)):
        rows = np.flatnonzero(present[:, columns].sum(axis=1) > 1)
        if len(rows) > 2:
            found.append((columns, rows))
            work += math.comb(len(rows), 3)
        if work > _MOST_EXAMINED:
            raise InputError(
                f"--triples would examine over {_MOST_EXAMINED:,} submatrices. "
                "Choose a part of the matrix with --cvs and --mvs."
            )
    return found


def _row_triples(rows: np.ndarray) -> list[np.ndarray]:
    order = np.arange(len(rows))
    rising = order[:, None] < order
    triples = rows[np.argwhere(rising[:, :, None] & rising)]
    return np.array_split(triples, len(triples) // _BLOCK + 1)


def _rga_if_unexplained(g: np.ndarray, rga: float) -> np.ndarray:
    """For 3×3s stacked on the last axis; 0 for one that is singular or holds an offending 2×2."""
    plus, minus = g[_NEXT][:, _NEXT] * g[_LAST][:, _LAST], g[_NEXT][:, _LAST] * g[_LAST][:, _NEXT]
    cofactors, products = plus - minus, np.maximum(np.abs(plus), np.abs(minus))
    explained = (products * (1 / rga - ROUNDING) > np.abs(cofactors)).any(axis=(0, 1))
    terms = g * cofactors
    determinant, largest = np.abs(terms[0].sum(axis=0)), np.abs(terms).max(axis=(0, 1))
    counts = ~explained & (determinant > ROUNDING * largest)
    return np.divide(largest, determinant, out=np.zeros(len(largest)), where=counts)

"""The paper's two orderings of the clamps, their edit distance, and our order of urgency."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from rapidfuzz.distance import Levenshtein

from apcopt.plant.frames import matrix

_TIE = 1e-6  # of a price: nearer ones are equal, as the check holds duals no tighter


def orderings(clamps: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The binding tightened limits, sample by sample: (sample, by price, by non-local price).

    A tie in one ordering follows the other, so that it never counts as a disagreement.
    """
    rows = clamps.binding.to_numpy() & clamps.tightened.to_numpy()
    sample, limit = clamps["sample"].to_numpy()[rows], clamps.limit.to_numpy()[rows]
    local, far = (
        _places(sample, own) for own in matrix(clamps, ["price", "nonlocal_price"])[rows].T
    )
    return (
        np.sort(sample),
        limit[np.lexsort((limit, far, local))],
        limit[np.lexsort((limit, local, far))],
    )


def edit_distances(clamps: pd.DataFrame, samples: int) -> np.ndarray:
    """For each sample, the Levenshtein distance between its two orderings."""
    sample, local, far = orderings(clamps)
    distances = np.zeros(samples, dtype=int)
    for k in np.unique(sample[local != far]):
        part = slice(sample.searchsorted(k), sample.searchsorted(k, side="right"))
        distances[k] = Levenshtein.distance(local[part].tolist(), far[part].tolist())
    return distances


def _places(sample: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Numbers that rise with the sample and then as the price falls; equal for a tie."""
    values = np.where(np.isnan(prices), 0.0, prices)
    order = np.lexsort((-values, sample))
    ordered = values[order]
    steps = np.ones(len(order), dtype=bool)
    steps[1:] = (np.diff(sample[order]) != 0) | (ordered[1:] < ordered[:-1] * (1 - _TIE))
    places = np.empty(len(order), dtype=int)
    places[order] = steps.cumsum()
    return places


def worst_first(table: pd.DataFrame, urgency: ArrayLike, then: list[str]) -> pd.DataFrame:
    """Material give-up comes first, a more important rank before a lesser one; `then` the rest."""
    keys = np.column_stack([np.asarray(urgency, float), matrix(table, then)])
    return table.iloc[np.lexsort(-keys.T[::-1])]


def give_ups(table: pd.DataFrame, columns: list[str]) -> list[dict[int, float]]:
    """For each row, {rank: reduction} of the ranks whose give-up changes."""
    ranks = [int(column.removeprefix("give_up_")) for column in columns]
    rows = matrix(table, columns).tolist()
    return [{rank: less for rank, less in zip(ranks, row, strict=True) if less} for row in rows]

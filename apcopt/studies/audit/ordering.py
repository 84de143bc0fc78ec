"""The paper's two orderings of the clamps, their edit distance, and our order of urgency."""

import numpy as np
import pandas as pd
from rapidfuzz.distance import Levenshtein

from apcopt.studies.audit.model import AuditModel

_SIZEABLE = 0.01
_TIE = 1e-6  # prices nearer than this share are equal


def orderings(clamps: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The binding tightened limits, sample by sample: (sample, by price, by non-local price).

    A tie in one ordering follows the other, so that it never counts as a disagreement.
    """
    rows = clamps[clamps.binding & clamps.tightened]
    sample, limit = rows["sample"].to_numpy(), rows.limit.to_numpy()
    local, far = _places(sample, rows.price), _places(sample, rows.nonlocal_price)
    return (
        np.sort(sample),
        limit[np.lexsort((limit, far, local))],
        limit[np.lexsort((limit, local, far))],
    )


def edit_distances(clamps: pd.DataFrame, samples: int) -> np.ndarray:
    sample, local, far = orderings(clamps)
    distances = np.zeros(samples, dtype=int)
    for k in np.unique(sample[local != far]):
        part = slice(sample.searchsorted(k), sample.searchsorted(k, side="right"))
        distances[k] = Levenshtein.distance(local[part].tolist(), far[part].tolist())
    return distances


def _places(sample: np.ndarray, prices: pd.Series) -> np.ndarray:
    """Numbers that rise with the sample and then as the price falls; equal for a tie."""
    values = prices.fillna(0.0).to_numpy()
    order = np.lexsort((-values, sample))
    ordered = values[order]
    steps = np.ones(len(order), dtype=bool)
    steps[1:] = (np.diff(sample[order]) != 0) | (ordered[1:] < ordered[:-1] * (1 - _TIE))
    places = np.empty(len(order), dtype=int)
    places[order] = steps.cumsum()
    return places


def costs_something(gains: np.ndarray) -> np.ndarray:
    """For rows of (give-up of each rank, loss): is the first entry that is not 0 a gain?"""
    first = (gains != 0).argmax(axis=1)
    return gains[np.arange(len(gains)), first] > 0


def sizeable(model: AuditModel, gains: pd.DataFrame) -> pd.DataFrame:
    """For each rank: does the release win back as much as a hundredth of some limit's span?"""
    return gains[model.gain_columns[:-1]] >= model.optimizer.give_up_of(_SIZEABLE)[:, 0]


def worst_first(table: pd.DataFrame, urgency: pd.DataFrame, then: list[str]) -> pd.DataFrame:
    """Material give-up comes first, a more important rank before a lesser one; `then` the rest."""
    keys = np.column_stack([urgency, table[then]]).astype(float)
    return table.iloc[np.lexsort(-keys.T[::-1])]


def give_ups(table: pd.DataFrame, gain_columns: list[str]) -> list[dict[int, float]]:
    """For each row, {rank: reduction} of the ranks whose give-up changes."""
    ranks = [int(column.removeprefix("give_up_")) for column in gain_columns[:-1]]
    rows = table[gain_columns[:-1]].to_numpy().tolist()
    return [{rank: gain for rank, gain in zip(ranks, row, strict=True) if gain} for row in rows]

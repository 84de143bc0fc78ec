"""Chooses rows, and among columns, by what their cells say."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing
from apcopt.files.histories.readings import NULLS
from apcopt.files.histories.states import spelled
from apcopt.files.tables.cells import words

_EXAMPLES = 10  # of the words in a column, for a message


class RowFilter:
    """Keeps the rows that a layout's `where` asks for, chunk by chunk."""

    def __init__(self, where: Mapping[int, tuple[str, ...]], time: int) -> None:
        self._wanted = {j: set(map(spelled, own)) for j, own in where.items()}
        self._seen: dict[int, dict[str, None]] = {j: {} for j in where}
        self._time, self._is_met = time, not where

    def chosen(self, chunk: pd.DataFrame) -> pd.DataFrame:
        if not self._wanted:
            return chunk
        kept = np.ones(len(chunk), dtype=bool)
        for j in self._wanted:
            self._seen[j] |= dict.fromkeys(map(words, chunk[j].dropna().unique()[:_EXAMPLES]))
            kept &= self._fits(chunk[j], self._wanted[j])
        self._is_met |= bool(kept.any())
        # Another export's heading must still show, as a word in place of a time.
        return chunk[kept | _tested(chunk[self._time], lambda cell: not re.search(r"\d|^$", cell))]

    @staticmethod
    def _fits(cells: pd.Series, wanted: set[str]) -> np.ndarray:
        return _tested(cells, lambda cell: spelled(cell) in wanted)

    def check(self) -> None:
        """Refuse a `where` that no row has met."""
        if not self._is_met:
            found = (f"column {j + 1} holds {listing(own)}" for j, own in self._seen.items())
            raise InputError(f"no row fits `where`: {'; '.join(found)}. Choose among those.")


def first_filled(columns: list[pd.Series]) -> pd.Series:
    """In each row, the first of these columns' cells that is neither blank nor NULL."""
    cells = columns[0]
    for other in columns[1:]:
        is_blank = _tested(cells, lambda cell: not cell or cell.lower() in NULLS)
        cells = cells.astype(object).mask(is_blank & other.notna().to_numpy(), other.astype(object))
    return cells


def _tested(cells: pd.Series, test: Callable[[str], bool]) -> np.ndarray:
    rows, distinct = pd.factorize(cells)
    return np.array([*(test(words(cell)) for cell in distinct), test("")], dtype=bool)[rows]

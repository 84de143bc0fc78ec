"""Reads the plant's tags from a historian's table, in bulk."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from apcopt.errors import InputError, notice
from apcopt.files.histories.clock import Block
from apcopt.files.histories.layouts import Arrangement, NoHistoryError, find_layout
from apcopt.files.histories.readings import Statuses, readings
from apcopt.files.histories.tags import Tags
from apcopt.files.histories.times import join_clock, parse_times
from apcopt.files.tables.cells import words
from apcopt.files.tables.table import Grid
from apcopt.plant.history import BAD


def read_blocks(table: Grid, tags: Tags, dates: str | None, mark: str | None) -> list[Block]:
    """The readings of the plant's tags, in a block for each clock, in the order of the file."""
    layout = find_layout(table.head, tags)
    sample = (row[j] for row in table.head[layout.first :] for j in layout.values)
    mark = mark or table.decimal_mark(sample)
    reader = _Reader(table, layout, tags, mark)
    read = reader.wide if layout.tag_column is None else reader.long
    blocks = read(dates)
    if reader.statuses.misjudged:
        blocks = read(dates)
    reader.statuses.warn()
    return blocks


class _Reader:
    def __init__(self, table: Grid, layout: Arrangement, tags: Tags, mark: str | None) -> None:
        self._table, self._layout, self._tags, self._mark = table, layout, tags, mark
        self.statuses = Statuses()

    def wide(self, dates: str | None) -> list[Block]:
        layout = self._layout
        stamps: dict[int, list[pd.Series]] = {layout.clock_of(j): [] for j in layout.values}
        parts: dict[int, list[np.ndarray]] = defaultdict(list)
        for chunk in self._chunks():
            for j in stamps:
                stamps[j].append(self._stamps(chunk, j))
            for j, tag in layout.values.items():
                parts[j].append(self._readings(chunk, j, tag))
        # All clocks at once, since one may show the order of day and month for the others.
        cells = pd.concat([part for found in stamps.values() for part in found], ignore_index=True)
        times, rows = parse_times(cells, dates), len(cells) // len(stamps)
        columns: dict[int, dict[str, np.ndarray]] = {clock: {} for clock in stamps}
        for j, tag in layout.values.items():
            column = np.concatenate(parts.pop(j))
            first = columns[layout.clock_of(j)].setdefault(tag, column)
            if first is not column and not np.array_equal(first, column, equal_nan=True):
                raise InputError(f"two columns hold '{tag}', and they differ. Keep one.")
        spans = [slice(k * rows, (k + 1) * rows) for k in range(len(stamps))]
        return [
            _without_untimed(Block(times[span], own), cells.iloc[span])
            for span, own in zip(spans, columns.values(), strict=True)
        ]

    def long(self, dates: str | None) -> list[Block]:
        stamps, count = [], 0
        parts: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        for chunk in self._chunks():
            stamps.append(self._stamps(chunk, min(self._layout.clocks)))
            for tag, rows, values in self._by_tag(chunk):
                parts[tag].append((rows + count, values))
            count += len(chunk)
        if not parts:
            raise NoHistoryError(self._tags.mismatch())
        cells = pd.concat(stamps, ignore_index=True)
        times = parse_times(cells, dates)
        blocks = []
        for tag in list(parts):
            rows, values = map(np.concatenate, zip(*parts.pop(tag), strict=True))
            blocks.append(_without_untimed(Block(times[rows], {tag: values}), cells.iloc[rows]))
        return blocks

    def _by_tag(self, chunk: pd.DataFrame) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each tag of a long table, with its rows and its readings."""
        spellings = chunk[self._layout.tag_column].to_numpy(dtype=object)
        for spelling, rows in chunk.groupby(spellings, sort=False).indices.items():
            for j, field in self._layout.values.items():
                is_value = field == "value"
                tag = self._tags.claim(spelling) if is_value else self._tags.beside(spelling, field)
                if tag and (is_value or chunk[j].iloc[rows].notna().any()):
                    yield tag, rows, self._readings(chunk.iloc[rows], j, tag)

    def _chunks(self) -> Iterator[pd.DataFrame]:
        layout = self._layout
        text = {layout.tag_column, *layout.clocks, *layout.clocks.values()}
        return self._table.chunks(layout.first, [j for j in text if j is not None], self._mark)

    def _stamps(self, chunk: pd.DataFrame, column: int) -> pd.Series:
        clock = self._layout.clocks[column]
        return chunk[column].copy() if clock is None else join_clock(chunk[column], chunk[clock])

    def _readings(self, chunk: pd.DataFrame, column: int, tag: str) -> np.ndarray:
        values = readings(chunk[column], self._mark, flag=tag in self._tags.flags)
        if (status := self._layout.statuses.get(column)) is not None:
            values[self.statuses.bad(chunk[status], self._layout.heading[status])] = BAD
        return values


def _without_untimed(block: Block, cells: pd.Series) -> Block:
    """Leave out blank rows, and with a notice such rows as totals and repeated headings."""
    untimed = np.flatnonzero(block.times.isna())
    if not len(untimed):
        return block
    filled = np.any([~np.isnan(column[untimed]) for column in block.columns.values()], axis=0)
    lost = cells.iloc[untimed[filled]].fillna("")
    if len(lost) > len(cells) - len(untimed) + 2 or (len(lost) and len(untimed) == len(cells)):
        raise InputError(
            f"'{words(lost.iloc[0])}' cannot be read as a date and time. "
            "Write times as in 2026-03-02 06:00."
        )
    if len(lost):
        notice(
            f"Rows of the history with no readable time were left out: {len(lost):,}, "
            f"the first with '{words(lost.iloc[0])}'."
        )
    return block.take(np.flatnonzero(block.times.notna()))

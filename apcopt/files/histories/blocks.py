"""Reads tags from a historian's table, in bulk."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from apcopt.errors import InputError, located
from apcopt.files.histories.clock import Block
from apcopt.files.histories.layouts import Arrangement, NoHistoryError, find_layout
from apcopt.files.histories.readings import BAD, readings
from apcopt.files.histories.sections import sections
from apcopt.files.histories.states import States, Unknown
from apcopt.files.histories.tags import Finder
from apcopt.files.histories.times import compacted, join_clock, parse_times, rejoined
from apcopt.files.histories.zones import Zones
from apcopt.files.tables.cells import is_number, words
from apcopt.files.tables.table import Grid


@dataclass
class Reading:
    """How to read the tables of one history, and what was left out of them."""

    tags: Finder
    states: States
    dates: str | None = None
    mark: str | None = None
    encoding: str | None = None
    zones: Zones = field(default_factory=Zones)
    untimed: int = 0  # rows with readings but no time
    first_untimed: str = ""


def read_blocks(table: Grid, how: Reading) -> list[Block]:
    """The readings, in a block for each clock, in the order of the file.

    Exports that were joined have a heading each. That shows as a row without a time, or of
    another width; only then is the table searched for headings, which is slow.
    """
    strangers = dict(how.tags.unmatched)
    layout = find_layout(table.head, how.tags)
    reader, fault = _Reader(table, layout, how), None
    try:
        blocks = reader.read()
    except InputError as error:
        blocks, fault = [], error
    if fault or reader.untimed:
        with sections(table, layout, how.tags) as parts:
            if parts:
                blocks.clear()
                how.tags.unmatched = strangers
                return [block for place, part in parts for block in _read_part(place, part, how)]
    if fault:
        raise fault
    reader.report()
    return blocks


def _read_part(place: str, table: Grid, how: Reading) -> list[Block]:
    with located(place):
        reader = _Reader(table, find_layout(table.head, how.tags), how)
        blocks = reader.read()
    reader.report()
    return blocks


class _Reader:
    def __init__(self, table: Grid, layout: Arrangement, how: Reading) -> None:
        self._table, self._layout, self._how, self._tags = table, layout, how, how.tags
        sample = (row[j] for row in table.head[layout.first :] for j in layout.values)
        self._mark = how.mark or table.decimal_mark(sample)
        self._unknown: Unknown = Counter()
        # The times of rows that are left out. Such rows may also stand above the first reading.
        above = [
            row[min(layout.clocks)]
            for row in table.head[: layout.first]
            if row != layout.heading and any(is_number(row[j]) for j in layout.values)
        ]
        self._lost = [pd.Series(above, dtype=object)] if above else []
        self.untimed = False

    def read(self) -> list[Block]:
        return self._wide() if self._layout.tag_column is None else self._long()

    def report(self) -> None:
        self._how.states.unknown += self._unknown
        if self._lost:
            lost = pd.concat(self._lost)
            self._how.untimed += len(lost)
            self._how.first_untimed = self._how.first_untimed or words(lost.iloc[0])

    def _wide(self) -> list[Block]:
        layout = self._layout
        stamps: dict[int, list[pd.Series]] = {layout.clock_of(j): [] for j in layout.values}
        parts: dict[int, list[np.ndarray]] = defaultdict(list)
        for chunk in self._chunks():
            for j in stamps:
                stamps[j].append(self._stamps(chunk, j))
            for j, tag in layout.values.items():
                parts[j].append(self._readings(chunk, j, tag))
        # All clocks at once, since one may show the order of day and month for the others.
        cells = rejoined([part for found in stamps.values() for part in found])
        times, rows = (
            parse_times(cells, self._how.dates, self._how.zones),
            len(cells) // len(stamps),
        )
        columns: dict[int, dict[str, np.ndarray]] = {clock: {} for clock in stamps}
        for j, tag in layout.values.items():
            column = np.concatenate(parts.pop(j))
            first = columns[layout.clock_of(j)].setdefault(tag, column)
            if first is not column and not np.array_equal(first, column, equal_nan=True):
                raise InputError(f"two columns hold '{tag}', and they differ. Keep one.")
        spans = [slice(k * rows, (k + 1) * rows) for k in range(len(stamps))]
        return [
            self._timed(Block(times[span], own), cells.iloc[span])
            for span, own in zip(spans, columns.values(), strict=True)
        ]

    def _long(self) -> list[Block]:
        stamps, count = [], 0
        parts: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        for chunk in self._chunks():
            stamps.append(self._stamps(chunk, min(self._layout.clocks)))
            for tag, rows, values in self._by_tag(chunk):
                parts[tag].append((rows + count, values))
            count += len(chunk)
        if not parts:
            raise NoHistoryError(self._tags.mismatch())
        cells = rejoined(stamps)
        times = parse_times(cells, self._how.dates, self._how.zones)
        self.untimed = bool((times.isna() & cells.notna()).any())
        blocks = []
        for tag in list(parts):
            rows, values = map(np.concatenate, zip(*parts.pop(tag), strict=True))
            blocks.append(self._timed(Block(times[rows], {tag: values}), cells.iloc[rows]))
        return blocks

    def _by_tag(self, chunk: pd.DataFrame) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each tag of a long table, with its rows and its readings."""
        spellings = chunk[self._layout.tag_column].to_numpy(dtype=object)
        for spelling, rows in chunk.groupby(spellings, sort=False).indices.items():
            for j, kind in self._layout.values.items():
                is_value = kind == "value"
                tag = self._tags.claim(spelling) if is_value else self._tags.beside(spelling, kind)
                if tag and (is_value or chunk[j].iloc[rows].notna().any()):
                    yield tag, rows, self._readings(chunk.iloc[rows], j, tag)

    def _chunks(self) -> Iterator[pd.DataFrame]:
        layout = self._layout
        text = {layout.tag_column, *layout.clocks, *layout.clocks.values()}
        return self._table.chunks(layout.first, [j for j in text if j is not None], self._mark)

    def _stamps(self, chunk: pd.DataFrame, column: int) -> pd.Series:
        clock = self._layout.clocks[column]
        days = chunk[column]
        return compacted(days if clock is None else join_clock(days, chunk[clock]))

    def _readings(self, chunk: pd.DataFrame, column: int, tag: str) -> np.ndarray:
        states = self._how.states
        code = states.code if self._tags.is_state(tag) else None
        values = readings(chunk[column], self._mark, code)
        for j, heading in self._layout.qualities.get(column, {}).items():
            values[states.condemned(chunk[j], heading, tag, self._unknown)] = BAD
        return values

    def _timed(self, block: Block, cells: pd.Series) -> Block:
        """Leave out blank rows, and note such rows as totals."""
        untimed = np.flatnonzero(block.times.isna())
        if not len(untimed):
            return block
        filled = np.any([~np.isnan(column[untimed]) for column in block.columns.values()], axis=0)
        lost = cells.iloc[untimed[filled]].astype(object).fillna("")
        if len(lost) > len(cells) - len(untimed) + 2 or (len(lost) and len(untimed) == len(cells)):
            raise InputError(
                f"'{words(lost.iloc[0])}' cannot be read as a date and time. "
                "Write times as in 2026-03-02 06:00."
            )
        if len(lost):
            self._lost.append(lost)
            self.untimed = True
        return block.take(np.flatnonzero(block.times.notna()))

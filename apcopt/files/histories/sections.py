"""Splits exports that were joined end to end, each under its own heading."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

from apcopt.files.histories.layouts import Arrangement, is_long_heading
from apcopt.files.histories.tags import Finder
from apcopt.files.tables.cells import Row, is_number, words
from apcopt.files.tables.table import Grid, SheetTable, TextTable

_CLOCK = re.compile(r"\d\D{1,2}\d\d?:\d\d")


@contextmanager
def sections(table: Grid, layout: Arrangement, tags: Finder) -> Iterator[list[tuple[str, Grid]]]:
    """Each part, after words that say where it is; none if the table has one heading."""
    splitter = _Splitter(layout, tags)
    parts: list[tuple[str, Grid]] = []
    with TemporaryDirectory() as folder:
        for line, marked in groupby(splitter.marked(table), key=lambda item: item[0]):
            rows = (row for _, row in marked)
            place = f"counting from the heading on line {line}" if parts else ""
            if isinstance(table, TextTable):  # which may be too long to hold as text
                path = Path(folder, f"{line}.csv")
                with path.open("w", encoding="utf-8", newline="") as stream:
                    csv.writer(stream, delimiter=table.separator).writerows(rows)
                parts.append((place, TextTable(path, "utf-8", table.separator)))
            else:
                parts.append((place, SheetTable("", list(rows))))
        yield parts if splitter.found else []


class _Splitter:
    def __init__(self, layout: Arrangement, tags: Finder) -> None:
        self._layout, self._tags = layout, tags
        self.found = False

    def marked(self, table: Grid) -> Iterator[tuple[int, Row]]:
        """Each row, with the line on which its part starts. A mere repeat is left blank."""
        start, heading, in_body = 1, self._layout.heading, False
        above: list[Row] = []  # the part's rows of titles, tags and units
        for line, row in enumerate(table.rows(), 1):
            if line <= self._layout.first:
                above.append(row)
            elif self._is_reading(row):
                in_body = True
            elif in_body and self._is_heading(row) and _filled(row) != _filled(heading):
                start, heading, above, in_body, self.found = line, row, [row], False, True
            elif not in_body:
                above.append(row)
            elif any(cell != "" for cell in row) and row in above:
                row, self.found = [], True
            yield start, row

    def _is_reading(self, row: Row) -> bool:
        """A quick test. A tag may look like a number."""
        return any(
            isinstance(cell, date)
            or (isinstance(cell, str) and _CLOCK.search(cell))
            or (is_number(cell) and not self._tags.find(cell))
            for cell in row
        )

    def _is_heading(self, row: Row) -> bool:
        if is_long_heading(row, self._tags):
            return True
        named = sum(self._tags.find(cell) is not None for cell in row)
        return named > (self._layout.tag_column is not None) and len(_filled(row)) > 1


def _filled(row: Row) -> list[tuple[int, str]]:
    return [(j, words(cell)) for j, cell in enumerate(row) if cell != ""]

"""Reads a table part by part, where exports were joined end to end, each under its own heading."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

from apcopt.errors import InputError, listing, located
from apcopt.files.histories.blocks import Reading, TableReader
from apcopt.files.histories.clock import Block
from apcopt.files.histories.guess import complete
from apcopt.files.histories.headings import VALUE, heading_words, is_long_heading
from apcopt.files.histories.layouts import LayoutError, NoHistoryError, Statement, TableLayout
from apcopt.files.histories.states import is_failure
from apcopt.files.histories.tags import Finder
from apcopt.files.tables.cells import Row, is_number, words
from apcopt.files.tables.table import Grid, SheetTable, TextTable

_CLOCK = re.compile(r"\d\D{1,2}\d\d?:\d\d")


@dataclass(frozen=True)
class Origin:
    """Where a table comes from, and what was stated of it."""

    place: str = "history"  # for a message
    file: str = "FILE"  # as a plant file would name it
    name: str = ""  # the tag that its file or sheet is named for
    entry: Statement = field(default_factory=Statement)


def read_table(table: Grid, origin: Origin, how: Reading) -> list[Block]:
    """The readings, in the order of the file.

    A second heading shows as a row without a time, or of another width. Only then is the table
    searched for headings, which is slow.
    """
    strangers = dict(how.tags.unmatched)
    whole = _Part(table, origin, how)
    try:
        blocks, fault = whole.read(), None
    except InputError as error:
        blocks, fault = [], error
    if fault or whole.has_strays():
        with _sections(table, whole.splitter()) as parts:
            if parts:
                blocks.clear()
                how.tags.unmatched = strangers
                return _read_parts(parts, origin, how)
    if fault:
        raise fault
    whole.report()
    return blocks


def _read_parts(parts: list[tuple[int, Grid]], origin: Origin, how: Reading) -> list[Block]:
    blocks, faults = [], []
    for line, table in parts:
        place = f"counting from the heading on line {line}" if line > 1 else ""
        try:
            with located(place):
                part = _Part(table, origin, how, is_later=line > 1)
                blocks += part.read()
            part.report()
        except NoHistoryError as fault:  # such as a block of a tag that the plant does not have
            faults.append(fault)
            how.notes.notices[
                f"{origin.place}: the rows under the heading on line {line} were left out, since "
                "they hold no readings of the plant's tags."
            ] = None
    if not blocks:
        raise faults[0]
    return blocks


class _Part:
    """The rows under one heading. A refusal or a doubt ends with the statement to complete."""

    def __init__(self, table: Grid, origin: Origin, how: Reading, is_later: bool = False) -> None:
        self._table, self._origin, self._how = table, origin, how
        self._name = "" if is_later else origin.name
        self._head = [_split_again(row, how.tags) for row in table.head]
        self._stated = stated = origin.entry.layout(self._head)
        if is_later:  # lines, and the tags of a wide table's columns, were stated of the first
            self._stated = replace(stated, header=None, first=None)
            if stated.tag is None:
                self._stated = replace(self._stated, value=None, columns=None, quality=None)
        self._reader: TableReader | None = None
        self._layout = TableLayout()

    def read(self) -> list[Block]:
        try:
            layouts = complete(self._stated, self._head, self._how.tags, self._name)
            self._layout = layouts[0]
            self._reader = TableReader(self._table, self._head, layouts, self._how, self._name)
            return self._reader.read()
        except LayoutError as error:
            if error.proposal:
                statement = self._statement(error.proposal)
                error.args = (
                    f"{error} Check this layout, and state it in the plant file: {statement}",
                )
            raise

    def has_strays(self) -> bool:
        return bool(self._reader and (self._reader.strays or self._reader.footers))

    def splitter(self) -> "_Splitter":
        return _Splitter(self._table.head, self._layout, self._how.tags)

    def report(self) -> None:
        assert self._reader
        reader, layout, heading = self._reader, self._layout, self._heading(self._layout)
        reader.report()
        if layout.value or not self._stated.columns:
            self._how.tags.unmatched |= dict.fromkeys(reader.spare.names())
        doubts = [f"{doubt} {self._statement(own)}" for doubt, own in reader.spare.doubts]
        if reader.strays:
            found = listing(
                f"'{word}'" if word else "a blank" for word in dict.fromkeys(reader.strays)
            )
            doubts.append(
                f"rows among the readings have no time, but {found}, and were left out. If one "
                "heads another tag's readings, those were misread. Mend or remove those rows."
            )
        title = heading[layout.value[0]] if layout.value and heading else ""
        is_guess = layout.tag is None and not self._stated.value and title != ""
        if is_guess and not VALUE.fullmatch(heading_words(title)):
            doubts.append(
                f"the column '{words(title)}' was read as {self._name}, by the name of its file "
                f"or sheet. If that is right, state it: {self._statement(layout)}"
            )
        self._how.notes.warnings |= {f"{self._origin.place}: {text}": None for text in doubts}

    def _heading(self, layout: TableLayout) -> Row:
        return self._head[layout.header - 1] if layout.header else []

    def _statement(self, layout: TableLayout) -> str:
        """Without what would be guessed alike again, and only make it long."""
        heading = self._heading(layout)
        if not layout.value and layout.columns and layout.columns is self._layout.columns:
            stated = self._stated
            layout = replace(
                layout, time=stated.time, columns=stated.columns, quality=stated.quality
            )
        header = None if layout.header == 1 else layout.header
        layout = replace(layout, header=header, first=self._stated.first)
        origin = self._origin
        return origin.entry.line(origin.file, self._table.sheet, layout, heading)


def _split_again(row: Row, tags: Finder) -> Row:
    """A heading may have been typed above an export, with another separator."""
    if len(row) > 1 and isinstance(row[0], str) and row[1] == "" and not any(map(words, row[1:])):
        for separator in ("\t", ";", ",", "|", None):
            cells = [cell.strip(' "') for cell in row[0].split(separator)]
            if len(cells) == len(row) and (
                any(map(tags.find, cells)) or is_long_heading(cells, tags)
            ):
                return cells
    return row


@contextmanager
def _sections(table: Grid, splitter: "_Splitter") -> Iterator[list[tuple[int, Grid]]]:
    """Each part, with the line on which it starts; none if the table has one heading."""
    parts: list[tuple[int, Grid]] = []
    with TemporaryDirectory() as folder:
        for line, marked in groupby(splitter.marked(table), key=lambda item: item[0]):
            rows = (row for _, row in marked)
            if isinstance(table, TextTable):  # which may be too long to hold as text
                path = Path(folder, f"{line}.csv")
                with path.open("w", encoding="utf-8", newline="") as stream:
                    csv.writer(stream, delimiter=table.separator).writerows(rows)
                parts.append((line, TextTable(path, "utf-8", table.separator)))
            else:
                parts.append((line, SheetTable(table.sheet, list(rows))))
        yield parts if splitter.found else []


class _Splitter:
    def __init__(self, head: list[Row], layout: TableLayout, tags: Finder) -> None:
        self._heading = head[layout.header - 1] if layout.header else []
        self._is_long, self._tags = layout.tag is not None, tags
        self._first, self._time = layout.first or 1, (layout.time or (0,))[0]
        self.found = False

    def marked(self, table: Grid) -> Iterator[tuple[int, Row]]:
        """Each row, with the line on which its part starts. A mere repeat is left blank."""
        start, heading, in_body, has_title = 1, self._heading, False, False
        above: list[Row] = []  # the part's rows of titles, tags and units
        for line, row in enumerate(table.rows(), 1):
            is_like = self._starts_alike(row, heading)
            if line >= self._first and not is_like and self._is_reading(row):
                in_body, has_title = True, False
            elif not in_body:
                above.append(row)
                heading = heading or row * self._is_heading(row, [])
            elif _filled(row) and row in above and not has_title:
                row, self.found = [], True
            elif is_like or self._is_heading(row, heading or next(filter(_filled, above), [])):
                start, heading, above, in_body, self.found = line, row, [row], False, True
            else:
                has_title |= bool(_filled(row))
            yield start, row

    def _starts_alike(self, row: Row, heading: Row) -> bool:
        """True of a row that has the heading's own word in place of a time."""
        j = self._time
        return j < min(len(row), len(heading)) and row[j] != "" and row[j] == heading[j]

    def _is_reading(self, row: Row) -> bool:
        """A quick test. A tag may look like a number."""
        return any(
            isinstance(cell, date)
            or (isinstance(cell, str) and _CLOCK.search(cell))
            or (is_number(cell) and not self._tags.find(cell))
            for cell in row
        )

    def _is_heading(self, row: Row, before: Row) -> bool:
        """It names a tag, or is like the heading before in all but its tags."""
        if is_long_heading(row, self._tags):
            return True
        cells, others = _filled(row), _filled(before)
        named = sum(self._tags.find(cell) is not None for cell in cells.values())
        if named > self._is_long and len(cells) > 1:
            return True
        if self._is_long or cells.keys() != others.keys() or any(map(is_failure, cells.values())):
            return False
        is_alike = any(cells[j] == others[j] for j in cells)
        return bool(cells) and (is_alike or len(cells) == 1)


def _filled(row: Row) -> dict[int, str]:
    return {j: words(cell) for j, cell in enumerate(row) if cell != ""}

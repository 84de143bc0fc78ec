"""A layout as data: what an entry of `history:` states, and what the guesser completes."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import yaml

from apcopt.errors import InputError, listing, located, suggest
from apcopt.files.histories.dates import ORDERS
from apcopt.files.histories.headings import FIELDS
from apcopt.files.histories.times import UNITS, parse_times
from apcopt.files.tables.cells import Cell, Row, is_number, key, words
from apcopt.plant.clock import checked_timezone

ALL = -1  # in place of a column of values: a quality that holds for the whole row
MARKS = {"point": ".", "comma": ","}
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}

_FILE_KEYS = ("sheet", "separator", "encoding", "decimal", "dates", "timezone")
COLUMN_KEYS = ("time", "tag", "value", "quality", "columns", "where", "ignore")
_KEYS = ("file", *_FILE_KEYS, "header", "first", *COLUMN_KEYS, "origin", "unit", "combine")

Columns = tuple[int, ...]


@dataclass(frozen=True)
class TableLayout:
    """Where the readings of one clock are in a table. None is what is still to be guessed.

    The fields are the keys of an entry of `history:`. Lines count from 1, and columns from 0.
    """

    header: int | None = None  # the line of the headings; 0 if there are none
    first: int | None = None  # the line of the first reading
    time: Columns | None = None  # one column, or the date's and the time of day's
    timezone: str | None = None  # of times that tell none, if it is not the plant's
    origin: pd.Timestamp | None = None  # from which times that are numbers count
    unit: str | None = None  # in which they count
    tag: int | None = None  # in a long table
    value: Columns | None = None  # of several, the first that is filled in a row
    columns: Mapping[int, str] | None = None  # the tag of each; in a long table, the field
    quality: Mapping[int, Columns] | None = None  # by column of values, or for ALL
    where: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    ignore: Columns = ()
    combine: str | None = None  # "mean", of the columns that hold one tag

    @property
    def read(self) -> list[int]:
        """The columns that hold readings."""
        return [*(self.value or ()), *(self.columns or ())]

    @property
    def used(self) -> set[int]:
        qualities = (j for found in (self.quality or {}).values() for j in found)
        tag = () if self.tag is None else (self.tag,)
        return {*(self.time or ()), *tag, *self.read, *qualities, *self.where, *self.ignore}


class LayoutError(InputError):
    """The layout is not clear. `proposal` is the statement to show, for the user to complete."""

    def __init__(self, message: str, proposal: TableLayout | None = None) -> None:
        super().__init__(message)
        self.proposal = proposal


class NoHistoryError(LayoutError):
    """The table may be something else, as other sheets of a workbook may well be."""


class Statement:
    """An entry of `history:` with its keys checked. A bare path is one that states nothing."""

    def __init__(self, written: Mapping[str, Any] | None = None) -> None:
        self._written = {name: item for name, item in (written or {}).items() if item is not None}
        for name in self._written.keys() - _KEYS:
            raise InputError(f"unknown key '{name}'. {suggest(name, _KEYS)}")
        self.sheet, self.encoding = self._text("sheet"), self._text("encoding")
        self.timezone = checked_timezone(self._written.get("timezone"))
        self.dates = self._choice("dates", ORDERS)
        self.mark = MARKS.get(self._choice("decimal", MARKS) or "")
        self.separator = self._written.get("separator")
        if self.separator not in SEPARATORS.values():
            self.separator = SEPARATORS.get(self._choice("separator", SEPARATORS) or "")
        self._unit = self._choice("unit", UNITS)
        if "origin" in self._written and not self._unit:
            raise InputError(
                f"an origin needs the `unit` that times count in: {listing(UNITS, 9)}."
            )

    def layout(self, head: list[Row]) -> TableLayout:
        """What the entry states of a table that starts with these rows."""
        header, first = self._line("header", 0, len(head)), self._line("first", 1, len(head))
        if header and first and first <= header:
            raise InputError("`first` is the line of the first reading. Put it below `header`.")
        column = _Headings(head, header).column

        def columns(written: Any) -> Columns:
            return tuple(map(column, _listed(written)))

        def qualities(written: Any) -> dict[int, Columns]:
            if isinstance(written, Mapping):
                return {column(name): columns(own) for name, own in written.items()}
            return {ALL: columns(written)}

        return TableLayout(
            header=header,
            first=first,
            time=self._read("time", lambda written: _counted(columns(written), 2)),
            origin=self._read("origin", self._origin),
            unit=self._unit,
            timezone=self.timezone,
            combine=self._choice("combine", ["mean"]),
            tag=self._read("tag", lambda written: _counted(columns(written), 1)[0]),
            value=self._read("value", lambda written: _counted(columns(written), len(head[0]))),
            columns=self._read("columns", lambda found: self._columns(_pairs(found, column))),
            quality=self._read("quality", qualities),
            where=self._read("where", lambda written: _wanted(_pairs(written, column))) or {},
            ignore=self._read("ignore", columns) or (),
        )

    def line(self, file: str, sheet: str, layout: TableLayout, heading: Row) -> str:
        """The line of a plant file that states this layout."""
        own = {name: self._written[name] for name in _FILE_KEYS if name in self._written}
        entry = {"file": file} | own | ({"sheet": sheet} if sheet else {})
        entry |= entry_of(layout, heading)
        text = yaml.safe_dump(
            [entry], default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf
        )
        return f"`history: {text.strip()}`"

    def _read(self, name: str, read: Callable[[Any], Any]) -> Any:
        with located(f"`{name}`"):
            return read(self._written[name]) if name in self._written else None

    def _text(self, name: str) -> str | None:
        return self._read(name, words)

    def _choice(self, name: str, known: Collection[str]) -> str | None:
        word = self._text(name)
        if word is not None and word.lower() not in known:
            raise InputError(f"unknown {name} '{word}'. Use one of: {listing(known, 9)}.")
        return word and word.lower()

    def _line(self, name: str, least: int, most: int) -> int | None:
        word = self._text(name)
        if word is not None and not (word.isdecimal() and least <= int(word[:9]) <= most):
            raise InputError(f"`{name}` is '{word}'. Give a line's number, from {least} to {most}.")
        return None if word is None else int(word)

    def _origin(self, written: Cell) -> pd.Timestamp:
        origin = parse_times(pd.Series([words(written)], dtype=object), self.dates)[0]
        if pd.isna(origin):
            raise InputError(f"'{written}' is no time. Write it as in 2026-03-02 06:00.")
        return origin

    def _columns(self, pairs: dict[int, Any]) -> dict[int, str]:
        names = {j: words(name) for j, name in pairs.items()}
        for name in set(names.values()) - set(FIELDS) if "tag" in self._written else ():
            raise InputError(f"in a long table, each names a field. {suggest(name, FIELDS)}")
        return names


def entry_of(layout: TableLayout, heading: Row) -> dict[str, Any]:
    """A layout as a user would state it: the inverse of `Statement.layout`."""
    keys = [key(cell) for cell in heading]

    def name(j: int) -> str | int:
        is_clear = j < len(keys) and keys[j] and keys.count(keys[j]) == 1
        return words(heading[j]) if is_clear and not is_number(heading[j]) else j + 1

    def names(columns: Columns | None) -> Any:
        return _single([name(j) for j in columns]) if columns else None

    quality = layout.quality or {}
    entry = {
        "header": layout.header,
        "first": layout.first,
        "time": names(layout.time),
        "timezone": layout.timezone,
        "origin": layout.origin and layout.origin.isoformat(" ", "minutes"),
        "unit": layout.unit,
        "tag": None if layout.tag is None else name(layout.tag),
        "value": names(layout.value),
        "columns": {name(j): tag for j, tag in (layout.columns or {}).items()},
        "quality": names(quality[ALL])
        if ALL in quality
        else {name(j): names(own) for j, own in quality.items()},
        "where": {name(j): _single(list(own)) for j, own in layout.where.items()},
        "ignore": names(layout.ignore),
        "combine": layout.combine,
    }
    return {name: item for name, item in entry.items() if item not in (None, {})}


class _Headings:
    """Finds a column by its heading, or by its number from 1."""

    def __init__(self, head: list[Row], header: int | None) -> None:
        self._rows = [] if header == 0 else head[header - 1 :] if header else head
        self._width = len(head[0]) if head else 0

    def column(self, written: Cell) -> int:
        name = key(written)
        if name.isdecimal() and 1 <= int(name[:9]) <= self._width:
            return int(name) - 1
        for row in self._rows if name else ():
            found = [j for j, cell in enumerate(row) if key(cell) == name]
            if len(found) > 1:
                numbers = listing(j + 1 for j in found)
                raise InputError(f"columns {numbers} are all headed '{written}'. Give a number.")
            if found:
                return found[0]
        fullest = max(self._rows[:20], key=lambda row: len(row) - row.count(""), default=[])
        raise InputError(
            f"there is no column '{written}'. Give a heading, or a number from 1 to {self._width}. "
            + suggest(written, (words(cell) for cell in fullest if cell != ""))
        )


def _listed(written: Any) -> list[Any]:
    return list(written) if isinstance(written, list | tuple) else [written]


def _single(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else items


def _counted(columns: Columns, most: int) -> Columns:
    if not 1 <= len(columns) <= most:
        raise InputError(f"it names {len(columns)} columns. Name one, or {most} at most.")
    return columns


def _pairs(written: Any, column: Callable[[Cell], int]) -> dict[int, Any]:
    if not isinstance(written, Mapping):
        raise InputError("expected a mapping from columns to words, as in {3: FEED}.")
    return {column(name): item for name, item in written.items()}


def _wanted(pairs: dict[int, Any]) -> dict[int, tuple[str, ...]]:
    return {j: tuple(map(words, _listed(items))) for j, items in pairs.items()}

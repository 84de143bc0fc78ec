"""Finds the tables of a history in files, folders, patterns and archives.

Whatever is met on the way is either read or named.
"""

import glob
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from apcopt.errors import InputError, listing, located, notice, suggest, warn
from apcopt.files import limits
from apcopt.files.histories.blocks import Reading, ReadingNotes
from apcopt.files.histories.clc import read_clc
from apcopt.files.histories.clock import Block
from apcopt.files.histories.dpv import read_dpv
from apcopt.files.histories.headings import TIME, columns_headed
from apcopt.files.histories.layouts import NoHistoryError, Statement
from apcopt.files.histories.records import is_json, read_json
from apcopt.files.histories.sections import Origin, read_table
from apcopt.files.histories.times import DateOrderError
from apcopt.files.histories.zones import Zones
from apcopt.files.live.request import LiveRequest
from apcopt.files.live.sources import fetch, kind_of
from apcopt.files.tables.archives import Unpacker, packing
from apcopt.files.tables.cells import key
from apcopt.files.tables.table import FrameTable, Grid, read_tables, sheet_named
from apcopt.files.tables.text import reading
from apcopt.plant.settings import HistoryEntry

Item: TypeAlias = str | Path | pd.DataFrame | Mapping[str, Any]
Stored: TypeAlias = Item | Sequence[Item]

# What is taken from a folder or a zip file. A file that is named may end as it likes.
_TABLES: tuple[str, ...] = (".csv", ".tsv", ".txt", ".dat", ".prn", ".clc", ".dpv", ".xlsx")
_TABLES += (".xlsm", ".xls", ".json", ".jsonl", ".ndjson", ".parquet", ".pq", ".gz", ".zip")
# What follows the tag in the name of a file that holds one: a date perhaps, and its endings.
_AFTER_TAG = re.compile(
    rf"([ _-](19|20)\d\d(-\d\d|\d{{4}})[-\d_T]*)?({'|'.join(map(re.escape, _TABLES))})*$", re.I
)
_TOP = 20  # rows, which show what a table is about
_PLANT_SHEETS: tuple[str, ...] = (
    "gains",
    "multipliers",
    "mvs",
    "cvs",
    "dvs",
    "settings",
    "dynamics",
    "help",
)
_PLANT_SHEETS += ("accepted", "gain_error", "gain error", "modes")


def label(source: Stored) -> str:
    """The source, to put before a message."""
    return listing(dict.fromkeys(map(_name, _items(source))), 3)


def _name(item: Item) -> str:
    if isinstance(item, _Fetched):
        return item.name
    if isinstance(item, Mapping):
        return _name(item["file"]) if "file" in item else str(HistoryEntry(item))
    return "history" if isinstance(item, pd.DataFrame) else str(item)


def is_one_table(path: Path) -> bool:
    """True of a file that `read_tables` can open as it is."""
    return (
        path.is_file()
        and path.suffix.lower() not in (".clc", ".dpv")
        and not packing(path)
        and not is_json(path)
    )


def read_source(
    source: Stored,
    how: Reading,
    plant_files: Collection[Path] = (),
    stated: Sequence[Item] = (),
    period: tuple[pd.Timestamp | None, pd.Timestamp | None] = (None, None),
) -> tuple[list[Block], tuple[Path, ...]]:
    """The readings in the order given, on one clock, and the files that were opened.

    `stated` is the plant's own history: a layout there holds for its file, whoever names it.
    A live source is asked for the `period`; a file is read whole.
    """
    folder = next((path.parent for path in plant_files), Path())
    request = LiveRequest(list(how.tags.names.exact), *period, folder)
    source = [_fetched(item, request) if kind_of(item) else item for item in _items(source)]

    def walked(dates: str | None) -> _Walk:
        how.states.unknown.clear()
        own = replace(how, dates=dates, zones=Zones(how.zones.local), notes=ReadingNotes())
        return _Walk(own, plant_files, stated).read(source)

    try:
        walk = walked(how.dates)
    except DateOrderError as error:
        fits = []
        for order in ("dmy", "mdy"):
            with suppress(InputError):
                walked(order)
                fits.append(order)
        if len(fits) != 1:
            raise
        how.dates = fits[0]
        notice(f"{str(error).partition('. Give')[0]}. The other dates fit only --dates {fits[0]}.")
        walk = walked(how.dates)
    if how.states.misjudged():
        walk = walked(how.dates)
    if not walk.blocks:
        nothing = f"it holds no table. Name a file of {listing(_TABLES, 20)}."
        nothing = how.tags.mismatch() if how.tags.unmatched else nothing
        raise InputError(max(walk.faults, default=(0, f"{label(source)}: {nothing}"))[1])
    with located(label(source)):
        blocks = walk.how.zones.settle(walk.blocks)
    walk.report()
    return blocks, tuple(walk.files.values())


class _Fetched(dict[str, Any]):
    """What a live source gave, as the entry of a table with its layout."""

    name = ""


def _fetched(entry: Any, request: LiveRequest) -> _Fetched:
    with located(name := _name(entry)):
        table, layout = fetch(entry, request)
    found = _Fetched(layout, file=table)
    found.name = name
    return found


def _items(source: Stored) -> Sequence[Item]:
    items = source if isinstance(source, list | tuple) else [source]
    for item in items or [None]:
        if not isinstance(item, str | Path | pd.DataFrame | Mapping):
            found = type(item).__name__ if items else "an empty list"
            raise InputError(f"history: expected a path or a DataFrame, found {found}.")
    return items


class _Walk:
    """One pass through all the entries of a history."""

    def __init__(self, how: Reading, plant_files: Collection[Path], stated: Sequence[Item]) -> None:
        self.how = how
        self._plant_files = [path.resolve() for path in plant_files]
        self._stated = [item for item in stated if isinstance(item, Mapping) and "file" in item]
        self._unpacker = Unpacker()
        self.blocks: list[Block] = []
        self.files: dict[Path, Path] = {}
        self.left_out: list[str] = []
        self.faults: list[tuple[int, str]] = []  # why tables are no history, with their lengths

    def read(self, source: Stored) -> "_Walk":
        for item in _items(source):
            if isinstance(item, Mapping):
                self._entry(item)
            elif isinstance(item, pd.DataFrame):
                self._table(FrameTable(item), Origin())
            else:
                for path in self._files(Path(item)):
                    if path.resolve() not in self.files:
                        for entry in self._entries_for(path):
                            self._open(path, entry)
        return self

    def report(self) -> None:
        notes = self.how.notes
        if self.left_out:
            notice(f"Left out of the history: {listing(self.left_out, 20)}.")
        if notes.untimed:
            notice(
                "Rows of the history with no readable time were left out: "
                f"{len(notes.untimed):,}, the first with '{notes.untimed[0]}'."
            )
        for text in notes.notices:
            notice(text)
        for text in (*notes.warnings, *notes.suffixes.doubts(), *self.how.zones.doubts):
            warn(text)

    def _entry(self, written: Mapping[str, Any]) -> None:
        """An entry that is a mapping: a file with its layout, or what a live source gave."""
        file = written.get("file")
        with located(_name(written)):
            if not isinstance(file, str | Path | pd.DataFrame):
                raise InputError("it names no file. Write it as in {file: export.csv, time: Time}.")
            entry = Statement(written)
        if isinstance(file, pd.DataFrame):
            if isinstance(written, _Fetched) and file.empty:
                nothing = "it has no readings of the plant's tags in this period. Check its entry."
                self.faults.append((0, f"{written.name}: {nothing}"))
                self.how.notes.warnings[self.faults[-1][1]] = None
            else:
                self._table(FrameTable(file), Origin(_name(written), entry=entry))
        else:
            for path in self._files(Path(file)):
                self._open(path, entry)

    def _entries_for(self, path: Path) -> list[Statement]:
        found, path = [], path.resolve()
        for written in self._stated:
            named = Path(written["file"]).resolve()
            if named in (path, path.parent) or fnmatch(str(path), str(named)):
                with located(_name(written)):
                    found.append(Statement(written))
        return found or [Statement()]

    def _open(self, path: Path, entry: Statement) -> None:
        self.files[path.resolve()] = path
        self._unpacker = Unpacker()
        file = path.resolve() if self._plant_files else path
        with suppress(ValueError, IndexError):  # a plant file's paths start from its own folder
            file = file.relative_to(self._plant_files[0].parent)
        self._file(path, Origin(str(path), file.as_posix(), path.name, entry))

    def _files(self, path: Path) -> Iterator[Path]:
        """In the order of their names. Not in subfolders, where results may have been written."""
        with located(path), reading(path):
            if path.is_dir():
                found = sorted(path.iterdir())
            elif not os.path.lexists(path) and glob.escape(str(path)) != str(path):
                found = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
                if not found:
                    raise InputError("no file matches this pattern. Check the path.")
            else:
                yield path
                return
            for file in found:
                size = file.stat().st_size if file.is_file() else None
                if self._is_table(str(file), size):
                    yield file

    def _is_table(self, name: str, size: int | None, within: str = "") -> bool:
        if Path(name).name.startswith((".", "~$")):  # what the system and Excel keep beside a file
            return False
        if size and name.lower().endswith(_TABLES):
            return True
        why = "a folder" if size is None else "no table, by its name" if size else "empty"
        self.left_out.append(f"{within}{name} ({why})")
        return False

    def _how(self, entry: Statement) -> Reading:
        how = self.how
        return replace(
            how,
            dates=entry.dates or how.dates,
            mark=entry.mark or how.mark,
            encoding=entry.encoding or how.encoding,
            zones=how.zones.within(entry.timezone),
        )

    def _file(self, path: Path, origin: Origin, depth: int = 0) -> None:
        how, place = self._how(origin.entry), origin.place
        with located(place):
            if packing(path):
                limits.check(depth, 1, "archive within an archive", "Unpack it.")
                wanted = partial(self._is_table, within=f"{place}: ")
                for member, name in self._unpacker.members(path, wanted):
                    inner = replace(origin, place=f"{place}: {name}", name=Path(name).name)
                    self._file(member, inner if name else origin, depth + 1)
            elif path.suffix.lower() == ".clc":
                self.blocks += map(
                    how.zones.localized, read_clc(path, how.tags, how.dates, how.encoding)
                )
            elif path.suffix.lower() == ".dpv":
                self.blocks += read_dpv(path, how)
            elif is_json(path):
                self._sheets([read_json(path, how.encoding)], origin)
            else:
                names, separator = how.tags.names.exact, origin.entry.separator
                tables = read_tables(path, limits.HISTORY_BYTES, how.encoding, names, separator)
                if path.resolve() in self._plant_files:
                    tables = [table for table in tables if not sheet_named([table], *_PLANT_SHEETS)]
                self._sheets(tables, origin)

    def _sheets(self, tables: list[Grid], origin: Origin) -> None:
        main, wanted = sheet_named(tables, "history"), origin.entry.sheet
        if wanted:
            sheets = [table.sheet for table in tables if table.sheet]
            tables = [table for table in tables if key(table.sheet) == key(wanted)]
            if not tables:
                raise InputError(f"it has no sheet '{wanted}'. {suggest(wanted, sheets)}")
            main = tables[0]
        for table in tables:
            place = f"{origin.place}: {table.place}" if table.place else origin.place
            names = [table.sheet, _AFTER_TAG.sub("", origin.name, count=1)]
            names = names if len(tables) > 1 else names[::-1]
            name = next(filter(None, map(self.how.tags.find, names)), "")
            own = replace(origin, place=place, name=name)
            self._table(table, own, needed=table is main, spare=main not in (None, table))

    def _table(
        self, table: Grid, origin: Origin, needed: bool = False, spare: bool = False
    ) -> None:
        """Beside a sheet named history, which is `needed`, a `spare` one may hold anything."""
        tags, place = self.how.tags, origin.place
        before = dict(tags.unmatched)
        try:
            with located(place):
                self.blocks += read_table(table, origin, self._how(origin.entry))
        except InputError as fault:
            if needed or not (spare or isinstance(fault, NoHistoryError)):
                raise
            tags.unmatched = before
            self.faults.append((len(table.head), str(fault)))
            cause = str(fault).removeprefix(f"{place}: ").partition(". ")[0].partition(" (")[0]
            if self._seems_ours(table, origin):
                self.how.notes.warnings[f"Left out of the history: {fault}"] = None
            else:
                self.left_out.append(f"{place} ({cause.rstrip('.')})")

    def _seems_ours(self, table: Grid, origin: Origin) -> bool:
        """True of a table that has rows, a heading of time and one of the plant's tags."""
        tags, top = self.how.tags, table.head[:_TOP]
        if sum(any(cell != "" for cell in row) for row in top) < 2:
            return False
        is_timed = any(columns_headed(TIME, row, tags) for row in top)
        return bool(origin.name) or (is_timed and any(tags.find(c) for row in top for c in row))

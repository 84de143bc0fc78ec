"""Finds the tables of a history in files, folders, patterns and archives.

Whatever is met on the way is either read or named.
"""

import glob
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from apcopt.errors import InputError, listing, located, notice
from apcopt.files import limits
from apcopt.files.histories.blocks import Reading, read_blocks
from apcopt.files.histories.clc import read_clc
from apcopt.files.histories.clock import Block
from apcopt.files.histories.layouts import NoHistoryError
from apcopt.files.histories.times import DateOrderError
from apcopt.files.tables.archives import Unpacker, packing
from apcopt.files.tables.table import FrameTable, Grid, read_tables, sheet_named
from apcopt.files.tables.text import reading

Stored: TypeAlias = str | Path | pd.DataFrame | Sequence[str | Path | pd.DataFrame]

# What is taken from a folder or a zip file. A file that is named may end as it likes.
_TABLES: tuple[str, ...] = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".prn",
    ".clc",
    ".xlsx",
    ".xlsm",
    ".xls",
)
_TABLES += (".parquet", ".pq", ".gz", ".zip")
_PLANT_SHEETS = ("gains", "multipliers", "mvs", "cvs", "dvs", "settings", "dynamics", "help")


def label(source: Stored) -> str:
    """The source, to put before a message."""
    names = ("history" if isinstance(item, pd.DataFrame) else item for item in _items(source))
    return listing(dict.fromkeys(names), 3)


def is_one_table(path: Path) -> bool:
    """True of a file that `read_tables` can open as it is."""
    return path.is_file() and path.suffix.lower() != ".clc" and not packing(path)


def read_source(
    source: Stored, how: Reading, plant_files: Collection[Path] = ()
) -> tuple[list[Block], tuple[Path, ...]]:
    """The readings in the order given, and the files that were opened."""
    try:
        walk = _walked(source, how, plant_files)
    except DateOrderError as error:
        if len(fits := _orders_that_fit(source, how, plant_files)) != 1:
            raise
        how.dates = fits[0]
        notice(f"{str(error).partition('. Give')[0]}. The other dates fit only --dates {fits[0]}.")
        walk = _walked(source, how, plant_files)
    if how.states.misjudged():
        walk = _walked(source, how, plant_files)
    if not walk.blocks:
        nothing = f"{label(source)}: it holds no table. Name a file of {listing(_TABLES, 20)}."
        raise InputError(max(walk.faults, default=(0, nothing))[1])
    if walk.left_out:
        notice(f"Left out of the history: {listing(walk.left_out, 20)}.")
    if how.untimed:
        notice(
            f"Rows of the history with no readable time were left out: {how.untimed:,}, "
            f"the first with '{how.first_untimed}'."
        )
    with located(label(source)):
        blocks = how.zones.settle([how.zones.localized(block) for block in walk.blocks])
    return blocks, tuple(walk.files.values())


def _walked(source: Stored, how: Reading, plant_files: Collection[Path]) -> "_Walk":
    how.states.unknown.clear()
    how.untimed = 0
    walk = _Walk(how, plant_files)
    walk.read(source)
    return walk


def _orders_that_fit(source: Stored, how: Reading, plant_files: Collection[Path]) -> list[str]:
    fits = []
    for order in ("dmy", "mdy"):
        with suppress(InputError):
            _walked(source, replace(how, dates=order), plant_files)
            fits.append(order)
    return fits


def _items(source: Stored) -> Sequence[str | Path | pd.DataFrame]:
    items = source if isinstance(source, list | tuple) else [source]
    for item in items or [None]:
        if not isinstance(item, str | Path | pd.DataFrame):
            found = type(item).__name__ if items else "an empty list"
            raise InputError(f"history: expected a path or a DataFrame, found {found}.")
    return items


class _Walk:
    def __init__(self, how: Reading, plant_files: Collection[Path]) -> None:
        self._how = how
        self._plant_files = {path.resolve() for path in plant_files}
        self._unpacker = Unpacker()
        self.blocks: list[Block] = []
        self.files: dict[Path, Path] = {}
        self.left_out: list[str] = []
        self.faults: list[tuple[int, str]] = []  # why tables are no history, with their lengths

    def read(self, source: Stored) -> None:
        for item in _items(source):
            if isinstance(item, pd.DataFrame):
                self._table(FrameTable(item), "history")
            else:
                for path in self._files(Path(item)):
                    if path.resolve() not in self.files:
                        self.files[path.resolve()] = path
                        self._unpacker = Unpacker()
                        self._file(path, str(path))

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

    def _file(self, path: Path, place: str, depth: int = 0) -> None:
        how = self._how
        with located(place):
            if packing(path):
                limits.check(depth, 1, "archive within an archive", "Unpack it.")
                wanted = partial(self._is_table, within=f"{place}: ")
                for member, name in self._unpacker.members(path, wanted):
                    self._file(member, f"{place}: {name}" if name else place, depth + 1)
                return
            if path.suffix.lower() == ".clc":
                self.blocks += read_clc(path, how.tags, how.dates, how.encoding)
                return
            tables = read_tables(path, limits.HISTORY_BYTES, how.encoding, how.tags.names.exact)
        main = sheet_named(tables, "history")
        is_plant = path.resolve() in self._plant_files
        for table in tables:
            if not (is_plant and sheet_named([table], *_PLANT_SHEETS)):
                where = f"{place}: {table.place}" if table.place else place
                self._table(table, where, needed=table is main, spare=main not in (None, table))

    def _table(self, table: Grid, place: str, needed: bool = False, spare: bool = False) -> None:
        """Beside a sheet named history, which is `needed`, a `spare` one may hold anything."""
        before = dict(self._how.tags.unmatched)
        try:
            with located(place):
                self.blocks += read_blocks(table, self._how)
        except InputError as fault:
            if needed or not (spare or isinstance(fault, NoHistoryError)):
                raise
            self._how.tags.unmatched = before
            self.faults.append((len(table.head), str(fault)))
            cause = str(fault).removeprefix(f"{place}: ").partition(". ")[0].partition(" (")[0]
            self.left_out.append(f"{place} ({cause.rstrip('.')})")

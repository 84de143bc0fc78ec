"""Finds the tables of a history in files, folders, patterns and archives.

Whatever is met on the way is either read or named.
"""

import glob
import gzip
import os
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, TypeAlias

import pandas as pd

from apcopt.errors import InputError, listing, located, notice
from apcopt.files import limits
from apcopt.files.histories.blocks import Reading, read_blocks
from apcopt.files.histories.clc import read_clc
from apcopt.files.histories.clock import Block
from apcopt.files.histories.layouts import NoHistoryError
from apcopt.files.tables.table import FrameTable, Grid, read_tables, sheet_named
from apcopt.files.tables.text import first_bytes, reading

Stored: TypeAlias = str | Path | pd.DataFrame | Sequence[str | Path | pd.DataFrame]

# What is taken from a folder or a zip file. A file that is named may end as it likes.
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".clc", ".xlsx", ".xlsm", ".xls")
_TABLES += (".parquet", ".pq", ".gz", ".zip")
_PLANT_SHEETS = ("gains", "multipliers", "mvs", "cvs", "dvs", "settings", "dynamics", "help")
_GZIP = b"\x1f\x8b"


def label(source: Stored) -> str:
    """The source, to put before a message."""
    names = ("history" if isinstance(item, pd.DataFrame) else item for item in _items(source))
    return listing(dict.fromkeys(names), 3)


def is_one_table(path: Path) -> bool:
    """True of a file that `read_tables` can open as it is."""
    return path.is_file() and path.suffix.lower() != ".clc" and not _packing(path)


def read_source(
    source: Stored, how: Reading, plant_files: Collection[Path] = ()
) -> tuple[list[Block], tuple[Path, ...]]:
    """The readings in the order given, and the files that were opened."""
    walk = _Walk(how, plant_files)
    walk.read(source)
    if how.states.misjudged():
        how.states.unknown.clear()
        how.untimed = 0
        walk = _Walk(how, plant_files)
        walk.read(source)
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
    return walk.blocks, tuple(walk.files.values())


def _items(source: Stored) -> Sequence[str | Path | pd.DataFrame]:
    items = source if isinstance(source, list | tuple) else [source]
    for item in items or [None]:
        if not isinstance(item, str | Path | pd.DataFrame):
            found = type(item).__name__ if items else "an empty list"
            raise InputError(f"history: expected a path or a DataFrame, found {found}.")
    return items  # type: ignore[return-value]


class _Walk:
    def __init__(self, how: Reading, plant_files: Collection[Path]) -> None:
        self._how = how
        self._plant_files = {path.resolve() for path in plant_files}
        self._room = limits.HISTORY_BYTES  # for what one file unpacks to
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
                        self._room = limits.HISTORY_BYTES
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
                if self._is_table(file.name, str(file), size):
                    yield file

    def _is_table(self, name: str, place: str, size: int | None) -> bool:
        if name.startswith((".", "~$")):  # what the system and Excel keep beside a file
            return False
        if size and name.lower().endswith(_TABLES):
            return True
        why = "a folder" if size is None else "no table, by its name" if size else "empty"
        self.left_out.append(f"{place} ({why})")
        return False

    def _file(self, path: Path, place: str, depth: int = 0) -> None:
        how = self._how
        with located(place):
            if packing := _packing(path):
                limits.check(depth, 1, "archive within an archive", "Unpack it.")
                for member, name in self._unpacked(path, packing, place):
                    self._file(member, f"{place}: {name}" if packing == "zip" else place, depth + 1)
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

    def _unpacked(self, path: Path, packing: str, place: str) -> Iterator[tuple[Path, str]]:
        """Each table in an archive, as a file that lasts until the next."""
        with TemporaryDirectory() as folder, _damage_explained():
            if packing == "gzip":
                with gzip.open(path) as stream:
                    copy = self._copy(stream, folder, path.stem)
                yield copy, path.stem
                return
            with zipfile.ZipFile(path) as archive:
                members = sorted(archive.infolist(), key=lambda member: member.filename)
                limits.check(len(members), limits.ARCHIVE_FILES, "files", "Split it.")
                for member in members:
                    name, where = member.filename, f"{place}: {member.filename}"
                    if member.is_dir():
                        continue
                    if self._is_table(Path(name).name, where, member.file_size):
                        with archive.open(member) as packed:
                            copy = self._copy(packed, folder, name)
                        yield copy, name

    def _copy(self, stream: IO[bytes] | BufferedIOBase, folder: str, name: str) -> Path:
        # The name in an archive is not trusted as a path.
        suffix = Path(name).suffix.lower()
        path = Path(folder, f"unpacked{suffix if suffix in _TABLES else ''}")
        with path.open("wb") as copy:
            while block := stream.read(limits.MB):
                self._room -= copy.write(block)
                used = limits.HISTORY_BYTES - self._room
                limits.check(used, limits.HISTORY_BYTES, "bytes unpacked", "Split it.")
        return path


def _packing(path: Path) -> str | None:
    """By content. A workbook is a zip file too."""
    start = first_bytes(path, limits.HISTORY_BYTES)
    if not start.startswith(b"PK"):
        return "gzip" if start.startswith(_GZIP) else None
    try:
        with zipfile.ZipFile(path) as archive:
            return None if {"[Content_Types].xml", "mimetype"} & {*archive.namelist()} else "zip"
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return "zip" if path.suffix.lower() == ".zip" else None


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"it cannot be unpacked ({error}). Copy it again, or unpack it yourself."
        ) from None

"""Reads the cells of an Excel workbook."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from apcopt.errors import InputError
from apcopt.files import limits
from apcopt.files.tables.cells import Row
from apcopt.files.tables.text import first_bytes, reading


def is_workbook(path: Path, most_bytes: int) -> bool:
    """By its content: historians give the name .xls to plain text."""
    start = first_bytes(path, most_bytes)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "this is an Excel 97 workbook, or has a password. Save it as .xlsx, without one."
        )
    return start.startswith(b"PK\x03\x04")


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows of each sheet, with what each formula last gave."""
    with reading(path), _damage_explained(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which are not read
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(unpacked, limits.WORKBOOK_BYTES, "bytes unpacked", "Save the table as CSV.")
        sheets: dict[str, list[Row]] = {}
        valueless = set()
        for title, cells in _rows(path, formulas=False):
            sheets.setdefault(title, []).append([_content(cell.value) for cell in cells])
            valueless |= {(title, cell.coordinate) for cell in cells if _is_valueless(cell)}
        if valueless:
            _check_calculated(path, valueless)
    return sheets


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever zip, zlib and XML raise
        raise InputError(
            f"it cannot be read as an Excel workbook ({error}). Save it again as .xlsx or CSV."
        ) from None


def _rows(path: Path, formulas: bool) -> Iterator[tuple[str, tuple[Any, ...]]]:
    from openpyxl import load_workbook

    count = 0
    with (
        path.open("rb") as stream,
        closing(load_workbook(stream, read_only=True, data_only=not formulas)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # other programs write wrong ones, which would cut the table
            for line, cells in enumerate(sheet.iter_rows()):
                count += len(cells)
                limits.check(count, limits.WORKBOOK_CELLS, "cells", "Save the table as CSV.")
                limits.check(line, 2**20, "rows in a sheet", "Save the table as CSV.")
                yield sheet.title, cells


def _content(value: Any) -> Any:
    if isinstance(value, datetime):  # kept as a fraction of a day, 06:00 drifts to 05:59:59.997
        return (value + timedelta(seconds=0.5)).replace(microsecond=0)
    return "" if value is None else value.strip() if isinstance(value, str) else value


def _is_valueless(cell: Any) -> bool:
    """True of a cell that is in the file with no value: a format, or a formula never worked out."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")


def _check_calculated(path: Path, valueless: set[tuple[str, str]]) -> None:
    # Read as blank, such a limit would quietly become no limit.
    for title, cells in _rows(path, formulas=True):
        for cell in cells:
            if cell.data_type == "f" and (title, cell.coordinate) in valueless:
                raise InputError(
                    f"sheet '{title}': the formula in {cell.coordinate} has no saved result. "
                    "Open the workbook in Excel and save it."
                )

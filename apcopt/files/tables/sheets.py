"""Reads the cells of an Excel workbook."""

import warnings
import zipfile
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from io import StringIO
from pathlib import Path
from typing import Any

from apcopt.errors import InputError
from apcopt.files import limits
from apcopt.files.tables.cells import Row
from apcopt.files.tables.text import first_bytes, reading

_EXCEL_97 = b"\xd0\xcf\x11\xe0"
_WIDEST_GAP = 50  # blank columns that are kept between filled ones


def is_workbook(path: Path, most_bytes: int) -> bool:
    """By its content: historians give the name .xls to plain text."""
    return first_bytes(path, most_bytes).startswith((_EXCEL_97, b"PK\x03\x04"))


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows of each sheet, with what each formula last gave. A blank row has no cells."""
    with reading(path), _damage_explained():
        is_old = first_bytes(path, limits.WORKBOOK_BYTES).startswith(_EXCEL_97)
        sheets = _read_xls(path) if is_old else _read_xlsx(path)
    return {title: _narrowed(rows) for title, rows in sheets.items()}


def _read_xlsx(path: Path) -> dict[str, list[Row]]:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check(unpacked, limits.WORKBOOK_BYTES, "bytes unpacked", "Save the table as CSV.")
    sheets: dict[str, list[Row]] = {}
    valueless = set()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which are not read
        for title, line, cells in _rows(path, formulas=False):
            rows = sheets.setdefault(title, [])
            rows += [[]] * (line - len(rows))
            rows.append([_content(cell.value) for cell in cells])
            valueless |= {(title, cell.coordinate) for cell in cells if _is_valueless(cell)}
        if valueless:
            _check_calculated(path, valueless)
    return sheets


def _read_xls(path: Path) -> dict[str, list[Row]]:
    try:
        import xlrd
    except ImportError:
        raise InputError(
            "this is an Excel 97 workbook, or has a password. Save it as .xlsx without a "
            'password, or in the apcopt folder run: pip install ".[xls]"'
        ) from None

    def content(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = _content(xlrd.xldate_as_datetime(cell.value, book.datemode))
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:  # whose value is a code, and would pass for a number
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else _content(cell.value)

    book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=StringIO(), ragged_rows=True)
    return {
        sheet.name: [list(map(content, cells)) for cells in sheet.get_rows()]
        for sheet in book.sheets()
        if sheet.nrows
    }


def _narrowed(rows: list[Row]) -> list[Row]:
    """A stray cell far to the right must not widen every row."""
    if max(map(len, rows)) <= _WIDEST_GAP:
        return rows
    filled = {j for row in filter(None, rows) for j, cell in enumerate(row) if cell != ""}
    kept = sorted({k for j in filled for k in range(max(j - _WIDEST_GAP, 0), j + 1)})
    cells = len(kept) * sum(map(bool, rows))
    limits.check(cells, limits.WORKBOOK_CELLS, "cells", "Save the table as CSV.")
    return [row and [row[j] for j in kept[: bisect_left(kept, len(row))]] for row in rows]


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever zip, zlib and XML raise
        raise InputError(
            f"it cannot be read as an Excel workbook ({error}). Save it as .xlsx or CSV, "
            "without a password."
        ) from None


def _rows(path: Path, formulas: bool) -> Iterator[tuple[str, int, tuple[Any, ...]]]:
    """The rows that have cells, each with its sheet and its place there."""
    from openpyxl import load_workbook

    count = 0
    with (
        path.open("rb") as stream,
        closing(load_workbook(stream, read_only=True, data_only=not formulas)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # other programs write wrong ones, which would cut the table
            for line, cells in enumerate(sheet.iter_rows()):
                if cells or line > 2**20:
                    count += len(cells)
                    limits.check(count, limits.WORKBOOK_CELLS, "cells", "Save the table as CSV.")
                    limits.check(line, 2**20, "rows in a sheet", "Save the table as CSV.")
                    yield sheet.title, line, cells


def _content(value: Any) -> Any:
    if isinstance(value, datetime):  # kept as a fraction of a day, 06:00 drifts to 05:59:59.997
        return (value + timedelta(seconds=0.5)).replace(microsecond=0)
    return "" if value is None else value.strip() if isinstance(value, str) else value


def _is_valueless(cell: Any) -> bool:
    """True of a cell that is in the file with no value: a format, or a formula never worked out."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")


def _check_calculated(path: Path, valueless: set[tuple[str, str]]) -> None:
    # Read as blank, such a limit would quietly become no limit.
    for title, _, cells in _rows(path, formulas=True):
        for cell in cells:
            if cell.data_type == "f" and (title, cell.coordinate) in valueless:
                raise InputError(
                    f"sheet '{title}': the formula in {cell.coordinate} has no saved result. "
                    "Open the workbook in Excel and save it."
                )

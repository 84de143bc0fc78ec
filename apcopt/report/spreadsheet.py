"""A table as CSV text that both pandas and Excel read as meant.

DataFrame.to_csv formats every cell, and takes longer over a month of losses than the audit
does. Nearly all of those cells are zero, so only the others are formatted here.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby

import numpy as np
import pandas as pd
from pydantic_core import to_json

from apcopt.report.style import printable

_BLOCK_CELLS = 100_000  # keeps memory flat, and is short enough for most columns to be all zero
# Where a spreadsheet would see a formula begin. In much of Europe a semicolon starts a cell.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-+=@＝＋－＠])')


def csv_blocks(table: pd.DataFrame) -> Iterator[str]:
    """The file's text, piece by piece. NaN and infinity are blank, as they are null in JSON."""
    header = ",".join(_text(str(name)) for name in table.columns)
    columns = [_prepared(column) for _, column in table.items()]
    words = [header, *("".join(set(column)) for column in columns if column.dtype == object)]
    # Excel needs the byte order mark to see UTF-8; an ASCII file is plainer without it.
    yield ("" if all(map(str.isascii, words)) else "\ufeff") + header + "\n"
    rows = max(1, _BLOCK_CELLS // max(1, len(columns)))
    for start in range(0, len(table), rows):
        cells = _block([column[start : start + rows] for column in columns])
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _block(columns: list[np.ndarray]) -> list[list[str]]:
    """The cells of each column, with neighbours that are all zero taken as one."""
    cells = []
    for is_zero, run in groupby(columns, lambda own: own.dtype.kind in "fiu" and not own.any()):
        if is_zero:
            cells.append([",".join("0" for _ in run)] * len(columns[0]))
        else:
            cells += map(_cells, run)
    return cells


def _prepared(column: pd.Series) -> np.ndarray:
    """Numbers and plain times as they are, to be formatted in blocks; all else as its text."""
    if column.dtype.kind == "M":
        return _times(pd.DatetimeIndex(column))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return column.to_numpy()
    return np.array([_cell(value) for value in column.tolist()], dtype=object)


def _times(times: pd.DatetimeIndex) -> np.ndarray:
    clock = times.tz_localize(None).to_numpy()
    seconds = clock.astype("datetime64[s]")
    if np.array_equal(seconds, clock, equal_nan=True):
        clock = seconds
    if times.tz is None or times.empty:
        return clock
    # The offset tells apart the two runs of the hour that is repeated in autumn.
    minutes = (clock - times.tz_convert(None).to_numpy()) / np.timedelta64(1, "m")
    stamps = zip(_cells(clock), minutes.tolist(), strict=True)
    return np.array([stamp and stamp + _offset(ahead) for stamp, ahead in stamps], dtype=object)


@lru_cache
def _offset(minutes: float) -> str:
    hours, rest = divmod(abs(round(minutes)), 60)
    return f"{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}"


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype == object:
        return values.tolist()
    if values.dtype.kind == "M":
        stamps = b",".join(values.astype(bytes).tolist()).decode()
        return stamps.replace("NaT", "").replace("T", " ").split(",")
    cells = np.empty(len(values), dtype=object)
    cells.fill("0")
    others = values != 0
    # The shortest digits that read back exactly, like repr, at several times its speed.
    digits = to_json(values[others].tolist(), inf_nan_mode="null").decode()
    cells[others] = digits[1:-1].replace("null", "").split(",")
    return cells.tolist()


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _text(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return repr(float(value) + 0.0) if math.isfinite(value) else ""
    if isinstance(value, int | np.integer):
        return str(value)
    return _text(str(value))


@lru_cache(maxsize=4096)
def _text(words: str) -> str:
    """An apostrophe before it keeps a spreadsheet from running text as a formula."""
    inert = _FORMULA.sub(r"\1'", printable(words))
    if any(mark in inert for mark in ',;"'):
        return '"' + inert.replace('"', '""') + '"'
    return inert

"""Turns a historian's cells into readings: a number, NaN for a blank, BAD, or a word's code."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from apcopt.files.tables.cells import Cell, key, number

# Readings are held as numbers. One that is bad, or a word, is a multiple of one that no site uses.
BAD = -1e200
BLANKS = ("", "nan", "null", "none")  # as programs write a blank

_FIX = "Give --decimal comma or --decimal point."


def is_numeric(values: np.ndarray) -> np.ndarray:
    return (values > BAD) | (values < 1e12 * BAD)


def readings(
    cells: pd.Series, mark: str | None, code: Callable[[Cell], float] | None = None
) -> np.ndarray:
    """A word is a bad reading, unless the tag is a state, whose words get a `code`."""
    if cells.dtype.kind in "fiub":
        return cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
    rows, distinct = pd.factorize(cells.to_numpy(dtype=object))
    if mark == ",":
        quick = [cell.replace(",", ".") if _has_no_point(cell) else None for cell in distinct]
    else:
        quick = distinct
    values = np.array(pd.to_numeric(pd.Series(quick, dtype=object), errors="coerce"), dtype=float)
    for k in np.flatnonzero(np.isnan(values)):
        values[k] = _reading(distinct[k], mark, code)
    return np.append(values, np.nan)[rows]


def _has_no_point(cell: Cell) -> bool:
    return isinstance(cell, str) and "." not in cell


def _reading(cell: Cell, mark: str | None, code: Callable[[Cell], float] | None) -> float:
    value = number(cell, mark, _FIX)
    if value is not None:
        return value
    if code and key(cell):
        return code(cell)
    return np.nan if key(cell) in BLANKS else BAD

"""Turns a historian's cells into readings: a number, NaN for a blank, or BAD."""

import re

import numpy as np
import pandas as pd

from apcopt.errors import notice
from apcopt.files.controllers.variables import FLAGS
from apcopt.files.tables.cells import Cell, key, number, words
from apcopt.plant.history import BAD

STATUS_WORDS = r"(q?status|stat|quality|qual|confidence|conf|q)"

_BLANKS = ("", "nan", "null", "none")  # as programs write a blank
_STATES = {
    **FLAGS,
    **dict.fromkeys(("true", "on", "yes", "y", "active", "in service", "enabled"), True),
    **dict.fromkeys(("false", "off", "no", "n", "inactive", "out of service", "disabled"), False),
}
_GOOD = re.compile(r"good.*|g|ok|normal|true")
_BAD = re.compile(r"bad|uncertain|suspect|questionable|false|[bms]$")
_FIX = "Give --decimal comma or --decimal point."


def readings(cells: pd.Series, mark: str | None, flag: bool = False) -> np.ndarray:
    """A `flag` may also be a word such as On; for any other tag a word is a bad reading."""
    if cells.dtype.kind in "fiub":
        return cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    if mark == ",":
        quick = [cell.replace(",", ".") if _has_no_point(cell) else None for cell in distinct]
    else:
        quick = distinct
    values = np.array(pd.to_numeric(pd.Series(quick, dtype=object), errors="coerce"), dtype=float)
    for k in np.flatnonzero(np.isnan(values)):
        values[k] = _reading(distinct[k], mark, flag)
    return np.append(values, np.nan)[codes]


def _has_no_point(cell: Cell) -> bool:
    return isinstance(cell, str) and "." not in cell


def _reading(cell: Cell, mark: str | None, flag: bool) -> float:
    value = number(cell, mark, _FIX)
    if value is not None:
        return value
    if key(cell) in _BLANKS:
        return np.nan
    return float(_STATES.get(key(cell), BAD)) if flag else BAD


class Statuses:
    """Judges the status columns of one table.

    A code of 0 is good in Aspen IP.21, which adds 4 when a reading was modified. It is bad where
    good is 100 (Honeywell PHD) or 192 (OPC), and only the rest of the table shows which holds.
    """

    def __init__(self) -> None:
        self._zero_is_bad = False
        self._good_zeros = self._ones = 0

    def bad(self, cells: pd.Series, heading: Cell) -> np.ndarray:
        """Which readings a status column condemns. A blank status condemns none."""
        rows, distinct = pd.factorize(cells.to_numpy(dtype=object))
        codes = np.array([*(number(cell, ".") for cell in distinct), None], dtype=float)
        good = (codes == 100) | ((codes >= 192) & (codes < 224))
        self._zero_is_bad |= bool(good.any() or re.search(r"conf(idence)?$", key(heading)))
        if not self._zero_is_bad:
            good = (codes == 0) | (codes == 4)
            self._good_zeros += int(good[rows].sum())
            self._ones += int((codes == 1)[rows].sum())
        for k in np.flatnonzero(np.isnan(codes)):
            good[k] = k == len(distinct) or _is_good_word(distinct[k])
        return ~good[rows]

    @property
    def misjudged(self) -> bool:
        """True if zeros were passed as good before the table showed otherwise."""
        return self._zero_is_bad and self._good_zeros > 0

    def warn(self) -> None:
        if self._ones > self._good_zeros and not self._zero_is_bad:
            notice(
                "Most status codes are 1, which counts as bad (0 is good). If the column says "
                "that a variable is in service, name it NAME.active, or give it as active_tag."
            )


def _is_good_word(status: Cell) -> bool:
    is_good = key(status) in _BLANKS or bool(_GOOD.fullmatch(key(status)))
    if not is_good and not _BAD.match(key(status)):
        notice(f"The status '{words(status)}' is not known to be good, so it counts as bad.")
    return is_good

"""Reads a column of times: text, typed cells, or numbers that count from an origin."""

import re
from datetime import date, timedelta, timezone

import numpy as np
import pandas as pd

from apcopt.errors import InputError
from apcopt.files.histories.dates import EPOCH, ORDERS, SECOND, days_of, split_time
from apcopt.files.histories.zones import OFFSET, UNIX, Zones, mixed_zones
from apcopt.files.tables.cells import Cell, number

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3_600, "d": 86_400}  # in s

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[-+]\d\d:\d\d)?)?")
_ZEROS = str.maketrans("123456789", "0" * 9)
_DAY = 86_400 * SECOND
_NO_TIME = np.iinfo(np.int64).min
_EXCEL = (25_569, 80_000)  # 1970 and 2119, as a spreadsheet counts days
# From 1979 to 2128, the size of a Unix time tells its unit. Nanoseconds start in 2001, since the
# ticks of .NET, which count from the year 1, would pass for 1990.
_UNIX = {"s": (3e8, 5e9), "ms": (3e11, 5e12), "us": (3e14, 5e15), "ns": (1e18, 5e18)}


class DateOrderError(InputError):
    """These dates fit more than one order. Those of another file may show which holds."""


def is_unix(cell: Cell) -> bool:
    count = number(cell, ".")
    return count is not None and any(least <= count < most for least, most in _UNIX.values())


def join_clock(days: pd.Series, clocks: pd.Series) -> pd.Series:
    """One column from a column of dates and one of times of day."""
    dates = days.map(lambda day: f"{day:%Y-%m-%d}" if isinstance(day, date) else day, "ignore")
    return dates.astype("string") + " " + clocks.astype("string")


def parse_times(
    cells: pd.Series, order: str | None = None, zones: Zones | None = None
) -> pd.DatetimeIndex:
    """A time for each cell, or NaT. Times that tell their zone get the offset of the earliest.

    How they tell it is noted in `zones`, which settles it for the whole history.
    """
    if zones is None:
        times = parse_times(cells, order, zones := Zones())
        return times.tz_localize(None) if zones.is_plain() else times
    if cells.dtype.kind == "M":
        times = pd.DatetimeIndex(cells).as_unit("us")
        if times.tz is not None:
            zones.note(OFFSET, times.min())
        return times
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    found = _parse_iso(distinct)
    if found is None:
        found = _parse_spellings(distinct, order, zones)
    elif found.tz is not None:
        zones.note(OFFSET, distinct[0])
    return found.insert(len(found), pd.NaT)[codes]


def counted_times(counts: np.ndarray, unit: str, origin: pd.Timestamp) -> pd.DatetimeIndex:
    """The times that lie so many units after the origin, to the millisecond."""
    seconds = counts * UNITS[unit]
    seconds[~(np.abs(seconds) < _UNIX["s"][1])] = np.nan
    spans = pd.to_timedelta(np.round(seconds * 1_000), unit="ms").as_unit("us")
    return origin.as_unit("us") + spans


def compacted(cells: pd.Series) -> pd.Series:
    """Times in place of text, which is ten times their size, where no doubt can arise."""
    if cells.dtype.kind == "O":
        codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
        times = _parse_iso(distinct)
        if times is not None and times.tz is None:
            return pd.Series(times.insert(len(times), pd.NaT)[codes])
    return cells.copy()  # a view would keep its whole chunk


def rejoined(parts: list[pd.Series]) -> pd.Series:
    """One column from parts, of which some may be `compacted`."""
    if len({part.dtype.kind == "M" for part in parts}) > 1:
        parts = [p.astype(str).where(p.notna()) if p.dtype.kind == "M" else p for p in parts]
    return pd.concat(parts, ignore_index=True)


def _parse_iso(cells: np.ndarray) -> pd.DatetimeIndex | None:
    """The common spelling, in bulk. Cells that differ only in their digits are checked once."""
    shapes: set[str] = set()
    try:
        for start in range(0, len(cells), 10_000):
            shapes.update("\n".join(cells[start : start + 10_000]).translate(_ZEROS).split("\n"))
    except TypeError:  # some are not text
        return None
    found = [_ISO.fullmatch(shape) for shape in shapes]
    zoned = {bool(match[1]) for match in found if match}
    if not all(found) or len(zoned) != 1:
        return None
    times = pd.to_datetime(cells, format="ISO8601", errors="coerce", cache=False, utc=True in zoned)
    if times.hasnans:  # such as 24:00
        return None
    if times.tz is not None:
        times = times.tz_convert(timezone(pd.Timestamp(cells[times.argmin()]).utcoffset()))
    return times.as_unit("us")


def _parse_spellings(cells: np.ndarray, order: str | None, zones: Zones) -> pd.DatetimeIndex:
    counts = _counts(cells)
    stamps, is_zoned = _numbered(counts)
    offsets = np.zeros(len(cells), np.int64)
    if is_zoned.any():
        zones.note(UNIX, cells[is_zoned][0])
    rest = np.flatnonzero(stamps == _NO_TIME)
    parts = {k: split_time(_as_text(cells[k], counts[k])) for k in rest}
    readings = {day: days_of(day) for day, clock in parts.values() if clock is not None}
    order = _settle_order({day: found for day, found in readings.items() if found}, order)
    _check_not_swapped(list(cells), readings)
    known: dict[int | str, int] = {}
    for k, (day, clock) in parts.items():
        if clock is not None and order in readings[day]:
            stamps[k], zone = readings[day][order] * _DAY + clock[0], clock[1]
            if zone is not None:
                if zone not in known:
                    known[zone] = zones.offset(zone, cells[k])
                offsets[k], is_zoned[k] = known[zone], True
    if not is_zoned.any():
        return pd.DatetimeIndex(stamps.view("datetime64[us]"))
    timed = stamps != _NO_TIME
    if (local := timed & ~is_zoned).any():
        if not zones.local:
            raise mixed_zones(cells[local][0], cells[is_zoned][0])
        offsets[local] = zones.ahead(stamps[local])
    times = pd.DatetimeIndex((stamps - offsets).view("datetime64[us]"), tz="UTC")
    return times.tz_convert(timezone(timedelta(microseconds=int(offsets[times.argmin()]))))


def _counts(cells: np.ndarray) -> np.ndarray:
    """The number in each cell, or NaN."""
    try:
        return cells.astype(float)
    except (TypeError, ValueError):
        found = (None if isinstance(c, str) and ":" in c else number(c, ".") for c in cells)
        return np.array(list(found), dtype=float)


def _numbered(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The microseconds since 1970 of a spreadsheet's days and of Unix times; which are Unix."""
    stamps, unix = np.full(len(counts), _NO_TIME), np.zeros(len(counts), dtype=bool)
    days = (counts >= _EXCEL[0]) & (counts < _EXCEL[1])
    stamps[days] = np.round((counts[days] - _EXCEL[0]) * 86_400).astype(np.int64) * SECOND
    for unit, (least, most) in _UNIX.items():
        own = (counts >= least) & (counts < most)
        stamps[own] = np.round(counts[own] * (UNITS[unit] * 1_000)).astype(np.int64) * 1_000
        unix |= own
    return stamps, unix


def _as_text(cell: Cell, count: float) -> str:
    if isinstance(cell, date):
        return cell.isoformat()
    return str(cell) if np.isnan(count) else f"{count:.0f}"  # as in 20260302060000


def _settle_order(readings: dict[str, dict[str, int]], given: str | None) -> str:
    """The one order of day, month and year that fits every date."""
    fits = [o for o in ([given] if given else ORDERS) if all(o in r for r in readings.values())]
    if not fits:
        order = given or max(ORDERS, key=lambda o: sum(o in found for found in readings.values()))
        odd = next(day for day, found in readings.items() if order not in found).strip()
        fix = f"--dates {given}. Check that option" if given else "the other dates. Mend it"
        raise InputError(f"the date '{odd}' does not fit the order of {fix}.")
    days = {order: [found[order] for found in readings.values()] for order in fits}
    spans = {order: max(found, default=0) - min(found, default=0) for order, found in days.items()}
    # A short year stands last, unless the dates would then leap from year to year.
    if "ymd" in fits and any(spans[order] <= spans["ymd"] for order in fits if order != "ymd"):
        fits.remove("ymd")
    if "dmy" in fits and all(re.match(r"\d+\. ?\d+\.", day) for day in readings):
        fits = [order for order in fits if order != "mdy"]  # no country writes month.day.year
    for day, found in readings.items():
        if len({found[order] for order in fits}) > 1:
            choices = [f"--dates {o} for {EPOCH + timedelta(found[o]):%d %B %Y}" for o in fits]
            raise DateOrderError(
                f"day and month cannot be told apart in '{day.strip()}'. "
                f"Give {', or '.join(choices)}."
            )
    return fits[0]


def _check_not_swapped(cells: list[Cell], readings: dict[str, dict[str, int]]) -> None:
    """Excel, given dates of the other order, swaps those it can and leaves the rest as text."""
    typed = [cell for cell in cells if isinstance(cell, date)]
    left = [day for day, found in readings.items() if len(found) == 1]
    if left and typed and all(cell.day <= 12 for cell in typed):
        raise InputError(
            f"some dates are text ('{left[0].strip()}') and some are not, so Excel has probably "
            "swapped day and month in the latter. Use the original CSV export."
        )

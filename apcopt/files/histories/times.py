"""Reads dates and times in the spellings of historians and spreadsheets."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from functools import lru_cache

import numpy as np
import pandas as pd

from apcopt.errors import InputError
from apcopt.files.tables.cells import Cell, number

ORDERS = ("dmy", "mdy", "ymd")

# How each month begins, without accents, in English, German, French, Spanish, Portuguese,
# Italian, Dutch, the Nordic languages, Polish, Turkish and Russian.
_MONTHS = (
    "jan ene gen sty oca янв",
    "feb fev lut sub фев",
    "mar mrz mrt maa maer мар",
    "apr avr abr kwi nis апр",
    "may mai mag mei maj маи мая",
    "jun juin giu cze haz июн",
    "jul juil lug lip tem июл",
    "aug aou ago sie agu авг",
    "sep set wrz eyl сен",
    "oct okt out ott paz eki окт",
    "nov lis kas ноя",
    "dec dez dic des gru ara дек",
)
_PM, _AM = r"p\.? ?m\.?|下午|午後|오후", r"a\.? ?m\.?|上午|午前|오전"
_CLOCK = re.compile(
    rf"(?:({_PM}|{_AM}) ?)?(?<!\d)(\d\d?):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?: ?({_PM}|{_AM}))?"
    r" ?(?:(z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?|[a-z]{1,5})$"
)
_CLOCK_FIRST = re.compile(r"^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (\d[^:]{5,})$")
_DOTTED_CLOCK = re.compile(r"(?<=\d[ t])(\d\d?)\.(\d\d)(?:\.(\d\d))?(?=(\.\d+)?( ?[ap]m)?$)")
_COMPACT = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)(\d\d)?)?(?=$|[ z])")
_NUMERIC = re.compile(  # perhaps after a weekday
    r"([^\W\d]{2,10}[.,]? )?\d+[-/. 年년]+\d+[-/. 月월]+\d+[-.,_ t日일г]*"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_ZEROS = str.maketrans("123456789", "0" * 9)
_SECOND = 1_000_000
_DAY = 86_400 * _SECOND
_EPOCH = date(1970, 1, 1)
_EXCEL_EPOCH = 25_569  # 1970-01-01 as a spreadsheet counts days
_NO_TIME = np.iinfo(np.int64).min

Clock = tuple[int, int | None]  # microseconds since midnight, and ahead of UTC if that is said


class DateOrderError(InputError):
    """These dates fit more than one order. Those of another file may show which holds."""


def is_time(cell: Cell, order: str | None = None) -> bool:
    """True of a date, with or without a time of day. A bare number is not taken for one."""
    if not isinstance(cell, str):
        return isinstance(cell, date)
    if len(cell) > 60 or number(cell, ".") is not None:
        return False
    day, clock = _split(cell)
    return clock is not None and any(order in (None, fit) for fit in _days(day))


def is_clock(cell: Cell) -> bool:
    """True of a time of day with no date."""
    return isinstance(cell, time) or (isinstance(cell, str) and bool(_CLOCK.match(cell.lower())))


def join_clock(days: pd.Series, clocks: pd.Series) -> pd.Series:
    """One column from a column of dates and one of times of day."""
    dates = days.map(lambda day: f"{day:%Y-%m-%d}" if isinstance(day, date) else day, "ignore")
    return dates.astype("string") + " " + clocks.astype("string")


def parse_times(cells: pd.Series, order: str | None = None) -> pd.DatetimeIndex:
    """A time for each cell, or NaT. Times with offsets from UTC all get that of the earliest."""
    if cells.dtype.kind == "M":
        return pd.DatetimeIndex(cells).as_unit("us")
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    times = _parse_iso(distinct)
    if times is None:
        times = _parse_spellings(list(distinct), order)
    return times.append(pd.DatetimeIndex([pd.NaT], dtype=times.dtype))[codes]


def compacted(cells: pd.Series) -> pd.Series:
    """Times in place of text, which is ten times their size, where no doubt can arise."""
    if cells.dtype.kind == "O":
        codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
        times = _parse_iso(distinct)
        if times is not None and not times.hasnans:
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
    if not shapes or not all(map(_ISO.fullmatch, shapes)):
        return None
    return pd.to_datetime(cells, format="ISO8601", errors="coerce", cache=False).as_unit("us")


def _parse_spellings(cells: list[Cell], order: str | None) -> pd.DatetimeIndex:
    parts = [_split(_as_text(cell)) for cell in cells]
    readings = {day: _days(day) for day, clock in parts if clock is not None}
    order = _settle_order({day: found for day, found in readings.items() if found}, order)
    _check_not_swapped(cells, readings)
    stamps, offsets = np.full(len(cells), _NO_TIME), {}
    for k, (day, clock) in enumerate(parts):
        if clock is not None and order in readings[day]:
            stamps[k] = readings[day][order] * _DAY + clock[0] - (clock[1] or 0)
            offsets[k] = clock[1]
    times = pd.DatetimeIndex(stamps.view("datetime64[us]"))
    if set(offsets.values()) <= {None}:
        return times
    if local := [cells[k] for k, offset in offsets.items() if offset is None]:
        raise InputError(f"some times have a time zone, but '{local[0]}' has none. Give it one.")
    first = offsets[min(offsets, key=stamps.__getitem__)]
    return times.tz_localize("UTC").tz_convert(timezone(timedelta(microseconds=first or 0)))


def _as_text(cell: Cell) -> str:
    """A number counts days as a spreadsheet does, or seconds or milliseconds since 1970."""
    if isinstance(cell, date):
        return cell.isoformat()
    count = None if isinstance(cell, str) and ":" in cell else number(cell, ".")
    if count is None:
        return str(cell)
    for least, most, origin, seconds in (
        (_EXCEL_EPOCH, 80_000, _EXCEL_EPOCH, 86_400),
        (3e8, 5e9, 0, 1),
        (3e11, 5e12, 0, 1e-3),
    ):
        if least <= count < most and not (count > 1e11 and _COMPACT.match(f"{count:.0f}")):
            return str(datetime(1970, 1, 1) + timedelta(seconds=round((count - origin) * seconds)))
    return f"{count:.0f}"


def _split(text: str) -> tuple[str, Clock | None]:
    """The date as text, and the time of day: midnight if there is none, None if it is wrong."""
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda found: f"{found[1]}:{found[2]}:{found[3] or '00'}", text)
    if compact := _COMPACT.match(text):
        rest = text[compact.end() :]
        clock = " {3}:{4}:{5}" if compact[4] else ""
        text = ("{0}-{1}-{2}" + clock).format(*compact.groups("00")) + rest
    text = _CLOCK_FIRST.sub(r"\2 \1", text)
    found = _CLOCK.search(text)
    if not found:
        return text, None if ":" in text else (0, None)
    return text[: found.start()], _clock(found[0])


@lru_cache(maxsize=100_000)
def _clock(text: str) -> Clock | None:
    found = _CLOCK.match(text)
    assert found
    before, hours, minutes, seconds, fraction, after, utc, sign, *ahead = found.groups("")
    hour, half = int(hours), before or after
    if half and hour <= 12:
        hour = hour % 12 + (12 if re.fullmatch(_PM, half) else 0)
    total = (hour * 60 + int(minutes)) * 60 + int(seconds or 0)
    offset = int(ahead[0] or 0) * 60 + int(ahead[1] or 0)
    if int(minutes) > 59 or int(seconds or 0) > 60 or total > 86_400 or offset > 15 * 60:
        return None
    return (
        total * _SECOND + int(fraction[:6].ljust(6, "0")),
        (-60 if sign == "-" else 60) * offset * _SECOND if sign or utc else None,
    )


@lru_cache(maxsize=10_000)
def _days(text: str) -> dict[str, int]:
    """The days since 1970 that a date stands for, under each order that fits it."""
    plain = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    parts = re.findall(r"\d+", plain)
    names = re.findall(r"[^\W\d_]{3,}", plain)
    months = [month for month in map(_month, names) if month]
    if len(names) > 2 or any(len(part) > 4 for part in parts):
        return {}
    if len(parts) == 2 and months:  # the last, as "mar" may also be a Tuesday
        first, last = parts
        month = str(months[-1])
        year_last = (first, month, last) if len(last) == 4 else (last, month, first)
        day_first = year_last if len(first) == 4 else (first, month, last)
        spellings = {"dmy": day_first, "mdy": day_first, "ymd": year_last}
    elif not _NUMERIC.fullmatch(text):
        return {}
    elif len(parts[0]) == 4:
        spellings = dict.fromkeys(ORDERS, (parts[2], parts[1], parts[0]))
    else:
        a, b, c = parts
        spellings = {"dmy": (a, b, c), "mdy": (b, a, c), "ymd": (c, b, a)}
    days = {}
    for order, (day, month, year) in spellings.items():
        century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
        with suppress(ValueError):
            if len(year) in (2, 4) and 1900 <= century + int(year) < 2200:
                days[order] = (date(century + int(year), int(month), int(day)) - _EPOCH).days
    return days


def _month(word: str) -> int | None:
    starts = (k for k, names in enumerate(_MONTHS, 1) if word.startswith(tuple(names.split())))
    return next(starts, None)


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
            choices = [f"--dates {o} for {_EPOCH + timedelta(found[o]):%d %B %Y}" for o in fits]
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

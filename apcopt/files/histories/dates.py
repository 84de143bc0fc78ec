"""Reads one date or time of day, in the spellings of historians and spreadsheets."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, time
from functools import lru_cache

from apcopt.files.tables.cells import Cell, is_number

ORDERS = ("dmy", "mdy", "ymd")

# How each month begins, without accents, in English, German, French, Spanish, Portuguese,
# Italian, Dutch, the Nordic languages, Finnish, Polish, Turkish and Russian.
_MONTHS = (
    "jan tammi ene gen sty oca янв",
    "feb helmi fev lut sub фев",
    "mar maalis mrz mrt maa maer мар",
    "apr huhti avr abr kwi nis апр",
    "may touko mai mag mei maj маи мая",
    "jun kesa juin giu cze haz июн",
    "jul heina juil lug lip tem июл",
    "aug elo aou ago sie agu авг",
    "sep syys set wrz eyl сен",
    "oct loka okt out ott paz eki окт",
    "nov marras lis kas ноя",
    "dec joulu dez dic des gru ara дек",
)
_STARTS = {start: k for k, starts in enumerate(_MONTHS, 1) for start in starts.split()}
_PM, _AM = r"p\.? ?m\.?|下午|午後|오후", r"a\.? ?m\.?|上午|午前|오전"
_CLOCK = re.compile(
    rf"(?:({_PM}|{_AM}) ?)?(?<!\d)(\d\d?):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?: ?({_PM}|{_AM}))?"
    r" ?(?:(z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?(?: [a-z]{3,5})?)?|([a-z]{1,5}))(?:\[\S+\])?$"
)
_CLOCK_FIRST = re.compile(r"^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (\d[^:]{5,})$")
_DOTTED_CLOCK = re.compile(r"(?<=\d[ t])(\d\d?)\.(\d\d)(?:\.(\d\d))?(?=(\.\d+)?( ?[ap]m)?$)")
_COMPACT = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)(\d\d)?)?(?=$|[ z])")
_NUMERIC = re.compile(  # perhaps after a weekday
    r"([^\W\d]{2,10}[.,]? )?\d+[-/. 年년]+\d+[-/. 月월]+\d+[-.,_ t日일г]*"
)
_NO_ZONE = ("h", "hs", "hrs", "uhr", "uur", "local", "lt")  # other words after a time of day
SECOND = 1_000_000
EPOCH = date(1970, 1, 1)

# Microseconds since midnight, and the zone: microseconds ahead of UTC, an abbreviation, or none.
TimeOfDay = tuple[int, int | str | None]


def is_time(cell: Cell, order: str | None = None) -> bool:
    """True of a date, with or without a time of day. A bare number is not taken for one."""
    if not isinstance(cell, str):
        return isinstance(cell, date)
    if len(cell) > 60 or is_number(cell):
        return False
    day, clock = split_time(cell)
    return clock is not None and any(order in (None, fit) for fit in days_of(day))


def is_clock(cell: Cell) -> bool:
    """True of a time of day with no date."""
    return isinstance(cell, time) or (isinstance(cell, str) and bool(_CLOCK.match(cell.lower())))


def split_time(text: str) -> tuple[str, TimeOfDay | None]:
    """The date as text, and the time of day: midnight if there is none, None if it is wrong."""
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split()).replace(" klo ", " ")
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
def _clock(text: str) -> TimeOfDay | None:
    found = _CLOCK.match(text)
    assert found
    before, hours, minutes, seconds, fraction, after, utc, sign, *ahead, name = found.groups("")
    hour, half = int(hours), before or after
    if half and hour <= 12:
        hour = hour % 12 + (12 if re.fullmatch(_PM, half) else 0)
    total = (hour * 60 + int(minutes)) * 60 + int(seconds or 0)
    offset = int(ahead[0] or 0) * 60 + int(ahead[1] or 0)
    if int(minutes) > 59 or int(seconds or 0) > 60 or total > 86_400 or offset > 15 * 60:
        return None
    ticks = total * SECOND + int(fraction[:6].ljust(6, "0"))
    if sign or utc:
        return ticks, (-60 if sign == "-" else 60) * offset * SECOND
    return ticks, name if name and name not in _NO_ZONE else None


@lru_cache(maxsize=10_000)
def days_of(text: str) -> dict[str, int]:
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
                days[order] = (date(century + int(year), int(month), int(day)) - EPOCH).days
    return days


def _month(word: str) -> int | None:
    """The longest beginning counts: "marraskuu" is November."""
    return next((_STARTS[word[:k]] for k in range(len(word), 2, -1) if word[:k] in _STARTS), None)

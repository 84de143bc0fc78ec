"""Checks a plant's time zone, the starts of its shifts, and the moments that its file names."""

import re
import zoneinfo
from datetime import date, time
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from apcopt.errors import InputError, suggest

_CLOCK = re.compile(r"(\d\d?)(?::(\d\d)(?::00)?)? ?(am|pm)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?(Z|[-+]\d\d(:?\d\d)?))?)?")
_DAY = 24 * 60  # minutes
_QUARTER = 15  # minutes; a shift that is written as bare digits starts on a quarter of an hour


def checked_timezone(written: object) -> str | None:
    """The IANA name of a zone, in its own letter case."""
    name = "" if written is None else str(written).strip()
    if not name:
        return None
    try:
        return zoneinfo.ZoneInfo(name).key
    except (KeyError, ValueError, OSError):  # OSError for a folder of zones, such as Europe
        known = {zone.casefold(): zone for zone in sorted(zoneinfo.available_timezones())}
    if not known:
        raise InputError("this Python has no time zones. Add them with 'pip install tzdata'.")
    if found := known.get(name.casefold().replace(" ", "_")):
        return found
    nearest = suggest(name, known.values())
    raise InputError(
        f"timezone '{name}' is unknown. Give an IANA name, such as Europe/Berlin, "
        f"America/Chicago or UTC.{f' {nearest}' if nearest.endswith('?') else ''}"
    )


def checked_shifts(written: Any) -> tuple[time, ...]:
    """The times of day at which shifts start, earliest first."""
    if isinstance(written, str):
        written = [part for part in re.split("[,;]", written) if part.strip()]
    listed = written if isinstance(written, list | tuple) else [] if written is None else [written]
    starts = [time(*divmod(_minutes(item) % _DAY, 60)) for item in listed]
    for start in starts:
        if starts.count(start) > 1:
            raise InputError(f"shifts: {start:%H:%M} appears twice. Keep one.")
    return tuple(sorted(starts))


def _minutes(written: object) -> int:
    """Since midnight. Other YAML readers turn an unquoted 18:00 into 1080, which is this."""
    if isinstance(written, Integral) and 60 <= int(written) <= _DAY:
        return int(written)
    text = str(written).strip().lower()
    found: set[int] = set()
    if clock := _CLOCK.fullmatch(text):
        hour, minute, half = int(clock[1]), int(clock[2] or 0), clock[3]
        if minute < 60 and (not half or 1 <= hour <= 12):
            found = {60 * (hour % 12 + 12 * (half == "pm") if half else hour) + minute}
    elif re.fullmatch(r"[0-9]{3,4}", text):
        hour, minute = divmod(int(text), 100)
        found = {60 * hour + minute} if minute < 60 else set()
        found |= set() if text[0] == "0" else {int(text)}
        found = {minutes for minutes in found if minutes % _QUARTER == 0}
    if len(found := {minutes for minutes in found if minutes <= _DAY}) != 1:
        raise InputError(
            f"shifts: '{written}' is not clearly a time of day. "
            'List when each shift starts, as in ["06:00", "18:00"].'
        )
    return found.pop()


def checked_moment(written: Any) -> pd.Timestamp:
    """A date, a time, or either as ISO 8601 text. A bare date is the midnight that begins it."""
    is_iso = isinstance(written, str) and _ISO.fullmatch(written.strip())
    try:
        if is_iso or isinstance(written, date | np.datetime64):
            return pd.Timestamp(written).as_unit("us")
    except ValueError:
        pass
    raise ValueError("it should be a date or a time, as in 2026-03-02 or 2026-03-02 06:00")


def in_zone(moment: pd.Timestamp, zone: Any) -> pd.Timestamp:
    """The moment on the clocks of `zone`; with no zone, as its own clock shows it.

    A time that summer time repeats is the first of the two, and one that it skips is the next
    that exists.
    """
    if moment.tz is None or zone is None:
        return moment.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return moment.tz_convert(zone)

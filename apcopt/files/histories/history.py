"""Reads a history from files or a DataFrame."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TypeAlias, TypedDict, Unpack

import pandas as pd

from apcopt.errors import InputError, located, suggest
from apcopt.files.histories.blocks import Reading
from apcopt.files.histories.cleaning import clean
from apcopt.files.histories.dates import ORDERS
from apcopt.files.histories.layouts import MARKS
from apcopt.files.histories.pauses import LOOK_AHEAD, LOOK_BACK
from apcopt.files.histories.selection import ON_BAD, Selection
from apcopt.files.histories.sources import Stored, label, read_source
from apcopt.files.histories.states import States
from apcopt.files.histories.tags import Finder, Ledger, Tags
from apcopt.files.histories.times import parse_times
from apcopt.files.histories.zones import Zones
from apcopt.files.live.sources import kind_of
from apcopt.plant.clock import checked_timezone
from apcopt.plant.history import History
from apcopt.plant.plant import Plant

Source: TypeAlias = Stored | History

_PERIOD = re.compile(r"(\d+\.?\d*|\.\d+)? ?(s|sec|second|m|min|minute|h|hr|hour|d|day|w|week)s?")
_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}


class DataOptions(TypedDict, total=False):
    """How to read a history or a test's data. None is the same as leaving an option out."""

    start: str | datetime | None  # the first time to keep
    end: str | datetime | None  # keep samples before this time
    last: str | timedelta | None  # keep only so much before the end, as in "7d"
    every: str | timedelta | None  # one sample for each such period, as in "15min"
    on_bad: str | None  # "skip" the sample (the default), or "drop" the variable from it
    timezone: str | None  # the IANA zone of times that state none, in place of the plant's
    dates: str | None  # "dmy", "mdy" or "ymd", where the file does not show which
    decimal: str | None  # "point" or "comma", where the file does not show which
    encoding: str | None  # such as "cp1251", where the file is not Unicode


class HistoryOptions(DataOptions, total=False):
    """How to read a history."""

    hold: str | timedelta | None  # the longest that a measurement stays in force, as in "4h"
    at: str | datetime | None  # keep only the sample in force at this time


def read_history(
    source: Source,
    plant: Plant,
    *,
    extra: Sequence[tuple[str, str]] = (),
    with_dvs: bool = False,
    lapsed: Collection[str] | None = None,
    may_be_empty: bool = False,
    ledger: Ledger | None = None,
    **options: Unpack[HistoryOptions],
) -> History:
    """The usable samples of a file, a folder, a pattern, a list of those, or a DataFrame.

    A mapping, as in a plant file's `history:`, is a live source or a file with its layout.
    `extra` lists further limits to read, as (name, side): ("steam", "high") is the column
    steam.high. `with_dvs` reads data for a fit: a sample then needs its DVs too, and a blank
    value is missing, where otherwise the reading before it is still in force.

    To go on from an earlier read at `start`, give its `lapsed_at(start)` as `lapsed`. With
    `may_be_empty`, a history with no usable sample is no error. A `ledger` is filled with what
    was read of each tag.
    """
    for name in options.keys() - HistoryOptions.__annotations__:
        raise InputError(
            f"unknown option '{name}'. {suggest(name, HistoryOptions.__annotations__)}"
        )
    if isinstance(source, History):
        if given := [name for name, option in options.items() if option not in (None, "skip")]:
            raise InputError(f"this history is already read. Give '{given[0]}' to read_history.")
        return source
    if options.get("timezone") is not None:
        plant = plant.replace(timezone=options["timezone"])
    tags = Tags(plant, extra, with_dvs)
    how = how_to_read(tags, States(plant.states), options, plant.timezone)
    selection = replace(
        _selection(options, how, with_dvs), lapsed=lapsed, may_be_empty=may_be_empty
    )
    entries = source if isinstance(source, list | tuple) else [source]
    up_to_now = selection.last is not None and selection.end is None and any(map(kind_of, entries))
    blocks, files = read_source(
        source, how, plant.files, plant.histories, _period(selection, plant)
    )
    if up_to_now:
        now = pd.Timestamp.now(blocks[0].times.tz)
        selection = replace(selection, start=now - selection.last, last=None)
    with located(label(source)):
        tags.assign({tag for block in blocks for tag in block.columns})
        return clean(blocks, tags, how.states, plant, selection, files, ledger)


def _period(selection: Selection, plant: Plant) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    """What to ask of a live source: the selection, and what the time rule and dynamics look at."""
    start, end = selection.start or selection.at, selection.end or selection.at
    if selection.last is not None:
        start = (end or pd.Timestamp.now("UTC")) - selection.last
    held = selection.hold or pd.Timedelta(0)
    settling = pd.Timedelta(minutes=plant.dynamics.settling if plant.dynamics else 0)
    return start and start - max(LOOK_BACK, settling) - held, end and end + LOOK_AHEAD + held


def how_to_read(
    tags: Finder, states: States, options: DataOptions, zone: str | None = None
) -> Reading:
    """The options that say how files are to be read, checked. `zone` is the plant's own."""
    dates = _choice("--dates", options.get("dates"), ORDERS)
    mark = MARKS.get(_choice("--decimal", options.get("decimal"), MARKS) or "")
    zones = Zones(checked_timezone(options.get("timezone")) or zone)
    return Reading(tags, states, dates, mark, options.get("encoding"), zones)


def _selection(options: HistoryOptions, how: Reading, fit: bool) -> Selection:
    for name in ("start", "end", "last", "every"):
        if options.get("at") is not None and options.get(name) is not None:
            raise InputError(f"--at and --{name} exclude each other. Leave one out.")
    if options.get("start") is not None and options.get("last") is not None:
        raise InputError("--start and --last exclude each other. Leave one out.")
    return Selection(
        start=_moment("--start", options.get("start"), how),
        end=_moment("--end", options.get("end"), how),
        at=_moment("--at", options.get("at"), how),
        last=read_period(options.get("last"), "--last"),
        every=read_period(options.get("every")),
        hold=read_period(options.get("hold"), "--hold"),
        drop=_choice("--on-bad", options.get("on_bad"), ON_BAD) == "drop",
        fit=fit,
    )


def _choice(option: str, word: str | None, known: Collection[str]) -> str | None:
    if word is not None and str(word).lower() not in known:
        raise InputError(f"unknown {option} '{word}'. {suggest(word, known)}")
    return word and word.lower()


def _moment(option: str, written: str | datetime | None, how: Reading) -> pd.Timestamp | None:
    if written is None:
        return None
    with located(option):
        zones = Zones(how.zones.local) if how.zones.local else None
        moment = parse_times(pd.Series([written]), how.dates, zones)[0]
        if pd.isna(moment):
            raise InputError(f"'{written}' is no time. Write it as in 2026-03-02T06:00.")
    return moment


def read_period(written: str | timedelta | None, option: str = "--every") -> pd.Timedelta | None:
    if written is None:
        return None
    seconds = written.total_seconds() if isinstance(written, timedelta) else 0.0
    if found := _PERIOD.fullmatch(str(written).strip().lower()):
        seconds = float(found[1] or 1) * _SECONDS[found[2][0]]
    if not 1 <= seconds <= 1e9 or str(written).lower().endswith("ms"):
        raise InputError(f"{option} '{written}' is no period. Write it as in 30s, 15min, 1h or 1d.")
    return pd.Timedelta(seconds=seconds)

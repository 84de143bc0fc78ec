"""Reads a history from a file or a DataFrame."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TypedDict, Unpack

import pandas as pd

from apcopt.errors import InputError, located, suggest
from apcopt.files import limits
from apcopt.files.histories.blocks import read_blocks
from apcopt.files.histories.clc import read_clc
from apcopt.files.histories.cleaning import ON_BAD, Selection, clean
from apcopt.files.histories.clock import Block
from apcopt.files.histories.layouts import NoHistoryError
from apcopt.files.histories.tags import Tags
from apcopt.files.histories.times import ORDERS, parse_times
from apcopt.files.tables.table import FrameTable, Grid, read_tables, sheet_named
from apcopt.plant.history import History
from apcopt.plant.plant import Plant

_MARKS = {"point": ".", "comma": ","}
_PERIOD = re.compile(r"(\d+\.?\d*|\.\d+)? ?(s|sec|second|m|min|minute|h|hr|hour|d|day|w|week)s?")
_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}


class HistoryOptions(TypedDict, total=False):
    """How to read a history. None is the same as leaving an option out."""

    start: str | datetime | None  # the first time to keep
    end: str | datetime | None  # keep samples before this time
    every: str | timedelta | None  # one sample for each such period, as in "15min"
    on_bad: str | None  # "skip" the sample (the default), or "drop" the variable from it
    dates: str | None  # "dmy", "mdy" or "ymd", where the file does not show which
    decimal: str | None  # "point" or "comma", where the file does not show which
    encoding: str | None  # such as "cp1251", where the file is not Unicode


def read_history(
    source: str | Path | pd.DataFrame | History,
    plant: Plant,
    *,
    extra: Sequence[tuple[str, str]] = (),
    with_dvs: bool = False,
    **options: Unpack[HistoryOptions],
) -> History:
    """The usable samples of a CSV file, workbook, .clc file or DataFrame.

    `extra` lists further limits to read, as (name, side): ("steam", "high") is the column
    steam.high. The columns of DVs are passed over, unless `with_dvs` is set.
    """
    for name in options.keys() - HistoryOptions.__annotations__:
        raise InputError(
            f"unknown option '{name}'. {suggest(name, HistoryOptions.__annotations__)}"
        )
    if isinstance(source, History):
        if given := [name for name, option in options.items() if option not in (None, "skip")]:
            raise InputError(f"this history is already read. Give '{given[0]}' to read_history.")
        return source
    if not isinstance(source, str | Path | pd.DataFrame):
        raise InputError(f"history: expected a path or a DataFrame, found {type(source).__name__}.")
    dates = _choice("--dates", options.get("dates"), ORDERS)
    mark = _MARKS.get(_choice("--decimal", options.get("decimal"), _MARKS) or "")
    selection = _selection(options, dates)
    tags = Tags(plant, extra, with_dvs)
    path = None if isinstance(source, pd.DataFrame) else Path(source)
    with located(path or "history"):
        if isinstance(source, pd.DataFrame):
            blocks = read_blocks(FrameTable(source), tags, dates, mark)
        elif Path(source).suffix.lower() == ".clc":
            blocks = read_clc(Path(source), tags, dates, options.get("encoding"))
        else:
            encoding = options.get("encoding")
            tables = read_tables(Path(source), limits.HISTORY_BYTES, encoding, tags.names.exact)
            blocks = _read_sheets(tables, tags, dates, mark)
        assigned = tags.assign({tag for block in blocks for tag in block.columns})
        if not assigned:
            raise InputError(tags.mismatch())
        tags.warn(assigned)
        return clean(blocks, assigned, plant, selection, path)


def _read_sheets(
    tables: list[Grid], tags: Tags, dates: str | None, mark: str | None
) -> list[Block]:
    """The sheet named history; or else every sheet that holds one, as by month or by unit."""
    named = sheet_named(tables, "history")
    blocks, faults = [], []
    for table in [named] if named else tables:
        try:
            with located(table.place):
                blocks += read_blocks(table, tags, dates, mark)
        except NoHistoryError as fault:
            faults.append((len(table.head), str(fault)))
    if not blocks:
        raise InputError(max(faults)[1])
    return blocks


def _selection(options: HistoryOptions, dates: str | None) -> Selection:
    return Selection(
        start=_moment("--start", options.get("start"), dates),
        end=_moment("--end", options.get("end"), dates),
        every=read_period(options.get("every")),
        drop=_choice("--on-bad", options.get("on_bad"), ON_BAD) == "drop",
    )


def _choice(option: str, word: str | None, known: Collection[str]) -> str | None:
    if word is not None and str(word).lower() not in known:
        raise InputError(f"unknown {option} '{word}'. {suggest(word, known)}")
    return word and word.lower()


def _moment(option: str, written: str | datetime | None, dates: str | None) -> pd.Timestamp | None:
    if written is None:
        return None
    with located(option):
        moment = parse_times(pd.Series([written]), dates)[0]
        if pd.isna(moment):
            raise InputError(f"'{written}' is no time. Write it as in 2026-03-02T06:00.")
    return moment


def read_period(written: str | timedelta | None) -> pd.Timedelta | None:
    if written is None:
        return None
    seconds = written.total_seconds() if isinstance(written, timedelta) else 0.0
    if found := _PERIOD.fullmatch(str(written).strip().lower()):
        seconds = float(found[1] or 1) * _SECONDS[found[2][0]]
    if not 1 <= seconds <= 1e9 or str(written).lower().endswith("ms"):
        raise InputError(f"--every '{written}' is no period. Write it as in 30s, 15min, 1h or 1d.")
    return pd.Timedelta(seconds=seconds)

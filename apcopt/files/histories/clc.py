"""Reads a DMCplus collect file, .clc."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd

from apcopt.files import limits
from apcopt.files.histories.clock import Block
from apcopt.files.histories.dates import is_time
from apcopt.files.histories.readings import BAD
from apcopt.files.histories.tags import Finder
from apcopt.files.histories.times import parse_times
from apcopt.files.tables.lines import Lines

_STATUSES = {"G", "B", "M", "S"}  # good, bad, missed, slipped


def read_clc(path: Path, tags: Finder, dates: str | None, encoding: str | None) -> list[Block]:
    """The plant's tags, each matched by its model tag or by its collect tag."""
    lines = Lines(path, "DMCplus collect file", encoding)
    lines.take("a name", blank=True)
    lines.take("a description", blank=True)
    count = lines.count("the number of tags", most=limits.COLUMNS)
    per_section = lines.count("the number of tags in a section")
    if not is_time(lines.take("the start time").strip(" \t,")):
        raise lines.unexpected("the start time")
    lines.count("the period in seconds")
    samples = lines.count("the number of samples")
    _read_separator(lines)
    names = [_read_tag(lines, tags) for _ in range(count)]
    stamps: dict[int, str] = {}
    columns: dict[str, np.ndarray] = {}
    for start in range(0, count, per_section):
        section = names[start : start + per_section]
        own, values = _read_section(lines, len(section), samples)
        stamps = stamps or own
        for (line, stamp), first in zip(own.items(), stamps.values(), strict=True):
            if stamp != first:
                raise lines.unexpected(f"the time {first}, as in the first section", line)
        columns |= {tag: values[:, j].copy() for j, tag in enumerate(section) if tag}
    lines.finish()
    return [Block(_times(lines, stamps, dates or "mdy"), columns)]


def _times(lines: Lines, stamps: dict[int, str], order: str) -> pd.DatetimeIndex:
    for line, stamp in stamps.items():
        if not is_time(stamp, order):
            raise lines.unexpected(f"a date ({order}; see --dates) and a time", line)
    return parse_times(pd.Series(list(stamps.values()), dtype=object), order)


def _read_separator(lines: Lines) -> None:
    if not re.fullmatch("=+", lines.take("a line of =").strip(" \t,")):
        raise lines.unexpected("a line of =, by the counts at the top")


def _read_tag(lines: Lines, tags: Finder) -> str | None:
    what = "model tag~~~collect tag~~~description~~~units"
    line = lines.take(what).strip()[:10_000]
    parts = (next(csv.reader([line]))[0] if line.startswith('"') else line).split("~~~")
    if len(parts) < 2 or not parts[0].strip():
        raise lines.unexpected(what)
    # A collect tag may be an address, with the tag in quotes: ""::"FC101.PV":DBVL:
    spellings = [parts[0], parts[1], *re.findall('"([^":]+)"', parts[1])]
    return tags.claim(next(filter(tags.find, spellings), parts[0]))


def _read_section(lines: Lines, count: int, samples: int) -> tuple[dict[int, str], np.ndarray]:
    """The time on each line, and a column of readings for each tag."""
    _read_separator(lines)
    what = f"a time, then a value and a status (G, B, M or S) for each of {count} tags"
    stamps, rows = {}, []
    for _ in range(samples):
        stamp, *cells = lines.take(what).rstrip(" \t,").split(",")
        statuses = [status.strip().upper() for status in cells[1::2]]
        if len(cells) != 2 * count or not _STATUSES.issuperset(statuses):
            raise lines.unexpected(what)
        try:
            pairs = zip(cells[::2], statuses, strict=True)
            rows.append(np.array([float(v) if status == "G" else BAD for v, status in pairs]))
        except ValueError:
            raise lines.unexpected(what) from None
        stamps[lines.number] = stamp.strip()
    return stamps, np.array(rows)

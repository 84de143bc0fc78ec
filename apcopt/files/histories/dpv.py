"""Reads a DMCplus vector, .dpv: one tag's readings at a fixed period."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from apcopt.errors import InputError
from apcopt.files import limits
from apcopt.files.histories.blocks import Reading
from apcopt.files.histories.clock import Block
from apcopt.files.histories.readings import BAD
from apcopt.files.histories.times import counted_times, parse_times
from apcopt.files.tables.cells import number
from apcopt.files.tables.text import read_text

_NEEDED = {"VEC": ".VECtor", "LEN": ".LENgth", "FRE": ".FREquency", "STA": ".STArt"}
_AGAIN = "The file is damaged, or is no DMCplus vector; export it again."


def read_dpv(path: Path, how: Reading) -> list[Block]:
    """Its readings, if the plant has its tag."""
    heading, cells = _parts(read_text(path, limits.DMCPLUS_BYTES, how.encoding))
    length, period = (number(heading[name], ".") for name in ("LEN", "FRE"))
    if length != len(cells):
        raise InputError(f".LENgth is {heading['LEN']}, but {len(cells):,} values follow. {_AGAIN}")
    if not (tag := how.tags.claim(heading["VEC"])):
        return []
    start = parse_times(pd.Series([heading["STA"]], dtype=object), how.dates or "mdy")[0]
    if pd.isna(start) or not period or period < 0:
        raise InputError(f".STArt is no time, or .FREquency no number of seconds. {_AGAIN}")
    times = counted_times(period * np.arange(len(cells)), "s", how.zones.moment(start))
    values = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").fillna(BAD)
    return [Block(times, {tag: values.to_numpy(dtype=float, copy=True)})]


def _parts(text: str) -> tuple[dict[str, str], list[str]]:
    """The first argument of each keyword, by its first three letters; and the values."""
    heading, cells = {}, []
    for line in map(str.strip, text.rstrip("\x1a").splitlines()):
        if found := re.match(r'\.([A-Za-z]{3})\w*\s*(?:"([^"]*)"|(\S*))', line):
            if found[1].upper() == "VEC" and "VEC" in heading:
                raise InputError("it holds several vectors. Export each to a file of its own.")
            heading[found[1].upper()] = found[2] or found[3] or ""
        elif not line.startswith("!"):
            cells += line.split()
    for name in sorted(_NEEDED.keys() - heading.keys()):
        raise InputError(f"it has no line {_NEEDED[name]}. {_AGAIN}")
    return heading, cells

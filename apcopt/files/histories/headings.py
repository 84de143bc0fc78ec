"""What the words in a table's headings say of its columns."""

import re
from functools import lru_cache

from apcopt.files.histories.states import QUALITIES
from apcopt.files.histories.tags import Finder
from apcopt.files.tables.cells import Cell, Row, key, words

# Headings are matched as words: VarValue, IP_TREND_VALUE and "Raw value" all end in "value".
TIME = re.compile(
    r"(.* )?(time|date|stamp|timestamp|date/?time|ts|zeit|datum|epoch|elapsed)"
    r"( string| utc| [num]?s| sec| min| h| hr| seconds| minutes| hours| days)?"
)
TAG = re.compile(r"(.* )?(tag|tagname|tagpath|name|variable|point|item|fqn|(node|history) id|path)")
VALUE = re.compile(r"(.* )?(value|val|reading|wert)")
# One of several columns for the readings, as Ignition has one for each type and PI one for states.
TYPED_VALUE = re.compile(r"(float|double|real|int|integer|bool|boolean|string) value|value name")
FIELDS = ("low", "high", "active", "slope", "windup", "predicted", "target", "setpoint")

_RUN_TOGETHER = re.compile(
    r"(var|source|server|time|node|display|float|double|real|int|bool|string)"
    r"(name|value|timestamp|string|id)"
)
_QUALITY = re.compile(
    rf"(?:(.*?)[ ._:|]+)??(?:data ?)?({'|'.join('[ _]?'.join(word) for word in QUALITIES)})"
    r"(?:[ _]?(?:code|flags?|text|string))?",
    re.IGNORECASE,
)


def heading_words(cell: Cell) -> str:
    """A heading as plain words, without its units: "VarValue (kg)" is "var value"."""
    return _spaced(words(cell))


@lru_cache(maxsize=50_000)
def _spaced(text: str) -> str:
    if known := _RUN_TOGETHER.fullmatch(key(text)):
        return " ".join(known.groups())
    return key(re.sub(r"(?<=[a-z])(?=[A-Z])|_|(?<=^[Vv]alue)\.|\(.*\)$|\[.*\]$", " ", text))


def quality_of(cell: Cell) -> tuple[str, str] | None:
    """For the heading of a column of quality: what stands before its word, and that word."""
    found = _QUALITY.fullmatch(words(cell)) if cell != "" else None
    return found and (found[1] or "", re.sub("[ _]", "", found[2].lower()))


def quality_word(cell: Cell) -> str:
    """The word of QUALITIES that a heading ends in, however it is spaced; or none."""
    found = quality_of(cell) or quality_of(heading_words(cell))
    return found[1] if found else ""


def columns_headed(pattern: re.Pattern[str], row: Row, tags: Finder) -> list[int]:
    """The columns whose headings fit, and are not tags such as RESIDENCE_TIME."""
    found = [
        j
        for j, cell in enumerate(row)
        if isinstance(cell, str) and not cell[-1:].isdigit() and pattern.fullmatch(_spaced(cell))
    ]
    return [j for j in found if not tags.find(row[j])]


def is_long_heading(row: Row, tags: Finder) -> bool:
    """True of the heading of a table with a row for each reading."""
    return all(columns_headed(pattern, row, tags) for pattern in (TAG, VALUE, TIME))

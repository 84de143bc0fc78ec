"""Reads the sections and entries of a DMCplus controller configuration, .ccf.

The layout is that which one public reader gives (RickStreet/DmcKit). No real file was at hand.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from apcopt.errors import InputError, notice
from apcopt.files import limits
from apcopt.files.tables.text import read_text

_GOES_ON = '"---'
_HEADING = re.compile(r"\[\s*([^\]:]*?)\s*(?::\s*(.*?)\s*)?\]")
_OUTSIDE_QUOTES = re.compile(r':(?=(?:[^"]*"[^"]*")*[^"]*$)')
_FREE_TEXT = ("COMMENT", "CALC")
_LONGEST_LINE = 2_000


@dataclass(frozen=True)
class Setting:
    """An entry: .NAME~~~KEYWORD~~~TYPE~~~VALUE~~~CONNECTION"""

    name: str
    value: str
    tag: str  # of its connection; blank if it has none
    line: int

    def number(self) -> float | None:
        if not self.value:
            return None
        try:
            found = float(self.value)
        except ValueError:
            found = math.nan
        if not math.isfinite(found):
            raise fault(self.line, f"a number for {self.name}", self.value)
        return found


@dataclass
class Section:
    kind: str  # IND, DEP, CONFIG, ...
    name: str
    line: int
    settings: dict[str, Setting] = field(default_factory=dict)
    text: list[str] = field(default_factory=list)  # of a section that is free text
    strays: list[int] = field(default_factory=list)  # lines that are no entry


def read_ccf(path: Path) -> tuple[list[Section], int]:
    """The sections, and the number of the last line."""
    text = read_text(path, limits.TABLE_BYTES).rstrip("\x1a")
    lines = list(_joined(text.rstrip().split("\n")))
    if not lines or not lines[0][1].upper().startswith("CCF"):
        raise fault(1, "a first line that starts with CCF", text[:60])
    section = Section("CONFIG", "", 1)
    sections = {("CONFIG", ""): section}
    for number, line in lines[1:]:
        if len(line) < _LONGEST_LINE and (heading := _HEADING.fullmatch(line)):
            kind, name = heading[1].upper(), heading[2] or ""
            section = sections.setdefault((kind, name.casefold()), Section(kind, name, number))
        elif section.kind in _FREE_TEXT:
            section.text.append(line)
        elif (line.startswith(".") and section.kind in ("IND", "DEP")) or line.count("~~~") > 2:
            setting = _setting(line, number)
            section.settings[setting.name] = setting
        else:
            section.strays.append(number)
    last = text.rstrip().count("\n") + 1
    if not text.endswith("\n") and lines[-1][1].count("~~~") < 4:
        notice(f"{path}: line {last} has no line end. If the file was cut short, export it again.")
    return list(sections.values()), last


def _joined(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each filled line with those that continue it, and the number of the first."""
    parts: list[str] = []
    for number, line in enumerate(lines, 1):
        line = line.strip()
        if parts and not line.startswith('"'):
            raise fault(number, "the rest of the line above, after a quotation mark", line)
        parts.append(line[1:] if parts else line)
        if parts[-1].endswith(_GOES_ON):
            parts[-1] = parts[-1].removesuffix(_GOES_ON)
            continue
        if whole := "".join(parts):
            yield number - len(parts) + 1, whole
        parts = []
    if parts:
        raise fault(len(lines), "a further line, as this one goes on", lines[-1])


def _setting(line: str, number: int) -> Setting:
    fields = line.split("~~~")
    if len(fields) < 4 or any(fields[5:]) or len(fields[-1]) > _LONGEST_LINE:
        raise fault(number, "an entry, as in .CST~~~LOCAL~~~R4~~~1.5~~~", line)
    connection = _OUTSIDE_QUOTES.split(fields[4][:_LONGEST_LINE]) if len(fields) > 4 else []
    tag = connection[2].strip(' "') if len(connection) > 2 else ""
    return Setting(fields[0].strip(". ").upper(), fields[3].strip(), tag, number)


def fault(line: int, expected: str, found: str) -> InputError:
    return InputError(
        f"line {line}: expected {expected}, found '{' '.join(found[:200].split())[:60]}'. The file "
        "is damaged, or is no DMCplus configuration; export it again."
    )

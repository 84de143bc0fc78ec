"""Splits text into lines and cells, and finds what separates the cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TextIO

from apcopt.errors import InputError
from apcopt.files import limits
from apcopt.files.tables.cells import Row

_LONGEST_LINE = 10 * limits.MB
_SEPARATORS = "\t;|,"  # the comma is last: where another fits as well, it is a decimal mark


def lines_of(stream: TextIO) -> Iterator[str]:
    lines = iter(lambda: stream.readline(_LONGEST_LINE + 1), "")
    for line in chain([next(lines, "").removeprefix("\ufeff")], lines):
        limits.check(len(line), _LONGEST_LINE, "letters in a line", "Check that it is a table.")
        yield "\n" if line.startswith("```") else line  # around text copied from a manual


def split_lines(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield list(map(str.strip, row))
    except csv.Error:
        raise InputError(
            f"a cell runs on past line {reader.line_num}. Close its quotation mark."
        ) from None


def find_separator(lines: list[str]) -> str:
    """The one that gives most rows of one width."""
    if declared := re.match(r'"?sep=([\t;|, ])', lines[0], re.IGNORECASE):
        return declared[1]

    def even_rows(separator: str, lines: list[str]) -> int:
        try:
            rows = [row for row in split_lines(lines, separator) if len(row) - row.count("") > 1]
        except InputError:
            return 0
        return max(Counter(map(len, rows)).values(), default=0)

    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    found = [mark for mark in _SEPARATORS if counts[mark]]
    if len(found) == 1 and 2 * counts[found[0]] > len(lines) and even_rows(found[0], lines[-3:]):
        return found[0]
    best = max(found, key=lambda mark: even_rows(mark, lines), default=_SEPARATORS[0])
    return best if even_rows(best, lines) or even_rows(" ", lines) < 2 else " "

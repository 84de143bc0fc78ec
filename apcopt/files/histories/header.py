"""Finds the line of headings among the titles, descriptions and units at the top of a table."""

import re

from apcopt.files.histories.dates import is_time
from apcopt.files.histories.headings import TIME, columns_headed, is_long_heading
from apcopt.files.histories.layouts import TableLayout
from apcopt.files.histories.readings import is_reading
from apcopt.files.histories.tags import Finder
from apcopt.files.histories.times import is_unix
from apcopt.files.tables.cells import Cell, Row, is_number, key


def find_header(head: list[Row], stated: TableLayout, tags: Finder) -> int:
    """The line with most tags, or else the first that speaks of time; 0 for a bare table."""
    scores: dict[int, tuple[int, bool]] = {}
    clocks = list(stated.time or ())
    for line, row in enumerate(head[: stated.first and stated.first - 1], 1):
        timed = (
            timed_cells(row) or [j for j in clocks if is_number(row[j])] or [0] * is_unix(row[0])
        )
        if not timed and is_long_heading(row, tags):
            return line
        if not timed and any(cell != "" for cell in row):
            named = columns_headed(TIME, row, tags)
            is_timed = bool(named) or (all(row[j] != "" for j in stated.used) and bool(stated.used))
            scores[line] = sum(tags.find(cell) is not None for cell in row), is_timed
            clocks = list(stated.time or named or clocks)
        elif timed and any(is_reading(cell) for j, cell in enumerate(row) if j not in timed):
            if any(known for known, _ in scores.values()):
                break
            if any(tags.find(cell) for cell in row if not is_number(cell)):
                # A long table, under headings in another language or none.
                full = [k for k in scores if head[k - 1].count("") <= row.count("") + 1]
                return max(full, key=scores.__getitem__, default=0)
    best = max(scores, key=scores.__getitem__, default=0)
    top = next((row for row in head if any(cell != "" for cell in row)), [""])
    return 0 if best and not any(scores[best]) and (timed_cells(top) or is_unix(top[0])) else best


def is_stranger(heading: Cell, tags: Finder) -> bool:
    """True of a heading that neither names a tag nor speaks of time, such as "last edited"."""
    return (
        heading != "" and not tags.find(heading) and not re.search(r"time|\bdat[ue]", key(heading))
    )


def timed_cells(row: Row) -> list[int]:
    return [j for j, cell in enumerate(row) if is_time(cell)]

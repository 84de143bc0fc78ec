"""Finds the layout of a historian's table, from its first rows: wide, long, or in blocks."""

import re
from dataclasses import dataclass, field

from apcopt.errors import InputError
from apcopt.files.histories.readings import STATUS_WORDS
from apcopt.files.histories.tags import Tags
from apcopt.files.histories.times import is_clock, is_time
from apcopt.files.tables.cells import Cell, Row, is_number, key, words

_TIME = re.compile(r"(.*[ _])?(time|date|time ?stamp|date[ _/]?time|ts|zeit|datum)( ?\(.*\))?")
_TAG = re.compile(r"(.*[ _])?(tag|tag ?name|name|variable|point|item)")
_VALUE = re.compile(r"(.*[ _])?(value|val|reading|wert)")
_SETTINGS = ("low", "high", "active", "slope")
_STATUS = re.compile(rf"(?:(.*?)[ ._:|]+)?{STATUS_WORDS}")


class NoHistoryError(InputError):
    """The table is something else, as other sheets of a workbook may well be."""


@dataclass
class Arrangement:
    """Where things are. Columns count from 0."""

    heading: Row
    first: int  # the first row of readings
    clocks: dict[int, int | None]  # each column of dates, and that of its time of day if apart
    tag_column: int | None = None  # in a long table
    values: dict[int, str] = field(default_factory=dict)  # with their tags; if long, fields
    statuses: dict[int, int] = field(default_factory=dict)  # by column of values

    def clock_of(self, column: int) -> int:
        """A block has its times on its left."""
        return max((j for j in self.clocks if j < column), default=min(self.clocks))


def find_layout(head: list[Row], tags: Tags) -> Arrangement:
    return _long_layout(head, tags) or _wide_layout(head, tags)


def _long_layout(head: list[Row], tags: Tags) -> Arrangement | None:
    """A row for each reading: tag, time, value and perhaps a status."""
    is_wide = False
    for top, row in enumerate(head):
        if any(map(is_time, row)):
            texts = [] if is_wide else [cell for cell in row if not is_number(cell)]
            if len(texts) < len(row) and any(map(tags.find, texts)):
                return _long_by_content(head, top, tags)
            continue
        is_wide = is_wide or any(map(tags.find, row))
        named, valued = _columns(_TAG, row, tags), _columns(_VALUE, row, tags)
        if named and len(valued) == 1 and _columns(_TIME, row, tags):
            layout = _timed_layout(head, row, top + 1, tags)
            body = head[layout.first :]
            layout.tag_column = max(named, key=lambda j: sum(bool(tags.find(r[j])) for r in body))
            layout.values = {valued[0]: "value"}
            layout.values |= {j: key(cell) for j, cell in enumerate(row) if key(cell) in _SETTINGS}
            layout.statuses = dict(zip(valued, _columns(_STATUS, row, tags), strict=False))
            return layout
    return None


def _long_by_content(head: list[Row], first: int, tags: Tags) -> Arrangement:
    """With headings in another language, or none, a long table shows by its column of tags."""
    row = head[first]
    tag_column = next(j for j, cell in enumerate(row) if not is_number(cell) and tags.find(cell))
    start = next(k for k, cells in enumerate(head) if any(is_time(cells[j]) for j in _timed(row)))
    layout = _timed_layout(head, head[start - 1] if start else [""] * len(row), start, tags)
    taken = {tag_column, *layout.clocks, *layout.clocks.values()}
    numeric = [j for j, cell in enumerate(row) if j not in taken and is_number(cell)]
    statuses = _columns(_STATUS, layout.heading, tags)[:1]
    rest = [j for j in range(len(row)) if j not in taken and row[j] != "" and j not in statuses]
    if len(rest) != 1 or rest != numeric[:1]:
        raise InputError(
            "the table has a row for each reading, but its columns are unclear. "
            "Head them tag, time, value and status."
        )
    layout.tag_column, layout.values = tag_column, {rest[0]: "value"}
    layout.statuses = dict(zip(rest, statuses, strict=False))
    return layout


def _timed(row: Row) -> list[int]:
    return [j for j, cell in enumerate(row) if is_time(cell)]


def _wide_layout(head: list[Row], tags: Tags) -> Arrangement:
    """A column for each tag. Side-by-side blocks are the same, with more columns of times."""
    top = _heading_row(head, tags)
    heading = [] if top is None else head[top]
    layout = _timed_layout(head, heading, 0 if top is None else top + 1, tags)
    above = head[: layout.first]
    names = list(heading) or [f"column {j + 1}" for j in range(len(head[0]))]
    timed = {*layout.clocks, *layout.clocks.values()}
    for j in layout.clocks:  # a tag may head its block, above "Time, Value"
        if tags.find(names[j]) and j + 1 < len(names) and names[j + 1] == "":
            names[j + 1] = names[j]
    latest = None
    columns = {tags.find(name): j for j, name in enumerate(names) if j not in timed}
    for j, name in enumerate(names):
        if j in timed:
            continue
        word = name or next((row[j] for row in above if _STATUS.fullmatch(key(row[j]))), "")
        twin = latest is not None and name == names[latest]  # "TC, TC" above "value, status"
        if twin and any(_STATUS.fullmatch(key(row[j])) for row in above if row is not heading):
            word = "status"
        status = None if tags.find(word) else _STATUS.fullmatch(key(word))
        owner = status and (tags.find(status[1]) if status[1] else None)
        if status and (owner in columns if owner else not status[1] and latest is not None):
            layout.statuses[columns[owner] if owner else latest or 0] = j
            layout.heading[j] = word
        elif name != "":
            latest = j
            if tag := tags.claim(name):
                layout.values[j] = tag
    if not layout.values:
        raise NoHistoryError(tags.mismatch())
    return layout


def _heading_row(head: list[Row], tags: Tags) -> int | None:
    """The row with most tags; or else the first that speaks of time; None for a bare table."""
    scores: dict[int, tuple[int, bool]] = {}
    for k, row in enumerate(head):
        if _timed(row) and any(map(is_number, row)) and any(known for known, _ in scores.values()):
            break
        if not _timed(row) and any(cell != "" for cell in row):
            known = sum(tags.find(cell) is not None for cell in row)
            scores[k] = known, bool(_columns(_TIME, row, tags))
    best = max(scores, key=scores.__getitem__, default=None)
    first_filled = next((row for row in head if any(cell != "" for cell in row)), [])
    if best is None or (not any(scores[best]) and _timed(first_filled)):
        return None
    return best


def _timed_layout(head: list[Row], heading: Row, start: int, tags: Tags) -> Arrangement:
    """Find the columns of times, and the first row from `start` that has one."""
    heading = list(heading) or [""] * len(head[0] if head else [])
    filled = [k for k in range(start, len(head)) if any(cell != "" for cell in head[k])]
    if not filled:
        raise NoHistoryError("the table has no readings. Export it again.")
    first = next((k for k in filled if _timed(head[k])), None)
    if first is not None:
        dated = sorted({j for row in head[first : first + 20] for j in _timed(row)})
        dated = [j for j in dated if _mostly_times([row[j] for row in head[first:]])] or dated
    else:  # times as numbers show only by their heading
        dated = _columns(_TIME, heading, tags)
        first = next((k for k in filled if any(is_number(head[k][j]) for j in dated)), None)
    if first is None:
        found = f", such as '{words(head[filled[-1]][dated[0]])}'" if dated else ""
        raise NoHistoryError(
            f"no column of dates and times was found{found}. Add one headed 'time', "
            "with times as in 2026-03-02 06:00."
        )
    if set(dated) & set(named := _columns(_TIME, heading, tags)):  # the others are mere data
        dated = [j for j in dated if j in named or not _is_stranger(heading[j], tags)]
    clocks = [j for j, cell in enumerate(head[first]) if is_clock(cell)]
    beside = {j: next((k for k in (j + 1, j - 1) if k in clocks), None) for j in dated}
    return Arrangement(heading, first, beside)


def _is_stranger(heading: Cell, tags: Tags) -> bool:
    """True of a heading that neither names a tag nor speaks of time, such as "last edited"."""
    return (
        heading != "" and not tags.find(heading) and not re.search(r"time|\bdat[ue]", key(heading))
    )


def _mostly_times(cells: Row) -> bool:
    filled = [cell for cell in cells if cell != ""][:20]
    return 2 * len(_timed(filled)) >= len(filled)


def _columns(pattern: re.Pattern[str], row: Row, tags: Tags) -> list[int]:
    return [j for j, cell in enumerate(row) if pattern.fullmatch(key(cell)) and not tags.find(cell)]

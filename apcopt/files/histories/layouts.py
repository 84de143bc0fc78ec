"""Finds the layout of a historian's table, from its first rows: wide, long, or in blocks."""

import re
from dataclasses import dataclass, field

from apcopt.errors import InputError
from apcopt.files.histories.dates import is_clock, is_time
from apcopt.files.histories.states import QUALITIES, RIVALS
from apcopt.files.histories.tags import Finder
from apcopt.files.tables.cells import Cell, Row, is_number, key, words

# Headings are matched as words: VarValue, IP_TREND_VALUE and "Raw value" all end in "value".
TIME = re.compile(r"(.* )?(time|date|stamp|timestamp|date/?time|ts|zeit|datum)( string| utc)?")
TAG = re.compile(r"(.* )?(tag|tagname|tagpath|name|variable|point|item|fqn|node id|path)")
VALUE = re.compile(r"(.* )?(value|val|reading|wert)")
_RUN_TOGETHER = re.compile(r"(var|source|server|time|node|display)(name|value|timestamp|string|id)")
_SETTINGS = ("low", "high", "active", "slope", "windup", "predicted", "target", "setpoint")
_QUALITY = re.compile(
    rf"(?:(.*?)[ ._:|]+)??({'|'.join('[ _]?'.join(word) for word in QUALITIES)})", re.IGNORECASE
)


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
    # By column of values: its columns of quality, each with its word from QUALITIES.
    qualities: dict[int, dict[int, str]] = field(default_factory=dict)

    @property
    def timed(self) -> set[int]:
        return {*self.clocks, *(j for j in self.clocks.values() if j is not None)}

    def clock_of(self, column: int) -> int:
        """A block has its times on its left, unless the table shows the reverse."""
        if (
            self.values
            and max(self.values) < max(self.clocks)
            and min(self.values) < min(self.clocks)
        ):
            return min((j for j in self.clocks if j > column), default=max(self.clocks))
        return max((j for j in self.clocks if j < column), default=min(self.clocks))


def find_layout(head: list[Row], tags: Finder) -> Arrangement:
    """Columns that have no part in it are noted in `tags`."""
    layout = _long_layout(head, tags) or _wide_layout(head, tags)
    for found in layout.qualities.values():
        for word in [word for word in RIVALS if word in found.values()][1:]:
            found.pop(next(j for j in found if found[j] == word))
    used = {layout.tag_column, *layout.timed, *layout.values}
    used |= {j for found in layout.qualities.values() for j in found}
    for j, name in enumerate(layout.heading):
        is_filled = any(row[j] != "" for row in head[layout.first :])
        if j not in used and is_filled and (name != "" or j):  # the first may number the rows
            tags.unmatched[words(name) or f"column {j + 1}"] = None
    return layout


def heading_words(cell: Cell) -> str:
    if known := _RUN_TOGETHER.fullmatch(key(cell)):
        return " ".join(known.groups())
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_|\(.*\)$|\[.*\]$", " ", words(cell))
    return key(spaced)


def quality_of(cell: Cell) -> tuple[str, str] | None:
    """For the heading of a column of quality: what stands before its word, and that word."""
    found = _QUALITY.fullmatch(words(cell))
    return found and (found[1] or "", re.sub("[ _]", "", found[2].lower()))


def is_long_heading(row: Row, tags: Finder) -> bool:
    return all(_columns(pattern, row, tags) for pattern in (TAG, VALUE, TIME))


def _long_layout(head: list[Row], tags: Finder) -> Arrangement | None:
    """A row for each reading: tag, time, value and perhaps its quality, in any order."""
    is_wide = False
    for top, row in enumerate(head):
        if any(map(is_time, row)):
            texts = [cell for cell in row if not is_number(cell)]
            if is_wide and len(texts) < len(row):
                return None
            if len(texts) < len(row) and any(map(tags.find, texts)):
                return _long_by_content(head, top, tags)
            continue
        is_wide = is_wide or any(map(tags.find, row))
        if is_long_heading(row, tags):
            layout = _timed_layout(head, row, top + 1, tags)
            body = head[layout.first :]
            named = _columns(TAG, row, tags)
            named += [j for j in range(len(row)) if not is_number(body[0][j])]
            layout.tag_column = max(named, key=lambda j: sum(bool(tags.find(r[j])) for r in body))
            if any(map(tags.find, row)) and is_number(body[0][layout.tag_column]):
                return None  # a wide table, with such tags as FLASH_POINT and HEATING_VALUE
            layout.values = {_value_column(row, tags): "value"}
            return _with_long_fields(layout, tags)
    return None


def _value_column(heading: Row, tags: Finder) -> int:
    valued = [j for j in _columns(VALUE, heading, tags) if not quality_of(heading[j])]
    plain = [j for j in valued if key(heading[j]) == "value"] or valued
    if len(plain) > 1:
        names = " and ".join(f"'{words(heading[j])}'" for j in plain[:2])
        raise InputError(f"both {names} may hold the readings. Head only the right one 'value'.")
    return plain[0]


def _with_long_fields(layout: Arrangement, tags: Finder) -> Arrangement:
    heading = layout.heading
    layout.qualities = {min(layout.values): _long_qualities(heading, tags)}
    layout.values |= {j: key(cell) for j, cell in enumerate(heading) if key(cell) in _SETTINGS}
    # Of several times, a reading's own: not when the server got it, or when the query began.
    clock = min(layout.clocks, key=lambda j: bool(re.search("server|start", key(heading[j]))))
    layout.clocks = {clock: layout.clocks[clock]}
    return layout


def _long_qualities(heading: Row, tags: Finder) -> dict[int, str]:
    found = {
        j: quality_of(cell) or quality_of(heading_words(cell)) for j, cell in enumerate(heading)
    }
    return {j: quality[1] for j, quality in found.items() if quality and not tags.find(heading[j])}


def _long_by_content(head: list[Row], first: int, tags: Finder) -> Arrangement:
    """With headings in another language, or none, a long table shows by its column of tags."""
    row = head[first]
    tag_column = next(j for j, cell in enumerate(row) if not is_number(cell) and tags.find(cell))
    start = next(k for k, cells in enumerate(head) if any(is_time(cells[j]) for j in _timed(row)))
    layout = _timed_layout(head, head[start - 1] if start else [""] * len(row), start, tags)
    taken = {tag_column, *layout.timed, *_long_qualities(layout.heading, tags)}
    rest = [j for j in range(len(row)) if j not in taken and row[j] != ""]
    rest = _columns(VALUE, layout.heading, tags) or rest
    if len(rest) != 1 or not any(is_number(cells[rest[0]]) for cells in head[start:]):
        raise InputError(
            "the table has a row for each reading, but its columns are unclear. "
            "Head them tag, time, value and status."
        )
    layout.tag_column, layout.values = tag_column, {rest[0]: "value"}
    return _with_long_fields(layout, tags)


def _timed(row: Row) -> list[int]:
    return [j for j, cell in enumerate(row) if is_time(cell)]


def _wide_layout(head: list[Row], tags: Finder) -> Arrangement:
    """A column for each tag. Side-by-side blocks are the same, with more columns of times."""
    top = _heading_row(head, tags)
    heading = [] if top is None else head[top]
    layout = _timed_layout(head, heading, 0 if top is None else top + 1, tags)
    below = [row for row in head[: layout.first] if row is not heading]
    names = list(heading) or [f"column {j + 1}" for j in range(len(head[0]))]
    # Under a tag that heads several columns stand their own headings: "Time, Status, Value".
    parts = [
        next((q[1] for row in below if (q := quality_of(row[j]))), "") for j in range(len(names))
    ]
    for j in layout.clocks:
        rest = next((k for k in range(j + 1, len(names)) if names[k] != "" or not parts[k]), j)
        if tags.find(names[j]) and names[rest] == "":
            names[j + 1 : rest + 1] = [names[j]] * (rest - j)
    owners: dict[int, tuple[str | None, str]] = {}  # each column of quality: its tag, and word
    latest = None
    for j, name in enumerate(names):
        if j in layout.timed:
            continue
        quality = None if tags.find(name) else quality_of(name)
        if parts[j] and (name == "" or names.count(name) > 1 + (names[layout.clock_of(j)] == name)):
            owners[j] = tags.find(name) if name != "" else latest, parts[j]
        elif quality:
            owners[j] = tags.find(quality[0]) if quality[0] else latest, quality[1]
        elif name != "":
            latest = tags.claim(name)
            layout.values |= {j: latest} if latest else {}
    for j, (tag, word) in owners.items():
        if columns := [k for k, found in layout.values.items() if found == tag]:
            own = [k for k in columns if layout.clock_of(k) == layout.clock_of(j)] or columns
            layout.qualities.setdefault(own[0], {})[j] = word
    if not layout.values:
        raise NoHistoryError(tags.mismatch())
    return layout


def _heading_row(head: list[Row], tags: Finder) -> int | None:
    """The row with most tags; or else the first that speaks of time; None for a bare table."""
    scores: dict[int, tuple[int, bool]] = {}
    for k, row in enumerate(head):
        if _timed(row) and any(map(is_number, row)) and any(known for known, _ in scores.values()):
            break
        if not _timed(row) and any(cell != "" for cell in row):
            known = sum(tags.find(cell) is not None for cell in row)
            scores[k] = known, bool(_columns(TIME, row, tags))
    best = max(scores, key=scores.__getitem__, default=None)
    first_filled = next((row for row in head if any(cell != "" for cell in row)), [])
    if best is None or (not any(scores[best]) and _timed(first_filled)):
        return None
    return best


def _timed_layout(head: list[Row], heading: Row, start: int, tags: Finder) -> Arrangement:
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
        dated = _columns(TIME, heading, tags)
        first = next((k for k in filled if any(is_number(head[k][j]) for j in dated)), None)
    if first is None:
        found = f", such as '{words(head[filled[-1]][dated[0]])}'" if dated else ""
        raise NoHistoryError(
            f"no column of dates and times was found{found}. Add one headed 'time', "
            "with times as in 2026-03-02 06:00."
        )
    if set(dated) & set(named := _columns(TIME, heading, tags)):  # the others are mere data
        dated = [j for j in dated if j in named or not _is_stranger(heading[j], tags)]
    clocks = [j for j, cell in enumerate(head[first]) if is_clock(cell)]
    beside = {j: next((k for k in (j + 1, j - 1) if k in clocks), None) for j in dated}
    return Arrangement(heading, first, beside)


def _is_stranger(heading: Cell, tags: Finder) -> bool:
    """True of a heading that neither names a tag nor speaks of time, such as "last edited"."""
    return (
        heading != "" and not tags.find(heading) and not re.search(r"time|\bdat[ue]", key(heading))
    )


def _mostly_times(cells: Row) -> bool:
    filled = [cell for cell in cells if cell != ""][:20]
    return 2 * len(_timed(filled)) >= len(filled)


def _columns(pattern: re.Pattern[str], row: Row, tags: Finder) -> list[int]:
    found = [j for j, cell in enumerate(row) if pattern.fullmatch(heading_words(cell))]
    return [j for j in found if not tags.find(row[j])]

"""Checks the columns that a layout leaves out: any might change what a reading means."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from apcopt.errors import listing
from apcopt.files.histories.clock import Block
from apcopt.files.histories.dates import is_time
from apcopt.files.histories.header import is_stranger
from apcopt.files.histories.headings import TIME, VALUE, heading_words, quality_of, quality_word
from apcopt.files.histories.layouts import ALL, LayoutError, TableLayout
from apcopt.files.histories.readings import BAD, is_reading
from apcopt.files.histories.states import is_failure, is_quality_word
from apcopt.files.histories.tags import Finder
from apcopt.files.tables.cells import REMARKS, Row, words

_FEW = 30  # a column with more different words is a measurement, a count or a serial number
_MANY = 1_000  # and with more than these, it cannot be a key either
_OFTEN = 0.25  # of its rows; a repeated hour or an overlap of two exports makes for far fewer
_ROUGHER = 4  # one series, split by any column, moves about as much in all as it does whole
_KEYS_WITHIN = 5  # in a wide table, numbers further right are other tags' readings
_HARMLESS = re.compile(
    r"shift|crew|user|operator|year|month|week|(week)?day|hour|minute|second|ms|millis.*|index"
    rf"|substituted|annotated|value is system|{'|'.join(REMARKS)}"
)
_STATE = re.compile(
    r"(?:(.+?)[ ._:|]+)?(?:value\.)?(?:mode|state|flags?|name|valid|ok|bad|error)", re.IGNORECASE
)
_ZONE = re.compile(r"time ?zone|tz|(utc|gmt|time ?zone|tz) offset|dst")
_OPC_GOOD = "192"  # under any heading, it shows that a 0 is bad


class SpareColumns:
    """The columns of a table that have no part in its layouts.

    `zone` is the one that was stated for its times.
    """

    def __init__(
        self, head: list[Row], layouts: list[TableLayout], tags: Finder, zone: str | None
    ) -> None:
        self._layout, self._tags, self._zone = layouts[0], tags, zone
        self.doubts: list[tuple[str, TableLayout]] = []  # each with the layout that settles it
        header, first = self._layout.header, self._layout.first or 1
        self._heading = head[header - 1] if header else [""] * len(head[0])
        self._body = head[first - 1 :]
        used = set().union(*(layout.used for layout in layouts))
        self._spare = [j for j in range(len(self._heading)) if j not in used]
        self._read = sorted(j for layout in layouts for j in layout.read)
        self._is_wide = self._layout.value is None
        # Each watched column's cells are kept as numbers, which `_words` spells.
        self._words: dict[int, dict[str, int]] = {j: {} for j in self._spare if self._may_matter(j)}
        self._parts: dict[int, list[np.ndarray]] = {j: [] for j in self._words}
        self._doubted: set[int] = set()

    @property
    def watched(self) -> list[int]:
        return list(self._words)

    def names(self) -> list[str]:
        """Those that hold anything. The first, with no heading, may just number the rows."""
        filled = (j for j in self._spare if any(row[j] != "" for row in self._body))
        return [self._name(j) for j in filled if j or self._heading[j] != ""]

    def _name(self, column: int) -> str:
        return words(self._heading[column]) or f"column {column + 1}"

    def _may_matter(self, column: int) -> bool:
        heading, cell = self._heading[column], self._body[0][column]
        if is_time(cell) or _HARMLESS.fullmatch(name := heading_words(heading)):
            return False
        if _ZONE.fullmatch(name):
            return True
        if not self._is_wide:
            return not (TIME.fullmatch(name) or VALUE.fullmatch(name))
        is_text = cell != "" and not is_reading(cell)
        is_key = column < _KEYS_WITHIN and "." not in words(cell)
        return not self._tags.find(heading) and (is_text or is_key or self._is_about_ours(column))

    def _is_about_ours(self, column: int) -> bool:
        """True of a heading such as FEED.MODE, and of the one quality of a whole row."""
        heading = self._heading[column]
        if found := _STATE.fullmatch(words(heading)):
            return self._tags.find(found[1]) is not None if found[1] else column - 1 in self._read
        quality = quality_of(heading)
        if quality and quality[0]:
            return self._tags.find(quality[0]) is not None
        return bool(quality) and sum(bool(quality_word(cell)) for cell in self._heading) == 1

    def add(self, chunk: pd.DataFrame) -> None:
        for j, known in list(self._words.items()):
            rows, distinct = pd.factorize(chunk[j].to_numpy(dtype=object))
            codes = [known.setdefault(words(cell), len(known)) for cell in distinct[: _MANY + 1]]
            if len(known) > _MANY:
                del self._words[j], self._parts[j]
            else:
                blank = known.setdefault("", len(known))
                self._parts[j].append(np.array([*codes, blank], dtype=np.int16)[rows])

    def check_clocks(self) -> None:
        """One clock may have been stated for blocks that each have their own."""
        for j in self._spare:
            is_clock = is_time(self._body[0][j]) and not is_stranger(self._heading[j], self._tags)
            if self._is_wide and is_clock and self._read[0] < j < self._read[-1]:
                self._doubt(
                    f"column {j + 1} holds times too, and is not used. If it is the clock of the "
                    "columns beside it, give each block an entry with its own `time` and "
                    "`columns`. If not, ignore it:",
                    j,
                )

    def check(self, what: str, rows: np.ndarray, block: Block) -> None:
        """Look at the rows of one tag, or of one clock, from which this block was read."""
        if not self._parts:
            return
        order = np.argsort(block.times.asi8, kind="stable")
        if not self._is_wide:  # a reading that is bad already cannot be misread
            order = order[next(iter(block.columns.values()))[order] != BAD]
        for j, parts in self._parts.items():
            if len(parts) > 1:
                parts[:] = [np.concatenate(parts)]
            codes, spelt = parts[0][rows[order]], list(self._words[j])
            found = [spelt[code] for code in pd.unique(codes)]
            if len(found) > 1 and _splits(codes, order, block):
                raise LayoutError(
                    f"the column '{self._name(j)}' splits {what} into several series "
                    f"({listing(found)}), which must not be blended. Choose one with `where`, "
                    "unless the column is their `quality`.",
                    replace(self._layout, where={**self._layout.where, j: (found[0],)}),
                )
            if j in self._doubted:
                continue
            if _ZONE.fullmatch(heading_words(self._heading[j])) and self._is_other_zone(found):
                self._doubt(
                    f"the column '{self._name(j)}' is not used, though it seems to give the zone "
                    f"of the times: {_quoted(found)}. State their `timezone`, and ignore it:",
                    j,
                )
            elif self._is_doubtful(j, codes, found):
                self._doubt(
                    f"the column '{self._name(j)}' is not used, though it may change what the "
                    f"readings of {what} mean: it holds {_quoted(found)}. State it as the "
                    f"`quality`, choose rows with `where: {{{self._name(j)}: {found[0]}}}`, or "
                    "else ignore it:",
                    j,
                )

    def _is_other_zone(self, found: list[str]) -> bool:
        return len(found) > 1 or (self._zone is not None and found != [self._zone])

    def _is_doubtful(self, column: int, codes: np.ndarray, found: list[str]) -> bool:
        is_state = 1 < len(found) <= _FEW and (len(found) == 2 or 2 * len(found) <= len(codes))
        if not self._is_wide or self._is_about_ours(column):
            is_poor = found == ["0"] and _OPC_GOOD in self._words[column]
            return is_state or is_poor or (len(found) == 1 and is_failure(found[0]))
        # In a wide table it is most likely another tag, unless its words take turns row by row.
        if is_state and all(map(is_quality_word, found)) and not quality_of(self._heading[column]):
            return column - 1 in self._read and ALL not in (self._layout.quality or {})
        is_text = not any(map(is_reading, found))
        return is_state and is_text and np.mean(codes[1:] != codes[:-1]) > 1 - _OFTEN

    def _doubt(self, text: str, column: int) -> None:
        self._doubted.add(column)
        self.doubts.append((text, replace(self._layout, ignore=(*self._layout.ignore, column))))


def _splits(codes: np.ndarray, order: np.ndarray, block: Block) -> bool:
    """True if the column's words take turns, and so do the readings that go with them.

    Either one time has two readings, or the readings are far smoother apart than blended.
    """
    turns = codes[1:] != codes[:-1]
    if turns.mean() <= _OFTEN or 2 * len(np.unique(codes)) > len(codes):
        return False
    twins = turns & (np.diff(block.times.asi8[order]) == 0)
    apart = np.argsort(codes, kind="stable")
    for column in block.columns.values():
        values = np.where((column > BAD) & (column < -BAD), column, np.nan)[order]
        steps, own = np.abs(np.diff(values)), np.abs(np.diff(values[apart]))
        if (steps[twins] > 0).sum() > _OFTEN * len(codes) or np.nansum(
            steps
        ) > _ROUGHER * np.nansum(own):
            return True
    return False


def _quoted(found: Iterable[str]) -> str:
    return listing(f"'{word}'" if word else "blanks" for word in found)

"""Puts the times of all tables of a history on one clock, or refuses to."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from apcopt.errors import InputError
from apcopt.files.histories.clock import HOUR, Block, oldest_first

# How a time tells its zone, if not by an abbreviation.
LOCAL, UNIX, OFFSET = "no zone", "Unix time, which is UTC", "a zone"

_HOURS_AHEAD = {  # of UTC
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "cst mdt",
    -5: "est cdt",
    -4: "ast edt",
    -3.5: "nst",
    -3: "adt brt",
    -2.5: "ndt",
    0: "wet",
    1: "bst west cet mez",
    2: "cest mesz eet sast",
    3: "eest msk",
    8: "awst sgt hkt",
    9: "jst kst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_OFFSETS = {name: int(k * HOUR) for k, names in _HOURS_AHEAD.items() for name in names.split()}
# CST is also China's and AST Arabia's. Only their summer time beside them shows which is meant.
_SHARED = {"cst": "cdt", "ast": "adt"}
_QUARTER = HOUR // 4  # every zone changes its clock on a quarter of an hour


@dataclass(frozen=True)
class Zones:
    """The time zones that were stated for a history, and those that its times tell."""

    local: str | None = None  # the zone of times that tell none
    seen: dict[str, str] = field(default_factory=dict)  # each way of telling one, with an example
    doubts: dict[str, None] = field(default_factory=dict)

    def within(self, zone: str | None) -> "Zones":
        """For a file that is in a zone of its own. What it tells is noted here too."""
        return replace(self, local=zone or self.local)

    def offset(self, name: int | str, example: object) -> int:
        """The microseconds by which a time with this abbreviation or offset is ahead of UTC."""
        if isinstance(name, int):
            self.note(OFFSET, example)
            return name
        for month in (1, 7) if self.local else ():
            moment = datetime(2025, month, 1, tzinfo=ZoneInfo(str(self.local)))
            if str(moment.tzname()).lower() == name:
                self.note(OFFSET, example)
                return (moment.utcoffset() or timedelta()) // timedelta(microseconds=1)
        self.note(name, example)
        return _OFFSETS.get(name, 0)  # `settle` refuses an unknown one unless it stands alone

    def note(self, way: str, example: object) -> None:
        self.seen.setdefault(way, str(example))

    def moment(self, time: pd.Timestamp) -> pd.Timestamp:
        """One time, such as an origin, in the local zone if it tells none and one was stated."""
        if time.tz is not None:
            self.note(OFFSET, time)
        return self.localized(Block(pd.DatetimeIndex([time]), {})).times[0]

    def localized(self, block: Block) -> Block:
        """The block with its times in the local zone, if they tell none and one was stated."""
        if block.times.tz is not None or not len(block.times):
            return block
        self.note(OFFSET if self.local else LOCAL, block.times[0])
        if not self.local:
            return block
        block = oldest_first(block)
        ticks = block.times.as_unit("us").asi8
        utc = pd.DatetimeIndex((ticks - self.ahead(ticks)).view("datetime64[us]"), tz="UTC")
        return Block(utc.tz_convert(self.local), block.columns)

    def ahead(self, ticks: np.ndarray) -> np.ndarray:
        """The offset from UTC of each local time, given in the order in which they were logged."""
        rows, quarters = pd.factorize(ticks - ticks % _QUARTER)
        wall = pd.DatetimeIndex(quarters.view("datetime64[us]"))
        summer, winter = (
            wall.tz_localize(self.local, np.full(len(wall), is_summer), "NaT")
            for is_summer in (True, False)
        )
        instants = summer.as_unit("us").asi8, winter.as_unit("us").asi8
        first, second = quarters - np.minimum(*instants), quarters - np.maximum(*instants)
        for k in np.flatnonzero(summer.isna()):
            zone = ZoneInfo(str(self.local))
            before = wall[k].to_pydatetime().replace(tzinfo=zone).utcoffset() or timedelta()
            first[k] = second[k] = before // timedelta(microseconds=1)
            self.doubts[
                f"The history has times on {wall[k]:%Y-%m-%d} that summer time skips in "
                f"{self.local}, so its clock may be another. Check `timezone`; a clock that keeps "
                "standard time all year is a zone such as Etc/GMT+6, which is 6 hours behind UTC."
            ] = None
        ahead, twice = first[rows], np.flatnonzero((first != second)[rows])
        for night in np.unique(ticks[twice] // (24 * HOUR)):
            own = twice[ticks[twice] // (24 * HOUR) == night]
            again = own[_second_pass(ticks[own])]
            ahead[again] = second[rows[again]]
        return ahead

    def settle(self, blocks: list[Block]) -> list[Block]:
        """The blocks on one clock: the local zone's, or else that of the earliest time."""
        blocks = [block for block in blocks if len(block.times)] or blocks
        if self.is_plain():
            return [Block(block.times.tz_localize(None), block.columns) for block in blocks]
        self._check()
        earliest = min(blocks, key=lambda block: block.times.min())
        zone = self.local or earliest.times.tz
        return [Block(block.times.tz_convert(zone), block.columns) for block in blocks]

    def is_plain(self) -> bool:
        """True if all times are written alike and none is tied to UTC: they stay as they are."""
        return not self.seen or (not self.local and len(self.seen) == 1 and OFFSET not in self.seen)

    def _check(self) -> None:
        for way, example in self.seen.items():
            if way == LOCAL:
                other = next(other for other in self.seen if other != LOCAL)
                raise mixed_zones(example, self.seen[other], other)
            is_known = way in _OFFSETS and _SHARED.get(way, way) in self.seen
            if way not in (UNIX, OFFSET) and not is_known:
                raise InputError(
                    f"it is not clear which zone {way.upper()} stands for in '{example}'. State "
                    "it by its IANA name, as in `timezone: America/Chicago`, for the plant or in "
                    "that file's entry of `history:`."
                )


def mixed_zones(local: object, zoned: object, way: str = OFFSET) -> InputError:
    return InputError(
        f"some times have no time zone, as '{local}', and others have "
        f"{way if way in (UNIX, OFFSET) else OFFSET}, as '{zoned}'. Say which zone the first are "
        "in: give --timezone, or put a line such as `timezone: America/Chicago` in the plant file."
    )


def _second_pass(ticks: np.ndarray) -> np.ndarray:
    """Which times of autumn's repeated hour came after the clock was turned back."""
    back = np.diff(ticks, prepend=ticks[0]) < 0
    return np.cumsum(back) > 0 if back.sum() == 1 else pd.Index(ticks).duplicated()

"""Puts readings from several clocks, in any order, on one line of elapsed time."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, notice, warn

HOUR = 3_600_000_000  # elapsed time is in whole microseconds
_RARE = 0.01  # a historian stores both sides of a step at one time, but not this often


@dataclass(frozen=True, eq=False)
class Block:
    """Tags that share a clock, as the source had them. A blank reading is NaN."""

    times: pd.DatetimeIndex
    columns: dict[str, np.ndarray]

    def take(self, rows: np.ndarray) -> "Block":
        """Those rows. This block gives up its columns, so that a long history is held once."""
        taken = {tag: self.columns.pop(tag)[rows] for tag in list(self.columns)}
        return Block(self.times[rows], taken)


@dataclass(frozen=True, eq=False)
class Trend:
    """One tag's readings, at elapsed times that strictly increase."""

    times: np.ndarray
    values: np.ndarray


class Clock:
    """Maps the source's times to elapsed time and back.

    Local time repeats an hour each autumn. Both passes count in full. To keep the labels in
    order, and every other label as in the source, the two share that hour's labels: half each.
    """

    def __init__(self, blocks: list[Block]) -> None:
        self._zone: tzinfo | None = blocks[0].times.tz
        repeated = set() if self._zone else {h for block in blocks for h in _repeated_hours(block)}
        self._repeats = np.array(sorted(repeated), dtype=np.int64)
        for hour in self._repeats.view("datetime64[us]"):
            notice(
                f"The hour from {pd.Timestamp(hour):%Y-%m-%d %H:%M} comes twice, as daylight "
                "saving ends. Both passes are counted, and shown within that one hour."
            )

    def elapsed(self, times: pd.DatetimeIndex) -> np.ndarray:
        """For times in the order in which they were logged, or at least sorted."""
        ticks = _ticks(times)
        elapsed = ticks + HOUR * np.searchsorted(self._repeats + HOUR, ticks, side="right")
        for hour in self._repeats:
            rows = np.flatnonzero((ticks >= hour) & (ticks < hour + HOUR))
            again = pd.Index(ticks[rows]).duplicated()
            if not again.any():  # logged on change: the second pass shows as a step back
                again = np.maximum.accumulate(ticks[rows] < np.maximum.accumulate(ticks[rows]))
            elapsed[rows[again]] += HOUR
        return elapsed

    def moment(self, time: pd.Timestamp) -> int:
        """The elapsed time of one that the user gave, by default on the source's own clock."""
        if self._zone is None and time.tz is not None:
            warn(
                f"The history's times have no zone, so {time} was taken as a time on their own "
                "clock. Give --timezone to say which zone they are in."
            )
            time = time.tz_localize(None)
        elif self._zone is not None and time.tz is None:
            time = time.tz_localize(self._zone, ambiguous=True, nonexistent="shift_forward")
        return int(self.elapsed(pd.DatetimeIndex([time]))[0])

    def springs_forward(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Which of these silences may be the hour that local time skips."""
        day = self.labels((starts + ends) // 2)
        date = 100 * day.month + day.day
        is_spring = np.isin(date, [*range(308, 315), *range(325, 332), *range(1001, 1008)])
        is_night = (day.day_of_week == 6) & (day.hour >= 1) & (day.hour <= 3)
        return np.asarray(is_spring & is_night & (ends - starts > HOUR) & (self._zone is None))

    def labels(self, elapsed: np.ndarray) -> pd.DatetimeIndex:
        ticks = elapsed.copy()
        for count, hour in enumerate(self._repeats):
            ticks -= np.clip(elapsed - (hour + count * HOUR), 0, 2 * HOUR) // 2
        times = pd.DatetimeIndex(ticks.view("datetime64[us]"), name="time")
        return times.tz_localize("UTC").tz_convert(self._zone) if self._zone else times


def trends(blocks: list[Block]) -> tuple[Clock, dict[str, Trend]]:
    """Each tag in time order, with one reading for each time. The blocks are used up."""
    blocks = [oldest_first(block) for block in blocks if len(block.times)]
    if not blocks:
        raise InputError("the table has no readings. Export it again.")
    clock = Clock(blocks)
    parts = defaultdict(list)
    for block in blocks:
        times = clock.elapsed(block.times)
        for tag in list(block.columns):
            parts[tag].append(Trend(times, block.columns.pop(tag)))
    found, conflicts = {}, {}
    for tag in list(parts):
        found[tag], conflicts[tag] = _in_order(parts.pop(tag))
    if differing := {tag: times for tag, times in conflicts.items() if len(times)}:
        times = clock.labels(np.unique(np.concatenate(list(differing.values()))))
        is_rare = all(len(at) <= _RARE * len(found[tag].times) for tag, at in differing.items())
        is_daily = len(times) and (times == times.normalize()).all()
        (notice if is_rare else warn)(
            f"The history has two different readings at one time for {listing(differing)}, "
            f"{max(map(len, conflicts.values())):,} times from {times[0]:%Y-%m-%d %H:%M} on. "
            "The later in the file, or in the later file, is used."
            + (" The dates seem to lack their time of day; export it too." if is_daily else "")
        )
    return clock, found


def _ticks(times: pd.DatetimeIndex) -> np.ndarray:
    return times.as_unit("us").asi8


def oldest_first(block: Block) -> Block:
    """The block in the order in which it was logged, if it was exported newest first."""
    steps = np.diff(_ticks(block.times))
    is_newest_first = (steps < 0).sum() > (steps > 0).sum() + 1
    return block.take(np.arange(len(block.times))[::-1]) if is_newest_first else block


def _repeated_hours(block: Block) -> list[int]:
    """The starts of night hours that were logged twice, unlike the hours around them."""
    ticks = _ticks(block.times)
    if (np.diff(ticks) > 0).all() or not (ticks % (24 * HOUR)).any():  # or dates with no time
        return []
    hours = ticks - ticks % HOUR
    again = pd.Index(ticks).duplicated()
    doubled = set(hours[again].tolist())
    # Logged on change, no time need come twice: the clock only steps back within the hour.
    back = np.flatnonzero(np.diff(ticks) < 0)
    found = [
        int(hours[k])
        for k in (back if len(back) < 10 and not doubled else ())
        if hours[k] == hours[k + 1]
        and (night := pd.Timestamp(hours[k], unit="us")).hour in (1, 2, 3)
        and night.weekday() == 6
        and _is_end_of_summer_time(night)
    ]
    for hour in doubled:
        start = pd.Timestamp(hour, unit="us")
        if start.hour in (23, 0, 1, 2, 3) and not doubled & {hour - HOUR, hour + HOUR}:
            rows = np.flatnonzero(hours == hour)
            repeats = again[rows].sum()
            if 3 * repeats >= len(rows) and (
                _is_end_of_summer_time(start) or (repeats > 1 and _passes_differ(block, rows))
            ):
                found.append(hour)
    return found


def _is_end_of_summer_time(day: pd.Timestamp) -> bool:
    """The weekends on which Europe, North America and the southern countries turn clocks back."""
    date = (day.month, day.day)
    return day.weekday() >= 5 and ((10, 24) <= date <= (11, 7) or (4, 1) <= date <= (4, 7))


def _passes_differ(block: Block, rows: np.ndarray) -> bool:
    """Two exports that overlap repeat their readings too; a clock that is turned back does not."""
    table = pd.DataFrame({tag: values[rows] for tag, values in block.columns.items()})
    return bool((table.groupby(_ticks(block.times)[rows]).nunique() > 1).any(axis=None))


def _in_order(parts: list[Trend]) -> tuple[Trend, np.ndarray]:
    """One trend, and the times at which it had readings that differ."""
    if len(parts) == 1 and (np.diff(parts[0].times) > 0).all():
        return parts[0], np.array([])
    times = np.concatenate([part.times for part in parts])
    values = np.concatenate([part.values for part in parts])
    order = np.lexsort((~np.isnan(values), times))  # stable, and a blank never wins
    times, values = times[order], values[order]
    same = times[1:] == times[:-1]
    differ = same & (values[1:] != values[:-1]) & ~np.isnan(values[:-1])
    last = np.append(~same, True)
    return Trend(times[last], values[last]), times[1:][differ]

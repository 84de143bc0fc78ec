"""Finds the pauses in a series of events: the waits that are far longer than is usual there.

This one test finds an outage among the scans, a frozen historian among the movements, and a dead
tag among its own readings. It looks only a bounded way to each side, so that it gives the same
on a moving window as on a whole history.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from apcopt.files.histories.clock import HOUR, Trend
from apcopt.files.histories.spells import MINUTE, Spells

BEFORE, AFTER = 12 * HOUR, 6 * HOUR  # what is usual is judged from so long around a wait's start
FAR = 3  # a pause is longer than so many usual waits: two missing rows are bridged

# The samples at a time depend only on the readings so far to each side, and on each tag's reading
# in force before those; they are final once a reading has come that is so much later. The four
# more hours let scans fall into step, and a pause begin.
LOOK_BACK = pd.Timedelta(microseconds=BEFORE + 4 * HOUR)
LOOK_AHEAD = pd.Timedelta(microseconds=AFTER + 4 * HOUR)

_AROUND = 60  # waits on each side, at most
_NEAREST = 8  # waits on each side, among which three long ones in a row are a change of rate
_ENOUGH = 3  # with fewer waits in that stretch, as in a daily history, the nearest are taken
_SHOW_NOISE = 12  # events, which may lie before an earlier pause
_UNSURE = 8  # stands for FAR where even those are not enough, or the events keep to no clock
_TYPICAL = 0.6  # a quantile just above the median, as a scan over two minutes gives two waits
_SPREAD = 10  # no usual wait is longer than so many typical ones
_JITTER = 1.5  # a wait within this factor of the typical one keeps to the clock
_ON_CLOCK = 0.75  # the share of waits that must do so
_EVEN = 0.9  # and the share with which three missing events are beyond chance
_LONG_RUN = 30  # waits
_RECENT = 5  # waits, which show the present rate
_ALIKE = 1.2  # stricter than _JITTER, which so few waits would often meet by chance
_ZIGZAGS, _FEW_MOVES = 3, 6  # a response turns once or twice; only noise turns again and again
_REPEATS, _AMONG = 3, 30  # a tag that is stored on change repeats a value only every few hours
_ROUNDING = 1e-9  # a smaller relative change is arithmetic, and no noise
_BATCH = 20_000  # waits that are judged at once, to bound the memory


@dataclass(frozen=True, eq=False)
class Pauses:
    """Waits that may be pauses, with what was usual around each. Times are elapsed times."""

    last: np.ndarray  # the event before
    next: np.ndarray  # the event after
    usual: np.ndarray  # the usual wait
    factor: np.ndarray  # so many usual waits make a pause
    lasting: np.ndarray  # how long the event before stands for
    regular: np.ndarray  # the events kept to a clock
    tapered: np.ndarray  # but came ever more slowly just before the wait
    unbroken: np.ndarray  # they had kept to it for longer than a process takes to settle
    local: np.ndarray  # the bounded stretch held enough events to judge by
    since: np.ndarray  # the stretch in which to look for noise
    until: np.ndarray

    def __len__(self) -> int:
        return len(self.last)

    def take(self, kept: np.ndarray) -> "Pauses":
        """Those that `kept` marks."""
        return Pauses(*(getattr(self, part.name)[kept] for part in fields(self)))

    @property
    def is_long(self) -> np.ndarray:
        """Which of them are far longer than usual."""
        return self.next - self.last > self.factor * self.usual

    @property
    def steady(self) -> np.ndarray:
        """Before which of them the events kept to a clock right to the last."""
        return self.regular & ~self.tapered

    @property
    def spells(self) -> Spells:
        """The time for which no event stands."""
        return Spells(self.last + self.lasting, self.next)

    def among_noise(self, trends: Iterable[Trend]) -> np.ndarray:
        """Around which of them these tags were fluctuating, as live measurements do.

        A process that has settled after a move is still too, but it did not fluctuate.
        """
        quick = np.minimum(_SPREAD * self.usual, self.next - self.last)[:, None]
        found = np.zeros(len(self), dtype=int)
        for trend in trends:
            if (found >= _ZIGZAGS).all():
                break
            starts, ends = zigzags(trend)
            if len(ends):
                places = np.searchsorted(ends, self.last, "right")[:, None]
                places = places + np.arange(-2 * _ZIGZAGS, 2 * _ZIGZAGS)
                real = (places >= 0) & (places < len(ends))
                first, last = starts.take(places, mode="clip"), ends.take(places, mode="clip")
                near = (first >= self.since[:, None]) & (last <= self.until[:, None])
                found += (real & near & (last - first <= quick)).sum(axis=1)
        return found >= _ZIGZAGS


def zigzags(trend: Trend) -> tuple[np.ndarray, np.ndarray]:
    """The times of the first and last of each three turns that a tag makes in a few moves."""
    steps = np.diff(trend.values)
    moves = np.flatnonzero(np.abs(steps) > _ROUNDING * np.abs(trend.values[1:]))
    turns = np.flatnonzero(np.diff(steps[moves] > 0))
    close = turns[2:] - turns[:-2] <= _FEW_MOVES
    return trend.times[moves[turns[:-2][close]] + 1], trend.times[moves[turns[2:][close] + 1] + 1]


def is_noisy(trend: Trend) -> bool:
    """Whether a tag fluctuates from one reading to the next, and does not only move and settle."""
    starts, ends = zigzags(Trend(np.arange(len(trend.values)), trend.values))
    moves = np.count_nonzero(np.diff(trend.values))
    return bool((ends - starts <= _SPREAD).sum() >= max(_ZIGZAGS, moves / _SPREAD))


def is_polled(trend: Trend, times: np.ndarray, within: int = BEFORE) -> np.ndarray:
    """Whether, just before each of these times, the tag was logged even when it had not moved."""
    if not len(times) or not len(trend.times):
        return np.zeros(len(times), dtype=bool)
    repeats = np.append(0, np.cumsum(trend.values[1:] == trend.values[:-1]))
    last = np.maximum(np.searchsorted(trend.times, times, "right") - 1, 0)
    first = np.maximum(np.searchsorted(trend.times, times - within), last - _AMONG)
    return repeats[last] - repeats[np.minimum(first, last)] >= _REPEATS


def on_clock(waits: np.ndarray, typical: np.ndarray | float) -> np.ndarray:
    """Which waits are the typical one, but for jitter."""
    return (waits <= _JITTER * typical) & (_JITTER * waits >= typical)


class Events:
    """Times in order. Those within one minute count as one, as a burst says nothing of the rate.

    With `open_end`, the last is no event, but the time up to which none has come.
    """

    def __init__(self, times: np.ndarray, open_end: bool = False) -> None:
        minutes = times // MINUTE
        marks = np.flatnonzero(np.diff(minutes, prepend=minutes[:1] - 1))
        self._times, self._marks = times, marks
        self._firsts, self._lasts = times[marks], times[np.append(marks[1:], len(times)) - 1]
        self._waits = np.diff(self._firsts)
        self._whole = len(self._waits) - (open_end and marks[-1] == len(times) - 1)

    def waits_over(self, least: int) -> Pauses:
        """The waits longer than `least` that stand out at all. `is_long` picks the pauses."""
        waits = self._waits
        recent = np.pad(waits, (_ENOUGH, 0))
        shortest = np.minimum.reduce([recent[k : k + len(waits)] for k in range(_ENOUGH)])
        # No usual wait is shorter than three in a row, so most need no closer look.
        stands_out = (waits > _JITTER * shortest) | (_ENOUGH * waits > BEFORE)
        places = np.flatnonzero((self._firsts[1:] - self._lasts[:-1] > least) & stands_out)
        places = places[self._whole > (places < self._whole)]  # those that have any neighbour
        parts = [self._judged(part) for part in np.array_split(places, 1 + len(places) // _BATCH)]
        return Pauses(*map(np.concatenate, zip(*parts, strict=True)))

    def final_wait(self, on_change: bool) -> int:
        """How long the last event stands for.

        The waits of tags that are stored `on_change` say nothing of the next, unless they keep to
        a clock. The last event then counts for no more than a lone one does.
        """
        if not len(self._waits):
            return int(np.diff(self._times).max(initial=0)) or HOUR
        lasting = self._lasting(len(self._waits), int(self._waits[-1]))
        kept = self._waits[-_RECENT:] <= _ALIKE * lasting
        is_clock = len(kept) > 1 and kept.mean() >= _ON_CLOCK
        return min(lasting, HOUR) if on_change and not is_clock else lasting

    def _lasting(self, mark: int, usual: int) -> int:
        """The event before a pause lasts as the shortest of those just before it did."""
        first = max(mark - _RECENT, 0)
        waits = self._waits[first:mark]
        whole = waits[waits > MINUTE // 2]  # not a burst over two minutes
        last = self._marks[mark + 1] if mark + 1 < len(self._marks) else len(self._times)
        step = np.diff(self._times[self._marks[first] : last]).max(initial=0) or usual
        return int(min(whole.min(initial=usual), step))

    def _judged(self, places: np.ndarray) -> tuple[np.ndarray, ...]:
        """The fields of `Pauses`, for the waits after these marks."""
        offsets = np.delete(np.arange(-_AROUND, _AROUND + 1), _AROUND)
        others, last = places[:, None] + offsets, self._lasts[places]
        real = (others >= 0) & (others < self._whole)
        starts, ends = (self._firsts.take(others + k, mode="clip") for k in (0, 1))
        near = real & (starts >= last[:, None] - BEFORE) & (ends <= last[:, None] + AFTER)
        local = near.sum(axis=1) >= _ENOUGH
        near = np.where(local[:, None], near, real & (np.abs(offsets) <= _NEAREST))
        waits = np.where(near, np.asarray(ends - starts, dtype=float), np.nan)
        count = near.sum(axis=1)
        usual, on_time, tapered, unbroken = _usual(waits, count)
        following = self._firsts[places + 1]
        lasting = usual.astype(np.int64)
        for k in np.flatnonzero(following - last > _JITTER * usual):
            lasting[k] = self._lasting(places[k], lasting[k])
        since = self._firsts.take(places - _SHOW_NOISE, mode="clip")
        until = np.where(near & (offsets <= _SHOW_NOISE), ends, last[:, None]).max(axis=1)
        factor = np.where((count >= _ENOUGH) & (on_time >= _EVEN), FAR, _UNSURE)
        clock = on_time >= _ON_CLOCK, tapered, unbroken
        return last, following, usual, factor, lasting, *clock, local, since, until


def _usual(waits: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each row of neighbouring waits: the usual wait, the share that keep to a clock,
    `tapered` and `unbroken`.

    Waits that stand apart from the typical ones are other pauses, however many there are. Of the
    rest, the usual wait is nearly the longest, since tags stored on change come irregularly.
    """
    rows, ordered = np.arange(len(waits)), np.sort(waits, axis=1)
    typical = ordered[rows, np.round(_TYPICAL * (count - 1)).astype(int)]
    close = waits[:, _AROUND - _NEAREST : _AROUND + _NEAREST]
    runs = np.minimum(np.minimum(close[:, :-2], close[:, 1:-1]), close[:, 2:])
    base = np.fmax(typical, np.fmax.reduce(runs, axis=1))[:, None]
    below = np.maximum(np.column_stack([base, ordered[:, :-1]]), base)
    ordinary = np.logical_and.accumulate(
        (ordered <= FAR * below) & (ordered <= _SPREAD * base), axis=1
    ).sum(axis=1)
    # The third longest, so that a stray wait or two do not set it; the second, among few.
    rank = np.minimum(2 + (count >= _LONG_RUN), ordinary)
    usual = np.maximum(ordered[rows, ordinary - rank], base[:, 0])
    longest = ordered[rows, ordinary - 1][:, None]
    is_slower = base >= FAR * typical[:, None]  # the rate has changed
    kept = on_clock(waits, typical[:, None]) | (on_clock(waits, base) & is_slower)
    stray = ~kept & (waits <= longest)
    tapered = stray[:, _AROUND - 1] | (stray[:, _AROUND - 2] & stray[:, _AROUND - 3])
    unbroken = kept[:, _AROUND - _LONG_RUN : _AROUND].all(axis=1)
    return usual, kept.sum(axis=1) / ordinary, tapered, unbroken

"""The time rule: when the samples are, and when nothing is known.

A reading is in force until that tag's next. The exceptions are found here: an outage, in which
all tags are silent together, and a lapse, in which one measurement is.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from apcopt.files.histories.clock import HOUR, Clock

MINUTE = HOUR // 60
_AROUND = 15  # intervals on each side of a silence, which show what is usual there
_WIDELY = 100
_EVEN, _UNEVEN = 3, 8  # an outage is longer than so many usual intervals
_SHORTEST_OUTAGE = 5 * MINUTE
_QUIET = 20  # a tag is quiet after so many of its mean intervals


@dataclass(frozen=True, eq=False)
class Spells:
    """Stretches of time, in order and apart. Each holds its start and not its end."""

    starts: np.ndarray
    ends: np.ndarray

    def __len__(self) -> int:
        return len(self.starts)

    def cover(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, times, "right") > np.searchsorted(
            self.ends, times, "right"
        )

    def time_before(self, times: np.ndarray) -> np.ndarray:
        """How much of the spells has passed by each of these times."""
        if not len(self):
            return np.zeros_like(times)
        passed = np.cumsum(self.ends - self.starts)
        latest = np.searchsorted(self.starts, times, "right") - 1
        return np.where(latest < 0, 0, passed[latest] - np.maximum(self.ends[latest] - times, 0))


class Timeline:
    """The scans of a history, its outages and its end.

    `rows` are all times in the source, blank rows too. `clocks` are the times at which each tag
    was read, and `measured` those of the measurements among them.
    """

    def __init__(
        self,
        rows: np.ndarray,
        clocks: list[np.ndarray],
        measured: list[np.ndarray],
        clock: Clock,
        hold: int | None,
    ) -> None:
        # Limits that were set before anything was measured are in force, but start no sample.
        rows = rows[np.searchsorted(rows, min((t[0] for t in measured), default=rows[0])) :]
        clocks = [times[np.searchsorted(times, rows[0]) :] for times in distinct(clocks)]
        firsts = _scans(rows, clocks)
        self.scans, self._lasts = rows[firsts], rows[np.append(firsts[1:], len(rows)) - 1]
        heard = union([self.scans[[0, -1]], self.snap(union(clocks))])
        busiest = max(clocks, key=len, default=rows)
        outages, self.end = _outages(heard, busiest, hold or 0, clock)
        if len(outages) and measured:
            outages = _joined(outages, self.snap(union(measured)), self.end)
        self.outages, self._hold = outages, hold

    def snap(self, times: np.ndarray) -> np.ndarray:
        """A reading counts from the start of its scan."""
        if np.array_equal(times, self.scans):
            return times
        scan = np.searchsorted(self.scans, times, "right") - 1
        return np.where((scan >= 0) & (times <= self._lasts[scan]), self.scans[scan], times)

    def ends(self, times: np.ndarray) -> np.ndarray:
        """A sample lasts until the next one, or until an outage begins or ends."""
        edges = union([self.outages.starts, self.outages.ends, np.array([self.end])])
        following = edges[np.searchsorted(edges, times, "right")]
        return np.minimum(np.append(times[1:], self.end), following)

    def expired(self, times: np.ndarray) -> Spells:
        """When a tag that was read at these times has no reading younger than the hold."""
        nexts = np.append(times[1:], self.end)
        old = nexts - times > (self._hold or np.inf)
        return Spells(times[old] + (self._hold or 0), nexts[old])

    def quiet(self, times: np.ndarray, least: int) -> Spells:
        """When a tag was silent for over `least`, and far beyond its habit, as others went on."""
        edges = np.append(times, self.end).clip(self.scans[0], self.end)
        waits = np.diff(edges - self.outages.time_before(edges))
        long = waits > max(least, _QUIET * waits.sum() / max(len(waits), 1))
        habit = int(np.median(waits)) if long.any() else 0
        return Spells(edges[:-1][long] + max(habit, 1), edges[1:][long])


def distinct(clocks: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Most tags share a clock, which need be looked at only once."""
    found: list[np.ndarray] = []
    for times in clocks:
        if not any(times is other or np.array_equal(times, other) for other in found[-3:]):
            found.append(times)
    return found


def union(clocks: Iterable[np.ndarray]) -> np.ndarray:
    times = np.sort(np.concatenate([np.empty(0, np.int64), *distinct(clocks)]), kind="stable")
    return times[np.append(True, times[1:] != times[:-1])[: len(times)]]


def _scans(rows: np.ndarray, clocks: list[np.ndarray]) -> np.ndarray:
    """The first row of each scan: rows within a minute, in which no tag is read twice."""
    count, steps = len(rows), np.diff(rows)
    if not (steps < MINUTE).any():
        return np.arange(count)
    reach = np.searchsorted(rows, rows + MINUTE)  # the first row that cannot be of this row's scan
    for times in clocks:
        places = np.searchsorted(rows, times)
        reach[places[:-1]] = np.minimum(reach[places[:-1]], places[1:])
    reach = np.minimum.accumulate(reach[::-1])[::-1]
    if (reach == np.arange(1, count + 1)).all():
        return np.arange(count)
    firsts, row = [0], int(reach[0])
    while row < count:
        firsts.append(row)
        stop = int(reach[row])
        # Cut at the longest pause, so as to keep in step with the historian's own scans.
        row = stop if stop == count else stop - int(steps[row:stop][::-1].argmax())
    return np.array(firsts)


def _shortest(busiest: np.ndarray) -> int:
    """The wait between two scans is no outage, however the tags are spread over a scan."""
    steps = np.diff(busiest)
    scan = np.quantile(steps, 0.1, method="lower") if len(steps) else 0
    return max(_SHORTEST_OUTAGE, int(1.5 * scan))


def _outages(heard: np.ndarray, busiest: np.ndarray, hold: int, clock: Clock) -> tuple[Spells, int]:
    """The silences that are far longer than those around them, and the end of the history."""
    if len(heard) == 1:
        return Spells(heard[:0], heard[:0]), int(heard[0]) + HOUR
    # A burst of rows within one minute says nothing of the usual wait, so it counts as one.
    marks = np.flatnonzero(np.append(True, np.diff(heard // MINUTE) > 0))
    waits, steps = np.diff(heard[marks]), np.diff(heard)
    if not len(waits):
        return Spells(heard[:0], heard[:0]), int(heard[-1] + steps.max())
    long = np.flatnonzero(steps[marks[1:] - 1] > max(_shortest(busiest), hold))
    usual, is_even = _usual(waits, long)
    before, after = heard[marks[long + 1] - 1], heard[marks[long + 1]]
    is_even &= len(busiest) >= 0.95 * (len(heard) - 2)  # or else no tag is read at every scan
    factor = np.where(is_even, _EVEN, _UNEVEN)
    out = after - before > np.where(clock.springs_forward(before, after), 1.5, factor) * usual
    if out.any() and _is_on_change(busiest):
        out[out] = [not _recurs(waits, place) for place in long[out]]

    def ending(mark: int, usual: int) -> int:
        """The last sample before a silence lasts as the shortest of those just before it did."""
        first = max(mark - 5, 0)
        last = marks[mark + 1] - 1 if mark + 1 < len(marks) else len(heard) - 1
        whole = waits[first:mark][waits[first:mark] > MINUTE // 2]  # not a burst over two minutes
        pause = steps[marks[first] : last].max(initial=0) or usual
        return int(heard[last] + min(whole.min(initial=usual), pause))

    starts = np.array(list(map(ending, long[out], usual[out])), dtype=np.int64)
    lasting = np.delete(waits, long[out])
    final = _usual(np.append(lasting, lasting[-1]), np.array([len(lasting)]))[0][0]
    return Spells(starts, after[out]), ending(len(waits), final)


def _usual(waits: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fifth longest of the 30 waits around each of these, and whether they come evenly.

    Not the median, which at a change of rate is that of the wrong side, and not the longest,
    which may be another outage.
    """
    if len(waits) == 1:
        return waits[places], np.zeros(len(places), dtype=bool)
    offsets = np.delete(np.arange(2 * _AROUND + 1), _AROUND)
    around = np.pad(waits, _AROUND)[places[:, None] + offsets]
    count = (around > 0).sum(axis=1)
    rank = np.minimum(np.maximum(-(-count // 6), 2), count)
    usual = np.sort(around, axis=1)[np.arange(len(places)), -rank]
    changes = _differ(around[:, 1:], around[:, :-1]).sum(axis=1)
    return usual, (count >= 3) & (changes <= count // 5)


def _is_on_change(times: np.ndarray) -> bool:
    """True of a tag that keeps to no clock, its long silences apart."""
    steps = np.diff(times)
    steps = steps[steps <= _UNEVEN * np.median(steps)] if len(steps) else steps
    return 5 * int(_differ(steps[1:], steps[:-1]).sum()) > len(steps)


def _differ(waits: np.ndarray, others: np.ndarray) -> np.ndarray:
    shorter = np.minimum(waits, others)
    return (shorter > 0) & (np.abs(waits - others) > shorter // 5)


def _recurs(waits: np.ndarray, place: int) -> bool:
    """A quiet unit is stored in bursts, one for each move, and the stillness between is usual."""
    around = waits[max(place - _WIDELY, 0) : place + _WIDELY + 1]
    return int((_EVEN * around >= waits[place]).sum()) > 3


def _joined(outages: Spells, measured: np.ndarray, end: int) -> Spells:
    """A limit that is logged during an outage, or after the last value, does not end it."""
    resumed = np.searchsorted(measured, outages.ends)
    is_over = np.searchsorted(measured, np.append(outages.starts[1:], end)) > resumed
    starts = outages.starts[np.append(True, is_over[:-1])]
    return Spells(starts, np.append(outages.ends[is_over], end)[: len(starts)])

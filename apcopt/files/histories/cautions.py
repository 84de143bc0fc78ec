"""Warns of time that was left out on a judgement, and of doubtful time that was counted.

Nothing here changes a sample, so unlike the time rule it may look at the whole history.
"""

from collections.abc import Sequence

import numpy as np

from apcopt.errors import listing, notice, warn
from apcopt.files.histories.clock import HOUR, Clock, Trend
from apcopt.files.histories.pauses import FAR, Pauses, is_noisy, is_polled, on_clock
from apcopt.files.histories.spells import MINUTE, Spells
from apcopt.plant.history import FROZEN, SHUTDOWN, ZEROS, History

_NEGLIGIBLE = 0.005  # of the period: leaving out less cannot change the answer
_HABIT = 12  # so many readings or rows show a habit
_MISSED, _LATE = 5, 10 * MINUTE  # a steady tag has stopped after so many readings, and so long
_ON_CLOCK = 0.9  # the share of a polled tag's waits that keep to its clock
_DOUBTFUL, _DEAD = 2 * HOUR, 12 * HOUR  # a historian stores even a still tag every 8 hours or so
_QUIET = 20  # a tag is quiet after so many of its mean waits
_RECURS = 3  # so many long silences are the habit of a quiet unit
_LIVELY = 0.75  # the share of rows in which a live measurement moves


def of_uncovered(history: History, far_out: list[str]) -> None:
    """`far_out` are the MVs that showed a shutdown."""
    spells = history.uncovered_spells
    for cause, hours in history.uncovered.items():
        if cause in (FROZEN, ZEROS) or (cause == SHUTDOWN and far_out):
            starts = spells.start[spells.cause == cause]
            when = f"in {len(starts):,} spells from" if len(starts) > 1 else "from"
            when = f"{_hours(hours)} {when} {starts.iloc[0]:%Y-%m-%d %H:%M}"
            words = {
                FROZEN: f"Every measurement stands still for {when}, as a frozen historian's "
                "do. That time is not counted. If the plant was really so still, give a "
                "--hold that is longer.",
                ZEROS: f"Every measurement is 0 for {when}. Those rows of zeros are not counted.",
                SHUTDOWN: f"The controller was off with {listing(far_out, 3)} far outside the "
                f"ideal limits, which is taken as a shutdown. Shutdown time, {when}, is not "
                "counted.",
            }[cause]
            (warn if hours > _NEGLIGIBLE * history.period_hours else notice)(words)


def of_bridged(silences: Pauses, heard: np.ndarray, clock: Clock) -> None:
    """Of long silences that were counted, as when a unit stored on change settles."""
    if len(silences):
        first = clock.labels(silences.last[:1])[0]
        hours = _hours((silences.next - silences.last).sum() / HOUR)
        lengths = silences.next - silences.last
        alike = np.count_nonzero(FAR * np.diff(heard) >= lengths.max())
        is_settling = alike >= _RECURS or silences.tapered[lengths.argmax()]
        (notice if is_settling else warn)(
            f"Nothing was logged for {hours} in all, first at {first:%Y-%m-%d %H:%M}. That was "
            "taken to mean that nothing moved, and is counted. If it was an outage, give --hold, "
            "the longest that a measurement stays in force."
        )


def of_doubted(outages: Spells, start: int, end: int, clock: Clock) -> None:
    """Of outages in this window that may have been a quiet unit, stored on change."""
    lengths = outages.ends.clip(start, end) - outages.starts.clip(start, end)
    if lengths.sum() > _NEGLIGIBLE * (end - start):
        first = clock.labels(outages.starts[lengths > 0][:1])[0]
        warn(
            f"Nothing was logged for {_hours(lengths.sum() / HOUR)} in all, first at "
            f"{first:%Y-%m-%d %H:%M}. That was taken for an outage, and is not counted. If the "
            "tags are stored on change and nothing moved, give a --hold that is longer."
        )


def of_stillness(history: History) -> None:
    """Of a freeze that the time rule could not see, as when one slow tag went on moving."""
    names = [name for name, field in history.columns if field == "value"]
    values = [history.columns[name, "value"] for name in names]
    changes = [column[1:] != column[:-1] for column in values]
    counts = [np.count_nonzero(changed) for changed in changes]
    most = max(counts, default=0)
    if most < _HABIT:
        return
    lively = [k for k, count in enumerate(counts) if 2 * count > most]
    moved = np.flatnonzero(np.r_[True, np.logical_or.reduce([changes[k] for k in lively]), True])
    rows = np.diff(moved)
    long = rows > _HABIT
    if not long.any() or most < _LIVELY * (len(history) - rows[long].sum()):
        return
    first, last = moved[rows.argmax()], moved[rows.argmax() + 1] - 1
    noisy = (is_noisy(Trend(history.minutes, values[k])) for k in lively)
    hours = history.hours[first:last].sum()
    if hours >= 1 and ((len(lively) > 1 and 2 * most > len(history)) or any(noisy)):
        warn(
            f"Though it normally moves, {listing((names[k] for k in lively), 3)} stands still for "
            f"{_hours(hours)} from {history.times[first]:%Y-%m-%d %H:%M}. That time is counted. "
            "If the historian was frozen, remove those rows."
        )


class Silences:
    """Names the tags that fell silent from `start` up to `end`, while the others went on."""

    def __init__(self, start: int, end: int, outages: Spells, clock: Clock) -> None:
        self._start, self._end, self._outages, self._clock = start, end, outages, clock
        self._stopped: list[str] = []
        self._quiet: dict[bool, list[str]] = {False: [], True: []}

    def has_stopped(self, tag: str, trend: Trend, good: Trend, limits: Sequence[float]) -> bool:
        """Note a tag that was logged on a clock, and then not.

        `good` are its good readings. For an MV, `limits` are those in force at the last one.
        """
        waits = self._waits(trend)
        if waits.max(initial=0) <= _LATE or (stop := _stop(trend, good, waits, limits)) is None:
            return False
        when, length = self._clock.labels(trend.times[[stop]])[0], _hours(waits[stop] / HOUR)
        self._stopped.append(f"{tag} stops at {when:%Y-%m-%d %H:%M} for {length}")
        return True

    def note_quiet(self, tag: str, trend: Trend, good: Trend, may_rest: bool) -> None:
        """Note a measurement whose reading stayed in force for far longer than its others."""
        waits = self._waits(trend)
        if len(waits) and (longest := waits.max()) > max(_DOUBTFUL, _QUIET * waits.mean()):
            is_grave = longest > _DEAD and not may_rest and is_noisy(good)
            self._quiet[is_grave].append(f"{tag} ({longest / HOUR:,.0f} h)")

    def _waits(self, trend: Trend) -> np.ndarray:
        edges = np.append(trend.times, self._end).clip(self._start, self._end)
        return np.diff(edges - self._outages.time_before(edges))

    def tell(self) -> None:
        """Give the warnings and notices."""
        if self._stopped:
            warn(
                f"After being logged steadily, {listing(self._stopped)}. An export that is cut "
                "off at a number of rows does that, and so does a tag that is no longer "
                "collected. Export it again."
            )
        for is_grave, tags in self._quiet.items():
            if tags:
                (warn if is_grave else notice)(
                    f"Long silences were taken to mean that nothing moved: {listing(tags)}. That "
                    "is usual for a tag stored on change. If one was not being collected, give "
                    "--hold, the longest that a measurement stays in force."
                )


def _stop(trend: Trend, good: Trend, waits: np.ndarray, limits: Sequence[float]) -> int | None:
    """The reading before the longest silence of a tag that was being logged on a clock."""
    own = np.diff(trend.times)
    if len(own) < _HABIT // 2:
        return None
    typical = float(np.median(own))
    long = np.flatnonzero(waits > max(_LATE, _MISSED * typical))
    kept = np.append(0, np.cumsum(on_clock(own, typical)))
    count = np.minimum(long, _HABIT)
    long = long[(kept[long] - kept[long - count] >= _ON_CLOCK * count) & (count >= _HABIT // 2)]
    if not len(long):
        return None
    stops = is_polled(trend, trend.times[long], int(2 * _HABIT * typical))
    if kept[-1] >= _ON_CLOCK * len(own) and is_noisy(good):
        # An MV that is stored on change falls silent in manual, and on a limit.
        step = np.median(np.abs(np.diff(good.values)))
        on_limit = any(abs(good.values[-1] - limit) <= step for limit in limits)
        stops |= (long == len(own)) & (not on_limit) if limits else True
    return int(long[stops][waits[long[stops]].argmax()]) if stops.any() else None


def _hours(hours: float) -> str:
    words = f"{hours:,.0f}" if hours >= 100 else f"{hours:.3g}"
    return f"{words} hour{'' if words == '1' else 's'}"

"""Makes a History from raw readings: finds the samples, selects them, and thins them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, notice, warn
from apcopt.files.histories.clock import HOUR, Block, Clock, Trend, trends
from apcopt.files.histories.modes import mode_numbers
from apcopt.files.histories.readings import BAD
from apcopt.files.histories.samples import MEASURED, InForce, is_good
from apcopt.files.histories.states import KINDS, States
from apcopt.files.histories.tags import Tags
from apcopt.files.histories.timeline import MINUTE, Spells, Timeline, union
from apcopt.plant.history import MODE, History, Key
from apcopt.plant.plant import Plant

ON_BAD = ("skip", "drop")
_DEAD = 12 * HOUR  # a historian stores even a still tag, by default every 8 hours
_DOUBTFUL = 2 * HOUR


@dataclass(frozen=True)
class Selection:
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None  # not included
    at: pd.Timestamp | None = None
    last: pd.Timedelta | None = None
    every: pd.Timedelta | None = None
    hold: pd.Timedelta | None = None
    drop: bool = False  # a bad reading takes its variable out of service, and skips no sample
    fit: bool = False  # for a fit, a blank must not repeat the value before it


def clean(
    blocks: list[Block],
    tags: Tags,
    states: States,
    plant: Plant,
    selection: Selection,
    sources: tuple[Path, ...],
) -> History:
    """The blocks are used up, so that a long history is held once."""
    clock, own = _fields(blocks, tags, states, plant, selection.fit)
    line, rows = _timeline(own, tags, clock, selection.hold)
    for key, trend in own.items():
        own[key] = Trend(line.snap(trend.times), trend.values)
    lapses = _lapses(own, line, tags, plant, selection.hold is not None)
    inputs = _inputs(own, plant, line.scans[0]) if plant.dynamics or selection.fit else {}
    expiries = [spells.starts for key, spells in lapses.items() if key not in tags.optional]
    times = union([line.scans, *expiries])
    times = times[(times >= line.scans[0]) & (times < line.end)]
    if len(line.outages):  # in which only a blank row is listed as a skipped sample
        times = times[~line.outages.cover(times) | np.isin(times, rows)]
    times, lengths = _window(times, line.ends(times), clock, selection)
    samples = InForce(times, line.outages.cover(times), plant, tags)
    for key in list(own):
        samples.add(key, own.pop(key), lapses.get(key))
    if samples.late:
        warn(
            f"The history starts without a reading of {listing(samples.late)}. Until the first, "
            "the plant file's figure is used, which can misdate a clamp. Export the reading in "
            "force at the start too."
        )
    samples.judge(selection.drop)
    for doubt in states.doubts():
        warn(doubt)
    usable = samples.usable(states.doubts())
    kept, listed, lasting, ends = _thinned(times, lengths, usable, clock, selection.every)
    period = int(times[-1] + lengths[-1] - times[0])
    history = History(
        times=clock.labels(times[kept]),
        ends=clock.labels(ends),
        hours=lasting / HOUR,
        minutes=(times[kept] - line.scans[0]) / MINUTE,
        columns=samples.take(kept),
        inputs=inputs,
        skipped=pd.DataFrame({"time": clock.labels(times[listed]), "reason": samples.why(listed)}),
        bad_tags=samples.bad_tags(),
        uncovered=samples.uncovered(lengths, period),
        period_hours=period / HOUR,
        source=next(iter(sources), None),
        sources=sources,
    )
    _notice_frozen(history)
    return history


def _notice_frozen(history: History) -> None:
    """A collector that has hung repeats its last readings, and so does an export across a gap."""
    values = (column for key, column in history.columns.items() if key[1] == "value")
    changes = (column[1:] != column[:-1] for column in values)
    lively = [changed for changed in changes if 2 * changed.sum() > len(history)]
    if len(lively) < 2:
        return
    moved = np.flatnonzero(np.r_[True, np.logical_or.reduce(lively), True])
    k = np.diff(moved).argmax()
    first, last = moved[k], moved[k + 1] - 1
    if last - first >= 12 and (hours := history.hours[first:last].sum()) >= 1:
        notice(
            f"Every measurement stands still for {hours:.3g} hours from "
            f"{history.times[first]:%Y-%m-%d %H:%M}. That time is counted. If the historian was "
            "frozen, remove those rows."
        )


def _fields(
    blocks: list[Block], tags: Tags, states: States, plant: Plant, fit: bool
) -> tuple[Clock, dict[Key, Trend]]:
    clock, found = trends(blocks)
    own = {}
    for key, tag in tags.assigned.items():
        trend = found.get(tag) or Trend(np.empty(0, np.int64), np.empty(0))
        if key == MODE:
            trend = Trend(trend.times, mode_numbers(trend.values, plant, states, tag))
        elif kind := KINDS.get(key[1]):
            trend = Trend(trend.times, states.meanings(trend.values, kind, tag))
        elif fit and key[1] in MEASURED:
            trend = Trend(trend.times, np.where(np.isnan(trend.values), BAD, trend.values))
        own[key] = trend
    return clock, own


def _timeline(
    own: dict[Key, Trend], tags: Tags, clock: Clock, hold: pd.Timedelta | None
) -> tuple[Timeline, np.ndarray]:
    """Also gives the times of the rows that hold values, and takes the blanks out of `own`.

    DVs that are not asked for have no say: the weather may be logged while the unit is not.
    """
    keys = [key for key in own if key not in tags.bystanders]
    values = [key for key in keys if key[1] in MEASURED]
    rows, valued = union(own[key].times for key in keys), union(own[key].times for key in values)
    if not len(rows):
        raise InputError("the table has no readings. Export it again.")
    for key, trend in own.items():
        if (blank := np.isnan(trend.values)).any():
            own[key] = Trend(trend.times[~blank], trend.values[~blank])
    clocks = [own[key].times for key in keys]
    measured = [own[key].times for key in values if len(own[key].times)]
    line = Timeline(rows, clocks, measured, clock, None if hold is None else _ticks(hold))
    if len(line.scans) == 1:
        notice("The history has one sample, which is counted as one hour.")
    return line, valued


def _lapses(
    own: dict[Key, Trend], line: Timeline, tags: Tags, plant: Plant, has_hold: bool
) -> dict[Key, Spells]:
    """When each measurement is too old. Unless the user says how old, a long silence shows it.

    But an MV may stand still for days, and does when it is clamped. Its silence tells only if
    it used to be logged even when it had not moved.
    """
    measured = {key: trend.times for key, trend in own.items() if key[1] in MEASURED}
    if has_hold:
        return {key: line.expired(times) for key, times in measured.items()}
    lapses, held, cvs = {}, {}, set(plant.cvs.index)
    for key, times in measured.items():
        if len(times) and not np.array_equal(times, line.scans):
            dead = line.quiet(times, _DEAD)
            if key[0] not in cvs or key[1] == "target":
                dead = _after_repeats(dead, own[key])
            if len(dead):
                lapses[key] = dead
            elif key not in tags.optional and len(quiet := line.quiet(times, _DOUBTFUL)):
                held[tags.assigned[key]] = (quiet.ends - quiet.starts).max() / HOUR
    if held:
        spells = listing(f"{tag} ({hours:,.0f} h)" for tag, hours in held.items())
        notice(
            f"Long silences were taken to mean that nothing moved: {spells}. That is usual for "
            "a setpoint stored on change. If a tag was not being collected, give --hold, the "
            "longest that any measurement stays in force."
        )
    return lapses


def _after_repeats(silences: Spells, trend: Trend) -> Spells:
    """Those before which the tag gave the same value again, three times in 30 readings."""
    ends = np.searchsorted(trend.times, silences.starts)
    same = trend.values[1:] == trend.values[:-1]
    repeats = [same[max(end - 30, 0) : max(end - 1, 0)].sum() for end in ends]
    kept = np.array(repeats) >= 3
    return Spells(silences.starts[kept], silences.ends[kept])


def _inputs(
    own: dict[Key, Trend], plant: Plant, origin: int
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    inputs = {}
    for name in plant.gains.columns:
        if trend := own.get((name, "value")):
            good = is_good(plant, (name, "value"), trend.values)
            if good.any():
                inputs[name] = (trend.times[good] - origin) / MINUTE, trend.values[good]
    return inputs


def _window(
    times: np.ndarray, ends: np.ndarray, clock: Clock, selection: Selection
) -> tuple[np.ndarray, np.ndarray]:
    """The selected samples, and how long each lasts."""
    first, last = clock.labels(times[[0, -1]])
    extent = f"The history runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
    if selection.at is not None:
        moment = clock.moment(selection.at)
        inside = (times <= moment) & (moment < ends)
        if not inside.any() and times[0] < moment < times[-1]:
            around = clock.labels(times[np.searchsorted(times, moment) + np.array([-1, 0])])
            raise InputError(
                f"--at falls in an outage: no tag was read between {around[0]:%Y-%m-%d %H:%M} and "
                f"{around[1]:%Y-%m-%d %H:%M}. Choose another time, or give --hold."
            )
        if not inside.any():
            raise InputError(f"there is no sample at --at. {extent}; choose a time within that.")
        return times[inside], (ends - times)[inside]
    start = times[0] if selection.start is None else clock.moment(selection.start)
    end = ends[-1] if selection.end is None else clock.moment(selection.end)
    if selection.last is not None:
        start = min(end, ends[-1]) - _ticks(selection.last)
    inside = (times >= start if selection.fit else ends > start) & (times < end) & (start < end)
    if not inside.any():
        raise InputError(
            f"no sample lies from --start up to --end. {extent}; choose times within that."
        )
    times = np.maximum(times[inside], start)
    return times, np.minimum(ends[inside], end) - times


def _thinned(
    times: np.ndarray,
    lengths: np.ndarray,
    usable: np.ndarray,
    clock: Clock,
    every: pd.Timedelta | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The samples to keep and to list as skipped; how long each kept one lasts, and its end."""
    kept, listed = np.flatnonzero(usable), np.flatnonzero(~usable)
    lasting, ends = lengths[kept], (times + lengths)[kept]
    if every is None:
        return kept, listed, lasting, ends
    midnight = clock.moment(clock.labels(times[:1])[0].tz_localize(None).normalize())
    periods = (times - midnight) // _ticks(every)
    firsts = np.unique(periods[kept], return_index=True)[1]
    listed = listed[~np.isin(periods[listed], periods[kept])]
    listed = listed[np.unique(periods[listed], return_index=True)[1]]
    return kept[firsts], listed, np.add.reduceat(lasting, firsts), np.maximum.reduceat(ends, firsts)


def _ticks(period: pd.Timedelta) -> int:
    return int(period // pd.Timedelta(microseconds=1))

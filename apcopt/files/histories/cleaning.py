"""Makes a History from raw readings: finds the samples, selects them, and thins them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, notice
from apcopt.files.histories.clock import (
    HOUR,
    Block,
    Clock,
    Trend,
    bridged,
    durations,
    sample_times,
    trends,
)
from apcopt.files.histories.samples import MEASURED, Samples
from apcopt.plant.history import History, Key
from apcopt.plant.plant import Plant

ON_BAD = ("skip", "drop")


@dataclass(frozen=True)
class Selection:
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None  # not included
    every: pd.Timedelta | None = None
    drop: bool = False  # a bad reading takes its variable out of service, and skips no sample


def clean(
    blocks: list[Block],
    tags: Mapping[Key, str],
    plant: Plant,
    selection: Selection,
    source: Path | None,
) -> History:
    """`tags` says which of the blocks' tags holds each field. The blocks are used up."""
    clock, found = trends(blocks)
    own = {key: found[tag] for key, tag in tags.items() if tag in found}
    del found
    times, lengths = _window(_samples(own), clock, selection)
    samples = Samples(times, plant, tags)
    for key in list(own):
        samples.add(key, own.pop(key))
    if samples.late:
        notice(
            f"The history starts without a reading of {listing(samples.late)}. Until the first, "
            "the plant file's figure is used, which can misdate a clamp. Export the reading in "
            "force at the start too."
        )
    samples.judge(selection.drop)
    usable = samples.usable()
    kept, listed = np.flatnonzero(usable), np.flatnonzero(~usable)
    lasting, ends = lengths[kept], (times + lengths)[kept]
    if selection.every is not None:
        periods = _periods(times, clock, selection.every)
        firsts = np.unique(periods[kept], return_index=True)[1]
        lasting, ends = np.add.reduceat(lasting, firsts), np.maximum.reduceat(ends, firsts)
        kept = kept[firsts]
        listed = listed[~np.isin(periods[listed], periods[kept])]
        listed = listed[np.unique(periods[listed], return_index=True)[1]]
    return History(
        times=clock.labels(times[kept]),
        ends=clock.labels(ends),
        hours=lasting / HOUR,
        columns=samples.take(kept),
        skipped=pd.DataFrame({"time": clock.labels(times[listed]), "reason": samples.why(listed)}),
        bad_tags=samples.bad_tags(),
        period_hours=float(times[-1] + lengths[-1] - times[0]) / HOUR,
        source=source,
    )


def _samples(own: Mapping[Key, Trend]) -> np.ndarray:
    """The times of the samples. A row that only logs a changed limit is none."""
    measured = [trend for key, trend in own.items() if key[1] in MEASURED]
    if not measured:
        return np.unique(np.concatenate([trend.times for trend in own.values()]))
    times = sample_times(trend.times for trend in measured)
    read = np.zeros(len(times), dtype=bool)
    for trend in measured:
        filled = ~np.isnan(trend.values)
        shared = np.array_equal(trend.times, times)
        read |= filled if shared else np.isin(times, trend.times[filled])
    if read.all() or not read.any():
        return times
    events = [_changes(trend) for key, trend in own.items() if key[1] not in MEASURED]
    is_event = ~read & np.isin(times, np.concatenate([times[:0], *events]))
    return times[~(is_event & bridged(times, times[read]))]


def _changes(trend: Trend) -> np.ndarray:
    """The times at which a setting was logged for having changed."""
    after_blank_or_other = np.append(False, trend.values[1:] != trend.values[:-1])
    return trend.times[after_blank_or_other & ~np.isnan(trend.values)]


def _window(times: np.ndarray, clock: Clock, selection: Selection) -> tuple[np.ndarray, np.ndarray]:
    """The selected samples, and how long each lasts."""
    if len(times) == 1:
        notice("The history has one sample, which is counted as one hour.")
    lengths = durations(times)
    start = times[0] if selection.start is None else clock.moment(selection.start)
    end = times[-1] + lengths[-1] if selection.end is None else clock.moment(selection.end)
    inside = (times >= start) & (times < end)
    if not inside.any():
        first, last = clock.labels(times[[0, -1]])
        raise InputError(
            f"no sample lies from --start up to --end. The history runs from "
            f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}; choose times within that."
        )
    return times[inside], np.minimum(lengths[inside], end - times[inside])


def _periods(times: np.ndarray, clock: Clock, every: pd.Timedelta) -> np.ndarray:
    """The period that each sample lies in, counted from the first midnight."""
    midnight = clock.moment(clock.labels(times[:1])[0].tz_localize(None).normalize())
    return (times - midnight) // (every // pd.Timedelta(microseconds=1))

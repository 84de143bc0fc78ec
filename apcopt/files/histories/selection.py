"""Which samples the user asked for: a window of time, one moment, or one in each period."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from apcopt.errors import InputError
from apcopt.files.histories.clock import Clock
from apcopt.files.histories.spells import Spells

ON_BAD = ("skip", "drop")


@dataclass(frozen=True)
class Selection:
    """The options that say which samples to keep."""

    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None  # not included
    at: pd.Timestamp | None = None
    last: pd.Timedelta | None = None
    every: pd.Timedelta | None = None
    hold: pd.Timedelta | None = None
    drop: bool = False  # a bad reading takes its variable out of service, and skips no sample
    fit: bool = False  # for a fit, a blank must not repeat the value before it
    lapsed: Collection[str] | None = None  # `History.lapsed_at(start)` of an earlier read
    may_be_empty: bool = False  # a history with no usable sample is no error


def window(
    times: np.ndarray, end: int, outages: Spells, clock: Clock, selection: Selection
) -> tuple[np.ndarray, np.ndarray]:
    """The selected samples, and how long each lasts. Each runs to the next, the last to `end`."""
    ends = np.append(times[1:], end)
    first, last = clock.labels(times[[0, -1]])
    extent = f"The history runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
    if selection.at is not None:
        moment = clock.moment(selection.at)
        if len(out := outages.take((outages.starts <= moment) & (moment < outages.ends))):
            around = clock.labels(np.append(out.starts, out.ends))
            raise InputError(
                f"--at falls in an outage: no tag was read between {around[0]:%Y-%m-%d %H:%M} and "
                f"{around[1]:%Y-%m-%d %H:%M}. Choose another time, or give --hold."
            )
        if not (inside := (times <= moment) & (moment < ends)).any():
            raise InputError(f"there is no sample at --at. {extent}; choose a time within that.")
        return times[inside], (ends - times)[inside]
    start = times[0] if selection.start is None else clock.moment(selection.start)
    end = end if selection.end is None else min(end, clock.moment(selection.end))
    if selection.last is not None:
        start = end - ticks(selection.last)
    inside = (times >= start if selection.fit else ends > start) & (times < end) & (start < end)
    if not inside.any():
        raise InputError(
            f"no sample lies from --start up to --end. {extent}; choose times within that."
        )
    times = np.maximum(times[inside], start)
    return times, np.minimum(ends[inside], end) - times


def thinned(
    times: np.ndarray,
    lengths: np.ndarray,
    kept: np.ndarray,
    listed: np.ndarray,
    clock: Clock,
    every: pd.Timedelta | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The samples to keep and to list as skipped; how long each kept one lasts, and its end."""
    lasting, ends = lengths[kept], (times + lengths)[kept]
    if every is None or not len(kept):
        return kept, listed, lasting, ends
    midnight = clock.moment(clock.labels(times[:1])[0].tz_localize(None).normalize())
    periods = (times - midnight) // ticks(every)
    firsts = np.unique(periods[kept], return_index=True)[1]
    listed = listed[~np.isin(periods[listed], periods[kept])]
    listed = listed[np.unique(periods[listed], return_index=True)[1]]
    return kept[firsts], listed, np.add.reduceat(lasting, firsts), np.maximum.reduceat(ends, firsts)


def ticks(period: pd.Timedelta) -> int:
    """A period in the units of elapsed time."""
    return int(period // pd.Timedelta(microseconds=1))

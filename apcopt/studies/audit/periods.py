"""Sums the `Facts` by hour, shift, day, week or month, on the plant's own clock."""

from collections.abc import Sequence
from datetime import time

import numpy as np
import pandas as pd

from apcopt.errors import InputError, suggest
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.sums import rates_by_cause

_CALENDAR = {"day": "D", "week": "W-MON", "month": "MS"}
PERIODS = ("hour", "shift", *_CALENDAR)


def check_period(by: str | None, shifts: Sequence[time]) -> None:
    """Refuse a `by` that cannot be followed, before a long run."""
    if by is not None and by not in PERIODS:
        raise InputError(f"--by '{by}' is no period. {suggest(by, PERIODS)}")
    if by == "shift" and not shifts:
        raise InputError(
            '--by shift needs the times at which shifts begin. Add shifts: ["06:00", "18:00"] '
            "to the plant file."
        )


def boundaries(
    start: pd.Timestamp, end: pd.Timestamp, by: str, shifts: Sequence[time] = ()
) -> pd.DatetimeIndex:
    """`start`, the beginning of each period after it, and `end`. A week begins on Monday."""
    check_period(by, shifts)
    first, last = start.tz_localize(None), end.tz_localize(None)
    if by == "hour":  # by elapsed time, so that an hour which the clock repeats is two
        inner = pd.date_range(start - (first - first.floor("h")), end, freq="h")
    else:
        inner = pd.date_range(first.normalize(), last, freq=_CALENDAR.get(by, "D"))
        if by == "shift":
            inner = pd.DatetimeIndex(
                [day + pd.Timedelta(str(at)) for day in inner for at in shifts]
            )
        earlier = np.ones(len(inner), dtype=bool)
        inner = inner.tz_localize(start.tz, ambiguous=earlier, nonexistent="shift_forward")
    return pd.DatetimeIndex([start, *inner[(inner > start) & (inner < end)].unique(), end])


def periods(facts: Facts, edges: pd.DatetimeIndex) -> pd.DataFrame:
    """A row for each period between the `edges`. A sample that spans two is shared by its time."""
    samples, count = facts.samples, len(edges) - 1
    marks, starts, ends = (
        np.asarray((pd.DatetimeIndex(times) - edges[0]) / pd.Timedelta(hours=1))
        for times in (edges, samples.time, samples.end)
    )
    first = np.clip(marks.searchsorted(starts, side="right") - 1, 0, count - 1)
    spans = np.clip(marks.searchsorted(ends) - 1, first, count - 1) - first + 1
    sample = np.repeat(np.arange(len(samples)), spans)
    period = first[sample] + np.arange(len(sample)) - np.repeat(spans.cumsum() - spans, spans)
    overlap = np.minimum(ends[sample], marks[period + 1]) - np.maximum(
        starts[sample], marks[period]
    )
    overlap[spans[sample] == 1] = 1.0
    hours = samples.hours.to_numpy()[sample] * overlap / np.bincount(sample, overlap)[sample]

    def total(rates: pd.Series) -> pd.Series:
        return pd.Series(np.bincount(period, hours * rates.to_numpy()[sample], count))

    covered = pd.Series(np.bincount(period, hours, count))
    return pd.DataFrame(
        {
            "start": edges[:-1],
            "end": edges[1:],
            "joint_loss": total(samples.loss),
            "loss": total(rates_by_cause(facts, "loss").sum(axis=1)),
            "on_share": (total(samples.on) / covered).round(12),
            "coverage": (covered / np.diff(marks)).round(12).clip(upper=1.0),
        }
    )

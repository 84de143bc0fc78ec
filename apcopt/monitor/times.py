"""Times as the store keeps them: seconds since 1970, on the clock of one controller.

Where a controller's times have a zone, these are Unix times. Where they have none, they are what
its clock shows, counted as if it were UTC.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from apcopt.errors import InputError, located
from apcopt.files.histories.times import parse_times
from apcopt.plant.clock import in_zone

HOUR = 3600.0
_MICRO = 1_000_000


def seconds(times: Any) -> np.ndarray:
    """Of an index or a column of times."""
    return pd.DatetimeIndex(times).as_unit("us").asi8 / _MICRO


def labels(stored: Iterable[float], zone: str | None) -> pd.DatetimeIndex:
    """The inverse of `seconds`. NaN is no time."""
    ticks = np.round(np.asarray(stored, dtype=float) * _MICRO)
    whole = np.where(np.isnan(ticks), pd.NaT.value, np.nan_to_num(ticks).astype(np.int64))
    found = pd.DatetimeIndex(whole.view("datetime64[us]"))
    return found.tz_localize("UTC").tz_convert(zone) if zone else found


def label(stored: float | None, zone: str | None) -> pd.Timestamp:
    """As `labels`, for one time."""
    return labels([np.nan if stored is None else stored], zone)[0]


def on_clock(moment: pd.Timestamp, zone: str | None) -> float:
    """A moment on a controller's clock. One with no zone is on that clock already."""
    return float(seconds([in_zone(moment, zone)])[0])


def present(zone: str | None = None) -> pd.Timestamp:
    """Now, in this machine's zone unless another is given. Clocks with no zone show this."""
    now = pd.Timestamp(datetime.now().astimezone())
    return now.tz_convert(zone) if zone else now


def option_time(option: str, written: object) -> pd.Timestamp | None:
    """A time that a user wrote, read as the audit's options are."""
    if written is None:
        return None
    with located(option):
        if pd.isna(moment := parse_times(pd.Series([written]))[0]):
            raise InputError(f"'{written}' is no time. Write it as in 2026-03-02T06:00.")
    return moment

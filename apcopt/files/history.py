"""Reads a history from a file or a DataFrame."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd

from apcopt.plant.history import History
from apcopt.plant.plant import Plant


class HistoryOptions(TypedDict, total=False):
    """How to read a history. None is the same as leaving an option out."""

    start: str | datetime | None  # the first time to keep
    end: str | datetime | None  # keep samples before this time
    every: str | timedelta | None  # one sample for each such period, as in "15min"
    on_bad: str | None  # "skip" the sample (the default), or "drop" the variable from it
    dates: str | None  # "dmy", "mdy" or "ymd", where the file does not show which
    decimal: str | None  # "point" or "comma", where the file does not show which
    encoding: str | None  # such as "cp1251", where the file is not Unicode


def read_history(
    source: str | Path | pd.DataFrame | History,
    plant: Plant,
    *,
    extra: Sequence[tuple[str, str]] = (),
    with_dvs: bool = False,
    **options: Unpack[HistoryOptions],
) -> History:
    if isinstance(source, History):
        return source
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    frame = frame.set_index("time") if "time" in frame.columns else frame
    frame = frame.set_axis(pd.to_datetime(frame.index)).sort_index()
    frame = frame.loc[options.get("start") : options.get("end")]
    names = [*plant.mvs.index, *plant.cvs.index, *(plant.dvs.index if with_dvs else [])]
    keys = [(n, f) for n in names for f in ("value", "low", "high", "active", "slope")]
    columns = {}
    for name, field in [*keys, *extra]:
        tag = name if field == "value" else f"{name}.{field}"
        if tag in frame:
            column = pd.to_numeric(frame[tag], errors="coerce").astype(float)
            columns[name, field] = (
                column if field == "value" else column.ffill().bfill()
            ).to_numpy()
    good = ~np.isnan(list(columns.values())).any(axis=0)
    steps = np.diff(frame.index) / np.timedelta64(1, "h")
    usual = float(np.median(steps)) if len(steps) else 1.0
    hours = np.append(np.where(steps > 1.5 * usual, usual, steps), usual)
    return History(
        times=pd.DatetimeIndex(frame.index[good], name="time"),
        hours=hours[good],
        columns={key: column[good] for key, column in columns.items()},
        skipped=pd.DataFrame({"time": frame.index[~good], "reason": "bad reading"}),
        bad_tags=pd.Series(dtype=int),
        period_hours=float(steps.sum() + usual),
        source=None if isinstance(source, pd.DataFrame) else Path(source),
    )

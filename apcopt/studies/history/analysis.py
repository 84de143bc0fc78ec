"""apcopt.history"""

from typing import Unpack

import numpy as np
import pandas as pd

from apcopt.errors import InputError, require
from apcopt.files.histories.history import HistoryOptions, Source, read_history
from apcopt.files.histories.tags import Ledger, Tags
from apcopt.plant.history import History, Key
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.studies.history.result import SPELLS, TAGS, HistoryResult

_HOUR = pd.Timedelta(hours=1)


@with_notices
def history(
    plant: Plant,
    history: Source | None = None,
    *,
    tags: bool = False,
    **options: Unpack[HistoryOptions],
) -> HistoryResult:
    """Show what is read from a history: each tag's readings, gaps and bad spells.

    It reads `history`, or else the one that the plant file names, as `audit` does with the same
    `options`. A history with no usable sample is shown too. With `tags` nothing is read, and the
    result has only `wanted`: the tags to ask a historian for.
    """
    require(plant, Plant)
    wanted = Tags(plant).wanted()
    if tags:
        return HistoryResult(**plant.origin(), asked=wanted)
    source = plant.history if history is None else history
    if source is None:
        raise InputError(
            "there is no history. Give one with --history, or list the tags to export with --tags."
        )
    if isinstance(source, History):
        raise InputError("this history is already read. Give the files that it was read from.")
    ledger = Ledger()
    found = read_history(source, plant, may_be_empty=True, ledger=ledger, **options)
    start = min([*found.times[:1], *found.uncovered_spells.start[:1]])
    end = max([*found.ends[-1:], *found.uncovered_spells.end[-1:]])
    is_cut = any(options.get(name) is not None for name in ("start", "end", "last", "at"))
    readings = {
        key: _within(series, start, end) if is_cut else series
        for key, series in ledger.readings.items()
    }
    rows = [
        (ledger.tags[key], *key, *_counts(series, start, end)) for key, series in readings.items()
    ]
    return HistoryResult(
        **plant.origin(*found.sources),
        asked=wanted,
        history=found,
        start=start,
        end=end,
        readings={ledger.tags[key]: series for key, series in readings.items()},
        tags=pd.DataFrame(rows, columns=TAGS),
        tag_spells=_spells(readings, ledger, found, start, end),
        unused=ledger.unused,
    )


def _within(readings: pd.Series, start: pd.Timestamp, end: pd.Timestamp) -> pd.Series:
    """The readings of the period, and the one in force at its start."""
    times = readings.index
    return readings.iloc[max(times.searchsorted(start, "right") - 1, 0) : times.searchsorted(end)]


def _counts(readings: pd.Series, start: pd.Timestamp, end: pd.Timestamp) -> tuple:
    """The columns of a tag's row, from `readings` on."""
    times, good = readings.index, readings.dropna()
    waits = (times[1:] - times[:-1]) / _HOUR
    inside = times[(times > start) & (times < end)].insert(0, start)
    longest = ((inside[1:].append(pd.DatetimeIndex([end])) - inside) / _HOUR).max()
    usual = float(np.median(waits)) if len(waits) else np.nan
    counts = len(readings), len(readings) - len(good)
    return *counts, times.min(), times.max(), usual, longest, good.min(), good.max()


def _spells(
    readings: dict[Key, pd.Series],
    ledger: Ledger,
    found: History,
    start: pd.Timestamp,
    end: pd.Timestamp,
) -> pd.DataFrame:
    """When each tag was bad, or too old to use, within the period."""
    lapses = found.lapses.rename(columns={"name": "tag"})
    parts = [lapses[lapses.tag.isin(ledger.tags.values())].assign(state="too old")]
    for key, series in readings.items():
        if series.hasnans:
            edges = np.flatnonzero(np.diff(series.isna(), prepend=False, append=False))
            times = series.index.append(pd.DatetimeIndex([end]))[edges]
            bad = {"start": times[::2], "end": times[1::2], "state": "bad"}
            parts.append(pd.DataFrame({"tag": ledger.tags[key], **bad}))
    spells = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    spells = spells[(spells.end > start) & (spells.start < end)]
    spells = spells.assign(start=spells.start.clip(lower=start), end=spells.end.clip(upper=end))
    spells = spells.assign(hours=(spells.end - spells.start) / _HOUR)
    return spells.sort_values("start", kind="stable", ignore_index=True)[SPELLS]

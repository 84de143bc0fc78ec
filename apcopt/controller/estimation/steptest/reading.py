"""Reads the data of a plant test: a history, or schedules to which readings were added."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from apcopt.errors import InputError
from apcopt.files.histories.history import HistoryOptions, Source, read_history
from apcopt.files.histories.schedules import dated_schedule
from apcopt.plant.history import History
from apcopt.plant.plant import Plant

_ROW_PER_HOLD = 0.25  # of the rows: if the usual MV moves in more, each row is a hold
_END_OF_HOLD = 0.999  # of it: just before the next move


def read_test(data: Source, plant: Plant, options: HistoryOptions) -> tuple[History, float]:
    """The samples, and how many minutes after the time of its row each CV was read.

    A row of a schedule has the time at which its hold starts, and the readings at its end.
    """
    items = list(data) if isinstance(data, list | tuple) else [data]
    schedules = _in_turn([dated_schedule(item, plant, options) for item in items])
    if schedules and (options.get("start") or options.get("end")):
        raise InputError(
            "--start and --end need dates, and the times of these data are minutes. "
            "Remove the rows that you do not want."
        )
    history = read_history(schedules or data, plant, with_dvs=True, **options)
    if not schedules:
        return history, 0.0
    if files := tuple(Path(item) for item in items if isinstance(item, str | Path)):
        history = replace(history, source=files[0], sources=files)
    return history, _END_OF_HOLD * hold_of(history, plant)


def hold_of(history: History, plant: Plant) -> float:
    """The minutes between samples, if there is one sample for each hold; otherwise 0."""
    columns = (history.columns.get((name, "value")) for name in plant.mvs.index)
    shares = [np.mean(np.diff(c) != 0) for c in columns if c is not None and len(set(c)) > 1]
    if shares and np.median(shares) > _ROW_PER_HOLD:
        return float(np.median(np.diff(history.minutes)))
    return 0.0


def _in_turn(found: list[pd.DataFrame | None]) -> list[pd.DataFrame]:
    """The minutes of every schedule start from 0, so each is put after the one before."""
    schedules = [schedule for schedule in found if schedule is not None]
    if schedules and len(schedules) < len(found):
        raise InputError("data: some times are minutes and others dates. Give all in one way.")
    end = None
    for schedule in schedules:
        column = schedule.select_dtypes("datetime").columns[0]
        times = schedule[column]
        if end is not None:
            schedule[column] = times = times + (end - times.min())
        end = times.max() + (times.diff().median() if len(times) > 1 else pd.Timedelta(hours=1))
    return schedules

"""Takes from a history what the next stretch of a test needs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, notice, suggest
from apcopt.files.histories.history import DataOptions, Source, read_history, read_period
from apcopt.files.histories.schedules import dated_schedule
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.studies.design.estimate import Estimate, estimate_gains
from apcopt.studies.design.setup import Setup

_LATE = 0.9  # of a hold: a sample that ends sooner is not taken for its last


def read_data(data: Source, plant: Plant, options: DataOptions) -> History:
    """One sample for each hold, from a history or from schedules with readings added."""
    for name in options.keys() - DataOptions.__annotations__:
        raise InputError(f"unknown option '{name}'. {suggest(name, DataOptions.__annotations__)}")
    items = list(data) if isinstance(data, list | tuple) else [data]
    schedules = _in_turn([dated_schedule(item, plant, options) for item in items])
    if schedules and (options.get("start") or options.get("end")):
        raise InputError(
            "--start and --end need dates, and the times of these data are minutes. "
            "Remove the rows that you do not want."
        )
    every, whole = read_period(options.get("every")), options.copy()
    whole["every"] = None  # read_history would keep the first of each period, before it settles
    history = read_history(schedules or data, plant, with_dvs=True, **whole)
    files = tuple(Path(item) for item in items if isinstance(item, str | Path))
    if schedules and files:
        history = replace(history, source=files[0], sources=files)
    return history if every is None else ends_of_holds(history, every)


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


def ends_of_holds(history: History, hold: pd.Timedelta) -> History:
    """The last sample of each hold. The first hold begins with the data."""
    start = min([history.times[0], *history.skipped.time])
    holds = np.asarray((history.times - start) // hold)
    late = np.asarray((history.ends - start) / hold) - holds >= _LATE
    kept = late & np.append(np.diff(holds) > 0, True)
    return history.take(kept)


def learn(plant: Plant, setup: Setup, history: History) -> tuple[Setup, Estimate]:
    """The estimate from the data, and the setup brought up to date with it."""
    values = pd.DataFrame(
        {name: column for (name, field), column in history.columns.items() if field == "value"}
    )
    if missing := [name for name in (*setup.mvs, *setup.cvs) if name not in values]:
        raise InputError(
            f"there is no column for {listing(missing)}. Add it, give the variable its "
            "value_tag, or choose others with --cvs and --mvs."
        )
    cvs = plant.cvs
    others = cvs.index[cvs.active & ~cvs.ramp].intersection(values.columns[values.nunique() > 1])
    outputs = [name for name in cvs.index if name in setup.cvs or name in others]
    inputs = [name for name in plant.gains.columns if name in values and values[name].notna().any()]
    known = values[inputs].notna().all(axis=1).to_numpy()
    values = values[_measured(history, values[outputs], cvs.active) & known]
    if lost := len(history.skipped) + len(history) - len(values):
        worst = f" (worst: {listing(history.bad_tags.index, 3)})" if len(history.bad_tags) else ""
        notice(f"Samples of the data left out for bad readings: {lost:,}{worst}.")
    linear = pd.DataFrame({name: setup.linear(name, values[name]) for name in inputs + outputs})
    estimate = estimate_gains(setup, linear[inputs], linear[outputs])
    variables = _in_force(plant, setup.variables, history, values)
    return replace(estimate.applied_to(setup), variables=variables), estimate


def _measured(history: History, readings: pd.DataFrame, active: pd.Series) -> np.ndarray:
    """A history repeats the last good reading of a CV that is out of service. That is no data."""
    good = np.ones(len(readings), dtype=bool)
    for name, column in readings.items():
        in_service = history.columns.get((str(name), "active"), active[name]) != 0
        good &= in_service | (column.diff().fillna(0) != 0).to_numpy()
    return good


def _in_force(
    plant: Plant, variables: pd.DataFrame, history: History, values: pd.DataFrame
) -> pd.DataFrame:
    """The last limits in the data. The test stays centred where the plant file says, if it does."""
    variables = variables.copy()
    for name in variables.index:
        for side in ("low", "high"):
            if (name, side) in history.columns:
                variables.loc[name, side] = history.columns[name, side][-1]
        if name in values and "value" not in plant.given(name):
            variables.loc[name, "value"] = values[name].mean()
    return variables

"""Takes from the test so far what the next stretch needs: gains, noise and the limits in force."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apcopt.controller.estimation.steptest.reading import read_test
from apcopt.controller.estimation.steptest.responses import fit_responses
from apcopt.controller.estimation.steptest.signals import signals_of
from apcopt.errors import InputError, listing, notice, suggest
from apcopt.files.histories.history import DataOptions, Source, read_period
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.studies.design.estimate import Estimate, estimate_gains
from apcopt.studies.design.settled import checked_estimate, without_hidden_lags
from apcopt.studies.design.setup import Setup

_LATE = 0.9  # of a hold: a sample that ends sooner is not taken for its last


@dataclass(frozen=True, eq=False)
class Recorded:
    """The test so far."""

    whole: History
    holds: History  # the samples that may be settled ones: with `every`, the last of each hold
    read_after: float  # minutes from the time of a row to its CVs' readings


def read_data(data: Source, plant: Plant, options: DataOptions) -> Recorded:
    """From a history, or from schedules with readings added."""
    for name in options.keys() - DataOptions.__annotations__:
        raise InputError(f"unknown option '{name}'. {suggest(name, DataOptions.__annotations__)}")
    every = read_period(options.get("every"))
    # read_history would keep the first sample of each period, before it settles.
    history, read_after = read_test(data, plant, {**options, "every": None})
    return Recorded(
        history, history if every is None else ends_of_holds(history, every), read_after
    )


def ends_of_holds(history: History, hold: pd.Timedelta) -> History:
    """The last sample of each hold. The first hold begins with the data."""
    start = min([history.times[0], *history.skipped.time])
    holds = np.asarray((history.times - start) // hold)
    late = np.asarray((history.ends - start) / hold) - holds >= _LATE
    kept = late & np.append(np.diff(holds) > 0, True)
    return history.take(kept)


def learn(plant: Plant, setup: Setup, data: Recorded, hold: float) -> tuple[Setup, Estimate]:
    """The estimate from the data, and the setup brought up to date with it."""
    values, inputs, outputs = _usable(plant, setup, data.holds)
    linear = pd.DataFrame({name: setup.linear(name, values[name]) for name in inputs + outputs})
    static = estimate_gains(setup, linear[inputs], linear[outputs])
    signals = signals_of(data.whole, plant, data.read_after)
    signals = replace(signals, outputs=signals.outputs.reindex(columns=static.gains.index))
    responses = fit_responses(signals, validate=False)
    spacing = float(np.median(np.diff(data.holds.minutes)))
    estimate = checked_estimate(plant, setup, static, responses, spacing, hold)
    estimate = without_hidden_lags(setup, estimate, linear)
    variables = _in_force(plant, setup.variables, data.holds, values)
    return replace(estimate.applied_to(setup), variables=variables), estimate


def _usable(
    plant: Plant, setup: Setup, history: History
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The samples that have every reading; and the inputs and the CVs that they hold."""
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
    return values, inputs, outputs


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

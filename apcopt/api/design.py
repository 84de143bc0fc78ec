"""apcopt.design"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import pandas as pd

from apcopt.errors import InputError, located
from apcopt.files import limits
from apcopt.files.cases import load_plant
from apcopt.files.cells import Row, key, number
from apcopt.files.history import HistoryOptions, _period, read_history
from apcopt.files.tables import FrameTable, Table, read_tables
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.studies.experiment.analysis import Request, design_test
from apcopt.studies.experiment.controllability import gain_table, true_part
from apcopt.studies.experiment.data import ends_of_holds
from apcopt.studies.experiment.result import DesignResult
from apcopt.studies.experiment.setup import Names, setup_of

_LATEST_START = 10_000  # minutes; a date that is written as a number is larger
_ANY_DAY = pd.Timestamp(2001, 1, 1)


def design(
    plant: Plant,
    *,
    design: str = "icmin",
    cvs: Names = None,
    mvs: Names = None,
    length: int | None = None,
    hold: float = 60.0,
    fit: bool = False,
    guarantee: bool = False,
    confidence: float = 0.95,
    budget: float | None = None,
    cv_share: float = 0.5,
    data: pd.DataFrame | History | Path | str | None = None,
    true: Plant | pd.DataFrame | Path | str | None = None,
    runs: int = 1000,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    solver: str | None = None,
    **options: Unpack[HistoryOptions],
) -> DesignResult:
    """Design a plant test whose model will be integral controllable (IC), and say how long it is.

    `design` is "icmin", "km", "prbs" or "d-optimal", for the square part `cvs` by `mvs` and within
    every variable's max_variance. A `budget` on cv_share × var(CVs) + (1 − cv_share) × var(MVs)
    replaces those bounds. With `guarantee` the design must guarantee IC within `length`.

    The schedule has `length` samples of `hold` minutes; by default, as many as make IC likely in
    `runs` simulations. `fit` scales it down until it crosses no limit.

    `data` is the test so far: the schedule with a column of readings for each CV, or a history,
    read with `options` (start, end, every, ...). The result then has its `estimate`, and the next
    stretch. Given `true` gains, the model is checked against them, and the whole loop is simulated.
    """
    with located(getattr(plant, "source", None)):
        setup = setup_of(plant, cvs, mvs, confidence, budget, cv_share)
    history = None if data is None else _read_data(data, plant, options)
    if history is None and (given := [name for name, item in options.items() if item is not None]):
        raise InputError(f"'{given[0]}' is no option without test data. Give --data, or drop it.")
    if isinstance(true, str | Path):
        true = load_plant(true, bare_gains=True)
    gains = None if true is None else gain_table(true, "the true gains")
    if gains is not None:
        with located(getattr(true, "source", None)):
            true_part(gains, setup.cvs, setup.mvs)

    request = Request(design, length, hold, guarantee, fit, runs, seed, solver)
    result = design_test(plant, setup, request, history, gains, progress)
    read = [history.source] if history is not None and history.source else []
    read += true.files if isinstance(true, Plant) else ()
    return replace(result, inputs=(*result.inputs, *read))


def _read_data(
    data: pd.DataFrame | History | Path | str, plant: Plant, options: HistoryOptions
) -> History:
    schedule = _dated_schedule(data, plant, options)
    if schedule is not None and (options.get("start") or options.get("end")):
        raise InputError(
            "--start and --end need dates, and the times of these data are minutes. "
            "Remove the rows that you do not want."
        )
    every, whole = _period(options.get("every")), options.copy()
    whole["every"] = None  # read_history would keep the first of each period, before it settles
    history = read_history(data if schedule is None else schedule, plant, with_dvs=True, **whole)
    if isinstance(data, str | Path):
        history = replace(history, source=Path(data))
    return history if every is None else ends_of_holds(history, every)


def _dated_schedule(data: object, plant: Plant, options: HistoryOptions) -> pd.DataFrame | None:
    """The data with dates, if their `time` is in minutes from the start as in schedule.csv."""
    tables: list[Table] = [FrameTable(data)] if isinstance(data, pd.DataFrame) else []
    with located(data if isinstance(data, str | Path) else "data"):
        if isinstance(data, str | Path) and Path(data).suffix.lower() != ".clc":
            names = [*plant.gains.index, *plant.gains.columns]
            tables = read_tables(Path(data), limits.HISTORY_BYTES, options.get("encoding"), names)
        for table in tables:
            for top, heading in enumerate(table.head):
                if "time" in (keys := list(map(key, heading))):
                    column = keys.index("time")
                    if _are_minutes([row[column] for row in table.head[top + 1 :]]):
                        return _dated(table, top, column)
                    break
    return None


def _are_minutes(cells: Row) -> bool:
    found = [number(cell, ".") for cell in cells if cell != ""]
    numbers = [item for item in found if item is not None]
    return 2 * len(numbers) > len(found) and numbers[0] < _LATEST_START


def _dated(table: Table, top: int, column: int) -> pd.DataFrame:
    """Where the minutes start again, another stretch has been added below."""
    heading = table.head[top]
    places = list(range(len(heading)))
    frame = pd.concat(table.chunks(top + 1, places, None), ignore_index=True)[places]
    mark = table.decimal_mark(cell for row in table.head[top + 1 :] for cell in row) or "."
    minutes = pd.Series([number(cell, mark) for cell in frame[column]], dtype=float).dropna()
    steps = minutes.diff()
    steps = steps.where(steps > 0, steps[steps > 0].median()).fillna(1.0)
    frame[column] = _ANY_DAY + pd.to_timedelta(steps.cumsum(), "min")
    return frame.set_axis(heading, axis=1)

"""Can the MVs hold these CV limits against these disturbances?"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import (
    InputError,
    SolveError,
    check_seed,
    check_time_limit,
    located,
    notice,
    require,
)
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.solve.parallel import Progress
from apcopt.studies.operability import advice as advise
from apcopt.studies.operability import tables
from apcopt.studies.operability.model import operability_model
from apcopt.studies.operability.ranges import notice_ranges
from apcopt.studies.operability.result import OperabilityResult
from apcopt.studies.operability.rows import Rows, disturbance_box, read_rows
from apcopt.studies.operability.search import TOLERANCE, OutOfTime, Point, Search
from apcopt.studies.operability.servo import servo_index


@with_notices
def operability(
    plant: Plant,
    *,
    model: pyo.ConcreteModel | None = None,
    advice: bool = True,
    time_limit: float = 300.0,
    seed: int = 0,
    progress: Progress | None = None,
    solver: str | None = None,
) -> OperabilityResult:
    """The CV intervals that the MVs can hold for every expected disturbance, and what to change.

    `model` is `operability_model(plant)` with your own linear constraints added. With
    `advice=False` the tightest limits, the disturbance withstood and the MV widening are left
    out; they take most of the time. `time_limit` is in seconds for the whole study. `seed` is for
    a servo index that has to be estimated.
    """
    _check_options(plant, time_limit, seed)
    with located(plant.source):
        model = operability_model(plant) if model is None else _checked(model, plant)
        if not (len(model.cv_low) or len(model.cv_high) or len(model.ramp)):
            raise InputError("no active CV has a limit. Give the CVs their low and high.")
        rows, box = read_rows(model), disturbance_box(model)
    notice_ranges(model, box)
    search = Search(rows, solver, time_limit)
    worst, asked, blamed = _worst_case(search, rows, time_limit)
    operable = not worst.is_worse_than(1.0)
    result = OperabilityResult(
        **plant.origin,
        plant=plant,
        scale=worst.scale,
        operable=operable,
        interval_index=_interval_index(worst.scale, operable, len(model.intervals)),
        intervals=tables.interval_table(plant, model, worst.scale),
        disturbances=tables.dv_table(box, rows, blamed),
        binding=tables.binding_table(asked, blamed, worst.scale),
        mvs=tables.mv_table(plant, model, blamed.x * rows.span),
    )
    found: dict[str, Any] = {}
    if len(model.mvs) == len(model.cvs):
        with _optional("the servo index"):
            found["servo_index"], found["servo_error"] = servo_index(search, rows, seed)
    if advice:
        found |= _advice(search, rows, worst, result, progress or (lambda done, total: None))
    return replace(result, solvers=search.used, **found)


def _check_options(plant: Plant, time_limit: float, seed: int) -> None:
    require(plant, Plant)
    check_time_limit(time_limit)
    check_seed(seed)


def _checked(model: pyo.ConcreteModel, plant: Plant) -> pyo.ConcreteModel:
    is_ours = isinstance(model, pyo.Block) and model.component("intervals") is not None
    if not is_ours or not {*model.cvs, *model.mvs} <= {*plant.cvs.index, *plant.mvs.index}:
        raise InputError("the model is not this plant's. Build it with operability_model(plant).")
    limits = model.cv_low, model.cv_high
    if not all(cv in side and side[cv].active for side in limits for cv in model.intervals):
        raise InputError(
            "the model lacks some of its limit constraints. To drop a limit, remove it "
            "from the plant, and build the model again."
        )
    return model


def _worst_case(search: Search, rows: Rows, time_limit: float) -> tuple[Point, Rows, Point]:
    """The worst corner; and the rows and the answer whose duals explain it.

    Where no scale will do, those come from asking how far the firm limits are missed.
    """
    try:
        worst = search.worst(rows)
        if math.isfinite(worst.scale):
            return worst, rows, worst
        firm = rows.w == 0
        misses = replace(rows, r=np.where(firm, rows.r, np.inf))
        misses = misses.stretching(firm & (rows.labels.kind != "MV").to_numpy())
        return worst, misses, search.worst(misses)
    except OutOfTime:
        raise SolveError(
            f"the worst disturbance was not proved in {time_limit:g} s. Raise the time limit, "
            "or take the ranges off the DVs that matter least."
        ) from None


def _interval_index(scale: float, operable: bool, dimensions: int) -> float:
    """The intervals are the limits scaled about a point inside them, so one box holds the other."""
    if math.isinf(scale):
        return math.nan
    return 1.0 if operable else scale**-dimensions


@contextmanager
def _optional(part: str) -> Iterator[None]:
    """Leave out a part that cannot be proved, and keep the answer that was."""
    try:
        yield
    except OutOfTime:
        notice(f"the time limit came first, so {part} is left out. Raise the limit to get it.")
    except SolveError as error:
        notice(f"{part} is left out: {error}")


def _advice(
    search: Search, rows: Rows, worst: Point, result: OperabilityResult, progress: Progress
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    total = 2 + len(result.mvs)
    progress(0, total)
    with _optional("the disturbance withstood"):
        if rows.b.any():
            found["withstood"] = advise.withstood(search, rows, result.disturbances)
    progress(1, total)
    with _optional("the advice on the tightest limits"):
        if math.isfinite(worst.scale):
            scales = rows.labels.assign(scale=advise.tightest_scales(search, rows))
            by_side = {side: part.set_index("name").scale for side, part in scales.groupby("side")}
            low, high = tables.edges(
                result.intervals, by_side.get("low", 0.0), by_side.get("high", 0.0)
            )
            found["intervals"] = result.intervals.assign(tightest_low=low, tightest_high=high)
    with _optional("the advice on MV ranges"):
        mvs = result.mvs.copy()
        for done, (name, step) in enumerate(mvs.step.items(), start=2):
            progress(done, total)
            limits = ((rows.labels.kind == "MV") & (rows.labels.name == name)).to_numpy()
            if limits.any():
                steps = limits * step / rows.unit
                mvs.loc[name, "widened_scale"] = advise.widened_scale(search, rows, worst, steps)
                needed = 0.0 if result.operable else advise.steps_needed(search, rows, steps)
                mvs.loc[name, "widening_needed"] = step * needed
        found["mvs"] = _most_helpful_first(mvs)
    progress(total, total)
    return found


def _most_helpful_first(mvs: pd.DataFrame) -> pd.DataFrame:
    keys = pd.DataFrame({"scale": mvs.widened_scale, "steps": mvs.widening_needed / mvs.step})
    return mvs.loc[(keys / TOLERANCE / 10).round().sort_values(["scale", "steps"]).index]

"""Can the MVs hold these CV limits against these disturbances?"""

import math
from collections.abc import Iterator, Sequence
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
    listing,
    located,
    notice,
    require,
)
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.solve.parallel import Progress
from apcopt.studies.operability import advice as advise
from apcopt.studies.operability import spread, tables, tightest
from apcopt.studies.operability.edits import edited_copy
from apcopt.studies.operability.model import operability_model
from apcopt.studies.operability.ranges import left_out, notice_ranges
from apcopt.studies.operability.result import OperabilityResult
from apcopt.studies.operability.rows import ScaledRows, read_rows
from apcopt.studies.operability.search import OutOfTime, Point, Search
from apcopt.studies.operability.servo import is_square, servo_index, servo_part
from apcopt.studies.operability.tolerances import FEASIBLE


@with_notices
def operability(
    plant: Plant,
    *,
    model: pyo.ConcreteModel | None = None,
    gain_error: float | None = None,
    cvs: Sequence[str] | None = None,
    mvs: Sequence[str] | None = None,
    advice: bool = True,
    time_limit: float = 300.0,
    seed: int = 0,
    progress: Progress | None = None,
    solver: str | None = None,
) -> OperabilityResult:
    """The CV intervals that the MVs can hold for every expected disturbance, and what to change.

    Each DV may be anywhere between its `low` and `high`. The result's `scale` is the share of
    their allowed ranges that the CVs then need (Lima and Georgakis, 2006).

    Args:
        plant: A plant with limits on its CVs, and ranges for its MVs and DVs.
        model: `operability_model(plant)` with your own linear constraints added. One on the
            DVs alone shapes their set. An edit counts in every figure, or is refused by name.
        gain_error: Each true gain is within this share of the stated one, as in 0.2. It gives
            `scale_low` and `scale_high`, and wins over the plant's own number or table.
        cvs: The CVs of the servo index; the others are then free. All else covers the whole plant.
        mvs: The MVs of the servo index; the others then stay at their values.
        advice: Also find the tightest limits, the disturbance withstood and the MV to widen.
            They take most of the time.
        time_limit: Seconds for the whole study. A part that is not done by then is left out.
        seed: For the drawn gains, and for a servo index that has to be estimated.
        progress: Called with the steps of the advice that are done, and their total.
        solver: A name from solvers.yaml, in place of the default chain.

    Raises:
        InputError: No CV has a limit, or `model` has an edit that is refused.
        SolveError: The scale was not proved in time.
    """
    _check_options(plant, time_limit, seed)
    if gain_error is not None:
        plant = plant.replace(gain_error=gain_error)
    with located(plant.source):
        built = operability_model(plant)
        model, edits = (built, []) if model is None else edited_copy(model, built)
        if not (len(model.cv_low) or len(model.cv_high) or len(model.ramp)):
            raise InputError(
                "no active CV has a limit that is in use and within reach. "
                "Give the CVs their low and high."
            )
        rows = read_rows(model)
        part, servo_cvs, servo_mvs = servo_part(model, rows, cvs, mvs)
    notice_ranges(plant, model, rows.dvs.box)
    search = Search(rows, solver, time_limit)
    worst, asked, blamed = _worst_case(search, rows, time_limit)
    operable = not worst.is_worse_than(1.0)
    result = OperabilityResult(
        **plant.origin(),
        plant=plant,
        scale=worst.scale,
        operable=operable,
        interval_index=_interval_index(worst.scale, operable, len(model.intervals)),
        intervals=tables.interval_table(plant, model, worst.scale),
        disturbances=tables.dv_table(rows, blamed),
        binding=tables.binding_table(asked, blamed, worst.scale),
        mvs=tables.mv_table(plant, model, blamed.x * rows.span),
        left_out=left_out(plant),
        gain_error=plant.gain_error,
        edited=bool(edits),
    )
    found: dict[str, Any] = {}
    if plant.gain_errors is not None:
        with _optional("the range of the scale"):
            plants = spread.drawn_plants(rows, plant.gain_errors, seed)
            found |= _range(spread.worst_scales(search, rows, plants, worst.scale))
    if part is not None:
        with _optional("the servo index"):
            is_whole = part.a.shape == rows.a.shape
            own = search if is_whole else Search(part, solver, search.time_left())
            found["servo_index"], found["servo_error"] = servo_index(own, part, seed)
            found |= {"servo_cvs": tuple(servo_cvs), "servo_mvs": tuple(servo_mvs)}
            if is_square(part, servo_cvs, servo_mvs):
                found["input_index"] = found["servo_index"]
    if advice:
        found |= _advice(search, rows, worst, result, progress or (lambda done, total: None))
    return tables.in_own_units(replace(result, solvers=search.used, **found))


def _check_options(plant: Plant, time_limit: float, seed: int) -> None:
    require(plant, Plant)
    check_time_limit(time_limit)
    check_seed(seed)


def _worst_case(
    search: Search, rows: ScaledRows, time_limit: float
) -> tuple[Point, ScaledRows, Point]:
    """The worst corner; and the rows and the answer whose duals explain it.

    Where no scale will do, those come from asking how far the firm limits are missed.
    """
    try:
        worst = search.worst(rows)
        if math.isfinite(worst.scale):
            return worst, rows, worst
        misses = rows.firm()
        return worst, misses, search.worst(misses)
    except OutOfTime:
        raise SolveError(
            f"the worst disturbance was not proved in {time_limit:g} s. Raise the time limit, "
            "or take the ranges off the DVs that matter least."
        ) from None


def _range(scales: np.ndarray) -> dict[str, float]:
    """No interpolation, since a scale may be infinite; each end is rounded outwards."""
    return {
        "scale_low": float(np.quantile(scales, 0.05, method="lower")),
        "scale_high": float(np.quantile(scales, 0.95, method="higher")),
        "operable_share": float(np.mean(scales <= 1 + FEASIBLE)),
    }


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
    search: Search, rows: ScaledRows, worst: Point, result: OperabilityResult, progress: Progress
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    total = 2 + len(result.mvs)
    progress(0, total)
    with _optional("the disturbance withstood"):
        if names := rows.dvs.excludes_now:
            notice(
                "the disturbance withstood is left out: it is measured from the DVs' values, "
                f"which are outside your model's {listing(map(repr, names))}."
            )
        elif rows.b.any():
            found["withstood"] = advise.withstood(search, rows)
    progress(1, total)
    with _optional("the advice on the tightest limits"):
        if math.isfinite(worst.scale):
            scales = rows.labels.assign(scale=tightest.tightest_scales(search, rows))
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
    return mvs.loc[(keys / FEASIBLE / 10).round().sort_values(["scale", "steps"]).index]

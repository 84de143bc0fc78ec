"""apcopt.design"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import InputError, located, require
from apcopt.files.cases import load_plant
from apcopt.files.histories.history import DataOptions, Source
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.solve.parallel import Progress
from apcopt.studies.design.controllability import gain_table, true_part
from apcopt.studies.design.data import read_data
from apcopt.studies.design.edits import OwnModel, own_model
from apcopt.studies.design.part import Names
from apcopt.studies.design.procedure import Request, design_test
from apcopt.studies.design.result import DesignResult
from apcopt.studies.design.setup import Setup, setup_of


@with_notices
def design(
    plant: Plant,
    *,
    design: str = "icmin",
    cvs: Names = None,
    mvs: Names = None,
    length: int | None = None,
    hold: float = 60.0,
    fit: bool = False,
    centre: Mapping[str, float | str] | None = None,
    guarantee: bool = False,
    confidence: float = 0.95,
    budget: float | None = None,
    cv_share: float = 0.5,
    data: Source | None = None,
    true: Plant | pd.DataFrame | Path | str | None = None,
    model: pyo.ConcreteModel | None = None,
    runs: int = 1000,
    seed: int = 0,
    progress: Progress | None = None,
    solver: str | None = None,
    **options: Unpack[DataOptions],
) -> DesignResult:
    """Design a plant test whose model will be integral controllable (IC), and say how long it is.

    `design` is "icmin", "km", "prbs" or "d-optimal", for the square part `cvs` by `mvs` and within
    every variable's max_variance. A `budget` on cv_share × var(CVs) + (1 − cv_share) × var(MVs)
    replaces those bounds. With `guarantee` the design must guarantee IC within `length`.
    Of a plant that is not square, what `cvs` and `mvs` leave open is chosen: the CVs that the
    optimizer holds at their limits, and the MVs that hold them.

    The schedule has `length` samples of `hold` minutes; by default, as many as make IC likely in
    `runs` simulations. `fit` scales it down until no variable crosses a limit: at any time if the
    plant has dynamics, and else at steady state. It moves about the present values, or about
    `centre`, {MV: value}; `fit` finds another centre where they leave little room.

    `data` is the test so far: the schedule with a column of readings for each CV, a list of such
    stretches, or whatever `read_history` takes, read with `options` (start, end, every, ...). The
    result then has its `estimate`, and the next stretch. Where readings may not have settled, the
    estimate is the dynamic fit that `identify` makes. Given `true` gains, the model is checked
    against them, and the whole loop is simulated.

    `model` is an edited `experiment_model(plant)`, which then sets the design, and any guarantee.

    Gains and variances are in transformed units; values, limits and the schedule in the engineer's.
    """
    require(plant, Plant)
    with located(plant.source):
        setup = setup_of(plant, cvs, mvs, confidence, budget, cv_share)
    history = None if data is None else read_data(data, plant, options)
    if history is None and (given := [name for name, item in options.items() if item is not None]):
        raise InputError(f"'{given[0]}' is no option without test data. Give --data, or drop it.")
    if isinstance(true, str | Path):
        true = load_plant(true, bare_gains=True)
    gains = None if true is None else gain_table(true, "the true gains")
    if gains is not None:
        with located(getattr(true, "source", None)):
            true_part(gains, setup.cvs, setup.mvs)

    request = Request(
        design,
        length,
        hold,
        guarantee,
        fit,
        runs,
        seed,
        solver,
        dict({} if centre is None else centre),
    )
    own = None
    if model is not None:
        setup, request, own = _edited(model, setup, request, history is not None)
    result = design_test(plant, setup, request, history, gains, progress, own)
    read = [] if history is None else list(history.whole.sources)
    read += true.files if isinstance(true, Plant) else ()
    return replace(result, inputs=(*result.inputs, *read))


def _edited(
    model: pyo.ConcreteModel, setup: Setup, request: Request, has_data: bool
) -> tuple[Setup, Request, OwnModel | None]:
    """What a user's model asks for; and the model too, if other bounds cannot say it all."""
    if has_data or setup.budget is not None:
        raise InputError(
            "a model holds the stated gains and each max_variance, so it goes with neither data "
            "nor a budget. Build it from the plant that identify gives, and add any budget to it."
        )
    own = own_model(model, setup)
    if request.design not in ("icmin", model.name):
        raise InputError(f"the model is of the {model.name} design. Leave out design.")
    if own.length is None and request.guarantee:
        raise InputError("the model asks for no guarantee. Give experiment_model the length.")
    if own.length is not None:
        if request.length not in (None, own.length):
            raise InputError(f"the model's length is {own.length}. Leave out length.")
        request = replace(request, length=own.length, guarantee=True)
    return own.setup, replace(request, design=model.name), own if own.edits else None

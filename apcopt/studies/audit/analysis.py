"""apcopt.audit"""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import Unpack

import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import InputError, listing, located, require
from apcopt.files.histories.history import HistoryOptions, read_history
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.solve.parallel import Progress, processes
from apcopt.studies.audit.auditor import Auditor
from apcopt.studies.audit.ideals import notice_default_ideals
from apcopt.studies.audit.point import audit_point
from apcopt.studies.audit.result import HistoryAudit, PointAudit
from apcopt.studies.audit.timeline import audit_history
from apcopt.studies.target.optimizer import Optimizer


@with_notices
def audit(
    plant: Plant,
    history: pd.DataFrame | History | Path | str | None = None,
    *,
    now: bool = False,
    model: pyo.ConcreteModel | None = None,
    ideals: Mapping[str, float] | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
    solver: str | None = None,
    **options: Unpack[HistoryOptions],
) -> PointAudit | HistoryAudit:
    """Find the operator limits that cost money: how much, since when, and which to move first.

    It covers `history`, or else the history that the plant file names. With neither, or with
    `now`, it looks at the plant's present values. `options` (start, end, every, on_bad, ...)
    say how to read the history.

    `model` is a `steady_state_model(plant)` that you have extended. Each inequality that you
    added is audited like a limit: a constraint `steam` has the history column "steam.high",
    and its ideal in `ideals={"steam.high": 14}`.

    `jobs` processes, or any `executor`, share the samples; the result is the same.
    """
    if now and history is not None:
        raise InputError("--now and --history exclude each other. Leave one out.")
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs is {jobs!r}. Give a number of processes, 1 or more.")
    require(plant, Plant)
    with located(plant.source):
        auditor = Auditor(Optimizer(plant, model, solver), ideals)
    source = plant.history if history is None and not now else history
    if source is None:
        _refuse_history_options(options)
        notice_default_ideals(plant, auditor, ideals or {}, None)
        with located(plant.source):
            return audit_point(plant, auditor)

    added = auditor.limits[auditor.limits.kind == "added"]
    extra = list(zip(added.name, added.side, strict=True))
    samples = read_history(source, plant, extra=extra, **options)
    notice_default_ideals(plant, auditor, ideals or {}, samples)
    with nullcontext(executor) if executor else processes(jobs) as pool, located(plant.source):
        return audit_history(plant, auditor, samples, pool, progress)


def _refuse_history_options(options: Mapping[str, object]) -> None:
    given = [name for name, setting in options.items() if setting is not None]
    if given:
        raise InputError(f"{listing(given)} applies to a history, and there is none. Give one.")

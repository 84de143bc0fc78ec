"""apcopt.audit"""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import Unpack

import pyomo.core as pyo

from apcopt.controller.case import Case, Changes
from apcopt.errors import InputError, check_seed, listing, located, require
from apcopt.files.histories.history import HistoryOptions, Source, read_history
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.solve.parallel import Progress, jobs_for, processes
from apcopt.studies.audit.history import audit_history
from apcopt.studies.audit.ideals import notice_ideals
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.periods import check_period
from apcopt.studies.audit.point import audit_point
from apcopt.studies.audit.result import HistoryAudit, PointAudit
from apcopt.studies.audit.validity import warn_of_validity


@with_notices
def audit(
    plant: Plant,
    history: Source | None = None,
    *,
    now: bool = False,
    changes: Changes | None = None,
    gain_error: float | None = None,
    seed: int = 0,
    by: str | None = None,
    model: pyo.ConcreteModel | None = None,
    ideals: Mapping[str, float] | None = None,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
    solver: str | None = None,
    **options: Unpack[HistoryOptions],
) -> PointAudit | HistoryAudit:
    """Find the operator limits that cost money: how much, since when, and which to move first.

    It covers `history`, or else the history that the plant file names. With neither, or with
    `now`, it looks at the plant's present values; with `at`, at that moment of the history. The
    other `options` (start, end, every, hold, on_bad, ...) say how to read the history.

    `changes`, as in `{"TC": {"high": 305}}`, win over the plant and the history. With
    `gain_error`, or the plant's own, each loss gets a range from gains drawn with `seed`.
    `by` is "hour", "shift", "day", "week" or "month", and gives the losses of those `periods`.

    `model` is a `steady_state_model(plant)` that you have extended. Each inequality that you
    added is audited like a limit: a constraint `steam` has the history column "steam.high",
    and its ideal in `ideals={"steam.high": 14}`.

    `jobs` processes, or any `executor`, share the samples; the result is the same. With
    `jobs=None`, as many cores are used as the history is long enough for, and memory allows.
    """
    require(plant, Plant)
    _check_options(now, history, jobs, options)
    check_seed(seed)
    check_period(by, plant.shifts)
    if gain_error is not None:
        plant = plant.replace(gain_error=gain_error)
    with located(plant.source):
        case = Case(plant, changes, model, solver, ideals)
    source, samples = plant.history if history is None and not now else history, None
    if source is not None:
        samples = read_history(source, plant, extra=case.added, **options)
    elif given := [name for name, setting in options.items() if setting is not None]:
        raise InputError(f"{listing(given)} applies to a history, and there is none. Give one.")
    if by and (samples is None or options.get("at") is not None):
        raise InputError("--by divides a history, and this is one point. Leave it out.")
    with located(plant.source):
        case = case.following(samples)
    audited = AuditModel(case.plant, case.optimizer)
    notice_ideals(case, audited, ideals or {}, samples)
    with located(plant.source):
        if samples is None or options.get("at") is not None:
            result: PointAudit | HistoryAudit = audit_point(case, audited, samples, seed)
        else:
            jobs = jobs or jobs_for(len(samples) * len(case.optimizer.variables))
            own = processes(jobs, with_this_one=True)
            with nullcontext(executor) if executor else own as pool:
                result = audit_history(case, audited, samples, seed, by, pool, progress)
    warn_of_validity(result)
    return result


def _check_options(
    now: bool, history: Source | None, jobs: int | None, options: HistoryOptions
) -> None:
    if now and (history is not None or options.get("at") is not None):
        other = "--at" if history is None else "--history"
        raise InputError(f"--now and {other} exclude each other. Leave one out.")
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs is {jobs!r}. Give a number of processes, 1 or more.")

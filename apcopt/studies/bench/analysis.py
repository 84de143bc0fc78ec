"""`apcopt.bench`: finds the model of a study, and gives each solver a turn in its own process."""

import math
import pickle
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import InputError, check_time_limit, listing, located, suggest
from apcopt.files.histories.history import read_history
from apcopt.plant.network import Network
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.solve.parallel import Progress
from apcopt.solve.registry import SolverSpec, load_chain
from apcopt.solve.runner import Runner
from apcopt.studies.bench.alone import run_alone
from apcopt.studies.bench.compare import Turn, compare
from apcopt.studies.bench.result import BenchResult
from apcopt.studies.bench.trial import trial

STUDIES = ("audit", "target", "condition", "design", "inventory", "operability")
_GRACE = 2.0  # seconds


@with_notices
def bench(
    case: Plant | Network | pyo.ConcreteModel,
    table: pd.DataFrame | None = None,
    *,
    study: str | None = None,
    solver: str | Sequence[str] | None = None,
    time_limit: float = 60.0,
    progress: Progress | None = None,
) -> BenchResult:
    """Compare solvers on a study of a plant or a network, or on your own Pyomo model.

    `table` has a row of Param values for each re-solve, as in `Runner.sweep`; a study brings its
    own. `study` is "audit" for a plant and "inventory" for a network, unless you name another.
    `solver` is a name or several; by default, all that can solve this kind of problem.
    `time_limit` is in seconds for each solver. Your model is left as it was.
    """
    check_time_limit(time_limit)
    named = [solver] if isinstance(solver, str) else list(solver or ())
    chain = load_chain([*load_chain().specs, *named])
    study = _study(case, study)
    with located(case.source if study else None):
        model, typical = _workload(case, study) if study else (case, pd.DataFrame())
        runner = Runner(model, solver=chain.chosen)
        table = _checked(typical if table is None else table, runner)

    fitting = [name for name, spec in chain.specs.items() if runner.kind in spec.kinds]
    names, turns = list(dict.fromkeys(named or fitting)), {}
    for done, name in enumerate(names):
        if progress:
            progress(done, len(names))
        turns[name] = _turn(model, table, chain.specs[name], runner.kind, time_limit)
    runs, solves = compare(runner, turns, len(table) + 1, chain.tolerance)
    if progress:
        progress(len(names), len(names))
    return BenchResult(
        name="your model" if case.name == "unknown" else case.name,  # Pyomo's default name
        synthetic=bool(study and case.synthetic),
        inputs=_inputs(case, study),
        solvers=tuple(runs.loc[runs["verified"] > 0, "solver"]),
        study=study,
        problem=runner.kind,
        variables=runner.shape[1],
        constraints=runner.shape[0],
        resolves=len(table),
        tolerance=chain.tolerance,
        runs=runs,
        solves=solves,
    )


def _study(case: object, study: str | None) -> str | None:
    if isinstance(case, pyo.Block):
        if study is not None:
            raise InputError("a Pyomo model is solved as it is. Leave study= out.")
        return None
    if not isinstance(case, Plant | Network):
        raise InputError(
            f"expected a Plant, a Network or a Pyomo model, found {type(case).__name__}. "
            "Open a file with apcopt.load."
        )
    is_network = isinstance(case, Network)
    study = study or ("inventory" if is_network else "audit")
    if study not in STUDIES:
        raise InputError(f"unknown study '{study}'. {suggest(study, STUDIES)}")
    if is_network != (study == "inventory"):
        found, wanted = ("a tank network", "plant") if is_network else ("a plant", "network")
        with located(case.source):
            raise InputError(f"this is {found}. Give the {study} study a {wanted} file.")
    return study


def _workload(case: Plant | Network, study: str) -> tuple[pyo.ConcreteModel, pd.DataFrame]:
    home = "target" if study == "audit" else study  # the audit solves the model of target
    workload = import_module(f"apcopt.studies.{home}.workload").workload
    if study == "audit" and isinstance(case, Plant) and case.history:
        try:
            history = read_history(case.history, case)
        except InputError as error:  # its fix may be an option that only `audit` has
            raise InputError(f"{error} For bench, --study target needs no history.") from None
        return workload(case, history)
    return workload(case)


def _inputs(case: object, study: str | None) -> tuple[Path, ...]:
    if isinstance(case, Plant):
        return (*case.files, *(case.histories if study == "audit" else ()))
    return (case.source,) if isinstance(case, Network) and case.source else ()


def _checked(table: pd.DataFrame, runner: Runner) -> pd.DataFrame:
    """A fault in the table is the caller's, and must not show as a failure of every solver."""
    table = pd.DataFrame(table)
    runner.sweep(table.iloc[:0])  # refuses a column that names no mutable Param
    numbers = table.apply(pd.to_numeric, errors="coerce")
    if blank := [name for name, column in numbers.items() if column.isna().any()]:
        raise InputError(f"the table has a blank or text under {listing(blank)}. Give numbers.")
    return pd.DataFrame() if table.empty else numbers


def _turn(
    model: pyo.ConcreteModel, table: pd.DataFrame, spec: SolverSpec, kind: str, time_limit: float
) -> Turn:
    if kind not in spec.kinds:
        return Turn(status="unsuitable", reason=f"it solves only {', '.join(spec.kinds)}")
    found, detail = spec.probe()
    if not found:
        return Turn(status="missing", reason=detail)
    # The last solve may start just within the limit, and then take as long again.
    patience = 2 * time_limit + _GRACE
    try:
        outcome = run_alone(partial(trial, model, table, spec, kind, time_limit), patience)
    except (pickle.PicklingError, TypeError) as error:
        reason = f"it or the model cannot be sent to another process ({error})"
        return Turn(detail, status="failed", reason=reason)
    build_seconds, *attempts = outcome.reports[1:] or [math.nan]
    status, reason = ("crashed", outcome.crash) if outcome.crash else ("", "")
    if outcome.hung:
        status, reason = "hung", f"it ignored the time limit, and was ended after {patience:g} s"
    return Turn(detail, build_seconds, outcome.megabytes, attempts, status, reason)

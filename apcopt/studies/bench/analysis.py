"""`apcopt.bench`: gives each solver a turn at each problem, in a process of its own."""

import math
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import InputError, SolveError, check_time_limit, listening, notice, warn
from apcopt.plant.network import Network
from apcopt.plant.plant import Plant
from apcopt.report.result import attach, with_notices
from apcopt.solve.parallel import Progress
from apcopt.solve.registry import Chain, SolverSpec, load_chain
from apcopt.studies.bench.alone import run_alone
from apcopt.studies.bench.compare import Turn, compare
from apcopt.studies.bench.ledger import BenchLedger
from apcopt.studies.bench.problems import BenchProblem, gather
from apcopt.studies.bench.result import BenchResult
from apcopt.studies.bench.trial import trial

_GRACE = 2.0  # seconds for a solver to stop, once its time is up

Benched: TypeAlias = Plant | Network | pyo.ConcreteModel | str | Path


@with_notices
def bench(
    case: Benched | Sequence[Benched] | Mapping[Any, Benched | tuple[Benched, pd.DataFrame]],
    table: pd.DataFrame | None = None,
    *,
    study: str | None = None,
    solver: str | Sequence[str] | None = None,
    time_limit: float = 60.0,
    repeat: int = 1,
    out: str | Path | None = None,
    progress: Progress | None = None,
    so_far: Callable[[BenchResult], None] | None = None,
) -> BenchResult:
    """Compare solvers for time, memory and accuracy, on one problem or on a set of them.

    Args:
        case: A Pyomo model, which is left as it was; a plant or a network; or the path of an MPS,
            QPS or LP file, or of a folder of them. For a set, give a list of these, or a mapping
            from names to them. In a mapping, a pair `(model, table)` has re-solves of its own.
        table: A row of Param values for each re-solve, as in `Runner.sweep`. A study has its own.
        study: Whose model to solve: "audit" for a plant and "inventory" for a network by default.
        solver: A name or several; by default, all that can solve this kind of problem.
        time_limit: Seconds for each solver on each problem, and again for each repeat.
        repeat: How many times to solve each problem from cold. The median time counts.
        out: A folder that is written after every turn, so that a stopped run loses nothing.
        progress: Called with the turns done so far, and the turns in all.
        so_far: Called after every turn, with the result up to then.
    """
    check_time_limit(time_limit)
    if not isinstance(repeat, Integral) or repeat < 1:
        raise InputError(f"repeat is {repeat!r}. Give a whole number, 1 or more.")
    named = list(dict.fromkeys([solver] if isinstance(solver, str) else solver or ()))
    chain = load_chain([*load_chain().specs, *named])
    settings: dict[str, Any] = {"time_limit": time_limit, "repeat": repeat}
    with listening() as heard:
        problems = gather(case, table, study)
        ledger = BenchLedger(case, problems, named, tolerance=chain.tolerance, **settings)
        was_written = False

        def publish(complete: bool) -> BenchResult:
            nonlocal was_written
            result = ledger.result(complete)
            attach(result, heard)
            if so_far:
                so_far(result)
            if out:
                _save(result, Path(out), was_written)
                was_written = True
            return result

        for done, total in _run(problems, chain, named, ledger, **settings):
            if done and (so_far or out):
                publish(complete=False)
            if progress:
                progress(done, total)
        return publish(complete=True)


def _run(
    problems: list[BenchProblem],
    chain: Chain,
    named: list[str],
    ledger: BenchLedger,
    time_limit: float,
    repeat: int,
) -> Iterator[tuple[int, int]]:
    """Fill the ledger. Yields the turns done and the turns in all, whenever it has gained rows."""
    names = named or list(chain.specs)
    total = len(problems) * len(names)
    yield 0, total
    for place, problem in enumerate(problems):
        try:
            runner, table = problem.compile(list(chain.chosen))
        except (InputError, SolveError) as error:
            if len(problems) == 1 and not isinstance(problem.source, Path):
                raise
            warn(f"{problem.name} was left out: {error}")
            ledger.refuse(problem.name, str(error))
            yield (place + 1) * len(names), total
            continue
        turns: dict[str, Turn] = {}
        for name in names:
            turn = _turn(runner.model, table, chain.specs[name], runner.kind, time_limit, repeat)
            turns[name], is_last = turn, name == names[-1]
            if is_last or turn.status not in ("missing", "unsuitable"):
                rows = compare(runner, turns, len(table) + 1, chain.tolerance, prices=False)
                ledger.enter(problem, runner, len(table), *rows)
                yield place * len(names) + len(turns), total
        # Prices are judged against the best of all the answers, and may take a while.
        rows = compare(runner, turns, len(table) + 1, chain.tolerance)
        ledger.enter(problem, runner, len(table), *rows)


def _save(result: BenchResult, folder: Path, was_written: bool) -> None:
    """A folder that cannot be written stops the run at once; a file opened in Excel does not."""
    try:
        result.write(folder)
    except InputError as error:
        if not was_written:
            raise
        notice(f"the output folder fell behind: {error}")


def _turn(
    model: pyo.ConcreteModel,
    table: pd.DataFrame,
    spec: SolverSpec,
    kind: str,
    time_limit: float,
    repeat: int,
) -> Turn:
    if kind not in spec.kinds:
        return Turn(status="unsuitable", reason=f"it solves only {', '.join(spec.kinds)}")
    found, detail = spec.probe()
    if not found:
        return Turn(status="missing", reason=detail)
    # The last solve may start just within the limit, and then take as long again.
    patience = repeat * (2 * time_limit + _GRACE)
    try:
        outcome = run_alone(partial(trial, model, table, spec, kind, time_limit, repeat), patience)
    except (pickle.PicklingError, TypeError) as error:
        reason = f"it or the model cannot be sent to another process ({error})"
        return Turn(detail, status="failed", reason=reason)
    build_seconds, *attempts = outcome.reports[1:] or [math.nan]
    # Each repeat compiles the model again, which is no part of what one solve needs.
    before_repeats = len(outcome.reports) - sum(attempt.repeat > 0 for attempt in attempts)
    net = max(outcome.net_megabytes[1:before_repeats], default=math.nan)
    status, reason = ("crashed", outcome.crash) if outcome.crash else ("", "")
    if outcome.hung:
        status, reason = "hung", f"it ignored the time limit, and was ended after {patience:g} s"
    return Turn(detail, build_seconds, outcome.megabytes, attempts, status, reason, net)

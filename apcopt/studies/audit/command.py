"""apcopt audit"""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import apcopt
from apcopt.cli.history_options import Dates, Decimal, Encoding, End, Every, OnBad, Start
from apcopt.cli.options import Case, Json, Out, Solver, SolversFile
from apcopt.cli.output import progress_bar, run

if TYPE_CHECKING:
    from apcopt.studies.result import Result

HistoryFile = Annotated[
    Path | None,
    typer.Option("--history", metavar="FILE", help="A history, in place of the plant file's."),
]
Now = Annotated[bool, typer.Option("--now", help="Audit the plant file's values; no history.")]
Jobs = Annotated[int, typer.Option("--jobs", metavar="N", help="Processes that share the samples.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]


def command(
    case: Case,
    history: HistoryFile = None,
    now: Now = False,
    start: Start = None,
    end: End = None,
    every: Every = None,
    on_bad: OnBad = None,
    dates: Dates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    out: Out = None,
    solver: Solver = None,
    solvers_file: SolversFile = None,
) -> None:
    """Which operator limits cost money, how much, and since when?"""
    from apcopt.files.cases import load_plant
    from apcopt.solve.workers import dask_cluster

    def study() -> "Result":
        plant = load_plant(case)
        cluster = dask_cluster(scheduler) if scheduler else nullcontext()
        with cluster as executor, progress_bar("Auditing") as progress:
            return apcopt.audit(
                plant,
                history,
                now=now,
                jobs=jobs,
                executor=executor,
                progress=progress,
                solver=solver,
                start=start,
                end=end,
                every=every,
                on_bad=on_bad,
                dates=dates,
                decimal=decimal,
                encoding=encoding,
            )

    run(study, as_json, out)

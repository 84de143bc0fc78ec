"""apcopt audit"""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

import apcopt
from apcopt.cli import options
from apcopt.cli.options import option
from apcopt.cli.output import progress_bar, run_command

HistoryFile = Annotated[
    Path | None, option("--history", "FILE", "A history, in place of the plant file's.")
]
Now = Annotated[bool, typer.Option("--now", help="Audit the plant file's values; no history.")]
Jobs = Annotated[int, option("--jobs", "N", "Processes that share the samples.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask cluster.")]


def command(
    case: options.Case,
    history: HistoryFile = None,
    now: Now = False,
    start: options.Start = None,
    end: options.End = None,
    every: options.Every = None,
    on_bad: options.OnBad = None,
    dates: options.Dates = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: options.JsonOption = False,
    out: options.OutOption = None,
    solver: options.SolverOption = None,
    solvers_file: options.SolversFile = None,
) -> None:
    """Which operator limits cost money, how much, and since when?"""
    from apcopt.files.cases import load_plant
    from apcopt.solve.parallel import dask_cluster

    reading = options.of_history(locals())

    def study() -> "apcopt.Result":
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
                **reading,
            )

    run_command(study, as_json, out)

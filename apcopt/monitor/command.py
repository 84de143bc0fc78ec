"""apcopt watch and apcopt fleet"""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

import apcopt
from apcopt.cli import options
from apcopt.cli.options import option
from apcopt.cli.output import progress_bar, run_command, say

SiteFile = Annotated[
    Path, typer.Argument(metavar="SITE", help="A site file; 'apcopt examples site' writes one.")
]
Once = Annotated[bool, typer.Option("--once", help="Do one round and stop, as for a scheduler.")]
Until = Annotated[str | None, option("--until", "TIME", "Do one round, as if it were TIME now.")]
Redo = Annotated[
    str | None,
    option("--redo", "TIME", "Work the store out again from TIME on, with today's plant files."),
]
Jobs = Annotated[int, option("--jobs", "N", "Processes that share the first round's samples.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Or this Dask cluster.")]
By = Annotated[
    str | None, option("--by", "PERIOD", "Give the losses by hour, shift, day, week or month.")
]


def watch(
    site: SiteFile,
    once: Once = False,
    until: Until = None,
    redo: Redo = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: options.JsonOption = False,
    solver: options.SolverOption = None,
    solvers_file: options.SolversFile = None,
) -> None:
    """Watch a site's controllers: keep their losses, send alerts and write the pages."""
    if as_json and not (once or until):
        raise apcopt.InputError("--json prints the result of one round. Add --once.")

    def study() -> "apcopt.Result":
        from apcopt.monitor.site import load_site
        from apcopt.solve.parallel import dask_cluster

        index = load_site(site).out / "index.html"
        with ExitStack() as first_round:
            result = apcopt.watch(
                site,
                once=once,
                until=until,
                redo=redo,
                jobs=jobs,
                executor=first_round.enter_context(dask_cluster(scheduler)) if scheduler else None,
                progress=first_round.enter_context(progress_bar("Auditing")),
                on_round=_Log(first_round, index),
                solver=solver,
            )
        if index.is_file():
            say(f"The pages are at {index}")
        return result

    run_command(study, as_json, None)


class _Log:
    """A line for each round, and one for each alert or warning that is new in it."""

    def __init__(self, first_round: ExitStack, index: Path) -> None:
        self._first_round, self._index = first_round, index
        self._said: set[str] | None = None

    def __call__(self, outcome: "apcopt.FleetResult | apcopt.InputError") -> None:
        self._first_round.close()
        now = f"{datetime.now():%Y-%m-%d %H:%M:%S}"
        if isinstance(outcome, apcopt.InputError):
            say(f"{now} Error: {outcome}")
            return
        counts = outcome.controllers.status.value_counts().items()
        say(f"{now} Controllers: {', '.join(f'{count} {status}' for status, count in counts)}.")
        if self._said is None:
            say(f"The pages are at {self._index}. Press Ctrl-C to stop.")
        lines = [f"Warning: {words}" for words in outcome.warnings]
        lines += [f"Alert, {a.time:%Y-%m-%d %H:%M}. {a.text}" for a in outcome.alerts.itertuples()]
        for line in lines:
            if line not in (self._said or ()):
                say(line)
        self._said = set(lines)


def fleet(
    site: SiteFile,
    start: options.Start = None,
    end: options.End = None,
    last: options.Last = None,
    by: By = None,
    as_json: options.JsonOption = False,
    out: options.OutOption = None,
) -> None:
    """What did each of a site's controllers lose, and what should be moved first?"""
    run_command(lambda: apcopt.fleet(site, start=start, end=end, last=last, by=by), as_json, out)

"""apcopt bench"""

from typing import Annotated

import typer

import apcopt
from apcopt.cli import output
from apcopt.cli.options import Case, JsonOption, OutOption, SolversFile, option

Study = Annotated[
    str | None,
    typer.Option(
        "--study",
        metavar="NAME",
        help="audit (the default for a plant), target, condition, design, operability, "
        "or inventory (for a network).",
    ),
]
Solvers = Annotated[
    list[str] | None, option("--solver", "NAME", "Only this solver. Repeat it for several.")
]
TimeLimit = Annotated[float, option("--time-limit", "SECONDS", "For each solver.")]


def command(
    case: Case,
    study: Study = None,
    time_limit: TimeLimit = 60.0,
    as_json: JsonOption = False,
    out: OutOption = None,
    solver: Solvers = None,
    solvers_file: SolversFile = None,
) -> None:
    """Compare solvers on a study's model: speed, memory and accuracy."""

    def run() -> "apcopt.Result":
        loaded = apcopt.load(case)
        with output.progress_bar("Solvers") as progress:
            return apcopt.bench(
                loaded, study=study, solver=solver, time_limit=time_limit, progress=progress
            )

    output.run_command(run, as_json, out)

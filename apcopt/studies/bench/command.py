"""apcopt bench"""

from typing import TYPE_CHECKING, Annotated

import typer

import apcopt
from apcopt.cli import output
from apcopt.cli.options import Case, Json, Out, SolversFile

if TYPE_CHECKING:
    from apcopt.studies.result import Result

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
    list[str] | None,
    typer.Option("--solver", metavar="NAME", help="Only this solver. Repeat it for several."),
]
TimeLimit = Annotated[
    float, typer.Option("--time-limit", metavar="SECONDS", help="For each solver.")
]


def command(
    case: Case,
    study: Study = None,
    time_limit: TimeLimit = 60.0,
    as_json: Json = False,
    out: Out = None,
    solver: Solvers = None,
    solvers_file: SolversFile = None,
) -> None:
    """Compare solvers on a study's model: speed, memory and accuracy."""

    def run() -> "Result":
        loaded = apcopt.load(case)
        with output.progress_bar("Solvers") as progress:
            return apcopt.bench(
                loaded, study=study, solver=solver, time_limit=time_limit, progress=progress
            )

    output.run(run, as_json, out)

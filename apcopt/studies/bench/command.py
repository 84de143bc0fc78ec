"""apcopt bench"""

from collections import deque
from typing import Annotated

import typer

import apcopt
from apcopt.cli import output
from apcopt.cli.options import JsonOption, OutOption, SolversFile, option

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
TimeLimit = Annotated[float, option("--time-limit", "SECONDS", "For each solver on each problem.")]
Repeat = Annotated[int, option("--repeat", "N", "Solve from cold N times, and give the spread.")]
Paths = Annotated[
    list[str],
    typer.Argument(
        metavar="PATH...",
        help="Plant or network files, names from 'apcopt examples', "
        ".mps, .qps or .lp files, or folders of those.",
    ),
]


def command(
    case: Paths,
    study: Study = None,
    time_limit: TimeLimit = 60.0,
    repeat: Repeat = 1,
    as_json: JsonOption = False,
    out: OutOption = None,
    solver: Solvers = None,
    solvers_file: SolversFile = None,
) -> None:
    """Compare solvers on a study or on problem files: speed, memory and accuracy."""
    latest: deque[apcopt.Result] = deque(maxlen=1)

    def run() -> "apcopt.Result":
        with output.progress_bar("Solving") as progress:
            return apcopt.bench(
                case[0] if len(case) == 1 else case,
                study=study,
                solver=solver,
                time_limit=time_limit,
                repeat=repeat,
                out=out,
                progress=progress,
                so_far=latest.append,
            )

    try:
        output.run_command(run, as_json, out)
    except KeyboardInterrupt:
        if latest:  # show what there is, and still end as interrupted
            output.run_command(latest.pop, as_json, out)
        raise

"""apcopt condition"""

from typing import Annotated

import typer

import apcopt
from apcopt.cli.options import Case, JsonOption, OutOption, SolverOption, SolversFile, option
from apcopt.cli.output import run_command

_PART = "for the RGA, the singular values and --triples; all by default."

Method = Annotated[
    str | None,
    option(
        "--method",
        "bin|bin-all|minimal",
        "How to repair the gains; bin by default. Only minimal never reverses a pair.",
    ),
]
Rga = Annotated[float, option("--rga", "R", "The largest RGA number that is acceptable.")]
Condition = Annotated[
    float | None, option("--condition", "N", "Also list pairs of a larger condition number.")
]
SkipDvPairs = Annotated[
    bool, typer.Option("--skip-dv-pairs", help="Leave out pairs whose two columns are DVs.")
]
Cvs = Annotated[list[str] | None, typer.Option("--cvs", metavar="A,B", help=f"Rows {_PART}")]
Mvs = Annotated[list[str] | None, typer.Option("--mvs", metavar="X,Y", help=f"Columns {_PART}")]
Triples = Annotated[
    bool, typer.Option("--triples", help="Find ill-conditioned 3x3s that no 2x2 explains.")
]
Partial = Annotated[
    bool,
    typer.Option(
        "--partial", help="If minimal finds no whole repair, repair the pairs that it can."
    ),
]
TimeLimit = Annotated[float, option("--time-limit", "SECONDS", "For the method minimal.")]


def command(
    case: Case,
    method: Method = None,
    rga: Rga = 12.0,
    condition: Condition = None,
    skip_dv_pairs: SkipDvPairs = False,
    cvs: Cvs = None,
    mvs: Mvs = None,
    triples: Triples = False,
    partial: Partial = False,
    time_limit: TimeLimit = 30.0,
    as_json: JsonOption = False,
    out: OutOption = None,
    solver: SolverOption = None,
    solvers_file: SolversFile = None,
) -> None:
    """Which gains are nearly collinear, and what is the repaired matrix?

    CASE may also be a bare gain matrix, with a row for each CV. --out writes the repaired gains,
    the multipliers to type into the controller, and model.mdl if the gains came from a .mdl.
    """
    from apcopt.files.cases import load_plant

    def study() -> "apcopt.Result":
        plant = load_plant(case, bare_gains=True)
        return apcopt.condition(
            plant,
            method=method,
            rga=rga,
            condition=condition,
            skip_dv_pairs=skip_dv_pairs,
            cvs=cvs,
            mvs=mvs,
            triples=triples,
            partial=partial,
            time_limit=time_limit,
            solver=solver,
        )

    run_command(study, as_json, out)

"""apcopt operability"""

from typing import Annotated

import typer

import apcopt
from apcopt.cli.options import Case, GainError, JsonOption, OutOption, SolverOption, SolversFile
from apcopt.cli.output import progress_bar, run_command

_PART = "of the servo index; all by default."

Cvs = Annotated[list[str] | None, typer.Option("--cvs", metavar="A,B", help=f"The CVs {_PART}")]
Mvs = Annotated[list[str] | None, typer.Option("--mvs", metavar="X,Y", help=f"The MVs {_PART}")]


def command(
    case: Case,
    gain_error: GainError = None,
    cvs: Cvs = None,
    mvs: Mvs = None,
    advice: Annotated[
        bool,
        typer.Option(
            help="Also find the tightest limits, the disturbance withstood and the MV to widen."
        ),
    ] = True,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Advice not proved by then is left out.")
    ] = 300.0,
    seed: Annotated[
        int, typer.Option(metavar="N", help="For drawn gains, and an estimated servo index.")
    ] = 0,
    as_json: JsonOption = False,
    out: OutOption = None,
    solver: SolverOption = None,
    solvers_file: SolversFile = None,
) -> None:
    """Can the MVs hold these CV limits against these disturbances?"""
    from apcopt.files.cases import load_plant

    def study() -> "apcopt.Result":
        plant = load_plant(case)
        with progress_bar("Advice") as progress:
            return apcopt.operability(
                plant,
                gain_error=gain_error,
                cvs=cvs,
                mvs=mvs,
                advice=advice,
                time_limit=time_limit,
                seed=seed,
                progress=progress,
                solver=solver,
            )

    run_command(study, as_json, out)

"""apcopt operability"""

from typing import Annotated

import typer

import apcopt
from apcopt.cli.options import Case, JsonOption, OutOption, SolverOption, SolversFile
from apcopt.cli.output import progress_bar, run_command


def command(
    case: Case,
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
        int, typer.Option(metavar="N", help="For a servo index that has to be estimated.")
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
                advice=advice,
                time_limit=time_limit,
                seed=seed,
                progress=progress,
                solver=solver,
            )

    run_command(study, as_json, out)

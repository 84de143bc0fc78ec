"""apcopt operability"""

from typing import TYPE_CHECKING, Annotated

import typer

import apcopt
from apcopt.cli.options import Case, Json, Out, Solver, SolversFile
from apcopt.cli.output import progress_bar, run

if TYPE_CHECKING:
    from apcopt.studies.result import Result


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
    as_json: Json = False,
    out: Out = None,
    solver: Solver = None,
    solvers_file: SolversFile = None,
) -> None:
    """Can the MVs hold these CV limits against these disturbances?"""

    def study() -> "Result":
        from apcopt.files.cases import load_plant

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

    run(study, as_json, out)

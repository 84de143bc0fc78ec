"""apcopt inventory"""

from typing import Annotated

import typer

import apcopt
from apcopt.cli import output
from apcopt.cli.options import Case, JsonOption, OutOption, SolverOption, SolversFile


def command(
    case: Case,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Also run every objective and observer, and PI control."),
    ] = False,
    controller: Annotated[
        str | None, typer.Option(metavar="TYPE", help="mpc or bidirectional; default: the file's.")
    ] = None,
    objective: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="throughput or setpoint; default: the file's."),
    ] = None,
    observer: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="youla, output, input or none; default: the file's."),
    ] = None,
    noise: Annotated[
        float | None,
        typer.Option(metavar="SIZE", help="Standard deviation of every level measurement."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the noise.")] = 0,
    as_json: JsonOption = False,
    out: OutOption = None,
    solver: SolverOption = None,
    solvers_file: SolversFile = None,
) -> None:
    """How much throughput does buffer control keep when bottlenecks move?

    Simulates a network of tanks through its events, and sets the production against the most
    that perfect foresight allows. Try: apcopt inventory unknown-faults --compare
    """
    from apcopt.files.cases import load_network

    def study() -> "apcopt.Result":
        network = load_network(case)
        with output.progress_bar("Simulating") as progress:
            return apcopt.inventory(
                network,
                controller=controller,
                objective=objective,
                observer=observer,
                noise=noise,
                seed=seed,
                compare=compare,
                solver=solver,
                progress=progress,
            )

    output.run_command(study, as_json, out)

"""apcopt target"""

import apcopt
from apcopt.cli.options import Case, Json, Out, Solver, SolversFile
from apcopt.cli.output import run


def command(
    case: Case,
    as_json: Json = False,
    out: Out = None,
    solver: Solver = None,
    solvers_file: SolversFile = None,
) -> None:
    """Where will the optimizer drive the plant, and what is each limit worth?"""
    from apcopt.files.cases import load_plant

    run(lambda: apcopt.target(load_plant(case), solver=solver), as_json, out)

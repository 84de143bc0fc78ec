"""apcopt target"""

import apcopt
from apcopt.cli.options import Case, JsonOption, OutOption, SolverOption, SolversFile
from apcopt.cli.output import run_command


def command(
    case: Case,
    as_json: JsonOption = False,
    out: OutOption = None,
    solver: SolverOption = None,
    solvers_file: SolversFile = None,
) -> None:
    """Where will the optimizer drive the plant, and what is each limit worth?"""
    from apcopt.files.cases import load_plant

    run_command(lambda: apcopt.target(load_plant(case), solver=solver), as_json, out)

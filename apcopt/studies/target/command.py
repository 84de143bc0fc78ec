"""apcopt target"""

from typing import Any

import apcopt
from apcopt.cli import options
from apcopt.cli.output import run_command


def command(
    case: options.Case,
    settings: options.Settings = None,
    at: options.At = None,
    history: options.Histories = None,
    hold: options.Hold = None,
    on_bad: options.OnBad = None,
    timezone: options.Timezone = None,
    dates: options.Dates = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    as_json: options.JsonOption = False,
    out: options.OutOption = None,
    solver: options.SolverOption = None,
    solvers_file: options.SolversFile = None,
) -> None:
    """Where will the optimizer drive the plant, and what is each limit worth?"""
    reading: dict[str, Any] = options.of_history(locals()) | {"history": history or None}

    def study() -> "apcopt.Result":
        from apcopt.files.cases import load_plant

        changes = options.changes(settings)
        return apcopt.target(load_plant(case), changes=changes, solver=solver, **reading)

    run_command(study, as_json, out)

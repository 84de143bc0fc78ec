"""apcopt explain"""

from typing import Annotated, Any

import apcopt
from apcopt.cli import options
from apcopt.cli.options import option
from apcopt.cli.output import run_command

At = Annotated[str | None, option("--at", "TIME", "The moment to explain.")]
Since = Annotated[
    str | None, option("--since", "TIME", "Compare with this; an hour before if left out.")
]
Name = Annotated[str | None, option("--name", "NAME", "The MV or CV to say it of.")]


def command(
    case: options.Case,
    at: At = None,
    since: Since = None,
    name: Name = None,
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
    """Why did a target move between two moments, and what holds it now?"""
    reading: dict[str, Any] = options.of_history(locals())

    def study() -> "apcopt.Result":
        from apcopt.files.cases import load_plant

        plant = load_plant(case)
        return apcopt.explain(
            plant, history or None, since=since, name=name, solver=solver, **reading
        )

    run_command(study, as_json, out)

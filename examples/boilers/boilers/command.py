"""apcopt boilers. `apcopt --help` imports this file, so the study itself loads later."""

from typing import Annotated

import typer

import apcopt


def command(
    demand: Annotated[float, typer.Option(help="Steam, in t/h.")] = 120.0,
    as_json: apcopt.JsonOption = False,
    out: apcopt.OutOption = None,
    solver: apcopt.SolverOption = None,
) -> None:
    """Which boilers should make the steam, and what is each limit worth?"""
    from boilers.study import boilers

    apcopt.run_command(lambda: boilers(demand, solver), as_json, out)

"""Arguments and options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer


def _use_solvers_file(path: Path | None) -> Path | None:
    # Through the environment it reaches every runner, in worker processes too.
    if path is not None:
        os.environ["APCOPT_SOLVERS"] = str(path)
    return path


Case = Annotated[
    str, typer.Argument(metavar="CASE", help="A file, or a name from 'apcopt examples'.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write CSV tables and report.html.")
]
Solver = Annotated[
    str | None,
    typer.Option("--solver", metavar="NAME", help="Use this solver alone; see 'apcopt solvers'."),
]
SolversFile = Annotated[
    Path | None,
    typer.Option(
        "--solvers-file",
        metavar="FILE",
        help="Your own solvers.yaml; also the variable APCOPT_SOLVERS.",
        callback=_use_solvers_file,
    ),
]

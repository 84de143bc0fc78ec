"""Arguments and options that several commands share."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from apcopt.errors import InputError


def option(name: str, metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar=metavar, help=help)


def _use_solvers_file(path: Path | None) -> Path | None:
    # Through the environment it reaches every runner, in worker processes too.
    if path is not None:
        os.environ["APCOPT_SOLVERS"] = str(path)
    return path


Case = Annotated[
    str, typer.Argument(metavar="CASE", help="A file, or a name from 'apcopt examples'.")
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON document and nothing else.")
]
OutOption = Annotated[Path | None, option("--out", "DIR", "Write CSV tables and report.html.")]
SolverOption = Annotated[
    str | None, option("--solver", "NAME", "Use this solver alone; see 'apcopt solvers'.")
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
GainError = Annotated[
    float | None,
    option(
        "--gain-error", "SHARE", "Each true gain is within this share of the stated, as in 0.2."
    ),
]
Settings = Annotated[
    list[str] | None,
    option("--set", "NAME.FIELD=VALUE", "What if? It wins over the files. May be repeated."),
]


def changes(settings: list[str] | None) -> dict[str, dict[str, str]]:
    """The `--set` options as {name: {field: value}}. A name may have dots in it."""
    found: dict[str, dict[str, str]] = {}
    for setting in settings or ():
        place, _, value = setting.partition("=")
        name, _, field = place.strip().rpartition(".")
        if not (name and field and value.strip()):
            raise InputError(f"--set '{setting}': write NAME.FIELD=VALUE, as in TC.high=305.")
        found.setdefault(name, {})[field.lower()] = value.strip()
    return found


# Those of the commands that read a history. Each defaults to None.
Start = Annotated[
    str | None, option("--start", "TIME", "Use samples from this time on, as in 2026-03-02T06:00.")
]
End = Annotated[str | None, option("--end", "TIME", "Use samples before this time.")]
Last = Annotated[
    str | None, option("--last", "PERIOD", "Use only the last so much of the history, as in 7d.")
]
Timezone = Annotated[
    str | None,
    option("--timezone", "NAME", "The zone of times that state none, as in Europe/Berlin."),
]
Every = Annotated[
    str | None, option("--every", "PERIOD", "Use one sample for each period, as in 15min or 1h.")
]
Hold = Annotated[
    str | None,
    option("--hold", "PERIOD", "The longest that a measurement stays in force, as in 4h."),
]
At = Annotated[str | None, option("--at", "TIME", "One moment of the history, as a point.")]
Histories = Annotated[
    list[Path] | None,
    option(
        "--history", "FILE", "A file, folder or pattern, in place of the plant's. May be repeated."
    ),
]
OnBad = Annotated[
    str | None,
    option(
        "--on-bad",
        "skip|drop",
        "On a bad reading, skip the sample (the default) or take that variable out of service.",
    ),
]
Dates = Annotated[
    str | None, option("--dates", "dmy|mdy|ymd", "Order of day, month and year, if unclear.")
]
Decimal = Annotated[str | None, option("--decimal", "point|comma", "Decimal mark, if unclear.")]
Encoding = Annotated[
    str | None, option("--encoding", "NAME", "Code page of the history, as in cp1251, if unclear.")
]


def of_history(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a command's arguments that say how to read a history."""
    known: tuple[str, ...] = ("start", "end", "last", "every", "at", "hold", "on_bad")
    known += ("timezone", "dates", "decimal", "encoding")
    return {name: arguments[name] for name in known if name in arguments}

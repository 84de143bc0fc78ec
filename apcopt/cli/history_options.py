"""Options of the commands that read a history. Each defaults to None."""

from typing import Annotated

import typer


def _option(name: str, metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar=metavar, help=help)


Start = Annotated[
    str | None, _option("--start", "TIME", "Use samples from this time on, as in 2026-03-02T06:00.")
]
End = Annotated[str | None, _option("--end", "TIME", "Use samples before this time.")]
Every = Annotated[
    str | None, _option("--every", "PERIOD", "Use one sample for each period, as in 15min or 1h.")
]
OnBad = Annotated[
    str | None,
    _option(
        "--on-bad",
        "skip|drop",
        "On a bad reading, skip the sample (the default) or take that variable out of service.",
    ),
]
Dates = Annotated[
    str | None, _option("--dates", "dmy|mdy|ymd", "Order of day, month and year, if unclear.")
]
Decimal = Annotated[str | None, _option("--decimal", "point|comma", "Decimal mark, if unclear.")]
Encoding = Annotated[
    str | None, _option("--encoding", "NAME", "Code page of the history, as in cp1251, if unclear.")
]

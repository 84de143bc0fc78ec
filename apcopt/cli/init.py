"""apcopt init"""

from pathlib import Path
from typing import Annotated

import typer

from apcopt.cli.options import Dates, Decimal, Encoding
from apcopt.cli.output import notices, show
from apcopt.errors import listing

Gains = Annotated[
    Path,
    typer.Argument(metavar="GAINS", help="A gain matrix (CSV, Excel, DMCplus .mdl), or a .ccf."),
]
File = Annotated[
    Path, typer.Argument(metavar="FILE", help="What to write: .yaml, or .xlsx for a workbook.")
]
Dvs = Annotated[
    list[str] | None,
    typer.Option("--dv", metavar="A,B", help="Inputs that are DVs, not MVs; may be repeated."),
]
Histories = Annotated[
    list[Path] | None,
    typer.Option(
        "--history",
        metavar="FILE",
        help="A history to take tags, values, limits and first ideals from; may be repeated.",
    ),
]


def command(
    gains: Gains,
    file: File = Path("plant.yaml"),
    dvs: Dvs = None,
    history: Histories = None,
    dates: Dates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Start a plant file or a workbook from your gains, or from a controller's configuration."""
    from apcopt.files.controllers.init import start

    with notices():
        draft = start(
            gains, file, dvs or (), history, dates=dates, decimal=decimal, encoding=encoding
        )
    mv_count, cv_count, dv_count = (len(list(draft.section(s))) for s in ("mvs", "cvs", "dvs"))
    lines = [f"Wrote {file} (MVs: {mv_count}, CVs: {cv_count}, DVs: {dv_count})."]
    if not dv_count and gains.suffix.lower() != ".ccf":
        lines.append("Every input was taken for an MV. Name disturbances with --dv, or move them.")
        free = [mv.name for mv in draft.section("mvs") if "low and high" in mv.to_type()]
        if 0 < len(free) < mv_count:
            lines.append(f"Likely ones, as the history has no limits for them: {listing(free)}.")
    if guesses := draft.guesses():
        lines.append("Check what is marked 'guess' in it:")
    for ground, (fields, names) in guesses.items():
        whose = listing(names) if len(names) <= 3 else f"{len(names)} variables"
        lines.append(f"  {', '.join(fields)} of {whose} ({ground})")
    blanks = draft.to_type()
    lines += ["Still to type:" if blanks else "Nothing is left to type."]
    lines += [f"  {field}: {listing(names)}" for field, names in blanks.items()]
    name = f'"{file}"' if " " in str(file) else file
    show([*lines, f"Then run: apcopt {'audit' if history else 'target'} {name}"])

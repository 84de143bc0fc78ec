"""apcopt init"""

from pathlib import Path
from typing import Annotated

import typer

from apcopt.cli.output import notices, show

Gains = Annotated[
    Path, typer.Argument(metavar="GAINS", help="A gain matrix: CSV, Excel or DMCplus .mdl.")
]
File = Annotated[
    Path, typer.Argument(metavar="FILE", help="What to write: .yaml, or .xlsx for a workbook.")
]
Dvs = Annotated[
    list[str] | None,
    typer.Option("--dv", metavar="NAME", help="An input that is a DV, not an MV; may be repeated."),
]


def command(gains: Gains, file: File = Path("plant.yaml"), dvs: Dvs = None) -> None:
    """Start a plant file or a workbook from your gains."""
    from apcopt.files.cases import load_plant
    from apcopt.files.controllers.init import init

    with notices():
        plant = load_plant(init(gains, file, dvs=dvs or ()))
    counts = f"MVs: {len(plant.mvs)}, CVs: {len(plant.cvs)}, DVs: {len(plant.dvs)}"
    lines = [f"Wrote {file} ({counts})."]
    if plant.dvs.empty:
        lines.append("Every input was taken for an MV. Move any disturbance to the DVs.")
    name = f'"{file}"' if " " in str(file) else file
    show([*lines, f"Fill in the values, limits and costs, then run: apcopt target {name}"])

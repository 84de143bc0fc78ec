"""apcopt examples"""

from pathlib import Path
from typing import Annotated

import typer

from apcopt.cli.options import JsonOption
from apcopt.cli.output import print_json, show

Name = Annotated[str | None, typer.Argument(metavar="NAME", help="The example to copy.")]
Folder = Annotated[
    Path | None, typer.Argument(metavar="DIR", help="Where to put it; by default, NAME.")
]


def command(name: Name = None, folder: Folder = None, as_json: JsonOption = False) -> None:
    """List the examples, or copy one out to edit."""
    from apcopt.files.cases import copy_example, examples
    from apcopt.files.example_site import copy_site
    from apcopt.report.result import FORMAT
    from apcopt.report.words import Table

    table = examples()
    head = {"format": FORMAT, "kind": "examples"}
    if name is not None:
        if name.lower() == "site":
            case, study = copy_site(folder), "watch --once"
        else:
            case = copy_example(name, folder)
            study = table.set_index("name").studies[name.lower()].partition(",")[0] or "target"
        path = f'"{case}"' if " " in str(case) else case
        if as_json:
            print_json({**head, "file": str(case)})
        else:
            show([f"Copied to {case.parent}. Edit {case.name}, then run: apcopt {study} {path}"])
    elif as_json:
        print_json({**head, "examples": table.to_dict("records")})
    else:
        hint = "Run one by its name: apcopt audit fcc. Copy one out to edit: apcopt examples fcc"
        hint += "\nFor a site of three controllers to watch: apcopt examples site"
        show([Table("", table.rename(columns=str.capitalize)), hint])

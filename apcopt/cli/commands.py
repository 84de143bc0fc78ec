"""Finds the commands: each study, ours or another package's, is an entry point."""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

import typer

from apcopt.cli.output import say
from apcopt.resources import SETUP

_GROUP = re.compile(r"^(?:\[apcopt\.studies\]|apcopt\.studies =)(.*?)(?:^\[|\Z)", re.M | re.S)
_POINT = re.compile(r"^\s*([\w.-]+)\s*=\s*([\w.:]+)", re.M)
_TOOLS = ("init", "examples", "solvers")


def commands(wanted: str = "") -> dict[str, Callable[..., None]]:
    """Only the one that is `wanted`, if there is such a one; else all that load."""
    points, found = _entry_points(), {}
    for name in [wanted] if wanted in points else points:
        home, package = points[name]
        try:
            found[name] = resolve_name(home)
            if not home.startswith("apcopt."):
                trial = typer.Typer(add_completion=False)
                trial.command()(found[name])
                typer.main.get_command(trial)  # a fault in its options would stop them all
        except (Exception, SystemExit) as error:
            found.pop(name, None)
            why = " ".join(f"{type(error).__name__}: {error}".split())
            say(f"The study '{name}' did not load ({why}). Repair or uninstall {package}.")
            if name == wanted:
                sys.exit(2)
    return found


def _entry_points() -> dict[str, tuple[str, str]]:
    """{name: (object, package)}. Ours come first, and no other package can take their names.

    Importing importlib.metadata for this would add a third to the time of `apcopt --help`.
    """
    files = [file for folder in sys.path for file in Path(folder).glob("*-info/entry_points.txt")]
    points = []
    for file in filter(Path.is_file, [SETUP, *files]):  # a checkout runs without being installed
        if section := _GROUP.search(file.read_text(encoding="utf-8", errors="replace")):
            package = re.split(r"-\d|\.egg-info", file.parent.name)[0]
            points += [(name, (value, package)) for name, value in _POINT.findall(section[1])]
    points += [(name, (f"apcopt.cli.{name}:command", "apcopt")) for name in _TOOLS]
    ours = {name: point for name, point in points if point[0].startswith("apcopt.")}
    return ours | dict(points) | ours

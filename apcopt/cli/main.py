"""The `apcopt` command: its subcommands and its exit status."""

import gc
import io
import sys
from typing import Annotated

import typer

from apcopt.cli.commands import commands
from apcopt.cli.output import say
from apcopt.errors import InputError, SolveError
from apcopt.resources import VERSION


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"apcopt {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Studies for industrial model predictive controllers. Start with: apcopt audit fcc"""


def _app(wanted: str) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name, command in commands(wanted).items():
        app.command(name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Exit status: 0 done, 2 bad input, 3 no verified solution, 130 interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console lacks some letters of tags
    try:
        _app(next(iter(sys.argv[1:] if arguments is None else arguments), ""))(
            arguments, prog_name="apcopt"
        )
    except (InputError, SolveError) as error:
        say(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 3)
    finally:
        if arguments is None:
            gc.freeze()  # the process is ending; a last collection would only delay that

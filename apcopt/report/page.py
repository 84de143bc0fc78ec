"""A result as HTML: the whole report, or its summary alone for a notebook."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from apcopt.report import style
from apcopt.report.charts import Chart, script_json
from apcopt.report.overview import Overview
from apcopt.report.words import Block, Table, capital, cell
from apcopt.resources import VERSION

# A table beyond these is only named on the page; its place is its CSV file.
_MOST_ROWS = 120
_MOST_COLUMNS = 24
_SOLVER_PACKAGES = {"highs": "highspy", "gurobi": "gurobipy"}  # the others share their name
PLOTLY_FILE = "plotly.min.js"  # what hosted pages share


class Reported(Protocol):
    """What is asked of a `Result` here. The templates also read its name, heading and title."""

    @property
    def inputs(self) -> tuple[Path, ...]: ...
    @property
    def solvers(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    def screen(self) -> list[Block]: ...
    def details(self) -> list[Block]: ...
    def overview(self) -> Overview | None: ...
    def charts(self) -> dict[str, Chart]: ...
    def extra_files(self) -> dict[str, bytes]: ...
    def tables(self) -> dict[str, pd.DataFrame]: ...


@dataclass(frozen=True)
class Hosted:
    """For a page that is one of several in a folder, and that is written again and again.

    It loads `PLOTLY_FILE` from that folder, reloads itself and shows its age.
    """

    reload: float  # seconds
    overdue: float  # the age in seconds at which it says that it is out of date
    links: Mapping[str, str] = field(default_factory=dict)  # words -> a file in that folder


@dataclass(frozen=True)
class _Worded:
    """A table with its cells worded."""

    title: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    links: Sequence[str] = ()
    marked: Sequence[bool] = ()


def plotly_script() -> str:
    """The text of plotly.js."""
    script = resources.files("plotly") / "package_data" / "plotly.min.js"
    return script.read_text(encoding="utf-8")


def page(
    result: Reported,
    tables: Mapping[str, pd.DataFrame],
    notices: Sequence[str],
    hosted: Hosted | None = None,
) -> Iterator[str]:
    """The text of report.html, piece by piece. It needs no network, and no other file
    unless it is `hosted`."""
    found = [chart for chart in result.charts().values() if chart.on_page]
    found.sort(key=lambda chart: chart.folded)  # in the order of the page
    overview, details = result.overview(), _worded(result.details())
    written = datetime.now().astimezone()
    yield from (
        _templates()
        .get_template("page.html")
        .generate(
            result=result,
            overview=overview,
            warnings=[capital(words) for words in result.warnings],
            summary=[] if overview else _worded(result.screen()),
            details=_worded(list(overview.tables)) if overview else details,
            folds=_folds(details) if overview else [],
            notices=[words for words in notices if words not in result.warnings],
            charts=found,
            figures=script_json([chart.figure for chart in found]),
            files=[_file(stem, table) for stem, table in tables.items()],
            inputs=[_input(path) for path in result.inputs],
            solvers=[_versioned(name, _SOLVER_PACKAGES.get(name, name)) for name in result.solvers],
            software=[
                f"apcopt {VERSION}",
                *(_versioned(name, name) for name in ("Pyomo", "Plotly")),
            ],
            written=written.strftime("%Y-%m-%d %H:%M (UTC%z)"),
            written_at=written.timestamp(),
            hosted=hosted,
            plotly=plotly_script() if found and not hosted else "",
            plotly_file=PLOTLY_FILE,
            font=style.FONT,
        )
    )


def fragment(result: Reported) -> str:
    """The title and summary, with no script, in the notebook's own style."""
    template = _templates().get_template("fragment.html")
    return template.render(result=result, summary=_worded(result.screen()))


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader("apcopt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _shown(value: Any) -> Any:
    """Plain text loses its control codes, but for line breaks; markup of our own passes."""
    if type(value) is str:
        return "\n".join(map(style.printable, value.split("\n")))
    return value


def _worded(blocks: list[Block]) -> list[str | _Worded]:
    return [block if isinstance(block, str) else _grid(block) for block in blocks]


def _folds(blocks: list[str | _Worded]) -> list[dict[str, Any]]:
    """Each table under its title, with the sentences that follow it."""
    folds: list[dict[str, Any]] = []
    for block in blocks:
        if isinstance(block, _Worded):
            folds.append({"title": block.title, "blocks": [replace(block, title="")]})
        elif folds:
            folds[-1]["blocks"].append(block)
        else:
            folds.append({"title": "Details", "blocks": [block]})
    return folds


def _grid(table: Table) -> _Worded:
    right = table.rows.attrs.get("right", ())
    return _Worded(
        table.title,
        [str(heading) for heading in table.rows.columns],
        [dtype.kind in "fiu" or name in right for name, dtype in table.rows.dtypes.items()],
        [[cell(value) for value in row] for row in table.rows.itertuples(index=False)],
        table.rows.attrs.get("links", ()),
        table.rows.attrs.get("marked", ()),
    )


def _file(stem: str, table: pd.DataFrame) -> dict[str, Any]:
    rows, columns = table.shape
    small = 0 < rows <= _MOST_ROWS and columns <= _MOST_COLUMNS
    return {
        "name": f"{stem}.csv",
        "size": f"{rows:,} row{'' if rows == 1 else 's'}",
        "grid": _grid(Table("", table)) if small else None,
    }


def _input(path: Path) -> dict[str, str]:
    try:
        status = path.stat()
    except OSError:
        return {"path": str(path), "state": "no longer there"}
    saved = cell(datetime.fromtimestamp(status.st_mtime))
    return {"path": str(path), "state": f"{status.st_size:,} bytes, saved {saved}"}


@cache
def _versioned(name: str, package: str) -> str:
    try:
        return f"{name} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return name

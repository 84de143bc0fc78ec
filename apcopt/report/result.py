"""The shape that the result of every study has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

FORMAT = 1


@dataclass(frozen=True)
class Table:
    """A small table in a summary, with headings for people. Its index is not shown.

    Columns of numbers are set to the right, and so are those listed in `rows.attrs["right"]`.
    """

    title: str
    rows: pd.DataFrame


Block = str | Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ABC):
    """A study's answer. The terminal, the page and a notebook all show its `summary()`."""

    kind: ClassVar[str]  # the "kind" of its JSON document
    heading: ClassVar[str]  # the study's name for people
    figures_module: ClassVar[str]  # its module in apcopt.report.figures

    name: str  # of the plant or network
    synthetic: bool = False
    inputs: tuple[Path, ...] = ()  # files that were read; never overwritten
    solvers: tuple[str, ...] = ()  # those that gave answers

    @abstractmethod
    def content(self) -> Mapping[str, Any]:
        """The study's own JSON keys. A DataFrame becomes a list of records."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """The CSV files of the output folder, by stem. The index is not written."""

    @abstractmethod
    def summary(self) -> list[Block]:
        """One screen for a person: the answer first, as plain sentences and small tables."""

    @property
    def title(self) -> str:
        return f"{self.heading}: {self.name}" + (" (synthetic data)" if self.synthetic else "")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain Python, with None for NaN and infinity."""
        head = {"format": FORMAT, "kind": self.kind, "name": self.name}
        return _plain({**head, "synthetic": self.synthetic, **self.content()})

    def figures(self) -> dict[str, Any]:
        """Every figure of the report, by name, as Plotly figures."""
        from apcopt.report.charts import figures

        return figures(self)

    def plot(self, name: str | None = None) -> Any:
        """The report's first figure, or the one of that name."""
        from apcopt.report.charts import figure

        return figure(self, name)

    def write(self, folder: str | Path, notices: Sequence[str] = ()) -> list[Path]:
        """Write the tables and report.html, as `--out` does: all of them, or none."""
        from apcopt.report.folder import write

        return write(self, Path(folder), notices)

    def _repr_html_(self) -> str:
        from apcopt.report.page import fragment

        return fragment(self)

    def __repr__(self) -> str:
        blocks = [
            block
            if isinstance(block, str)
            else f"{block.title}\n{block.rows.map(cell).to_string(index=False)}"
            for block in self.summary()
        ]
        return "\n\n".join([self.title, *blocks])


def number(value: float, digits: int = 4) -> str:
    """A number for people: `digits` significant figures, but every digit before the point."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "none"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def amount(value: float, units: str, digits: int = 4) -> str:
    """A number with its units, if it has any."""
    return f"{number(value, digits)} {units if math.isfinite(value) else ''}".rstrip()


def first_rows(
    title: str, rows: pd.DataFrame, most: int, file: str, digits: int = 4
) -> list[Block]:
    """The top of a table, without its blank columns, and a line that says where the rest is."""
    if rows.empty:
        return []
    shown = rows.head(most).loc[:, lambda table: (table.map(cell) != "").any()].copy()
    floats = list(shown.select_dtypes("float"))
    shown[floats] = shown[floats].map(lambda value: number(value, digits))
    shown.attrs["right"] = [*floats, *rows.attrs.get("right", ())]
    rest = [f"... and {len(rows) - most:,} more in {file}."] if len(rows) > most else []
    return [Table(title, shown), *rest]


def cell(value: object) -> str:
    """Any entry of a summary table, for people."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return number(float(value))
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%d %H:%M")
    return str(value)


def _plain(item: Any) -> Any:
    if isinstance(item, pd.DataFrame):
        return _plain(item.to_dict("records"))
    if isinstance(item, Mapping | pd.Series):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple | np.ndarray | pd.Index):
        return [_plain(value) for value in item]
    if item is pd.NaT or item is pd.NA:
        return None
    if isinstance(item, datetime):
        return item.isoformat()
    if isinstance(item, np.generic):
        item = item.item()
    if isinstance(item, float):
        return item + 0.0 if math.isfinite(item) else None
    return item

"""The shape that the result of every study has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from apcopt.errors import StrictError, listening
from apcopt.report.charts import Chart, choose, to_plotly
from apcopt.report.overview import Overview
from apcopt.report.words import Block, cell

FORMAT = 1


class Record(Mapping[str, Any]):
    """A dataclass inside a result. Its fields are keys too, as they are in JSON."""

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ABC):
    """A study's answer. The terminal, the page and a notebook all show its `summary()`."""

    format: ClassVar[int] = FORMAT
    kind: ClassVar[str]  # the "kind" of its JSON document
    heading: ClassVar[str]  # the study's name for people
    # A study's folder, with `summary.summary(result)` and `figures.charts(result)` in it.
    # Without one, override `summary` and, for figures, `charts`.
    package: ClassVar[str] = ""

    name: str  # of the plant or network
    synthetic: bool = False
    inputs: tuple[Path, ...] = ()  # files that were read; never overwritten
    solvers: tuple[str, ...] = ()  # those that gave answers
    notices: Sequence[str] = ()  # what was assumed or passed over on the way
    warnings: Sequence[str] = ()  # those of the notices that could change the answer or the advice

    @abstractmethod
    def content(self) -> Mapping[str, Any]:
        """The study's own JSON keys. A DataFrame becomes a list of records."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """The CSV files of the output folder, by stem. The index is not written."""

    def extra_files(self) -> dict[str, bytes]:
        """Other files of the output folder, by name."""
        return {}

    def summary(self) -> list[Block]:
        """One screen for a person: the answer first, as plain sentences and small tables."""
        return import_module(f"{self.package}.summary").summary(self) if self.package else []

    def screen(self) -> list[Block]:
        """The summary under its warnings, as the terminal, the page and a notebook show it."""
        lines = "\n".join(f"Warning: {words}" for words in self.warnings)
        return [lines, *self.summary()] if lines else self.summary()

    def details(self) -> list[Block]:
        """What the page shows below its figures, and the terminal leaves out."""
        words = import_module(f"{self.package}.summary") if self.package else None
        return words.details(self) if words and hasattr(words, "details") else []

    def overview(self) -> Overview | None:
        """The page's first screen, if the study has one that is more than its summary."""
        words = import_module(f"{self.package}.summary") if self.package else None
        return words.overview(self) if words and hasattr(words, "overview") else None

    def charts(self) -> dict[str, Chart]:
        """The figures of the page, by name."""
        return import_module(f"{self.package}.figures").charts(self) if self.package else {}

    @property
    def title(self) -> str:
        return f"{self.heading}: {self.name}" + (" (synthetic data)" if self.synthetic else "")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain Python, with None for NaN and infinity."""
        head = {"format": FORMAT, "kind": self.kind, "name": self.name}
        tail = {"notices": self.notices, "warnings": self.warnings}
        return _plain({**head, "synthetic": self.synthetic, **self.content(), **tail})

    def figures(self) -> dict[str, Any]:
        """Every figure, by name, as Plotly figures."""
        return {name: to_plotly(chart, self.synthetic) for name, chart in self.charts().items()}

    def plot(self, name: str | None = None) -> Any:
        """The report's first figure, or the one of that name."""
        return to_plotly(choose(self.charts(), name), self.synthetic)

    def write(self, folder: str | Path, notices: Sequence[str] = ()) -> list[Path]:
        """Write the tables and report.html, as `--out` does: all of them, or none."""
        from apcopt.report.folder import write

        return write(self, Path(folder), notices or self.notices)

    def _repr_html_(self) -> str:
        from apcopt.report.page import fragment

        return fragment(self)

    def __repr__(self) -> str:
        blocks = [
            block
            if isinstance(block, str)
            else f"{block.title}\n{block.rows.map(cell).to_string(index=False)}"
            for block in self.screen()
        ]
        return "\n\n".join([self.title, *blocks])


Arguments = ParamSpec("Arguments")
AnyResult = TypeVar("AnyResult", bound=Result)


def with_notices(study: Callable[Arguments, AnyResult]) -> Callable[Arguments, AnyResult]:
    """Make a study's function leave its notices and warnings in its result.

    It also gains the keyword `strict`, with which a warning raises `StrictError`.
    """

    @wraps(study)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> AnyResult:
        strict = options.pop("strict", False)
        with listening() as heard:
            result = study(*arguments, **options)
        attach(result, heard)
        if strict and result.warnings:
            raise StrictError(" ".join(result.warnings), result)
        return result

    return run


def attach(result: Result, heard: Mapping[str, bool]) -> None:
    """Put what `listening` collected into a result, before any warnings that it came with."""
    heard = {**heard, **dict.fromkeys(result.warnings, True)}
    object.__setattr__(result, "notices", list(heard))
    object.__setattr__(result, "warnings", [words for words, grave in heard.items() if grave])


def _plain(item: Any) -> Any:
    if type(item) is float:  # most items are, so they do not wait for the other tests
        return item + 0.0 if math.isfinite(item) else None
    if type(item) in (str, bool, int):
        return item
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

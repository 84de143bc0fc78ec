"""The result of `apcopt bench`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from apcopt.report.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BenchResult(Result):
    """`runs` has a row for each solver, the best first; `solves` a row for each of its solves."""

    kind: ClassVar[str] = "bench"
    heading: ClassVar[str] = "Solver benchmark"
    package = __package__

    study: str | None  # None for a user's own model
    problem: str  # "lp", "qp", "milp", "miqp" or "nlp"
    variables: int
    constraints: int
    resolves: int
    tolerance: float
    runs: pd.DataFrame
    solves: pd.DataFrame

    def content(self) -> Mapping[str, Any]:
        keys = ("study", "problem", "variables", "constraints", "resolves", "tolerance", "runs")
        return {key: getattr(self, key) for key in keys}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"bench": self.runs, "solves": self.solves}

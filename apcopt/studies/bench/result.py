"""The result of `apcopt bench`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from apcopt.report.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BenchResult(Result):
    """A comparison of solvers on one problem or on a set.

    `ranking` has a row for each solver, the best first, and `problems` one for each problem.
    `runs` has a row for each problem and solver, and `solves` one for each of their solves.
    `study`, `problem`, `variables`, `constraints` and `resolves` are None unless they are the same
    for every problem.
    """

    kind: ClassVar[str] = "bench"
    heading: ClassVar[str] = "Solver benchmark"
    package = __package__

    study: str | None  # None for a user's own model, or a problem file
    problem: str | None  # "lp", "qp", "milp", "miqp" or "nlp"
    variables: int | None
    constraints: int | None
    resolves: int | None
    tolerance: float
    runs: pd.DataFrame
    solves: pd.DataFrame
    problems: pd.DataFrame = field(default_factory=pd.DataFrame)
    ranking: pd.DataFrame = field(default_factory=pd.DataFrame)
    machine: Mapping[str, Any] = field(default_factory=dict)
    repeat: int = 1
    time_limit: float = 60.0
    complete: bool = True  # False while the run goes on, and so in what a stopped run leaves

    def content(self) -> Mapping[str, Any]:
        keys = ["study", "problem", "variables", "constraints", "resolves", "tolerance", "repeat"]
        keys += ["time_limit", "complete", "ranking", "problems", "runs", "machine"]
        return {key: getattr(self, key) for key in keys}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "bench": self.runs,
            "solves": self.solves,
            "ranking": self.ranking,
            "problems": self.problems,
            "machine": pd.DataFrame([self.machine]),
        }

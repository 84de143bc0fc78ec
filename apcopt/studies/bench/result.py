"""The result of `apcopt bench`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from apcopt.errors import listing
from apcopt.studies.result import Block, Result, Table, number

_NEVER_RAN = ("missing", "unsuitable")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BenchResult(Result):
    """`runs` has a row for each solver, the best first; `solves` a row for each of its solves."""

    kind: ClassVar[str] = "bench"
    heading: ClassVar[str] = "Solver benchmark"
    figures_module: ClassVar[str] = "bench"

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

    def summary(self) -> list[Block]:
        blocks: list[Block] = [self._answer(), self._problem()]
        ran = self.runs[~self.runs["status"].isin(_NEVER_RAN)]
        if len(ran):
            blocks += [Table("", self._measures(ran)), self._key()]
        troubled = self.runs[self.runs["status"] != "verified"]
        if len(troubled):
            reasons = troubled[["solver", "status", "reason"]].rename(columns=str.capitalize)
            blocks.append(Table("Not verified throughout", reasons))
        return blocks

    def _answer(self) -> str:
        first, count = self.runs.iloc[0], self.resolves + 1
        verified = self.runs.loc[self.runs["status"] == "verified", "solver"]
        if not first["verified"] and first["status"] == "time limit":
            return (
                f"No solver proved an optimum in the time. {first['solver']} found the best "
                "answer. Allow more with --time-limit."
            )
        if not first["verified"]:
            return "No solver gave a verified optimum. The reasons are below."
        if verified.empty:
            return (
                f"No solver passed throughout. {first['solver']} came nearest, with "
                f"{first['verified']} of {count} solves verified."
            )
        speed = (
            f"{_milliseconds(first['resolve_seconds'])} ms for a re-solve"
            if self.resolves
            else f"{_milliseconds(first['first_seconds'])} ms to solve"
        )
        if len(verified) == 1:
            return f"{first['solver']} is the only solver here that passed throughout: {speed}."
        return (
            f"{first['solver']} is the fastest that passed throughout: {speed}. "
            f"Also passed: {listing(verified.iloc[1:], most=10)}."
        )

    def _problem(self) -> str:
        whose = f"The {self.study} study's" if self.study else "This"
        times = f"solved, then re-solved {self.resolves} times," if self.resolves else "solved once"
        return (
            f"{whose} {self.problem.upper()} has {self.variables:,} variables and "
            f"{self.constraints:,} constraints. It was {times} by each solver alone."
        )

    def _measures(self, ran: pd.DataFrame) -> pd.DataFrame:
        columns = {
            "Verified": ran["verified"].map(lambda passed: f"{passed}/{self.resolves + 1}"),
            "Build": ran["build_seconds"].map(_milliseconds),
            "First": ran["first_seconds"].map(_milliseconds),
            "Re-solve": ran["resolve_seconds"].map(_milliseconds),
            "MB": ran["peak_megabytes"].round().map(number),
            "Primal": ran["primal_residual"].map(_size),
            "Dual": ran["dual_residual"].map(_size),
            "Gap": ran["gap"].map(_size),
            "Objective": ran["objective_error"].map(_size),
            "Price": ran["price_error"].map(_size),
        }
        filled = {heading: cells for heading, cells in columns.items() if any(cells)}
        table = pd.DataFrame({"Solver": ran["solver"], **filled})
        table.attrs["right"] = list(filled)
        return table

    def _key(self) -> str:
        if self.problem.startswith("mi"):
            errors = "Gap is the distance to the solver's own bound; Objective, to the best answer."
        else:
            errors = (
                "Primal, Dual and Gap are the worst KKT residuals; Objective and Price, the worst "
                "relative errors against the best verified answer."
            )
        return f"Times are in ms. MB is the peak memory of the whole process. {errors}"


def _milliseconds(seconds: float) -> str:
    return number(1000 * seconds, digits=3)


def _size(error: float) -> str:
    return "" if math.isnan(error) else f"{error:.0e}" if error else "0"

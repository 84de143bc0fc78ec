"""The result of `bench` on one screen."""

import math

import pandas as pd

from apcopt.errors import listing
from apcopt.report.words import Block, Table, number
from apcopt.studies.bench.result import BenchResult

_NEVER_RAN = ("missing", "unsuitable")


def summary(result: BenchResult) -> list[Block]:
    blocks: list[Block] = [_answer(result), _problem(result)]
    ran = result.runs[~result.runs["status"].isin(_NEVER_RAN)]
    if len(ran):
        blocks += [Table("", _measures(result, ran)), _key(result)]
    troubled = result.runs[result.runs["status"] != "verified"]
    if len(troubled):
        reasons = troubled[["solver", "status", "reason"]].rename(columns=str.capitalize)
        blocks.append(Table("Not verified throughout", reasons))
    return blocks


def _answer(result: BenchResult) -> str:
    first, count = result.runs.iloc[0], result.resolves + 1
    verified = result.runs.loc[result.runs["status"] == "verified", "solver"]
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
        if result.resolves
        else f"{_milliseconds(first['first_seconds'])} ms to solve"
    )
    if len(verified) == 1:
        return f"{first['solver']} is the only solver here that passed throughout: {speed}."
    return (
        f"{first['solver']} is the fastest that passed throughout: {speed}. "
        f"Also passed: {listing(verified.iloc[1:], most=10)}."
    )


def _problem(result: BenchResult) -> str:
    whose = f"The {result.study} study's" if result.study else "This"
    times = f"solved, then re-solved {result.resolves} times," if result.resolves else "solved once"
    return (
        f"{whose} {result.problem.upper()} has {result.variables:,} variables and "
        f"{result.constraints:,} constraints. It was {times} by each solver alone."
    )


def _measures(result: BenchResult, ran: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Verified": ran["verified"].map(lambda passed: f"{passed}/{result.resolves + 1}"),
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


def _key(result: BenchResult) -> str:
    if result.problem.startswith("mi"):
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

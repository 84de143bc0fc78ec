"""Solvers over a set of problems: shifted geometric means, and performance ratios."""

import math

import numpy as np
import pandas as pd

NEVER_RAN = ("missing", "unsuitable", "unreadable")
# Differences well below this many seconds count for little. The 10 s that is usual for large
# problems would hide every difference between solves that take milliseconds, as a controller's do.
SHIFT = 0.01
RANKING = ["solver", "solved", "shifted_mean", "ratio", "resolve_shifted_mean"]


def shifted_mean(seconds: pd.Series) -> float:
    """The geometric mean of the times plus SHIFT, less SHIFT."""
    return math.exp(np.log(seconds + SHIFT).mean()) - SHIFT if len(seconds) else math.nan


def solved_times(runs: pd.DataFrame, column: str = "first_seconds") -> pd.DataFrame:
    """Seconds by problem and solver; NaN unless all of that solver's answers were verified.

    A problem that no solver solved tells them apart in nothing, and is left out.
    """
    ran = runs[~runs["status"].isin(NEVER_RAN)]
    times = ran.assign(seconds=ran[column].where(ran["status"] == "verified").astype(float))
    return times.pivot(index="name", columns="solver", values="seconds").dropna(how="all")


def rank(runs: pd.DataFrame, time_limit: float) -> pd.DataFrame:
    """A row for each solver that ran: those that solved most come first, then the fastest."""
    cold, again = solved_times(runs), solved_times(runs, "resolve_seconds")

    def mean(times: pd.Series) -> float:
        return shifted_mean(times.fillna(time_limit))  # giving up must not pay

    rows = [(name, cold[name].count(), mean(cold[name]), 1.0, mean(again[name])) for name in cold]
    table = pd.DataFrame(rows, columns=RANKING)
    table["ratio"] = table["shifted_mean"] / table["shifted_mean"].min()
    return table.sort_values(["solved", "shifted_mean"], ascending=[False, True], ignore_index=True)


def performance_ratios(runs: pd.DataFrame) -> pd.DataFrame:
    """Dolan and Moré's ratios: each time over the best on that problem; NaN where unsolved."""
    times = solved_times(runs)
    return times.div(times.min(axis=1), axis=0)

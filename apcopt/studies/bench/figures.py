"""Figures for `apcopt bench`: each solver's speed and accuracy, and the performance profile."""

from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.studies.bench.ranking import performance_ratios, solved_times
from apcopt.studies.bench.result import BenchResult

_TIMES = {"build_seconds": "Build", "first_seconds": "From cold", "resolve_seconds": "Re-solve"}
_ERRORS = {
    "primal_residual": "Primal residual",
    "dual_residual": "Dual residual",
    "gap": "Gap",
    "objective_error": "Objective error",
    "price_error": "Price error",
}
_SYMBOLS = ("square-open", "diamond-open", "circle", "x-thin-open", "cross-thin-open")
_COLOURS = style.PALETTE[:-1]  # a thin yellow line cannot be seen
_DASHES = ("solid", "dash", "dot", "dashdot")
_MS = "%{x:,.3~r} ms"
_EXACT = 1e-16  # where an error of 0 is drawn


def charts(result: BenchResult) -> dict[str, Chart]:
    """For a set, the profile and each problem's times; for one problem, its measures."""
    if len(result.problems) > 1:
        return {"profile": _profile(result), "speed": _by_problem(result)}
    # Of a single problem, the profile says no more than the times do.
    return _of_one(result) | {"profile": replace(_profile(result), on_page=False)}


def _profile(result: BenchResult) -> Chart:
    ratios = performance_ratios(result.runs)
    # A little past the last step, so that each curve is seen to level off.
    end = 1.5 * float(np.nanmax(ratios.to_numpy(), initial=2.0))
    traces = []
    for name, colour, dash in zip(result.ranking["solver"], cycle(_COLOURS), cycle(_DASHES)):
        steps = np.sort(ratios[name].dropna().to_numpy())
        x = np.unique([1.0, *steps, end])
        traces.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": style.text(name),
                "x": x,
                "y": np.searchsorted(steps, x, side="right") / max(len(ratios), 1),
                "line": {"shape": "hv", "color": colour, "dash": dash, "width": 2},
                "hovertemplate": "%{y:.0%} within %{x:.3~r} times the best",
            }
        )
    ticks = [step * 10**power for power in range(9) for step in ((1, 2, 5) if end < 1000 else (1,))]
    layout = style.layout(
        "Time from cold, as a multiple of the fastest solver's",
        "Share of problems",
        showlegend=True,
        xaxis={"type": "log", "tickvals": ticks, "range": [0, np.log10(end)]},
        yaxis={"range": [-0.03, 1.03], "tickformat": ".0%"},
    )
    return Chart(
        "Performance profile",
        "Higher is better. A curve starts at the share of problems on which that solver was "
        "fastest, and ends at the share that it solved (Dolan and Moré, 2002). Problems that no "
        "solver solved are left out.",
        {"data": traces, "layout": layout},
    )


def _by_problem(result: BenchResult) -> Chart:
    times = 1000 * solved_times(result.runs)
    order = [name for name in result.problems["name"] if name in times.index]
    times = times.loc[order, list(result.ranking["solver"])]
    figure = _dots(times.rename(index=style.text, columns=style.text), "Milliseconds", _MS)
    caption = "Further left is faster, on a logarithmic scale. Only verified runs have a mark."
    return Chart("Time from cold, by problem", caption, figure)


def _of_one(result: BenchResult) -> dict[str, Chart]:
    ran = result.runs[result.runs["build_seconds"].notna()]
    failing = ran["status"].map(lambda status: "" if status == "verified" else f" ({status})")
    ran = ran.set_axis([style.text(name) for name in ran["solver"] + failing.astype(str)])
    speed = _dots(1000 * ran[list(_TIMES)].rename(columns=_TIMES), "Milliseconds", _MS)
    errors = ran[list(_ERRORS)].rename(columns=_ERRORS).clip(lower=_EXACT)
    accuracy = _dots(errors, "Worst over all solves, relative", "%{x:.1e}")
    accuracy["layout"]["xaxis"] |= {"exponentformat": "e", "dtick": 2}
    line = {"color": style.GREY, "dash": "dash", "width": 1}
    limit = {"x0": result.tolerance, "x1": result.tolerance, "yref": "paper", "y0": 0, "y1": 1}
    accuracy["layout"]["shapes"] = [{"type": "line", "line": line, **limit}]
    return {
        "speed": Chart(
            "Speed",
            "Further left is faster, on a logarithmic scale. A re-solve is the median of them all.",
            speed,
        ),
        "accuracy": Chart(
            "Accuracy",
            "Further left is more exact; an error of 0 is drawn at 1e-16. "
            "In an LP or a QP, residuals and gap pass the check left of the dashed line.",
            accuracy,
        ),
    }


def _dots(table: pd.DataFrame, axis: str, hover: str) -> dict[str, Any]:
    """A line for each solver, and on it a mark for each column."""
    traces = [
        {
            "type": "scatter",
            "mode": "markers",
            "name": name,
            "x": column.to_numpy(),
            "y": list(table.index),
            "marker": {"symbol": symbol, "color": colour, "size": 11, "line": {"width": 2}},
            "hovertemplate": hover,
        }
        for (name, column), symbol, colour in zip(table.items(), cycle(_SYMBOLS), cycle(_COLOURS))
        if column.notna().any()
    ]
    layout = style.layout(
        axis,
        height=130 + 36 * max(len(table), 1),
        showlegend=True,
        xaxis={"type": "log", "dtick": 1},
        yaxis={"type": "category", "autorange": "reversed"},
    )
    return {"data": traces, "layout": layout}

"""Figures for `apcopt bench`: each solver's speed, and its accuracy."""

from typing import Any

import pandas as pd

from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.studies.bench.result import BenchResult

_TIMES = {"build_seconds": "Build", "first_seconds": "First solve", "resolve_seconds": "Re-solve"}
_ERRORS = {
    "primal_residual": "Primal residual",
    "dual_residual": "Dual residual",
    "gap": "Gap",
    "objective_error": "Objective error",
    "price_error": "Price error",
}
_SYMBOLS = ("square-open", "diamond-open", "circle", "x-thin-open", "cross-thin-open")
_EXACT = 1e-16  # where an error of 0 is drawn


def charts(result: BenchResult) -> dict[str, Chart]:
    ran = result.runs[result.runs["build_seconds"].notna()]
    failing = ran["status"].map(lambda status: "" if status == "verified" else f" ({status})")
    ran = ran.set_axis([style.text(name) for name in ran["solver"] + failing.astype(str)])
    speed = _dots(1000 * ran[list(_TIMES)].rename(columns=_TIMES), "Milliseconds", "%{x:,.3~r} ms")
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
        for (name, column), symbol, colour in zip(
            table.items(), _SYMBOLS, style.PALETTE, strict=False
        )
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

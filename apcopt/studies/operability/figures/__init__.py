"""Figures of the operability study."""

import math
from typing import Any

import pandas as pd

from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.studies.operability.figures.sets import set_charts
from apcopt.studies.operability.result import OperabilityResult


def charts(result: OperabilityResult) -> dict[str, Chart]:
    """The sets, each CV's ranges, and the MVs at the worst disturbance."""
    found = set_charts(result)
    intervals = result.intervals[result.intervals.held == "interval"]
    if len(intervals) and math.isfinite(result.scale):
        found["ranges"] = _ranges(intervals, result.operable)
    # An MV without two distinct limits has no range to be a share of.
    mvs = result.mvs[(result.mvs.high - result.mvs.low).between(0, math.inf, inclusive="neither")]
    if len(mvs) or not found:
        found["mvs"] = _mvs(mvs)
    return found


def _ranges(table: pd.DataFrame, operable: bool) -> Chart:
    allowed = table.allowed_low, table.allowed_high
    needed = style.tint(style.BLUE if operable else style.RED, 0.55)
    data = [
        _bars("Allowed", *allowed, allowed, style.GRID, 0.8),
        _bars("Needed (AOIS)", table.low, table.high, allowed, needed, 0.55),
    ]
    if table.tightest_low.notna().all():
        tightest = table.tightest_low, table.tightest_high
        data.append(_bars("Tightest", *tightest, allowed, style.INK, 0.2))
    return Chart(
        "Needed against allowed range",
        "The needed ranges are the allowed ones scaled alike about their centres. The tightest "
        "also draw in each limit that does not set that scale. Either set holds for every "
        "expected disturbance; a bar beyond a dotted line needs more than its limit allows.",
        {"data": data, "layout": _layout(table.index, "Share of the allowed range")},
    )


def _mvs(mvs: pd.DataFrame) -> Chart:
    limits = mvs.low, mvs.high
    setting = {
        "type": "scatter",
        "mode": "markers",
        "name": "At the worst disturbance",
        "x": _share(mvs.worst, limits),
        "y": [style.text(name) for name in mvs.index],
        "customdata": mvs.worst.to_numpy(),
        "marker": {"color": style.BLUE, "size": 11, "symbol": "diamond"},
        "hovertemplate": "%{y}: %{customdata:.6g}<extra></extra>",
    }
    return Chart(
        "The MVs at the worst disturbance",
        "One setting of the MVs that does the best that can be done. An MV on a dotted line is "
        "at its limit. Only MVs with two limits are shown.",
        {
            "data": [_bars("Available", *limits, limits, style.GRID, 0.6), setting],
            "layout": _layout(mvs.index, "Share of the available range"),
        },
    )


def _share(values: pd.Series, limits: tuple[pd.Series, pd.Series]) -> Any:
    low, high = limits
    return (100 * (values - low) / (high - low)).to_numpy()


def _bars(
    name: str,
    low: pd.Series,
    high: pd.Series,
    limits: tuple[pd.Series, pd.Series],
    colour: str,
    width: float,
) -> dict[str, Any]:
    return {
        "type": "bar",
        "orientation": "h",
        "name": name,
        "y": [style.text(name) for name in low.index],
        "base": _share(low, limits),
        "x": _share(high, limits) - _share(low, limits),
        "width": width,
        "marker": {"color": colour, "line": {"color": colour, "width": 1}},
        "customdata": pd.concat([low, high], axis=1).to_numpy(),
        "hovertemplate": "%{y}: %{customdata[0]:.6g} to %{customdata[1]:.6g}",
    }


def _layout(names: pd.Index, title: str) -> dict[str, Any]:
    line = {"color": style.GREY, "width": 1, "dash": "dot"}
    return style.layout(
        title,
        barmode="overlay",
        height=130 + 28 * len(names),
        xaxis={"ticksuffix": "%", "showgrid": False},
        yaxis={"type": "category", "autorange": "reversed", "showgrid": False, "dtick": 1},
        shapes=[
            {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": line}
            for x in (0, 100)
        ],
    )

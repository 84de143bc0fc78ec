"""Figures of gain conditioning."""

from typing import Any

import numpy as np
import pandas as pd

from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.report.style import layout, text
from apcopt.studies.condition.matrix import SCALING
from apcopt.studies.condition.result import ConditionResult

_MOST_PAIRS = 25
_ROOM_FOR_NUMBERS = (40, 14)  # rows and columns of a heat map
_COLOURS = [[0.0, style.SKY], [0.5, "#ffffff"], [1.0, style.ORANGE]]  # light, under numbers


def charts(result: ConditionResult) -> dict[str, Chart]:
    """The figures of the gains, their pairs and their repair."""
    found = {"gains": _gains(result)}
    if len(result.changes):
        found["changes"] = _changes(result)
    if len(result.pairs):
        found["pairs"] = _pairs(result)
    if result.jumps is not None and len(result.jumps):
        found["jumps"] = _jumps(result.jumps)
    return {**found, "rga": _rga(result)}


def _gains(result: ConditionResult) -> Chart:
    figure = _heat_map(result.scaled, 1.0, "{:.3g}", "Scaled gain")
    rows, columns = np.nonzero(result.offending.to_numpy())
    # One line draws every frame; None lifts the pen between them.
    ring = np.array([[-1, 1, 1, -1, -1, np.nan], [-1, -1, 1, 1, -1, np.nan]]) * 0.44
    figure["data"].append(
        {
            "type": "scatter",
            "mode": "lines",
            "x": (columns[:, None] + ring[0]).ravel(),
            "y": (rows[:, None] + ring[1]).ravel(),
            "line": {"color": style.INK, "width": 2 if _has_room(result.scaled) else 0.7},
            "hoverinfo": "skip",
            "showlegend": False,
        }
    )
    marks = "A frame marks each gain of a near-collinear pair. " if len(rows) else ""
    return Chart("The gains before the repair", f"{marks}Scaling: {SCALING}.", figure)


def _changes(result: ConditionResult) -> Chart:
    percent = 100 * (result.gains / result.original - 1).fillna(0.0)
    return Chart(
        "The change of each gain",
        f"In percent of the gain; blank where it stays. The bound is {result.change_limit:.2%}.",
        _heat_map(percent, 100 * result.change_limit, "{:+.2f}%", "Change, %"),
    )


def _rga(result: ConditionResult) -> Chart:
    before, after = result.matrix.rga.round(9), result.matrix_after.rga.round(9)
    size = max(float(np.abs(before.to_numpy()).max()), 1.0)
    figure = _heat_map(before, size, "{:.3g}", "RGA")
    caption = (
        "Large elements show CVs that the MVs can hardly set apart. Unless the matrix is square "
        "and regular, this uses the pseudo-inverse and depends on the typical-move scaling."
    )
    if len(result.changes):
        caption = f"Before the repair, then after it; the colours are those of before. {caption}"
        arrows = _cells(before, "{:.3g}") + " → " + _cells(after, "{:.3g}")
        figure["data"][0]["text"] = arrows.where((before != 0) | (after != 0), "").to_numpy()
        if 2 * arrows.shape[1] > _ROOM_FOR_NUMBERS[1]:
            figure["data"][0]["texttemplate"] = ""
    return Chart("The relative gain array", caption, figure)


def _pairs(result: ConditionResult) -> Chart:
    pairs = result.pairs.head(_MOST_PAIRS)
    places = np.arange(len(pairs))
    names = zip(pairs.cvs, pairs.mvs, strict=True)
    labels = [f"{text(', '.join(cvs))}<br>{text(', '.join(mvs))}" for cvs, mvs in names]
    collinear = (pairs.outcome == "collinear").to_numpy()
    wrong = set(zip(result.reversed.cvs, result.reversed.mvs, strict=True))
    turned = np.array([pair in wrong for pair in zip(pairs.cvs, pairs.mvs, strict=True)])
    apart = ~collinear & ~turned
    edge = 2.5 * max(pairs.rga.max(), result.rga)  # where collinear pairs are drawn
    ticks = [m * 10**e for e in range(10) for m in (1, 3) if m * 10**e < edge / 1.8]
    data = [
        _dots("Before", pairs.rga, places, style.RED, "circle"),
        _dots("After: apart", pairs.rga_after[apart], places[apart], style.BLUE, "square"),
        _dots("After: reversed", pairs.rga_after[turned], places[turned], style.INK, "x"),
        _dots(
            "After: collinear", [edge] * collinear.sum(), places[collinear], style.GREEN, "diamond"
        )
        | {"hovertemplate": "collinear<extra></extra>"},
    ]
    threshold = {"type": "line", "x0": result.rga, "x1": result.rga, "y0": 0, "y1": 1}
    figure_layout = layout(
        "RGA number",
        height=130 + 36 * len(pairs),
        xaxis={
            "type": "log",
            "tickvals": [*ticks, edge],
            "ticktext": [*(f"{tick:,}" for tick in ticks), "collinear"],
        },
        yaxis=_named_axis(labels, reverse=True) | {"showgrid": True, "tickfont": {"size": 11}},
        shapes=[threshold | {"yref": "paper", "line": {"color": style.GREY, "dash": "dash"}}],
    )
    which = "Each" if len(pairs) == len(result.pairs) else f"The worst {len(pairs)}. Each"
    return Chart(
        "The RGA number of each pair, before and after",
        f"{which} pair ends collinear, so that the optimizer gives up setting its two CVs apart, "
        f"or at or under the dashed threshold of {result.rga:g}, so that small moves do it.",
        {"data": data, "layout": figure_layout},
    )


def _dots(name: str, x: Any, y: np.ndarray, colour: str, symbol: str) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": np.asarray(x, dtype=float),
        "y": y,
        "marker": {"color": colour, "size": 10, "symbol": symbol},
        "hovertemplate": "%{x:.4g}",
    }


def _jumps(jumps: pd.DataFrame) -> Chart:
    data = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": 100 * jumps[f"jump{when}"].to_numpy(),
            "y": np.arange(len(jumps)),
            "text": [text(mv) for mv in jumps[f"mv{when}"]],
            "textposition": "outside",
            "cliponaxis": False,
            "marker": {"color": colour},
            "hovertemplate": "%{text}: %{x:.3g}% of its span",
        }
        for name, when, colour in (("Before", "", style.RED), ("After", "_after", style.BLUE))
    ]
    labels = [text(f"{name} {side}") for name, side in zip(jumps.name, jumps.side, strict=True)]
    return Chart(
        "How far the targets jump",
        "Each limit is moved by 1% of its span, up and down, and the optimizer is solved again. "
        "A bar is the largest move of any MV's target, and names that MV.",
        {
            "data": data,
            "layout": layout(
                "Move of the MV's target, % of its span",
                height=130 + 44 * len(jumps),
                margin={"r": 110},
                yaxis=_named_axis(labels, reverse=True),
            ),
        },
    )


def _heat_map(table: pd.DataFrame, size: float, form: str, title: str) -> dict[str, Any]:
    """Zeros are blank. Rows and columns go by number, so that frames can be drawn on them."""
    rows, columns = [text(name) for name in table.index], [text(name) for name in table.columns]
    values = table.to_numpy()
    names = np.array([[f"{row} / {column}" for column in columns] for row in rows], dtype=object)
    trace = {
        "type": "heatmap",
        "z": values,
        "zmin": -size,
        "zmax": size,
        "colorscale": _COLOURS,
        "colorbar": {"title": {"text": title}, "thickness": 12},
        "text": _cells(table, form).where(table != 0, "").to_numpy(),
        "texttemplate": "%{text}" if _has_room(table) else "",
        "textfont": {"size": 11, "color": style.INK},
        "customdata": np.where(values != 0, names, ""),
        "hovertemplate": "%{customdata} %{text}<extra></extra>",
        "xgap": 1,
        "ygap": 1,
    }
    figure_layout = layout(
        height=min(140 + 32 * len(rows), 1050),
        margin={"t": 64, "b": 16},
        plot_bgcolor=style.GRID,
        xaxis=_named_axis(columns, most=50) | {"side": "top"},
        yaxis=_named_axis(rows, reverse=True),
    )
    return {"data": [trace], "layout": figure_layout}


def _cells(table: pd.DataFrame, form: str) -> pd.DataFrame:
    return (table + 0.0).map(form.format)


def _has_room(table: pd.DataFrame) -> bool:
    return bool(np.less_equal(table.shape, _ROOM_FOR_NUMBERS).all())


def _named_axis(labels: list[str], reverse: bool = False, most: int = 70) -> dict[str, Any]:
    every = -(-len(labels) // most)
    ends = [-0.5, len(labels) - 0.5]
    return {
        "tickvals": list(range(0, len(labels), every)),
        "ticktext": labels[::every],
        "range": ends[::-1] if reverse else ends,
        "showgrid": False,
    }

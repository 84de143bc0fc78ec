"""Figures of a plant test design."""

from typing import Any

import numpy as np
import pandas as pd

from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.studies.design.result import DesignResult

_COLOURS = {"icmin": style.BLUE, "km": style.ORANGE, "prbs": style.GREEN, "d-optimal": style.PURPLE}
_SHOWN_SAMPLES = 31
_MOST_SAMPLES = 1023
_MOST_STRETCHES = 1500
_MOST_PANELS = 12
_DOTTED = {"color": style.GREY, "width": 1, "dash": "dot"}
_LOG = {"type": "log", "dtick": "D2", "tickformat": ",.2~r"}


def charts(result: DesignResult) -> dict[str, Chart]:
    found = {
        "probability": _probability(result),
        "gain_error": _gain_error(result),
        "schedule": _trends(result, result.schedule, "Schedule", "The MV setpoints to enter."),
        "response": _response(result),
        "signals": _signals(result),
    }
    if result.loop is not None:
        found["loop"] = _loop(result.loop)
    return found


def _curve(name: str, x: Any, y: Any, chosen: str, hover: str) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "legendgroup": name,
        "x": np.asarray(x),
        "y": np.asarray(y),
        "line": {"color": _COLOURS[name], "width": 3 if name == chosen else 1.5},
        "hovertemplate": f"%{{x:,}} samples: %{{y:{hover}}}",
    }


def _level(y: float, axis: str = "", line: dict[str, Any] = _DOTTED) -> dict[str, Any]:
    place = {"xref": f"x{axis} domain", "x0": 0, "x1": 1, "yref": f"y{axis}", "y0": y, "y1": y}
    return {"type": "line", **place, "line": line}


def _probability(result: DesignResult) -> Chart:
    data = [
        _curve(str(name), rows.samples, rows.probability, result.design, ".1%")
        for name, rows in result.simulation.groupby("design", sort=False)
    ]
    designs = result.designs
    marks = {"type": "scatter", "mode": "markers", "hovertemplate": "%{x:,} samples"}
    data += [
        {
            **marks,
            "name": "guaranteed length",
            "x": designs.samples.to_numpy(dtype=float),
            "y": np.full(len(designs), result.confidence),
            "marker": {"symbol": "diamond", "size": 10, "color": [*designs.design.map(_COLOURS)]},
        },
        {
            **marks,
            "name": "this schedule",
            "x": [result.length],
            "y": [result.probability],
            "marker": {"symbol": "star", "size": 13, "color": style.INK},
        },
    ]
    frame = style.layout(
        "Test length (samples)",
        "Probability of integral controllability",
        xaxis={**_LOG, "dtick": "D2" if designs.samples.max() < 1e4 else 1},
        yaxis={"range": [0, 1.04], "tickformat": ".0%"},
        shapes=[_level(result.confidence)],
    )
    caption = (
        f"Each line is the share of {result.runs:,} simulated tests with random signals that gave "
        "a safe model. The diamonds are the lengths that guarantee it. The schedule can lie above "
        "its line, since its signals are uncorrelated by construction."
    )
    return Chart("How long to test", caption, {"data": data, "layout": frame})


def _gain_error(result: DesignResult) -> Chart:
    data = []
    finite = result.simulation[np.isfinite(result.simulation.gain_error_high)]
    for name, rows in finite.groupby("design", sort=False):
        band = {
            "type": "scatter",
            "mode": "none",
            "x": np.concatenate([rows.samples, rows.samples[::-1]]),
            "y": np.concatenate([rows.gain_error_low, rows.gain_error_high[::-1]]),
            "fill": "toself",
            "fillcolor": style.tint(_COLOURS[str(name)], 0.13),
            "legendgroup": name,
            "showlegend": False,
            "hoverinfo": "skip",
        }
        data += [band, _curve(str(name), rows.samples, rows.gain_error, result.design, ".3~p")]
    frame = style.layout(
        "Test length (samples)", "Gain error", xaxis=_LOG, yaxis={**_LOG, "tickformat": ".2~p"}
    )
    caption = (
        "The size of the error in the estimated gains, as a share of the gain matrix: the median "
        "run, and the band that holds 80% of the runs."
    )
    return Chart("Gain errors", caption, {"data": data, "layout": frame})


def _response(result: DesignResult) -> Chart:
    title, transient = "Expected response", result.transient
    if transient is None:
        caption = "Where the CVs settle, without noise. Peaks on the way are not known."
        return _trends(result, result.response, title, caption)
    caption = "The CVs from moment to moment, without noise, until at rest after the test."
    return _trends(result, transient, title, caption, held=False)


def _outline(hours: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fewer points, with every peak: the lowest and the highest of each short stretch."""
    width = -(-len(values) // _MOST_STRETCHES)
    stretches = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    starts = width * np.arange(len(stretches))
    kept = np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))
    return hours[kept], values[kept]


def _trends(
    result: DesignResult, table: pd.DataFrame, title: str, caption: str, held: bool = True
) -> Chart:
    """A panel for each variable; those nearest a limit, where there are too many."""
    excursions = result.plan.excursions.loc[table.columns[1:]]
    shown = excursions[excursions.index.isin(excursions.fit.nsmallest(_MOST_PANELS).index)]
    samples = min(len(table), _MOST_SAMPLES) if held else len(table)
    hours = table.iloc[:samples, 0].to_numpy() / 60
    data, shapes, notes = [], [], []
    axes: dict[str, Any] = {}
    for place, (name, row) in enumerate(shown.iterrows()):
        axis = str(place + 1) if place else ""
        values = table.iloc[:samples, 1:][name].to_numpy()
        if held:
            x, y = np.append(hours, hours[-1] + result.hold / 60), np.append(values, values[-1])
        else:
            x, y = _outline(hours, values)
        data.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": style.text(name),
                "x": x,
                "y": y,
                "yaxis": f"y{axis}",
                "line": {
                    "shape": "hv" if held else "linear",
                    "width": 1.5,
                    "color": style.RED if row.crosses else style.BLUE,
                },
            }
        )
        reach = 3 * max(row.highest - row.value, row.value - row.lowest)
        near = [limit for limit in (row.low, row.high) if abs(limit - row.value) <= reach]
        marks = [
            (row.value, _DOTTED),
            *((limit, {**_DOTTED, "color": style.RED, "dash": "dash"}) for limit in near),
        ]
        shapes += [{**_level(y, axis, line), "xref": "x domain"} for y, line in marks]
        top = 1 - place / len(shown)
        # Above the panel: along its axis, a tag's name runs into the next.
        label = style.text(name) + (f", {style.text(row.units)}" if row.units else "")
        spot = {"xref": "paper", "x": 0, "yref": f"y{axis} domain", "y": 1, "yanchor": "bottom"}
        notes.append({"text": label, "showarrow": False, "xanchor": "left", **spot})
        domain = [max(top - 1 / len(shown), 0), top - 0.28 / len(shown)]
        axes[f"yaxis{axis}"] = {"domain": domain, "nticks": 4}
    frame = style.layout(
        "Hours from the start",
        height=110 + 95 * len(shown),
        annotations=notes,
        showlegend=False,
        shapes=shapes,
        xaxis={"anchor": f"y{len(shown) if len(shown) > 1 else ''}"},
        **axes,
    )
    caption += " Dotted lines are present values, and dashed lines the limits that are near."
    if len(shown) < len(excursions) or samples < len(table):
        caption += f" This shows {len(shown)} of {len(excursions)}"
        caption += f", for {samples:,} samples." if held else "."
    return Chart(title, caption, {"data": data, "layout": frame})


def _signals(result: DesignResult) -> Chart:
    """The paper's figures 1 and 3: the same signals through every design."""
    setup, signals = result.plan.setup, result.plan.signals[:_SHOWN_SAMPLES]
    spread = {name: setup.response @ factor for name, factor in result.factors.items()}
    largest = np.max([np.linalg.norm(rows, axis=1) for rows in spread.values()], axis=0)
    bound = np.sqrt(setup.variables.max_variance.to_numpy())
    unit = np.where(np.isfinite(bound), bound, np.where(largest > 0, largest, 1.0))
    data, shapes, notes, count = [], [], [], len(spread)
    axes: dict[str, Any] = {}
    for column, (design, rows) in enumerate(spread.items()):
        moves = signals @ (rows / unit[:, None]).T
        for level, kind in enumerate(("MV", "CV")):
            place = level * count + column
            axis = str(place + 1) if place else ""
            members = np.flatnonzero(setup.variables.kind == kind)[:_MOST_PANELS]
            data += [
                {
                    "type": "scatter",
                    "mode": "lines",
                    "name": style.text(setup.variables.index[k]),
                    "legendgroup": str(k),
                    "showlegend": column == 0,
                    "y": moves[:, k].round(4),
                    "xaxis": f"x{axis}",
                    "yaxis": f"y{axis}",
                    "line": {
                        "shape": "hv",
                        "width": 1,
                        "color": style.PALETTE[order % len(style.PALETTE)],
                    },
                }
                for order, k in enumerate(members)
            ]
            shapes += [_level(side, axis, {**_DOTTED, "color": style.INK}) for side in (-1, 1)]
            axes[f"xaxis{axis}"] = {
                "domain": [column / count, (column + 0.9) / count],
                "anchor": f"y{axis}",
                "title": {"text": "Sample" if level else ""},
                "showticklabels": bool(level),
            }
            axes[f"yaxis{axis}"] = {
                "domain": [0, 0.44] if level else [0.49, 0.93],
                "anchor": f"x{axis}",
                "title": {"text": "" if column else f"{kind}s"},
                "showticklabels": not column,
                **({"matches": f"y{count + 1}" if level else "y"} if column else {}),
            }
        middle = {"xref": "paper", "yref": "paper", "x": (column + 0.45) / count, "y": 0.99}
        notes.append({"text": design, "showarrow": False, "xanchor": "center", **middle})
    frame = style.layout(height=480, shapes=shapes, annotations=notes, **axes)
    caption = (
        "The same signals through each design. Moves are in units of the largest standard "
        "deviation allowed (dotted), or for a variable with no bound, of the largest in any design."
    )
    return Chart("The designs side by side", caption, {"data": data, "layout": frame})


def _loop(loop: pd.DataFrame) -> Chart:
    line = {"type": "scatter", "mode": "lines+markers", "x": loop.samples.to_numpy()}
    symbols = np.where(loop.controllable, "circle", "x").tolist()
    data = [
        {**line, "name": "error ratio", "y": loop.ratio.to_numpy(), "line": {"color": style.BLUE}},
        {
            **line,
            "name": "true gain error",
            "y": loop.gain_error.to_numpy(),
            "line": {"color": style.ORANGE},
            "marker": {"symbol": symbols, "size": 9},
        },
    ]
    frame = style.layout("Samples so far", xaxis=_LOG, yaxis=_LOG, shapes=[_level(1)])
    caption = (
        "One simulated test on the true gains, redesigned after each stretch. The guarantee holds "
        "once the error ratio is below 1. A cross marks an estimate that was not safe."
    )
    return Chart("The adaptive loop", caption, {"data": data, "layout": frame})

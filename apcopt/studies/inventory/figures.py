"""The figures of an inventory study."""

from typing import Any

import numpy as np
import pandas as pd

from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.report.style import text
from apcopt.report.words import number
from apcopt.studies.inventory.result import InventoryResult
from apcopt.studies.inventory.simulation import faults
from apcopt.studies.inventory.tuning import flow_size

_PANEL, _GAP, _MARGINS = 105, 28, 100  # pixels
_LIMIT = {"color": style.RED, "width": 1, "dash": "dash"}
_ACTUAL = {"color": style.BLUE, "width": 2}
_BELIEVED = {"color": style.ORANGE, "width": 2, "dash": "dot"}

Line = tuple[str, pd.Series, dict[str, Any]]  # its name in the legend, its values, its look


def charts(result: InventoryResult) -> dict[str, Chart]:
    """Levels, flows, disturbances and bottlenecks over time, and the rivals' scores."""
    found = {
        "levels": _levels(result),
        "flows": _flows(result),
        "disturbances": _disturbances(result),
        "bottleneck": _bottleneck(result),
    }
    if result.comparison is not None:
        found["comparison"] = _comparison(result, result.comparison)
    return found


def _levels(result: InventoryResult) -> Chart:
    panels = {
        name: [
            ("Level", result.levels[name], _ACTUAL),
            ("Limits", _constant(result, tank["low"]), _LIMIT),
            ("Limits", _constant(result, tank["high"]), _LIMIT),
        ]
        for name, tank in result.network.tanks.to_dict("index").items()
    }
    return Chart(
        "Levels",
        "True levels. Before a lasting bottleneck they should end high, and after it low. "
        "Shading marks a leak or an inflow, or a change in the capacity of one of its flows.",
        _stack(result, panels, "linear"),
    )


def _flows(result: InventoryResult) -> Chart:
    capacity = faults(result.network)[0].set_axis(result.flows.index)
    capacity = capacity.where(capacity <= flow_size(result.network))  # the rest mean no limit
    panels = {
        name: [
            ("Delivered", _held(result, result.flows[name]), _ACTUAL),
            ("Commanded", _held(result, result.commanded[name]), _BELIEVED),
            ("True capacity, minimum", _held(result, capacity[name]), _LIMIT),
            *([("True capacity, minimum", _constant(result, least), _LIMIT)] if least else []),
        ]
        for name, least in result.network.flows["min"].items()
    }
    return Chart(
        "Flows, commanded and delivered",
        "The two part where the controller asks for more than a flow can pass: under a fault "
        "that it was not told of, or from an empty tank.",
        _stack(result, panels, "hv"),
    )


def _disturbances(result: InventoryResult) -> Chart:
    tables = [("True", result.disturbances, _ACTUAL), ("Estimated", result.estimates, _BELIEVED)]
    # Rounding keeps a panel in which nothing happens from magnifying the solver's last digits.
    digits = 6 - int(np.log10(flow_size(result.network)))
    panels = {
        name: [
            (label, _held(result, table[name].round(digits)), look)
            for label, table, look in tables
            if table is not None
        ]
        for name in result.levels
    }
    return Chart(
        "Disturbances, true and estimated" if result.estimates is not None else "Disturbances",
        "The net flow into each tank that the commands and the known events do not explain. "
        "A sound observer follows it a step behind; output and none estimate no flow.",
        _stack(result, panels, "hv"),
    )


def _bottleneck(result: InventoryResult) -> Chart:
    names, step, data = list(result.prices), result.network.step, []
    for label, prices, colour, offset in (
        ("True", result.prices, style.BLUE, -0.36),
        ("Named by the MPC", result.controller_prices, style.ORANGE, 0.0),
    ):
        if prices is None:
            continue
        steps, flows = np.nonzero(prices.notna().to_numpy())
        data.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": label,
                "y": [text(names[flow]) for flow in flows],
                "base": prices.index.to_numpy()[steps],
                "x": np.full(len(steps), step),
                "width": 0.36,
                "offset": offset,
                "marker": {"color": colour, "line": {"color": colour, "width": 0.7}},
                "customdata": prices.to_numpy()[steps, flows],
                "hovertemplate": "%{y} at %{base}: price %{customdata:.4g}",
            }
        )
    order = {"categoryarray": [text(name) for name in names], "range": [len(names) - 0.5, -0.5]}
    layout = style.layout(
        "Time",
        height=_MARGINS + 36 * max(len(names), 3),
        barmode="overlay",
        showlegend=True,
        xaxis={"range": [0, result.levels.index[-1]]},
        yaxis={"type": "category", **order},
    )
    return Chart(
        "The bottleneck",
        "The flows whose capacity would limit production if the faults in force were to last. "
        "Point at a bar for the value that each further unit through it would add.",
        {"data": data, "layout": layout},
    )


def _comparison(result: InventoryResult, scores: pd.DataFrame) -> Chart:
    labels = [text(label) for label in scores.controller]
    bars = [
        ("Production lost", result.bound - scores.production, style.BLUE),
        ("Worst level violation, %", 100 * scores.worst_violation, style.RED),
        ("Flow movement", scores.movement, style.GREY),
    ]
    if result.network.flows["min"].any():
        bars.insert(2, ("Short of minimum flows", scores.shortfall, style.ORANGE))
    data: list[dict[str, Any]] = []
    axes: dict[str, Any] = {}
    for place, (title, values, colour) in enumerate(bars, 1):
        bar = {"type": "bar", "orientation": "h", "name": title, "marker": {"color": colour}}
        data.append(
            bar | {"x": values.round(6).to_numpy(), "y": labels, "xaxis": _axis("x", place)}
        )
        domain = [(place - 1) / len(bars), (place - 0.15) / len(bars)]
        axes[_axis("xaxis", place)] = {"domain": domain, "title": {"text": title}, "zeroline": True}
    layout = style.layout(
        height=_MARGINS + 28 * len(labels),
        showlegend=False,
        yaxis={"type": "category", "autorange": "reversed"},
        **axes,
    )
    return Chart(
        "Controllers compared",
        "Shorter is better. Production lost is against the bound; if negative, it came from "
        "breaking level limits. A violation is a share of the range between a tank's limits.",
        {"data": data, "layout": layout},
    )


def _stack(result: InventoryResult, panels: dict[Any, list[Line]], shape: str) -> dict[str, Any]:
    """A panel for each tank or flow over one time axis, shaded during the events that touch it."""
    height = len(panels) * (_PANEL + _GAP)
    data: list[dict[str, Any]] = []
    axes: dict[str, Any] = {}
    shapes, notes, listed = [], [], set()
    for place, (name, lines) in enumerate(panels.items(), 1):
        axis, top = _axis("y", place), 1 - ((place - 1) * (_PANEL + _GAP) + _GAP) / height
        axes[_axis("yaxis", place)] = {
            "domain": [max(top - _PANEL / height, 0), top],
            "title": {"text": text(name)},
            "rangemode": "tozero",
        }
        for label, values, look in lines:
            points = {"x": values.index.to_numpy(), "y": values.to_numpy(), "yaxis": axis}
            legend = {"name": label, "legendgroup": label, "showlegend": label not in listed}
            line = {"type": "scatter", "mode": "lines", "line": look | {"shape": shape}}
            data.append(line | points | legend)
            listed.add(label)
        for row, (start, end, words) in enumerate(_events(result, name)):
            on_panel = {"xref": "x", "yref": f"{axis} domain"}
            box = {"type": "rect", "x0": start, "x1": end, "y0": 0, "y1": 1, "layer": "below"}
            shade = {"fillcolor": style.tint(style.GREY, 0.14), "line": {"width": 0}}
            shapes.append(on_panel | box | shade)
            spot = {"x": start, "y": 1, "xanchor": "left", "yanchor": "bottom"}
            note = {"text": words, "showarrow": False, "font": {"size": 10}, "borderpad": 0}
            notes.append(on_panel | spot | note | {"yshift": 11 * (row % 2)})
    time = {"anchor": _axis("y", len(panels)), "range": [0, result.levels.index[-1]]}
    layout = style.layout(
        "Time",
        height=height + _MARGINS,
        legend={"y": 1},
        xaxis=time,
        shapes=shapes,
        annotations=notes,
        **axes,
    )
    return {"data": data, "layout": layout}


def _events(result: InventoryResult, name: str) -> list[tuple[float, float, str]]:
    """Start, end and wording of the events of a flow, or of a tank and its flows."""
    network, flows = result.network, result.network.flows
    near = {name, *flows.index[(flows["from"] == name) | (flows.to == name)]}
    found = []
    for event in network.events.sort_values("start").to_dict("records"):
        if (event["flow"] or event["tank"]) in near and event["start"] < network.steps:
            if event["flow"]:
                words = f"{text(event['flow'])} ≤ {number(event['max'])}"
            else:
                kinds = [kind for kind in ("leak", "inflow") if not np.isnan(event[kind])]
                words = ", ".join(f"{kind} {number(event[kind])}" for kind in kinds)
            start, end = event["start"], min(event["end"], network.steps)
            words += "" if event["known"] else ", unknown"
            found.append((network.step * start, network.step * end, words))
    return found


def _held(result: InventoryResult, values: pd.Series) -> pd.Series:
    """A flow holds until the next step, so its last value is drawn on to the end."""
    return values.reindex(result.levels.index, method="ffill")


def _constant(result: InventoryResult, value: float) -> pd.Series:
    return pd.Series(value, index=result.levels.index[[0, -1]])


def _axis(stem: str, place: int) -> str:
    return stem if place == 1 else f"{stem}{place}"

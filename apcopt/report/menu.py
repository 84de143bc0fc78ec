"""A figure with a menu that swaps one view of it for another."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from apcopt.report import style

# A menu takes the legend's usual place, above the plot.
CORNER = {
    "x": 0,
    "xanchor": "left",
    "y": 1,
    "yanchor": "bottom",
    "pad": {"b": 8},
    "bgcolor": "white",
    "bordercolor": style.LIGHT,
}
LEGEND_BELOW = {"y": 0, "yref": "container", "yanchor": "bottom"}


@dataclass(frozen=True)
class View:
    """The views of one figure have like traces, which differ only in `x`, `y` and `text`."""

    data: list[dict[str, Any]]
    layout: dict[str, Any]  # what differs, by Plotly's paths, such as "xaxis.range"


def with_menu(views: Mapping[str, View], layout: dict[str, Any]) -> dict[str, Any]:
    """The figure of the first view. `views` are keyed by their labels, as plain text."""
    first = next(iter(views.values()))
    for path, value in first.layout.items():
        *parents, key = path.split(".")
        place = layout
        for parent in parents:
            place = place.setdefault(parent, {})
        place[key] = value
    if len(views) > 1:
        buttons = [
            {"label": style.text(label), "method": "update", "args": [_points(view), view.layout]}
            for label, view in views.items()
        ]
        layout["updatemenus"] = [{**CORNER, "buttons": buttons}]
    return {"data": first.data, "layout": layout}


def _points(view: View) -> dict[str, list[Any]]:
    return {key: [trace.get(key) for trace in view.data] for key in ("x", "y", "text")}

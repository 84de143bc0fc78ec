"""Each clamped variable over time, between its real and its ideal limits."""

from typing import Any

import numpy as np
import pandas as pd

from apcopt.controller.samples import mode_table
from apcopt.plant.frames import by_row
from apcopt.plant.history import MODE, History, Key
from apcopt.plant.plant import Plant
from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.report.menu import LEGEND_BELOW, View, with_menu
from apcopt.report.style import text
from apcopt.studies.audit.figures.clock import CELLS, Points, TimeAxis

_PANELS = 5  # the costliest variables are all in view; a menu offers the rest
_PANEL, _GAP = 120, 36  # pixels
_MENU_POINTS = 60_000  # about 2 MB of the page
_REAL = {"shape": "hv", "color": style.ORANGE, "width": 3.5}
_IDEAL = {"shape": "hv", "color": style.INK, "width": 1.2, "dash": "dash"}
_VALUE = {"shape": "hv", "color": style.BLUE, "width": 1.4}
_DENSE_VALUE = {"shape": "hv", "color": style.tint(style.BLUE, 0.7), "width": 0.7}

Sides = dict[str, list[str]]  # variable -> its sides that were clamped; the costliest first


def trend_charts(plant: Plant, history: History, totals: pd.DataFrame) -> dict[str, Chart]:
    fields = by_row(plant.mvs) | by_row(plant.cvs)
    clamped: Sides = {}
    for name, side in zip(totals.name, totals.side, strict=True):
        if name in fields:  # a limit that was added to the model has no trend
            clamped.setdefault(name, []).append(side)
    trends = [_Trend(name, sides, fields[name], plant, history) for name, sides in clamped.items()]
    found = {}
    if trends:
        found["trends"] = _stacked(trends[:_PANELS], TimeAxis(history))
    if trends[_PANELS:]:
        found["more_trends"] = _in_a_menu(trends[_PANELS:], history)
    return found


class _Trend:
    def __init__(
        self, name: str, sides: list[str], fields: dict[str, Any], plant: Plant, history: History
    ) -> None:
        def state(field: str) -> np.ndarray:
            return history.columns.get((name, field), np.broadcast_to(fields[field], len(history)))

        words = f"{name}  {fields['description']}".strip()
        self.label = words + (f" ({fields['units']})" if fields["units"] else "")
        self._value = state("value")
        self._active = state("active").astype(bool)
        self._real = [state(side) for side in sides]
        self._ideal = [_ideal(plant, history, (name, f"ideal_{side}"), fields) for side in sides]

    def traces(self, clock: TimeAxis) -> list[dict[str, Any]]:
        # Out of service, a reading may be a stand-in for a bad one.
        value = np.where(self._active, self._value, np.inf)
        ends = clock.stamps([clock.begin, clock.end, clock.end])
        levels = [
            clock.extremes(y) if np.ndim(y) else {"x": ends, "y": np.array([y, y, np.nan])}
            for y in self._ideal
        ]
        lines = [
            ("Limit in force", [clock.extremes(real) for real in self._real], _REAL),
            ("Ideal limit", levels, _IDEAL),
            ("Value", [clock.extremes(value)], _DENSE_VALUE if clock.thinned else _VALUE),
        ]
        return [
            {"type": "scatter", "mode": "lines", "name": name, "line": look, **_joined(parts)}
            for name, parts, look in lines
        ]


def _ideal(plant: Plant, history: History, key: Key, fields: dict[str, Any]) -> Any:
    """A number, or one for each sample: a tag wins over a mode, and that over the plant file."""
    ideal, by_mode = fields[key[1]], mode_table(plant).get(key)
    if by_mode is not None and MODE in history.columns:
        ideal = np.where(np.isnan(by_mode), ideal, by_mode)[history.columns[MODE].astype(int)]
    if key in history.columns:
        ideal = np.where(np.isnan(history.columns[key]), ideal, history.columns[key])
    return ideal


def _joined(parts: list[Points]) -> Points:
    """Each part ends in a break, so one trace can hold both sides."""
    return {key: np.concatenate([part[key] for part in parts]) for key in "xy"}


def _stacked(trends: list[_Trend], clock: TimeAxis) -> Chart:
    height = len(trends) * (_PANEL + _GAP)
    axes: dict[str, Any] = {}
    data, titles = [], []
    for place, trend in enumerate(trends):
        number = place + 1 if place else ""
        top = 1 - (place * (_PANEL + _GAP) + _GAP) / height
        axes[f"yaxis{number}"] = {"domain": [max(top - _PANEL / height, 0), top], "nticks": 5}
        data += [
            trace | {"yaxis": f"y{number}", "legendgroup": trace["name"], "showlegend": not place}
            for trace in trend.traces(clock)
        ]
        spot = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "yanchor": "bottom"}
        titles.append({**spot, "text": f"<b>{text(trend.label)}</b>", "showarrow": False})
    layout = style.layout(
        height=height + 70,
        margin={"t": 26},
        legend={"y": 1},
        xaxis={**clock.axis(), "anchor": data[-1]["yaxis"]},
        annotations=titles,
        **axes,
    )
    caption = (
        "The costliest first. Where a value rides on a limit that stands inside the ideal one, "
        "the clamp is holding the plant back. A line breaks where there are no usable data."
    )
    return Chart(
        "The clamped variables", caption + _thinning(clock), {"data": data, "layout": layout}
    )


def _in_a_menu(trends: list[_Trend], history: History) -> Chart:
    cells = min(CELLS, max(_MENU_POINTS // (3 * len(trends)), 1))
    while True:
        clock = TimeAxis(history, cells)
        views = {
            trend.label: View(trend.traces(clock), {"yaxis.autorange": True}) for trend in trends
        }
        points = sum(len(trace["x"]) for view in views.values() for trace in view.data)
        if points <= _MENU_POINTS or cells == 1:
            break
        cells //= 2
    layout = style.layout(height=320, margin={"t": 48}, legend=LEGEND_BELOW, xaxis=clock.axis())
    title = "One more clamped variable" if len(views) == 1 else "The other clamped variables"
    caption = f"Choose one of the {len(views)}." if len(views) > 1 else f"{trends[0].label}."
    return Chart(title, caption + _thinning(clock), with_menu(views, layout))


def _thinning(clock: TimeAxis) -> str:
    return (
        f" The least and the greatest reading of every {clock.spell_words} are drawn."
        * clock.thinned
    )

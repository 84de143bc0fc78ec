"""The figures of a history: when each tag was read, and what it read."""

from typing import Any

import numpy as np
import pandas as pd

from apcopt.report import style
from apcopt.report.bars import row_axis
from apcopt.report.charts import Chart
from apcopt.report.menu import View, with_menu
from apcopt.studies.history.result import HistoryResult

_COLUMNS = 400  # about as many as can be told apart on a page
_MOST_TAGS = 150
_STATES = {
    "not yet read": "#ffffff",
    "earlier reading in force": "#cfe5f3",
    "read": style.BLUE,
    "too old": style.ORANGE,
    "bad": style.RED,
    "counted": style.GREEN,
    "not counted": style.INK,
}
_CODE = {state: code for code, state in enumerate(_STATES)}


def charts(result: HistoryResult) -> dict[str, Chart]:
    """The figures, by name."""
    if result.history is None or result.tags.empty:
        return {}
    count = min(_COLUMNS, max(result.samples + len(result.history.skipped), 1))
    if len(result.uncovered_spells) > 0 and count < _COLUMNS:
        count = min(_COLUMNS, round(count / max(_with_rows(result), 1 / _COLUMNS)))
    edges = pd.date_range(result.start, result.end, count + 1).as_unit("us")
    tags = list(result.readings)
    shown = sorted(tags, key=set(result.tag_spells.tag).__contains__, reverse=True)[:_MOST_TAGS]
    tags = [tag for tag in tags if tag in shown]
    rest = len(result.readings) - len(tags)
    more = f" The other {rest:,} tags are in tags.csv." if rest else ""
    return {
        "coverage": Chart(
            "When each tag was read",
            "The top row shows which time counts. Below it, a pale stretch has no new reading, "
            "which is usual for a limit, and a red one has a bad reading in force." + more,
            _coverage(result, tags, edges),
        ),
        "readings": Chart(
            "What each tag read",
            "Choose a tag from the menu. The line spans its good readings, and the time that is "
            "not counted is shaded.",
            _readings(result, tags, edges),
        ),
    }


def _with_rows(result: HistoryResult) -> float:
    """The share of the period outside outages, so that a column is about one scan wide."""
    lapses = result.history.lapses if result.history is not None else pd.DataFrame()
    outages = lapses[lapses["name"] == "outage"]
    if result.start is None or result.end is None or outages.empty:
        return 1.0
    return float(1 - (outages.end - outages.start).sum() / (result.end - result.start))


def _touched(spells: pd.DataFrame, edges: pd.DatetimeIndex) -> np.ndarray:
    """Which columns overlap any of these spells."""
    change = np.zeros(len(edges) + 1, dtype=int)
    if len(spells):
        np.add.at(change, edges.searchsorted(pd.DatetimeIndex(spells.start), "right") - 1, 1)
        np.add.at(change, edges.searchsorted(pd.DatetimeIndex(spells.end)), -1)
    return np.cumsum(change)[: len(edges) - 1] > 0


def _coverage(result: HistoryResult, tags: list[str], edges: pd.DatetimeIndex) -> dict[str, Any]:
    rows = [
        np.where(_touched(result.uncovered_spells, edges), _CODE["not counted"], _CODE["counted"])
    ]
    spells = dict(list(result.tag_spells.groupby(["tag", "state"])))
    for tag in tags:
        counts = result.readings[tag].index.as_unit("us").searchsorted(edges)
        row = (counts[1:] > 0).astype(int) + (np.diff(counts) > 0)
        for state in ("too old", "bad"):
            if (tag, state) in spells:
                row[_touched(spells[tag, state], edges)] = _CODE[state]
        rows.append(row)
    states = np.array(rows)
    steps = np.linspace(0, 1, len(_STATES) + 1)
    picture = {
        "type": "heatmap",
        "x": edges.tz_localize(None),
        "z": states,
        "zmin": -0.5,
        "zmax": len(_STATES) - 0.5,
        "colorscale": [
            [steps[k + end], colour] for k, colour in enumerate(_STATES.values()) for end in (0, 1)
        ],
        "showscale": False,
        "ygap": 3,
        "hovertemplate": "%{x}<extra></extra>",
    }
    legend = [
        {"type": "scatter", "mode": "markers", "x": [None], "y": [None], "name": state}
        | {"marker": {"color": colour, "symbol": "square", "size": 12}}
        for state, colour in list(_STATES.items())[1:]
        if (states == _CODE[state]).any()
    ]
    layout = style.layout(
        height=110 + 18 * max(len(rows), 5),
        showlegend=True,
        xaxis={"type": "date", "showgrid": False},
        yaxis=row_axis(["<b>Time that counts</b>", *map(style.text, tags)]),
    )
    return {"data": [picture, *legend], "layout": layout}


def _readings(result: HistoryResult, tags: list[str], edges: pd.DatetimeIndex) -> dict[str, Any]:
    views = {}
    for tag in tags:
        readings = result.readings[tag].replace([np.inf, -np.inf], np.nan)
        times, values = _outline(readings, edges)
        line = {"type": "scatter", "mode": "lines", "x": times.tz_localize(None), "y": values}
        line |= {"line": {"color": style.BLUE, "width": 1.2, "shape": "hv"}, "name": ""}
        views[tag] = View([line], {"yaxis.autorange": True})
    lost = np.flatnonzero(np.diff(_touched(result.uncovered_spells, edges), prepend=0, append=0))
    shades = [
        {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "x0": edges[first], "x1": edges[last]}
        | {"fillcolor": style.tint(style.INK, 0.15), "line": {"width": 0}}
        for first, last in lost.reshape(-1, 2)
    ]
    axis = {"type": "date", "range": [edges[0], edges[-1]]}
    return with_menu(views, style.layout(shapes=shades, xaxis=axis, margin={"t": 50}))


def _outline(readings: pd.Series, edges: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Each column's lowest, highest and last reading, in order, so that no spike is lost."""
    if len(readings) > 3 * len(edges):
        columns = edges.searchsorted(readings.index.as_unit("us"), "right")
        places = pd.Series(readings.to_numpy())
        groups = places.dropna().groupby(columns[places.notna()])
        lasts = np.flatnonzero(np.diff(columns, append=-1))
        kept = np.unique(np.concatenate([groups.idxmin(), groups.idxmax(), lasts]).astype(int))
        readings = readings.iloc[kept]
    if not len(readings):
        return edges[:0], np.empty(0)
    return readings.index.append(edges[-1:]), np.append(readings, readings.iloc[-1])

"""A map of which limits bound when, in which a clamp stands out from a design limit."""

from typing import Any

import numpy as np
import pandas as pd

from apcopt.controller.limits import label
from apcopt.plant.history import SWITCH, History
from apcopt.report import style
from apcopt.report.bars import row_axis
from apcopt.report.charts import Chart
from apcopt.studies.audit.figures.clock import TimeAxis, with_gaps
from apcopt.studies.audit.result import HistoryAudit
from apcopt.studies.audit.service import nearness

_COLUMNS, _LOOKS_EACH = 288, 4  # of the map; and the readings looked at in each, at most
_MOST_CLAMPS, _MOST_ROWS = 14, 22  # so that it prints on half a sheet
_SELDOM = 0.02  # of the time: a design limit that was reached for less has no row
_KINDS = {  # the later are drawn over the earlier
    "design": ("At its design limit", "#8fb4d1"),
    "idle": ("Clamped, not binding", "#f6d98a"),
    "binding": ("Clamped and binding", "#b3400a"),
    "off": ("Controller off", style.GREY),
}

Limit = tuple[str, str]  # a name and a side
Row = dict[str, np.ndarray]  # for some of the kinds, its share of each column's time


def binding_chart(result: HistoryAudit, history: History, clock: TimeAxis) -> Chart | None:
    """`history` has the samples of the result. Clamps come first, the costliest at the top."""
    edges = clock.edges(_COLUMNS)
    clamped = _clamps(result, clock, edges)
    design = _design_limits(result, history, clock, edges)
    most_held = sorted(design, key=lambda limit: -design[limit].mean())
    others = [k for k in most_held if k not in clamped and design[k].mean() >= _SELDOM]
    limits = [*clamped, *others][:_MOST_ROWS]
    if not limits:
        return None
    rows = [clamped.get(k, {}) | ({"design": design[k]} if k in design else {}) for k in limits]
    names = [_name(limit, result) for limit in limits]
    if result.on_share < 1:
        rows.insert(0, {"off": clock.means(1 - history.columns[SWITCH], _COLUMNS)["y"]})
        names.insert(0, "Controller")
    data = [trace for kind in _KINDS if (trace := _trace(kind, rows, clock.stamps(edges)))]
    layout = style.layout(
        height=96 + 22 * len(rows),
        showlegend=True,
        legend={"y": 1, "itemclick": False, "itemdoubleclick": False},
        xaxis={**clock.axis(), "showgrid": False},
        yaxis={**row_axis(names), "ticklabelstandoff": 6, "tickfont": {"size": 11}},
    )
    caption = (
        "A clamp that binds holds the plant short of its design. A variable at its design limit "
        "is the controller at work. Paler is for a part of the time."
    )
    if len(others) + len(result.totals) > len(limits) and len(limits) >= _MOST_CLAMPS:
        caption += " Only the costliest clamps and the limits most often reached are shown."
    return Chart("Which limits bound when", caption, with_gaps(data, layout, clock))


def _name(limit: Limit, result: HistoryAudit) -> str:
    name, side = limit
    words = result.plant.mvs.description.get(name) or result.plant.cvs.description.get(name)
    return style.text(f"{style.shortened(words or name)}, {side}")


def _trace(kind: str, rows: list[Row], edges: np.ndarray) -> dict[str, Any] | None:
    shares = np.array([row.get(kind, np.zeros(len(edges) - 1)) for row in rows]).round(2)
    if not (shares > 0).any():
        return None
    name, colour = _KINDS[kind]
    return {
        "type": "heatmap",
        "name": name,
        "x": edges,
        "y": np.arange(len(rows)),
        "z": np.where(shares > 0, shares, np.nan),
        "zmin": 0,
        "zmax": 1,
        "colorscale": [[0, style.tint(colour, 0.2)], [1, style.tint(colour, 1)]],
        "ygap": 5,
        "showscale": False,
        "showlegend": True,
        "hoverongaps": False,
        "hovertemplate": f"%{{y}}<br>%{{x}}: {name.lower()} for %{{z:.0%}}<extra></extra>",
    }


def _clamps(result: HistoryAudit, clock: TimeAxis, edges: np.ndarray) -> dict[Limit, Row]:
    """A clamp binds where its release would change the loss, or what is given up."""
    episodes = result.episodes[result.episodes.kind == "tightened"]
    by_limit = episodes.groupby(["name", "side"]).indices
    starts, ends = (clock.seconds(pd.DatetimeIndex(episodes[key])) for key in ("start", "end"))
    only_gives_up = (episodes.give_up.map(bool) & (episodes.loss == 0)).to_numpy(bool)
    limits = [k for k in zip(result.totals.name, result.totals.side, strict=True) if k in by_limit]
    rows = {}
    for limit in limits[:_MOST_CLAMPS]:
        own = by_limit[limit]
        giving_up = own[only_gives_up[own]]
        clamped = _shares(starts[own], ends[own], edges)
        binds = clock.means(result.loss[label(*limit)].to_numpy() != 0, _COLUMNS)["y"]
        binds = np.minimum(binds + _shares(starts[giving_up], ends[giving_up], edges), clamped)
        rows[limit] = {"binding": binds, "idle": clamped - binds}
    return rows


def _shares(starts: np.ndarray, ends: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How much of each column these spells fill. They are in order, and do not overlap."""
    if not len(starts):
        return np.zeros(len(edges) - 1)
    so_far = np.append(0, np.cumsum(ends - starts)).repeat(2)[1:-1]
    filled = np.interp(edges, np.column_stack([starts, ends]).ravel(), so_far)
    return np.diff(filled) / np.diff(edges)


def _design_limits(
    result: HistoryAudit, history: History, clock: TimeAxis, edges: np.ndarray
) -> dict[Limit, np.ndarray]:
    """Where each variable or its target stood at a limit that was not clamped, as was logged."""
    looks = np.linspace(edges[0], edges[-1], 2 * _LOOKS_EACH * (len(edges) - 1) + 1)[1::2]
    at = (clock.starts.searchsorted(looks, side="right") - 1).clip(min=0)

    def logged(key: tuple[str, str], default: float) -> np.ndarray:
        column = history.columns.get(key)
        return np.full(len(at), default) if column is None else column[at]

    running = (clock.starts[at] <= looks) & (looks < clock.ends[at]) & (logged(SWITCH, 1) != 0)
    episodes = result.episodes[result.episodes.kind == "tightened"]
    by_limit = episodes.groupby(["name", "side"]).indices
    starts, ends = (clock.seconds(pd.DatetimeIndex(episodes[key])) for key in ("start", "end"))
    plant, found = result.plant, {}
    scales = plant.scale.to_dict()
    for name, fields in (plant.mvs.to_dict("index") | plant.cvs.to_dict("index")).items():
        values = history.columns.get((name, "value"))
        if fields.get("ramp") or (values is None and (name, "target") not in history.columns):
            continue
        near = nearness(scales[name], None if values is None else values[:1000])
        free = running & (logged((name, "active"), fields["active"]) != 0)
        for side, sign in (("low", -1), ("high", 1)):
            where = [sign * logged((name, field), np.nan) for field in ("value", "target")]
            room = sign * logged((name, side), fields[side]) - np.fmax(*where)
            held = free & (room <= fields[f"soft_{side}"] + near)
            if (own := by_limit.get((name, side))) is not None:
                held &= starts[own].searchsorted(looks, "right") == ends[own].searchsorted(looks)
            if held.any():
                found[name, side] = held.reshape(-1, _LOOKS_EACH).mean(axis=1)
    return found

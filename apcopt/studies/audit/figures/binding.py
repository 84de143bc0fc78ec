"""A map of which limits bound when, in which a clamp stands out from a design limit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcopt.controller.limits import label
from apcopt.plant.frames import by_row
from apcopt.plant.history import SWITCH, History
from apcopt.report import style
from apcopt.report.bars import row_axis
from apcopt.report.charts import Chart
from apcopt.report.menu import LEGEND_BELOW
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


class BindingSpells(NamedTuple):
    """The episodes of one clamp, in seconds."""

    starts: np.ndarray
    ends: np.ndarray
    only_gives_up: np.ndarray  # whether it changed what was given up, at no loss


def binding_chart(result: HistoryAudit, history: History, clock: TimeAxis) -> Chart | None:
    """`history` has the samples of the result. Clamps come first, the costliest at the top."""
    edges = clock.edges(_COLUMNS)
    spells = _clamp_spells(result, clock)
    design = _design_limits(result, history, clock, edges, spells)
    worst = zip(result.totals.name, result.totals.side, strict=True)
    clamped = [limit for limit in worst if limit in spells]
    often = [limit for limit, shares in design.items() if shares.mean() >= _SELDOM]
    often.sort(key=lambda limit: -design[limit].mean())
    limits = list(dict.fromkeys([*clamped[:_MOST_CLAMPS], *often, *clamped]))
    limits, left_out = limits[:_MOST_ROWS], limits[_MOST_ROWS:]
    if not limits:
        return None
    rows = [_clamp(result, k, spells[k], clock, edges) if k in spells else {} for k in limits]
    for limit, row in zip(limits, rows, strict=True):
        row["design"] = design.get(limit, np.zeros(len(edges) - 1))
    words = result.plant.mvs.description.to_dict() | result.plant.cvs.description.to_dict()
    names = [style.text(f"{style.shortened(words.get(n) or n)}, {side}") for n, side in limits]
    if result.on_share < 1:
        rows.insert(0, {"off": clock.means(1 - history.columns[SWITCH], _COLUMNS)["y"]})
        names.insert(0, "Controller")
    data = [trace for kind in _KINDS if (trace := _trace(kind, rows, clock.stamps(edges)))]
    layout = style.layout(
        height=110 + 22 * len(rows),
        showlegend=True,
        margin={"t": 28},
        legend={
            **LEGEND_BELOW,
            "x": 0,
            "xref": "container",
            "itemclick": False,
            "itemdoubleclick": False,
        },
        xaxis={**clock.axis(), "showgrid": False},
        yaxis={
            **row_axis(names),
            "showgrid": True,
            "ticks": "",
            "ticklabelstandoff": 6,
            "tickfont": {"size": 11},
        },
    )
    caption = (
        "A clamp that binds holds the plant back; at a design limit, all is as it should be. "
        "Paler is for a part of the time."
    )
    if left_out:
        caption += " Only the costliest clamps and the limits most often reached are shown."
    return Chart("Which limits bound when", caption, with_gaps(data, layout, clock))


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


def _clamp_spells(result: HistoryAudit, clock: TimeAxis) -> dict[Limit, BindingSpells]:
    episodes = result.episodes[result.episodes.kind == "tightened"]
    starts, ends = (clock.seconds(pd.DatetimeIndex(episodes[key])) for key in ("start", "end"))
    only_gives_up = (episodes.give_up.map(bool) & (episodes.loss == 0)).to_numpy(bool)
    return {
        limit: BindingSpells(starts[own], ends[own], only_gives_up[own])
        for limit, own in episodes.groupby(["name", "side"]).indices.items()
    }


def _clamp(
    result: HistoryAudit, limit: Limit, spells: BindingSpells, clock: TimeAxis, edges: np.ndarray
) -> Row:
    """A clamp binds where its release would change the loss, or what is given up."""
    starts, ends, giving_up = spells
    clamped = _shares(starts, ends, edges)
    binds = clock.means(result.loss[label(*limit)].to_numpy() != 0, _COLUMNS)["y"]
    binds = np.minimum(binds + _shares(starts[giving_up], ends[giving_up], edges), clamped)
    return {"binding": binds, "idle": clamped - binds}


def _shares(starts: np.ndarray, ends: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How much of each column these spells fill. They are in order, and do not overlap."""
    if not len(starts):
        return np.zeros(len(edges) - 1)
    so_far = np.append(0, np.cumsum(ends - starts)).repeat(2)[1:-1]
    filled = np.interp(edges, np.column_stack([starts, ends]).ravel(), so_far)
    return np.diff(filled) / np.diff(edges)


def _design_limits(
    result: HistoryAudit,
    history: History,
    clock: TimeAxis,
    edges: np.ndarray,
    spells: dict[Limit, BindingSpells],
) -> dict[Limit, np.ndarray]:
    """Where each variable or its target stood at a limit that was not clamped, as was logged."""
    looks = np.linspace(edges[0], edges[-1], 2 * _LOOKS_EACH * (len(edges) - 1) + 1)[1::2]
    at = (clock.starts.searchsorted(looks, side="right") - 1).clip(min=0)

    def logged(key: tuple[str, str], default: float) -> np.ndarray:
        column = history.columns.get(key)
        return np.full(len(at), default) if column is None else column[at]

    running = (clock.starts[at] <= looks) & (looks < clock.ends[at]) & (logged(SWITCH, 1) != 0)
    plant, found = result.plant, {}
    scales, service = plant.scale.to_dict(), result.service
    reached = set(service.name[service.at_low + service.at_high + service.outside > 0])
    for name, fields in (by_row(plant.mvs) | by_row(plant.cvs)).items():
        values = history.columns.get((name, "value"))
        if fields.get("ramp") or (values is None and (name, "target") not in history.columns):
            continue
        if name not in reached and (name, "target") not in history.columns:
            continue
        near = nearness(scales[name], None if values is None else values[:1000])
        free = running & (logged((name, "active"), fields["active"]) != 0)
        for side, sign in (("low", -1), ("high", 1)):
            where = [sign * logged((name, field), np.nan) for field in ("value", "target")]
            room = sign * logged((name, side), fields[side]) - np.fmax(*where)
            held = free & (room <= fields[f"soft_{side}"] + near)
            if own := spells.get((name, side)):  # each spell that has begun must have ended
                held &= own.starts.searchsorted(looks, "right") == own.ends.searchsorted(looks)
            if held.any():
                found[name, side] = held.reshape(-1, _LOOKS_EACH).mean(axis=1)
    return found

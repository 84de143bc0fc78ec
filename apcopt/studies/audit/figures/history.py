"""The figures of an audit over a history."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcopt.controller.limits import label
from apcopt.plant.history import History
from apcopt.report import style
from apcopt.report.bars import bar, bar_figure, limit_names, row_axis
from apcopt.report.charts import Chart
from apcopt.report.menu import CORNER, LEGEND_BELOW
from apcopt.report.style import text
from apcopt.report.words import number
from apcopt.studies.audit.figures.binding import binding_chart
from apcopt.studies.audit.figures.by_limit import CAUSES, by_limit_chart
from apcopt.studies.audit.figures.clock import CELLS, TimeAxis, with_gaps
from apcopt.studies.audit.figures.losses import loss_chart
from apcopt.studies.audit.figures.targets import target_chart
from apcopt.studies.audit.figures.trends import trend_charts
from apcopt.studies.audit.result import HistoryAudit

_MOST_LINES = 5
_MOST_ROWS = 60  # of the timeline, so that it prints on one sheet
_MOST_SPELLS = 6000  # bars in it, about half a megabyte
_MOST_TAGS = 10
_DECADES = 5  # of the log scale; smaller losses run off its foot


def charts(result: HistoryAudit) -> dict[str, Chart]:
    history = _analysed(result)
    clock = TimeAxis(history)
    joint = (result.joint_loss, result.joint_economic_loss)
    axis = style.with_units("Loss over the period", result.plant.currency)
    first = {
        "by_limit": by_limit_chart(result, clock),
        "binding": binding_chart(result, history, clock),
    }
    folded = {
        "loss": _loss(result, clock),
        "causes": _causes(result, clock),
        "clamps": _timeline(result, clock),
        "totals": loss_chart(result.totals, joint, "Each clamp, and all together", axis),
        **trend_charts(result.plant, history, result.totals),
        "targets": target_chart(result, clock),
        "coverage": _coverage(result, clock),
        "bad_tags": _bad_tags(history.bad_tags),
    }
    found = first | {name: chart and replace(chart, folded=True) for name, chart in folded.items()}
    return {name: chart for name, chart in found.items() if chart}


def _analysed(result: HistoryAudit) -> History:
    """The history without the samples that had no solution; they are gaps like any other."""
    history = result.history
    if len(history) == result.samples:
        return history
    kept = history.times.isin(result.loss.time)
    return replace(history.take(kept), skipped=result.skipped_samples)


def _loss(result: HistoryAudit, clock: TimeAxis) -> Chart | None:
    totals = result.totals
    losses = [result.loss[name].to_numpy() for name in map(label, totals.name, totals.side)]
    named = [pair for pair in zip(limit_names(totals), losses, strict=True) if pair[1].any()]
    lines = [
        (name, values, {"color": colour, "width": 1.2 if clock.thinned else 2})
        for (name, values), colour in zip(named[:_MOST_LINES], style.PALETTE, strict=False)
    ]
    if rest := named[_MOST_LINES:]:
        others = sum(values.clip(min=0) for _, values in rest)
        name = f"{len(rest)} others, summed" if len(rest) > 1 else rest[0][0]
        lines.insert(0, (name, others, {"color": style.GREY, "width": 1}))
    joint = result.loss.joint_loss.to_numpy()
    if len(totals) > 1 and joint.any():
        lines.insert(
            0, ("All together", joint, {"color": style.LIGHT, "width": 3 if clock.thinned else 4})
        )
    if not lines:
        return None
    data = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "line": {**look, "shape": "hv"},
            **(clock.extremes(values) if values.min() < 0 else clock.peaks(values)),
        }
        for name, values, look in lines
    ]
    caption = "What each clamp cost per hour, slack penalties included."
    if clock.thinned:
        caption += f" Each step is the peak of {clock.spell_words}; loss.csv has every sample."
    scales = _scales(np.concatenate([trace["y"] for trace in data]))
    if "Log" in scales:
        caption += " The log scale cannot show a loss of zero or less: the line drops out of view."
    layout = _loss_layout(scales, clock, result.plant.currency)
    return Chart("Loss over time", caption, with_gaps(data, layout, clock))


def _causes(result: HistoryAudit, clock: TimeAxis) -> Chart | None:
    table = result.causes_over_time
    if not table.to_numpy().any():
        return None
    looks = {"limits": ("Clamped limits", style.RED), **CAUSES}
    data = [
        {
            "type": "bar",
            "name": name,
            "offset": 0,
            "marker": {"color": colour, "line": {"width": 0}},
        }
        | clock.means(table[cause].to_numpy())
        for cause, (name, colour) in looks.items()
        if cause in table and table[cause].any()
    ]
    layout = style.layout(
        y=style.with_units("Loss per hour", result.plant.currency),
        height=300,
        barmode="relative",
        showlegend=True,
        xaxis=clock.axis(),
        yaxis={"hoverformat": ",.4~r"},
    )
    caption = "All that was lost, by cause. The bars add up, and their area is the loss."
    return Chart("Causes over time", caption, {"data": data, "layout": layout}, on_page=False)


def _scales(losses: np.ndarray) -> dict[str, dict[str, Any]]:
    """The y axis for each button, the first being the one shown."""
    least, most = min(np.nanmin(losses), 0), max(np.nanmax(losses), 0)
    linear = {"type": "linear", "range": [1.05 * least, 1.05 * most], "dtick": None}
    if most <= 0:
        return {"Linear": linear}
    top = np.log10(most)
    foot = np.clip(np.log10(losses[losses > 0].min()) - 0.15, top - _DECADES, top - 1)
    ticks = "D2" if top - foot < 2.5 else 1  # 1, 2, 5, or whole decades
    return {"Log": {"type": "log", "range": [foot, top + 0.1], "dtick": ticks}, "Linear": linear}


def _loss_layout(
    scales: dict[str, dict[str, Any]], clock: TimeAxis, currency: str
) -> dict[str, Any]:
    buttons = [
        {"label": name, "method": "relayout", "args": [{f"yaxis.{k}": v for k, v in axis.items()}]}
        for name, axis in scales.items()
    ]
    return style.layout(
        y=style.with_units("Loss per hour", currency),
        height=400,
        margin={"t": 44},
        showlegend=True,
        legend=LEGEND_BELOW,
        xaxis=clock.axis(),
        yaxis={**next(iter(scales.values())), "tickformat": ",~g", "hoverformat": ",.4~r"},
        updatemenus=[{**CORNER, "type": "buttons", "direction": "right", "buttons": buttons}],
    )


def _timeline(result: HistoryAudit, clock: TimeAxis) -> Chart | None:
    limits = result.totals.head(_MOST_ROWS)
    if limits.empty:
        return None
    spells = _spells(result.episodes, limits, clock)
    names = limit_names(limits)
    kinds = [
        ("beyond", "Looser than ideal", style.PURPLE),
        ("tightened", "Tighter, at no cost alone", style.LIGHT),
        ("costly", "Tighter, at a cost", style.RED),
    ]
    data = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "y": rows.row.to_numpy(),
            "base": clock.stamps(rows.start.to_numpy()),
            "x": clock.milliseconds(rows.start.to_numpy(), rows.end.to_numpy()),
            "width": 0.6,
            "marker": {"color": colour, "line": {"color": colour, "width": 0.6}},  # never unseen
            "hovertext": [_spell_words(row) for row in rows.itertuples()],
            "hovertemplate": "From %{base|%Y-%m-%d %H:%M}: %{hovertext}<extra></extra>",
        }
        for kind, name, colour in kinds
        if len(rows := spells[spells.kind == kind])
    ]
    layout = style.layout(
        height=90 + len(limits) * int(np.clip(900 // len(limits), 15, 28)),
        barmode="overlay",
        showlegend=True,
        legend={"y": 1},
        xaxis={**clock.axis(), "showgrid": True},
        yaxis={
            **row_axis(names),
            "showgrid": True,
            "ticklabelstandoff": 6,
            "tickfont": {"size": 11},
        },
    )
    caption = "When each limit stood away from its ideal, the costliest at the top."
    if len(result.totals) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {len(result.totals)}; see episodes.csv."
    return Chart("Timeline of clamps", caption, with_gaps(data, layout, clock))


def _spells(episodes: pd.DataFrame, limits: pd.DataFrame, clock: TimeAxis) -> pd.DataFrame:
    """Episodes of one kind as one bar, where they lie too close to be told apart."""
    rows = limits[["name", "side"]].assign(row=np.arange(len(limits)))
    table = episodes.merge(rows, on=["name", "side"])
    costly = (table.kind == "tightened") & ((table.loss > 0) | table.give_up.map(bool))
    table = table.assign(
        kind=table.kind.mask(costly, "costly"),
        start=clock.seconds(pd.DatetimeIndex(table.start)),
        end=clock.seconds(pd.DatetimeIndex(table.end)),
    ).sort_values(["row", "kind", "start"])
    apart = table.start - table.groupby(["row", "kind"]).end.shift()
    least = clock.spell
    while (fresh := ~(apart < least)).sum() > _MOST_SPELLS:
        least *= 2
    fields = {"row": "first", "kind": "first", "start": "first", "end": "last", "real": "last"}
    fields |= {"ideal": "last", "hours": "sum", "loss": "sum", "name": "size"}
    return table.groupby(fresh.cumsum()).agg(fields).rename(columns={"name": "episodes"})


def _spell_words(spell: Any) -> str:
    what = f"{spell.episodes} episodes" if spell.episodes > 1 else f"at {number(spell.real, 6)}"
    return f"{what}, {number(spell.hours)} h, loss {number(spell.loss)}"


def _coverage(result: HistoryAudit, clock: TimeAxis) -> Chart:
    """Usable time as a share of each spell, from the running sum of the samples' hours."""
    knots = np.column_stack([clock.starts, clock.ends]).ravel()
    so_far = np.concatenate([[0], np.cumsum(3600 * result.hours)]).repeat(2)[1:-1]
    edges = np.linspace(clock.begin, clock.end, CELLS + 1)
    if not clock.thinned:
        edges = np.unique(np.round([clock.begin, *knots, clock.end], 3))
    usable = (100 * np.diff(np.interp(edges, knots, so_far)) / np.diff(edges)).round(2)
    area = {"type": "scatter", "mode": "lines", "line": {"shape": "hv", "width": 0}}
    analysed = {"name": "Analysed", "x": clock.stamps(edges), "y": np.append(usable, usable[-1])}
    whole = {"x": clock.stamps(edges[[0, -1]]), "y": [100, 100], "hoverinfo": "skip"}
    data = [
        {**area, **analysed, "fill": "tozeroy", "fillcolor": style.tint(style.GREEN, 0.25)},
        {**area, **whole, "fill": "tonexty", "fillcolor": style.RED},
    ]
    layout = style.layout(
        height=160,
        margin={"t": 24},
        showlegend=False,
        xaxis={**clock.axis(), "showgrid": False},
        yaxis={
            "range": [0, 100],
            "tickvals": [0, 50, 100],
            "ticktext": ["0%", "50%", "100%"],
            "showgrid": False,
        },
    )
    caption = (
        f"The pale part is time that was analysed: {100 * result.coverage:.4g}% of the period. The "
        f"dark part is gaps and skipped samples ({result.skipped:,}), for which no loss is counted."
    )
    return Chart("Data coverage", caption, {"data": data, "layout": layout}, on_page=False)


def _bad_tags(counts: pd.Series) -> Chart | None:
    worst = counts.head(_MOST_TAGS)
    if worst.empty:
        return None
    bars, labels = [bar("Samples", worst, style.RED)], [f"{count:,}" for count in worst]
    figure = bar_figure([text(tag) for tag in worst.index], bars, labels, "Samples")
    caption = "The tags with the most bad or missing readings. Mend these first to cover more."
    return Chart("Bad readings", caption, figure)

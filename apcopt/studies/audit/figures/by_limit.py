"""All that was lost, over time: stacked by limit and by the other causes, on a linear scale."""

from typing import Any

import numpy as np

from apcopt.controller.limits import label
from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.report.menu import LEGEND_BELOW
from apcopt.studies.audit.figures.clock import TimeAxis, with_gaps
from apcopt.studies.audit.result import HistoryAudit

# Clamps are warm and the other causes are cool or grey, here and in the map of limits.
_CLAMPS = ("#b3400a", style.ORANGE, "#7a2e5c", "#f6d98a", style.PURPLE)
_OTHER_CLAMPS = "#c9b29b"
CAUSES = {
    "mvs": ("MVs out of service or wound up", style.SKY),
    "off": ("Controller off", style.GREY),
    "costs": ("Wrong LP costs", style.GREEN),
}
_ROUNDING = 1e-5  # of the tallest bar: what is left over below this is not drawn


def by_limit_chart(result: HistoryAudit, clock: TimeAxis) -> Chart | None:
    """The bars add up to the loss of all causes, without slack penalties."""
    table = result.causes_over_time
    if not table.to_numpy().any():
        return None
    joint = clock.means(table["limits"].to_numpy())
    layers = _clamps(result, clock, joint["y"]) + [
        (name, colour, clock.means(table[cause].to_numpy())["y"])
        for cause, (name, colour) in CAUSES.items()
        if cause in table
    ]
    least = _ROUNDING * max(np.abs(heights).max() for *_, heights in layers)
    data = [
        {"type": "bar", "name": name, "offset": 0, **joint, "y": heights}
        | {"marker": {"color": colour, "line": {"width": 0}}}
        for name, colour, heights in layers
        if np.abs(heights).max() > least
    ]
    layout = style.layout(
        y=style.with_units("Loss per hour", result.plant.currency),
        height=360,
        barmode="relative",
        margin={"t": 28},
        showlegend=True,
        legend=LEGEND_BELOW,
        xaxis=clock.axis(),
        yaxis={"hoverformat": ",.4~r", "zeroline": True, "zerolinecolor": style.LIGHT},
    )
    caption = "The bars add up, and their area is the loss."
    if result.model_check.verdict == "differs":
        caption = "By the model, which differs from the plant: the table has the measured losses."
    if len(result.totals) > 1:
        caption += " Where clamps overlap, they share their joint loss in proportion."
    return Chart("Loss by limit", caption, with_gaps(data, layout, clock))


def _clamps(
    result: HistoryAudit, clock: TimeAxis, joint: np.ndarray
) -> list[tuple[str, str, np.ndarray]]:
    """The name, colour and heights of the costliest clamps, and of what they leave of `joint`."""
    totals = result.totals
    rows = list(totals[totals.loss != totals.loss_beyond].itertuples())
    if not rows:
        return [("Clamps together", _OTHER_CLAMPS, joint)]
    alone = np.array([_alone(row, result, clock) for row in rows])
    costs, savings = alone.clip(min=0), alone.clip(max=0)
    claimed, there = costs.sum(axis=0), joint - savings.sum(axis=0)
    shares = np.divide(there, claimed, out=np.ones(len(joint)), where=claimed > 0).clip(0, 1)
    heights = costs * shares + savings
    largest = np.sort(np.argsort(-np.abs(heights).sum(axis=1), kind="stable")[: len(_CLAMPS)])
    rest = "Other clamps" if len(rows) > len(_CLAMPS) else "More from clamps together"
    return [
        *(
            (_name(rows[k]), colour, heights[k])
            for k, colour in zip(largest, _CLAMPS, strict=False)
        ),
        (rest, _OTHER_CLAMPS, joint - heights[largest].sum(axis=0)),
    ]


def _alone(row: Any, result: HistoryAudit, clock: TimeAxis) -> np.ndarray:
    """One clamp's loss in each bar. Its penalties are taken out as they are in its total."""
    losses = result.loss[label(row.name, row.side)].to_numpy()
    if row.loss_beyond:  # a limit that is looser than its ideal is no part of the joint loss
        losses = losses.clip(min=0)
    economic = row.economic_loss / row.loss if row.loss else 1.0
    return clock.means(losses)["y"] * economic


def _name(row: Any) -> str:
    return style.text(f"{style.shortened(row.description or row.name)}, {row.side}")

"""The figures of an audit at one point."""

from dataclasses import replace

import numpy as np
import pandas as pd

from apcopt.controller.targets.figures import price_chart
from apcopt.controller.targets.figures.places import place_charts, variables
from apcopt.report import style
from apcopt.report.bars import MOST_BARS, bar, bar_figure, limit_names
from apcopt.report.charts import Chart
from apcopt.report.words import number
from apcopt.studies.audit.figures.losses import loss_chart
from apcopt.studies.audit.result import PointAudit


def charts(result: PointAudit) -> dict[str, Chart]:
    advice = result.recommendations
    clamps = advice[advice.action.isin(["move", "idle", "saves", "accepted", "beyond"])]
    table = variables(result.plant, result.target.targets)
    named = [name for name in advice.name.unique() if name in table.index]
    title = "The variables that are clamped or at a limit" if named else "The variables"
    joint = (result.joint_loss, result.joint_economic_loss)
    axis = style.with_units("Loss per hour", result.plant.currency)
    found = {
        "loss": loss_chart(clamps, joint, "What each clamp costs", axis),
        "reach": _reach(clamps, axis),
        **place_charts(table.loc[named or table.index], title),
        "prices": price_chart(result.target.limits, table.scale, result.plant),
    }
    return {
        name: replace(chart, folded=name in ("reach", "prices"))
        for name, chart in found.items()
        if chart
    }


def _reach(clamps: pd.DataFrame, axis: str) -> Chart | None:
    rows = clamps[(clamps.action == "move") & (clamps.price > 0) & np.isfinite(clamps.ideal)]
    rows = rows[~rows.give_up.map(bool).astype(bool)].head(MOST_BARS)
    if rows.empty:
        return None
    promised = rows.price * (rows.real - rows.ideal).abs()
    excess = (promised - rows.loss).where(promised > rows.loss * (1 + 1e-6), 0)
    bars = [
        bar("Found by solving again", rows.loss, style.BLUE),
        bar("More that the local price promises", excess, style.LIGHT),
    ]
    labels = [
        f"holds only to {number(row.holds_to, 5)}" if more and np.isfinite(row.holds_to) else ""
        for row, more in zip(rows.itertuples(), excess, strict=True)
    ]
    caption = (
        "A local price times the distance to the ideal limit overstates the loss when another "
        "limit takes over on the way, or the price fades. A bar without grey holds all the way."
    )
    figure = bar_figure(limit_names(rows), bars, labels, axis)
    return Chart("How far each price holds", caption, figure)

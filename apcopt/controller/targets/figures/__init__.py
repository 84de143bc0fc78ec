"""The figures of `target`."""

import numpy as np
import pandas as pd

from apcopt.controller.targets.figures.places import place_charts, variables
from apcopt.controller.targets.figures.region import region_chart
from apcopt.controller.targets.result import TargetResult
from apcopt.plant.plant import Plant
from apcopt.report import style
from apcopt.report.bars import MOST_BARS, bar, bar_figure, limit_names
from apcopt.report.charts import Chart
from apcopt.report.style import text
from apcopt.report.words import amount, number


def charts(result: TargetResult) -> dict[str, Chart]:
    table = variables(result.plant, result.targets)
    added = (result.limits.kind == "added").any()
    found = {
        **place_charts(table, "Each variable between its limits"),
        "prices": price_chart(result.limits, table.scale, result.plant),
    }
    if not result.plant.transforms:  # or the limits would not be straight lines
        found["region"] = region_chart(table, result.plant.mv_gains, added)
    return {name: chart for name, chart in found.items() if chart}


def price_chart(limits: pd.DataFrame, scales: pd.Series, plant: Plant) -> Chart | None:
    """Prices are per degree, per tonne and so on, so the bars compare equal shares of a range."""
    currency = "" if plant.has_true_costs else plant.currency  # a price is the controller's own
    rows = limits[(limits.price > 0) | limits.price_tighten.between(0, np.inf, inclusive="neither")]
    if rows.empty:
        return None
    step = rows.name.map(scales).fillna(rows.limit.abs().replace(0, 1)) / 100
    extra = (rows.price_tighten - rows.price).where(np.isfinite(rows.price_tighten), 0)
    rows = rows.assign(
        gain=step * rows.price, extra=step * extra.where(extra > 1e-6 * rows.price, 0)
    )
    rows = rows.sort_values(["gain", "extra"], ascending=False, kind="stable")
    caption = (
        "What the objective gains per hour when one binding limit is relaxed. The bars are for 1% "
        "of each variable's range, so that different units compare; the labels are per unit. "
        "A price holds only until another limit takes over."
    )
    if len(rows) > MOST_BARS:
        caption += f" These are the first {MOST_BARS} of {len(rows)}; all are in limits.csv."
        rows = rows.head(MOST_BARS)
    bars = [
        bar("Gain from relaxing", rows.gain, style.BLUE),
        bar("Further cost of tightening, where limits bind together", rows.extra, style.LIGHT),
    ]
    labels = [
        text(f"{amount(row.price, currency)} per {row.units or 'unit'}")
        + (f"; {number(row.price_tighten)} to tighten" if row.extra else "")
        for row in rows.itertuples()
    ]
    axis = style.with_units("Gain per hour for 1% of the range", currency)
    figure = bar_figure(limit_names(rows), bars, labels, axis)
    return Chart("What each limit is worth", caption, figure)

"""The copy's MV targets against those that the controller logged."""

import pandas as pd

from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.report.menu import LEGEND_BELOW, View, with_menu
from apcopt.studies.audit.figures.clock import TimeAxis
from apcopt.studies.audit.result import HistoryAudit

_MOST_MVS, _MOST_POINTS = 12, 350
_LOOKS = {
    "logged": {"name": "Logged by the controller", "marker": {"color": style.LIGHT, "size": 9}},
    "copy": {"name": "From the plant file", "marker": {"color": style.BLUE, "size": 3.5}},
}


def target_chart(result: HistoryAudit, clock: TimeAxis) -> Chart | None:
    table = result.targets_over_time
    if table.empty:
        return None
    table = table.iloc[:: -(-len(table) // _MOST_POINTS)]
    apart = ((table["copy"] - table["logged"]).abs().mean() / result.plant.span).dropna()
    moves = table["logged"].std() / result.plant.span
    order = pd.DataFrame({"apart": apart.round(2), "moves": moves}).dropna(subset="apart")
    times, units = (
        clock.stamps(clock.seconds(pd.DatetimeIndex(table.index))),
        result.plant.mvs.units,
    )
    views = {
        name: View(
            [
                {
                    "type": "scatter",
                    "mode": "markers",
                    "x": times,
                    "y": table[key, name].to_numpy().round(8),
                    **look,
                }
                for key, look in _LOOKS.items()
            ],
            {"yaxis.autorange": True, "yaxis.title.text": style.with_units("Target", units[name])},
        )
        for name in order.sort_values(["apart", "moves"], ascending=False).index[:_MOST_MVS]
    }
    layout = style.layout(height=320, margin={"t": 48}, legend=LEGEND_BELOW, xaxis=clock.axis())
    caption = (
        "A true copy puts each blue dot on a grey one, unless several targets are equally good. "
        "The MV that differs most comes first."
    )
    return Chart("The plant file against the controller", caption, with_menu(views, layout))

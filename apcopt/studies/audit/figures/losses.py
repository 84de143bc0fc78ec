"""The clamps ranked by their loss, at one point or summed over a history."""

import numpy as np
import pandas as pd

from apcopt.report import style
from apcopt.report.bars import bar, bar_figure, limit_names
from apcopt.report.charts import Chart
from apcopt.report.words import number
from apcopt.studies.audit.wording import has_penalties

_MOST = 15


def loss_chart(
    clamps: pd.DataFrame, joint: tuple[float, float], title: str, axis: str
) -> Chart | None:
    """`joint` is the loss and the economic loss of all tightened limits together."""
    if clamps.empty:
        return None
    rows = clamps.head(_MOST)
    names, eases = limit_names(rows), [bool(give_up) for give_up in rows.give_up]
    losses = rows[["loss", "economic_loss"]].to_numpy()
    caption = "What the objective would gain with that one limit at its ideal."
    if len(clamps) > 1:
        names, eases = [*names, "<b>All together</b>"], [*eases, False]
        losses = np.vstack([losses, joint])
        caption += " Clamps affect each other, so all together need not be their sum."
    if (rows.loss < 0).any():
        caption += (
            " A negative loss is a clamp that saves, a limit looser than its ideal, or the cost of "
            "giving up less."
        )
    if len(clamps) > _MOST:
        caption += f" These are the first {_MOST} of {len(clamps)}."
    money = losses[:, 1]
    penalties = [loss - part if has_penalties(loss, part) else 0.0 for loss, part in losses]
    bars = [
        bar("Economic loss", money, style.BLUE),
        bar("Slack penalties", penalties, style.ORANGE),
    ]
    labels = [
        number(part)
        + (f", and {number(penalty)} in penalties" if penalty else "")
        + (", and changes the give-up" if eased else "")
        for part, penalty, eased in zip(money, penalties, eases, strict=True)
    ]
    return Chart(title, caption, bar_figure(names, bars, labels, axis))

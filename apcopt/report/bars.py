"""A ranking of limits as stacked bars, each with a label at its end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcopt.report import style

MOST_BARS = 30


def limit_names(rows: pd.DataFrame) -> list[str]:
    return [style.text(f"{name} {side}") for name, side in zip(rows.name, rows.side, strict=True)]


def row_axis(names: Sequence[str]) -> dict[str, Any]:
    """Rows 0, 1, ... from the top. Numbers, as categories would merge names that look alike."""
    return {
        "tickvals": list(range(len(names))),
        "ticktext": list(names),
        "range": [len(names) - 0.5, -0.5],
        "showgrid": False,
        "fixedrange": True,
    }


def bar(name: str, lengths: ArrayLike, colour: str) -> dict[str, Any]:
    x = np.asarray(lengths, float)
    return {
        "type": "bar",
        "orientation": "h",
        "name": name,
        "x": x,
        "y": np.arange(len(x)),
        "marker": {"color": colour},
        "hovertemplate": "%{x:,.4~r}",
    }


def bar_figure(
    names: Sequence[str], bars: Sequence[dict[str, Any]], labels: Sequence[str], title: str
) -> dict[str, Any]:
    """`names` and `labels` are Plotly text. A bar that is zero in every row is left out."""
    lengths = np.nan_to_num([trace["x"] for trace in bars])
    ends, least = lengths.clip(min=0).sum(axis=0), lengths.clip(max=0).sum(axis=0).min()
    words = {
        "type": "scatter",
        "mode": "text",
        "x": ends,
        "y": np.arange(len(names)),
        "text": [f"\u2002{label}" for label in labels],
        "textposition": "middle right",
        "cliponaxis": False,
        "showlegend": False,
        "hoverinfo": "skip",
    }
    shown = [trace for trace in bars if np.any(trace["x"])]
    width = (ends.max() - least) or 1.0
    layout = style.layout(
        title,
        height=(100 if len(shown) > 1 else 84) + 28 * max(len(names), 2),
        margin={"t": 36 if len(shown) > 1 else 20},
        barmode="relative",
        bargap=0.35,
        showlegend=len(shown) > 1,
        xaxis={"range": [1.05 * least, ends.max() + 0.4 * width]},
        yaxis={**row_axis(names), "ticklabelstandoff": 6},
    )
    return {"data": [*shown, words], "layout": layout}

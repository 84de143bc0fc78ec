"""Each variable's place between its limits, now and at its target."""

from typing import Any

import numpy as np
import pandas as pd

from apcopt.controller.variables import variable_table
from apcopt.plant.plant import Plant
from apcopt.report import style
from apcopt.report.bars import row_axis
from apcopt.report.charts import Chart
from apcopt.report.style import text
from apcopt.report.words import number

_MOST_ROWS = 40  # in one figure, so that it prints on one sheet
_ROW_HEIGHT = 22
_MARKS = ["low", "high", "ideal_low", "ideal_high", "value", "target"]
TOUCHING = 1e-7  # of a variable's scale


def variables(plant: Plant, targets: pd.Series) -> pd.DataFrame:
    """The optimizer's table of MVs and CVs, with each one's target and its state there."""
    table = variable_table(plant).assign(target=targets)
    moves = (table.target - table.value)[table.kind == "MV"]
    table["target"] = table.target.mask(table.ramp, table.value + plant.mv_gains @ moves)
    for side, none in (("low", -np.inf), ("high", np.inf)):
        table.loc[~table[f"uses_{side}"], [side, f"ideal_{side}"]] = none
    far = plant.far_limits.loc[table.index]  # they would leave no room to see the rest
    table[list(far)] = table[list(far)].mask(
        far, np.array([-np.inf, np.inf] * 2) * np.ones(far.shape)
    )
    table["stop_low"] = table.low + table.soft_low  # where the optimizer would stop
    table["stop_high"] = table.high - table.soft_high
    margin = TOUCHING * table.scale
    beyond = (table.target < table.low - margin) | (table.target > table.high + margin)
    room = np.minimum(table.target - table.stop_low, table.stop_high - table.target)
    table["state"] = np.select(
        [~table.active, beyond, room <= margin], ["off", "beyond", "limit"], "free"
    )
    return table


def place_charts(table: pd.DataFrame, title: str) -> dict[str, Chart]:
    """As many figures as the rows need. A ramp is left out: its limits play no part here."""
    table = table[~table.ramp]
    count = -(-len(table) // _MOST_ROWS)
    caption = (
        "Each row has its own scale. The grey bar is the room between the limits in force, and "
        "orange is what a clamp has taken from it. The limits stand at its ends, with the ideal "
        "in brackets where it differs. On the right: now, then target."
    )
    found = {}
    for page in range(count):
        rows = table.iloc[page * len(table) // count : (page + 1) * len(table) // count]
        found["places" + (f"_{page + 1}" if page else "")] = Chart(
            title + (f" ({page + 1} of {count})" if count > 1 else ""), caption, _figure(rows)
        )
    return found


def _figure(table: pd.DataFrame) -> dict[str, Any]:
    shares = _shares(table).assign(row=np.arange(len(table)))
    names = [f"{text(name)}  <i>{kind}</i>" for name, kind in table.kind.items()]
    moves = [
        f"{number(row.value)} → {number(row.target)} {text(row.units)}"
        for row in table.itertuples()
    ]
    layout = style.layout(
        height=56 + _ROW_HEIGHT * max(len(table), 2),
        margin={"b": 10},
        barmode="overlay",
        legend={"y": 1},
        xaxis={"range": [-0.2, 1.2], "visible": False, "fixedrange": True},
        yaxis=row_axis(names),
        yaxis2={**row_axis(moves), "overlaying": "y", "side": "right", "tickmode": "array"},
    )
    data = [*_bars(shares), *_limit_labels(table, shares), *_markers(table, shares)]
    return {"data": [trace for trace in data if len(trace["y"])], "layout": layout}


def _shares(table: pd.DataFrame) -> pd.DataFrame:
    """Every mark from 0 to 1 along its row. A side with no limit runs on to the end."""
    marks = table[_MARKS]
    finite = marks.where(np.isfinite(marks))
    least, most = finite.min(axis=1), finite.max(axis=1)
    flat = most - least <= TOUCHING * table.scale
    spare = ((most - least) / 3).mask(flat, table.scale)
    least = least - spare * (flat | (marks == -np.inf).any(axis=1))
    most = most + spare * (flat | (marks == np.inf).any(axis=1))
    return marks.sub(least, axis=0).div(most - least, axis=0).clip(0, 1)


def _bars(shares: pd.DataFrame) -> list[dict[str, Any]]:
    def bar(name: str, rows: pd.DataFrame, low: str, high: str, colour: str) -> dict[str, Any]:
        return {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "y": rows.row.to_numpy(),
            "base": rows[low].to_numpy(),
            "x": (rows[high] - rows[low]).to_numpy(),
            "width": 0.5,
            "marker": {"color": colour},
            "hoverinfo": "skip",
        }

    clamped = shares[(shares.low > shares.ideal_low) | (shares.high < shares.ideal_high)]
    return [
        bar("Clamped off", clamped, "ideal_low", "ideal_high", style.tint(style.ORANGE, 0.45)),
        bar("Within limits", shares, "low", "high", "#e1e6eb"),
    ]


def _limit_labels(table: pd.DataFrame, shares: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            "type": "scatter",
            "mode": "text",
            "x": np.full(len(table), x),
            "y": shares.row.to_numpy(),
            "text": list(map(_limit, table[side], table[f"ideal_{side}"])),
            "textposition": f"middle {position}",
            "textfont": {"size": 11, "color": style.GREY},
            "cliponaxis": False,
            "showlegend": False,
            "hoverinfo": "skip",
            "yaxis": "y2",  # an axis that no trace uses is not drawn
        }
        for side, x, position in [("low", -0.02, "left"), ("high", 1.02, "right")]
    ]


def _limit(real: float, ideal: float) -> str:
    shown = number(real, 5)
    return shown if shown == number(ideal, 5) else f"{shown} ({number(ideal, 5)})"


def _markers(table: pd.DataFrame, shares: pd.DataFrame) -> list[dict[str, Any]]:
    words = pd.Series([_hover(row) for row in table.itertuples()], table.index)

    def dots(name: str, chosen: pd.Series, mark: str, marker: dict[str, Any]) -> dict[str, Any]:
        return {
            "type": "scatter",
            "mode": "markers",
            "name": name,
            "x": shares[mark][chosen].to_numpy(),
            "y": shares.row[chosen].to_numpy(),
            "text": words[chosen].tolist(),
            "hoverinfo": "text",
            "marker": {"size": 9, **marker},
        }

    on = table.active
    blank = np.full(on.sum(), np.nan)
    moves = {
        "type": "scatter",
        "mode": "lines",
        "x": np.column_stack([shares.value[on], shares.target[on], blank]).ravel(),
        "y": shares.row[on].to_numpy().repeat(3),
        "line": {"color": style.GREY, "width": 1.5},
        "showlegend": False,
        "hoverinfo": "skip",
    }
    ring = {"color": "white", "size": 12, "line": {"color": style.INK, "width": 1.2}}
    states = [
        ("Target", "free", "target", style.BLUE, "circle"),
        ("Target at a limit", "limit", "target", style.INK, "diamond"),
        ("Target beyond a limit", "beyond", "target", style.RED, "x"),
        ("Out of service", "off", "value", style.GREY, "square"),
    ]
    return [
        moves,
        dots("Now", on, "value", ring),
        *(
            dots(name, table.state == state, mark, {"color": colour, "symbol": symbol})
            for name, state, mark, colour, symbol in states
        ),
    ]


def _hover(row: Any) -> str:
    return (
        f"<b>{text(row.Index)}</b> {text(row.description)}<br>"
        f"Now {number(row.value, 6)}, target {number(row.target, 6)} {text(row.units)}<br>"
        f"Limits {number(row.low, 6)} to {number(row.high, 6)}; "
        f"ideal {number(row.ideal_low, 6)} to {number(row.ideal_high, 6)}"
    )

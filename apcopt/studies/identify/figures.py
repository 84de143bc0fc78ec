"""Figures of an identified model."""

import math
from typing import Any

import numpy as np
import pandas as pd

from apcopt.report import style
from apcopt.report.charts import Chart
from apcopt.studies.identify.result import IdentifyResult
from apcopt.studies.identify.summary import with_error

_MOST_ROWS, _MOST_COLUMNS = 8, 6  # of the panels in one figure; a larger model takes several
_MOST_POINTS = 1200  # of one trend
_ROW_HEIGHT, _MARGINS = 150, 110
_STATED = {"color": style.ORANGE, "width": 1.5, "dash": "dash"}
_FITTED = {"color": style.BLUE, "width": 2}


def charts(result: IdentifyResult) -> dict[str, Chart]:
    found: dict[str, Chart] = {}
    gains = result.gains.dropna(how="all")
    if (steps := result.step_responses) is not None:
        parts = [
            _responses(result, steps, cvs, inputs)
            for cvs in _split(gains.index, _MOST_ROWS)
            for inputs in _split(gains.columns, _MOST_COLUMNS)
        ]
        found |= _numbered("responses", parts)
    if (table := result.predictions) is not None:
        names = _split(pd.Index(table.name.unique()), _MOST_ROWS)
        found |= _numbered("fit", [_predictions(result, table, cvs) for cvs in names])
    if len(gains):
        found["gains"] = _gains(result)
    return found


def _split(names: pd.Index, most: int) -> list[list[str]]:
    return [list(part) for part in np.array_split(names, math.ceil(len(names) / most))]


def _numbered(name: str, parts: list[Chart]) -> dict[str, Chart]:
    if len(parts) == 1:
        return {name: parts[0]}
    return {
        f"{name}_{k}" if k > 1 else name: Chart(
            f"{part.title}, {k} of {len(parts)}", part.caption, part.figure
        )
        for k, part in enumerate(parts, 1)
    }


class _Panels:
    """A grid of small plots that share one legend."""

    def __init__(self, rows: int, columns: int) -> None:
        self.data: list[dict[str, Any]] = []
        grid = {"rows": rows, "columns": columns, "pattern": "independent"}
        self._settings: dict[str, Any] = {
            "grid": grid | {"xgap": 0.28, "ygap": 0.36},
            "height": _MARGINS + _ROW_HEIGHT * rows,
            "margin": {"t": 76},
            "legend": {"y": 1, "yref": "container", "yanchor": "top"},
            "annotations": [],
        }
        self._count, self._axis, self._listed = 0, "", set[str]()

    def open(self, x: dict[str, Any], y: dict[str, Any]) -> None:
        self._count += 1
        self._axis = str(self._count) if self._count > 1 else ""
        small = {"tickfont": {"size": 10}}
        self._settings |= {f"xaxis{self._axis}": small | x, f"yaxis{self._axis}": small | y}

    def draw(self, name: str, x: Any, y: Any, **look: Any) -> None:
        place = {"xaxis": f"x{self._axis}", "yaxis": f"y{self._axis}", "x": x, "y": y}
        legend = {"name": name, "legendgroup": name, "showlegend": name not in self._listed}
        self.data.append({"type": "scatter", "mode": "lines", **place, **legend, **look})
        self._listed.add(name)

    def label(self, words: str) -> None:
        place = {"xref": f"x{self._axis} domain", "yref": f"y{self._axis} domain", "x": 0.5, "y": 1}
        look = {"showarrow": False, "yanchor": "bottom", "font": {"size": 11}}
        self._settings["annotations"].append({"text": words, **place, **look})

    def figure(self) -> dict[str, Any]:
        return {"data": self.data, "layout": style.layout(**self._settings)}


def _responses(
    result: IdentifyResult, steps: pd.DataFrame, cvs: list[str], inputs: list[str]
) -> Chart:
    panels, curves = _Panels(len(cvs), len(inputs)), steps.groupby(["name", "input"])
    settling, stated = result.pairs.groupby("name").settling.max(), result.stated
    for cv in cvs:
        end = max(2 * settling[cv], 10 * steps.minutes[steps.minutes > 0].min())
        minutes, row = np.linspace(0, end, 80), stated.gains.index.get_loc(cv)
        shares = stated.dynamics.shares(minutes)[:, row] if stated.dynamics else 1.0
        before = pd.DataFrame(shares * np.ones((80, 1)) * stated.gains.to_numpy()[row])
        for name in inputs:
            x = {"range": [0, end], "title": {"text": "Minutes" * (cv == cvs[-1])}}
            y = {"title": {"text": style.text(cv) * (name == inputs[0])}, "rangemode": "tozero"}
            panels.open(x, y)
            size = with_error(result.gains.loc[cv, name], result.standard_errors.loc[cv, name])
            panels.label(f"<b>{style.text(name)}</b><br>" * (cv == cvs[0]) + size)
            if (cv, name) in curves.groups:
                _draw_response(panels, curves.get_group((cv, name)), end)
            line = before[stated.gains.columns.get_loc(name)].to_numpy()
            panels.draw("stated model", minutes, line, line=_STATED)
    caption = (
        "How each CV (a row) answers a step of one unit in each input (a column), with its gain "
        "and standard error above. The band is two standard errors wide on each side. Units are "
        "transformed ones, and for a ramp the curve is its slope per minute."
    )
    return Chart("Step responses", caption, panels.figure())


def _draw_response(panels: _Panels, curve: pd.DataFrame, end: float) -> None:
    curve = curve.iloc[: np.searchsorted(curve.minutes, end) + 1]
    minutes, middle, error = curve[["minutes", "response", "standard_error"]].to_numpy().T
    outline = np.append(middle - 2 * error, (middle + 2 * error)[::-1])
    fill = {"mode": "none", "fill": "toself", "fillcolor": style.tint(style.BLUE, 0.18)}
    panels.draw("95% band", np.append(minutes, minutes[::-1]), outline, hoverinfo="skip", **fill)
    panels.draw("identified", minutes, middle, line=_FITTED)


def _predictions(result: IdentifyResult, table: pd.DataFrame, cvs: list[str]) -> Chart:
    panels, explained = _Panels(len(cvs), 1), result.fit.set_index("name").explained
    for cv in cvs:
        rows = table[table.name == cv]
        rows = _with_gaps(rows.iloc[:: math.ceil(len(rows) / _MOST_POINTS)])
        panels.open({"type": "date"} | ({"matches": "x"} if cv != cvs[0] else {}), {})
        panels.label(f"<b>{style.text(cv)}</b>: {max(explained[cv], 0):.0%} explained")
        times = rows.time.dt.tz_localize(None).to_numpy()
        grey = {"color": style.GREY, "width": 1}
        panels.draw("measured", times, rows.measured.to_numpy(), line=grey)
        panels.draw("predicted", times, rows.predicted.to_numpy(), line=_FITTED | {"width": 1.5})
    caption = (
        "The test is cut into five parts, and each is predicted from its inputs by a fit to the "
        "other four, about its own mean. A slow difference is drift, which the standard errors "
        "allow for. A move that the prediction misses points to a disturbance that is not a DV."
    )
    return Chart("Fit on data that were left out", caption, panels.figure())


def _with_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """Blank after each gap, so that no line is drawn across a bad slice."""
    steps, blanked = rows.time.diff(), rows.copy()
    blanked.loc[steps > 3 * steps.median(), ["measured", "predicted"]] = np.nan
    return blanked


def _gains(result: IdentifyResult) -> Chart:
    """Each row in units of its largest effect, so that gains of any units share the axes."""
    plant, pairs = result.stated, result.pairs
    moves = pd.concat([plant.mvs.typical_move, plant.dvs.typical_move])[pairs.input].to_numpy()
    effects = pairs[["stated", "gain"]].abs().max(axis=1) * moves
    scale = moves / effects.groupby(pairs.name).transform("max")
    points = {
        "type": "scatter",
        "mode": "markers",
        "x": (pairs.stated * scale).to_numpy(),
        "y": (pairs.gain * scale).to_numpy(),
        "error_y": {"array": (2 * pairs.standard_error * scale).to_numpy(), "width": 0},
        "text": [
            style.text(f"{row.name} to {row.input}: stated {row.stated:.3g}, ")
            + f"identified {with_error(row.gain, row.standard_error)}"
            for row in pairs.itertuples()
        ],
        "hoverinfo": "text",
        "marker": {"color": style.BLUE, "size": 7},
    }
    diagonal = {"type": "line", "x0": -1, "y0": -1, "x1": 1, "y1": 1, "line": _STATED}
    frame = style.layout("Stated gain, scaled", "Identified gain, scaled", shapes=[diagonal])
    caption = (
        "Each point is one gain times its input's typical move, as a share of the largest such "
        "effect on its CV. Its bar reaches two standard errors each way. A bar that misses the "
        "diagonal shows a stated gain that the data contradict."
    )
    return Chart("Identified against stated gains", caption, {"data": [points], "layout": frame})

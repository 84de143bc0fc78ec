"""A figure with its words, for the page or for a notebook."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from apcopt.errors import InputError, suggest
from apcopt.report.style import text

_TITLE_HEIGHT = 40


@dataclass(frozen=True)
class Chart:
    """`figure` is a Plotly figure as a plain dict, {"data": [...], "layout": {...}}.

    It may hold NumPy arrays. Dicts spare a run the second that Plotly's classes take to load.
    """

    title: str
    caption: str  # how to read it
    figure: dict[str, Any]
    on_page: bool = True  # or else only `plot` and `figures` give it
    folded: bool = False  # for the engineer, at the foot of the page


def choose(found: Mapping[str, Chart], name: str | None) -> Chart:
    if not found:
        raise InputError("this result has nothing to draw. Print it to see its summary.")
    if name is not None and name not in found:
        raise InputError(f"this result has no figure '{name}'. {suggest(name, found)}")
    return found[name or next(iter(found))]


def script_json(item: Any) -> str:
    """Strict JSON in which nothing can end the <script> element that holds it."""
    return json.dumps(_plain(item), allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def to_plotly(chart: Chart, synthetic: bool) -> Any:
    """Away from the page, a figure carries its own title."""
    import plotly.graph_objects as go

    drawn = go.Figure(chart.figure)
    title = text(chart.title + (" (synthetic data)" if synthetic else ""))
    drawn.update_layout(
        title={"text": title, "x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 14}},
        height=(drawn.layout.height or 450) + _TITLE_HEIGHT,
        margin={"t": (drawn.layout.margin.t or 0) + _TITLE_HEIGHT},
    )
    return drawn


def _plain(item: Any) -> Any:
    if isinstance(item, str):
        return item
    if isinstance(item, float | np.floating):
        return float(item) if math.isfinite(item) else None
    if isinstance(item, Mapping):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple | range):
        return [_plain(value) for value in item]
    if isinstance(item, np.ndarray | np.generic | pd.Index | pd.Series | pd.DataFrame):
        return _plain_array(np.asarray(item))
    if item is pd.NaT or item is pd.NA:
        return None
    if isinstance(item, datetime):
        return item.replace(tzinfo=None).isoformat()  # Plotly knows only the clock's time
    return item


def _plain_array(array: np.ndarray) -> Any:
    if array.dtype.kind == "f":
        return _with_none(array, ~np.isfinite(array))
    if array.dtype.kind == "M":
        return _with_none(np.asarray(np.datetime_as_string(array, "s")), np.isnat(array))
    return _plain(array.tolist()) if array.dtype == object else array.tolist()


def _with_none(array: np.ndarray, missing: np.ndarray) -> Any:
    if missing.any():
        array = array.astype(object)
        array[missing] = None
    return array.tolist()

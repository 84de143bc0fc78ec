"""A figure with its words, and the way from a result to its figures."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from apcopt.errors import InputError, suggest
from apcopt.studies.result import Result


@dataclass(frozen=True)
class Chart:
    """`figure` is a Plotly figure as a plain dict, {"data": [...], "layout": {...}}.

    It may hold NumPy arrays. Dicts spare a run the second that Plotly's classes take to load.
    """

    title: str
    caption: str  # how to read it
    figure: dict[str, Any]


def charts(result: Result) -> dict[str, Chart]:
    return import_module(f"apcopt.report.figures.{result.figures_module}").charts(result)


def figures(result: Result) -> dict[str, Any]:
    return {name: _to_plotly(chart) for name, chart in charts(result).items()}


def figure(result: Result, name: str | None) -> Any:
    found = charts(result)
    if name is not None and name not in found:
        raise InputError(f"this result has no figure '{name}'. {suggest(name, found)}")
    return _to_plotly(found[name or next(iter(found))])


def _to_plotly(chart: Chart) -> Any:
    import plotly.graph_objects as go

    return go.Figure(chart.figure)

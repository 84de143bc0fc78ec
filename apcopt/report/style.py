"""The look that all figures share, and the way to put a user's words into one."""

import re
from collections.abc import Mapping
from typing import Any

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
PURPLE = "#cc79a7"
SKY = "#56b4e9"
YELLOW = "#f0e442"
INK = "#1f2933"
GREY = "#7b8794"
LIGHT = "#cbd2d9"
GRID = "#e9ecf0"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, YELLOW)

FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"

_AXIS_NAME = re.compile(r"[xy]axis\d*")
_AXIS = {
    "automargin": True,
    "gridcolor": GRID,
    "linecolor": LIGHT,
    "zeroline": False,
    "exponentformat": "none",
    "separatethousands": True,
    "title": {"font": {"size": 12}},
}
_LAYOUT = {
    "template": {},  # or a notebook would lay Plotly's default theme under ours
    "height": 380,
    "font": {"family": FONT, "size": 12, "color": INK},
    "colorway": list(PALETTE),
    "paper_bgcolor": "white",
    "plot_bgcolor": "white",
    "margin": {"l": 56, "r": 20, "t": 36, "b": 44},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
    "hovermode": "closest",
    "hoverlabel": {"namelength": -1, "font": {"family": FONT}},
    "xaxis": {},
    "yaxis": {},
}
# Plotly reads <tags> and &entities; in any text, %{fields} in templates, and $TeX$ in notebooks.
_INERT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "{": "&#123;", "$": "&#36;"})
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(words: object) -> str:
    """One line, without the codes that break it or turn the text after it backwards."""
    return _CONTROL.sub(" ", str(words))


def text(words: object) -> str:
    """A user's name or description, made to show as typed anywhere in a Plotly figure.

    Where names are the data of an axis, also give that axis `"type": "category"`, or a tag
    such as 101 becomes a number. A Chart's title and caption are plain text and need none of this.
    """
    return printable(words).translate(_INERT)


def shortened(words: str, most: int = 36) -> str:
    """A description that would crowd a figure, cut short."""
    return words if len(words) <= most else words[: most - 1].rstrip() + "…"


def with_units(words: str, units: str) -> str:
    """The title of an axis, with the user's units or currency if there are any."""
    return text(f"{words} ({units})" if units else words)


def tint(colour: str, opacity: float) -> str:
    """A "#rrggbb" colour made see-through, for bands and fills."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def layout(x: str = "", y: str = "", **settings: Any) -> dict[str, Any]:
    """A figure's layout, with the axis titles `x` and `y`.

    `settings` are Plotly's own, and are merged key by key into the shared look, which every
    axis named there (xaxis2, ...) also gets: layout("Time", "Flow", yaxis={"type": "log"}).
    """
    titles = {
        axis: {"title": {"text": words, "standoff": 10}}
        for axis, words in [("xaxis", x), ("yaxis", y)]
        if words
    }
    merged = _merge(_merge(_LAYOUT, titles), settings)
    return {
        key: _merge(_AXIS, value) if _AXIS_NAME.fullmatch(key) else value
        for key, value in merged.items()
    }


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Both, in new dicts all the way down, so that a caller may edit what it gets."""
    merged = {}
    for key, value in {**base, **changes}.items():
        under = base.get(key)
        if isinstance(value, Mapping):
            value = _merge(under if isinstance(under, Mapping) else {}, value)
        merged[key] = value
    return merged

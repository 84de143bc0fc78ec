"""What a summary is made of: sentences, small tables, and numbers for people."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Table:
    """A small table in a summary, with headings for people. Its index is not shown.

    Columns of numbers are set to the right, and so are those listed in `rows.attrs["right"]`.
    On a page, `rows.attrs["links"]` gives the file that each row's first cell leads to, and
    `rows.attrs["marked"]` says which rows call for attention.
    """

    title: str
    rows: pd.DataFrame


Block = str | Table


def number(value: float, digits: int = 4) -> str:
    """A number for people: `digits` significant figures, but every digit before the point."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "none"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def amount(value: float, units: str, digits: int = 4) -> str:
    """A number with its units, if it has any."""
    return f"{number(value, digits)} {units if math.isfinite(value) else ''}".rstrip()


def first_rows(
    title: str, rows: pd.DataFrame, most: int, file: str, digits: int = 4
) -> list[Block]:
    """The top of a table, without its blank columns, and a line that says where the rest is."""
    if rows.empty:
        return []
    top = rows.head(most)
    shown = top.loc[:, [any(map(cell, column)) for _, column in top.items()]].copy()
    floats = list(shown.select_dtypes("float"))
    shown[floats] = shown[floats].map(lambda value: number(value, digits))
    shown.attrs["right"] = [*floats, *rows.attrs.get("right", ())]
    rest = [f"... and {len(rows) - most:,} more in {file}."] if len(rows) > most else []
    return [Table(title, shown), *rest]


def cell(value: object) -> str:
    """Any entry of a summary table, for people."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return number(float(value))
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, datetime):
        # With its offset, if it has a zone: a reader's own clock may show another hour.
        return value.isoformat(" ", "minutes")
    return str(value)


def percent(share: float) -> str:
    """Never rounded to all or to none."""
    if math.isnan(share):
        return ""
    return f"{share:.0%}" if round(share, 9) in (0, 1) else f"{min(max(share, 0.01), 0.99):.0%}"


def capital(words: str) -> str:
    """With a capital first letter, and the rest as it is: it may hold a tag."""
    return words[:1].upper() + words[1:]

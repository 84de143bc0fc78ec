"""Reads dynamics from a table, or from a plant file's own text.

A table has a row for each pair's lag and delay, or for each sample of its step response.
"""

from collections.abc import Collection, Mapping
from typing import Any

from apcopt.errors import InputError, located, notice
from apcopt.files.controllers.numbers import quick_number
from apcopt.files.controllers.rows import check_heading
from apcopt.files.tables.cells import REMARKS, TOTALS, Names, field_name, is_number, key
from apcopt.files.tables.table import Grid, filled_rows, padded

_HEADINGS = "the headings cv, input, lag and delay"
_SAMPLE = {"minutes", "response"}
_SYNONYMS = {"mv": "input", "dv": "input", "output": "cv"}


def lags_in(
    table: Grid, cvs: Collection[str], inputs: Collection[str], required: bool = False
) -> dict[str, Any] | None:
    """{CV: {input: {lag, delay}}}. Unless `required`, a table of something else is passed over."""
    found = filled_rows(table) if any(map(any, table.head)) else {}
    rows = dict(zip(found, padded(found.values()), strict=True))
    for top, row in rows.items():
        heading = [_SYNONYMS.get(field_name(cell), field_name(cell)) for cell in row]
        if {"cv", "input"} <= set(heading) and {"lag", "delay", "response"} & set(heading):
            with located(table.place):
                body = {line: row for line, row in rows.items() if line > top}
                mark = table.decimal_mark(cell for row in body.values() for cell in row)
                return _pairs(heading, body, Names([*cvs, *inputs]), mark)
    if required:
        raise InputError(f"no lags were found. Give the table {_HEADINGS}.")
    notice(f"The {table.place} was left out, as it lacks {_HEADINGS}.")
    return None


def _pairs(
    heading: list[str], body: dict[int, Any], names: Names, mark: str | None
) -> dict[str, Any]:
    check_heading(heading)
    lags: dict[str, Any] = {}
    for line, row in body.items():
        cells = {k: cell for k, cell in zip(heading, row, strict=True) if k not in REMARKS}
        cv, name = names.spell(cells.pop("cv")), names.spell(cells.pop("input"))
        if not names.find(cv) and not names.find(name):
            if not lags and not any(map(is_number, row)):  # a row of units
                _check_minutes(cells, line)
                continue
            if key(cv) in TOTALS and line == max(body):
                notice(f"The last row of the lags, '{cv}', was left out as a sum.")
                continue
        with located(f"line {line}"):
            fields = {k: _typed(cell, mark) for k, cell in cells.items() if cell != ""}
            before = lags.setdefault(cv, {}).get(name)
            if fields.keys() == _SAMPLE and (before is None or before.keys() == _SAMPLE):
                for field, cell in fields.items():
                    lags[cv].setdefault(name, {}).setdefault(field, []).append(cell)
                continue
            if before is not None:
                raise InputError(f"'{cv}' to '{name}' appears twice. Keep one.")
            lags[cv][name] = fields
    return lags


def _check_minutes(units: dict[str, Any], line: int) -> None:
    for field, unit in units.items():
        if key(unit).strip("()[]") in ("s", "sec", "seconds", "h", "hr", "hours"):
            raise InputError(f"line {line}: {field} is in {unit}. Give it in minutes.")


def typed_lags(written: Any) -> Any:
    """With numbers read as those of a table are. What is amiss stays, for the plant to name."""
    if isinstance(written, Mapping):
        return {name: typed_lags(item) for name, item in written.items()}
    if isinstance(written, list):
        return [typed_lags(item) for item in written]
    return _typed(written, None)


def _typed(cell: Any, mark: str | None) -> Any:
    found = quick_number(cell, mark)
    return cell if found is None else found

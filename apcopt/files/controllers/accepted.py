"""Reads accepted clamps, from a table with a row for each or from a plant file's own text."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from apcopt.errors import InputError, located
from apcopt.files import limits
from apcopt.files.controllers.numbers import quick_number
from apcopt.files.tables.cells import REMARKS, Names, field_name
from apcopt.files.tables.table import Grid, filled_rows, padded, read_tables, sheet_named
from apcopt.plant.accepted import accepted_of


def read_accepted(path: Path, names: Collection[str]) -> list[Any]:
    with located(path):
        tables = read_tables(path, limits.TABLE_BYTES, names=names)
        return accepted_in(sheet_named(tables, "accepted") or tables[0], names)


def accepted_in(table: Grid, names: Collection[str]) -> list[Any]:
    found = filled_rows(table)
    rows = dict(zip(found, padded(found.values()), strict=True))
    headings = {line: [field_name(cell) for cell in row] for line, row in rows.items()}
    top = next((line for line in rows if {"name", "side"} <= set(headings[line])), None)
    if top is None:
        raise InputError("no accepted clamps were found. Give the headings name and side.")
    heading = headings[top]
    clamps = []
    for line, row in rows.items():
        if line > top:
            cells = {
                k: c for k, c in zip(heading, row, strict=True) if c != "" and k not in REMARKS
            }
            cells["name"] = Names(names).spell(cells.get("name", ""))
            clamps.append(accepted_of(_typed(cells), names, f"line {line}"))
    return clamps


def typed_accepted(written: Any) -> Any:
    listed = written if isinstance(written, list) else [] if written is None else [written]
    return [_typed(item) if isinstance(item, Mapping) else item for item in listed]


def _typed(fields: Mapping[str, Any]) -> dict[str, Any]:
    typed = {field_name(name): item for name, item in fields.items()}
    if (value := quick_number(typed.get("value"), None)) is not None:
        typed["value"] = value
    return typed

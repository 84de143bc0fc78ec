"""Reads accepted clamps, from a table with a row for each or from a plant file's own text."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from apcopt.errors import InputError, located
from apcopt.files import limits
from apcopt.files.controllers.numbers import quick_number
from apcopt.files.controllers.rows import rows_in
from apcopt.files.tables.cells import Cell, Names, field_name, is_number, key, words
from apcopt.files.tables.table import Grid, read_tables, sheet_named
from apcopt.plant.accepted import accepted_of
from apcopt.plant.clock import checked_moment

HEADINGS = "the headings name and side"
_SYNONYMS = {"variable": "name", "from": "start", "end": "until"}
_TIMES = ("start", "until")


def read_accepted(path: Path, names: Collection[str]) -> list[Any]:
    """The clamps in a file: on its sheet "accepted", or else on the first that has any."""
    with located(path):
        tables = read_tables(path, limits.TABLE_BYTES, names=names)
        for table in [named] if (named := sheet_named(tables, "accepted")) else tables:
            if (clamps := accepted_in(table, names)) is not None:
                return clamps
        raise InputError(f"no accepted clamps were found. Give the table {HEADINGS}.")


def accepted_in(table: Grid, names: Collection[str]) -> list[Any] | None:
    """A checked clamp for each row, or None if this is a table of something else."""
    with located(table.place):
        rows = rows_in(table, ("name", "side"), _SYNONYMS)
        if rows is None:
            return None
        entries = {f"line {line}": record for line, record in rows.records.items()}
        return _clamps(entries, names, rows.mark)


def typed_accepted(written: Any, names: Collection[str]) -> Any:
    """A plant file's own list, read as a table is. Any other shape is for the plant to refuse."""
    listed = written if isinstance(written, list) else [] if written is None else [written]
    if not all(isinstance(item, Mapping) for item in listed):
        return written
    entries = {
        f"accepted, entry {place}": {field_name(field): cell for field, cell in item.items()}
        for place, item in enumerate(listed, 1)
    }
    return _clamps(entries, names, None)


def _clamps(
    entries: Mapping[str, Mapping[str, Any]], names: Collection[str], mark: str | None
) -> list[Any]:
    known = Names(names)
    single = {
        place: {f: cell for f, cell in entry.items() if not isinstance(cell, list | dict | None)}
        for place, entry in entries.items()
    }
    times = _times([cells[f] for cells in single.values() for f in _TIMES if f in cells])
    clamps = []
    for place, cells in single.items():
        typed: dict[str, Any] = {field: words(cell) for field, cell in cells.items()}
        typed |= {field: times[cells[field]] for field in _TIMES if field in cells}
        if "side" in cells:
            typed["side"] = key(cells["side"])
        if "name" in cells:
            typed["name"] = known.spell(cells["name"])
        with located(place):
            if (value := quick_number(cells.get("value"), mark)) is not None:
                typed["value"] = value
        clamps.append(accepted_of({**entries[place], **typed}, names, place))
    return clamps


def _times(cells: list[Cell]) -> dict[Cell, Any]:
    """The moment that each cell spells. One that spells none stays, for the check to name."""
    found = {cell: cell for cell in cells}
    for cell in cells:
        with suppress(ValueError):
            found[cell] = checked_moment(cell)
    others = [cell for cell, moment in found.items() if not isinstance(moment, pd.Timestamp)]
    if others:
        from apcopt.files.histories.times import parse_times  # slow to load, and seldom needed

        # The dates are read together, since one such as 25/03/2026 settles the order of all.
        try:
            read = parse_times(pd.Series(others, dtype=object))
        except InputError:
            spelt = next((cell for cell in others if not is_number(cell)), others[0])
            raise InputError(
                f"dates such as '{spelt}' do not show one order of day and month, or one zone. "
                "Write them year first, as in 2026-03-02."
            ) from None
        found |= {cell: at for cell, at in zip(others, read, strict=True) if at is not pd.NaT}
    return found

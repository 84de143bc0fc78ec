"""Reads operating modes, from a sheet or from a plant file's own text."""

from collections.abc import Collection, Mapping
from typing import Any

from apcopt.errors import InputError, located
from apcopt.files.controllers.rows import rows_in
from apcopt.files.controllers.variables import typed_fields, typed_variables
from apcopt.files.tables.cells import Names, key, words
from apcopt.files.tables.table import Grid
from apcopt.plant.modes import SHUTDOWN, mode_key

HEADINGS = "the headings mode and name"


def modes_in(table: Grid, names: Collection[str]) -> dict[str, Any] | None:
    """From a row for each mode and variable, or None if this is a table of something else.

    A row with only a mode changes nothing, and one with "shutdown" for a name is a shutdown.
    """
    with located(table.place):
        rows = rows_in(table, ("mode", "name"), {"variable": "name"})
        if rows is None:
            return None
        known, modes = Names(names), dict[str, Any]()
        for line, record in rows.records.items():
            with located(f"line {line}"):
                _add(modes, dict(record), known, rows.mark)
        return modes


def _add(modes: dict[str, Any], record: dict[str, Any], known: Names, mark: str | None) -> None:
    if "mode" not in record:
        raise InputError("the row has no mode. Name the mode on each of its rows.")
    written, name = record.pop("mode"), known.spell(record.pop("name", ""))
    mode = next((m for m in modes if mode_key(m) == mode_key(written)), words(written))
    is_shutdown = key(name) == SHUTDOWN and not known.find(name)
    if modes.get(mode) == SHUTDOWN or (is_shutdown and (mode in modes or record)):
        raise InputError(f"the mode '{mode}' is a shutdown, so give it one row and no numbers.")
    changes = modes.setdefault(mode, SHUTDOWN if is_shutdown else {})
    if record and not name:
        raise InputError("the row has no name. Name its variable.")
    if name and not is_shutdown:
        if name in changes:
            raise InputError(f"'{name}' appears twice in the mode '{mode}'. Keep one.")
        changes[name] = typed_fields(name, record, mark)


def typed_modes(written: Any) -> Any:
    """With numbers read as those of a table are. What is amiss stays, for the plant to name."""
    if not isinstance(written, Mapping):
        return written
    return {
        name: typed_variables(mode) if isinstance(mode, Mapping) else mode
        for name, mode in written.items()
    }

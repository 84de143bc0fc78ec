"""Makes a Plant from a plant file, from a workbook, or from a bare gain matrix."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from apcopt.errors import InputError, located
from apcopt.files import limits
from apcopt.files.controllers.gains import Model, gains_in, read_gains
from apcopt.files.controllers.variables import (
    KINDS,
    Variables,
    read_variables,
    typed_variables,
    variables_in,
)
from apcopt.files.documents import parse_document
from apcopt.files.tables.cells import field_name, is_number, key, number, words
from apcopt.files.tables.table import Grid, sheet_named
from apcopt.files.tables.text import beside
from apcopt.plant.fields import Fields, validate
from apcopt.plant.plant import Plant

FORMAT = 1


class _Settings(Fields):
    """The top level of a plant file."""

    format: Any = None
    name: str = ""
    description: str = ""
    currency: str = ""
    synthetic: bool = False
    studies: Any = None
    optimizer: str = "lp"
    gains: Any
    history: str = ""
    conditioning: dict[str, Any] | None = None
    mvs: Any = None
    cvs: Any = None
    dvs: Any = None


def check_format(written: object) -> None:
    """Comes before every other check, since a newer file may have fields that are unknown here."""
    version = FORMAT if written is None else number(written, ".")
    if version is not None and version > FORMAT:
        raise InputError(
            f"it has format {words(written)}, but this apcopt reads format {FORMAT}. "
            "Upgrade apcopt."
        )
    if version != FORMAT:
        raise InputError(f"format is '{written}'. Write format: {FORMAT}.")


def plant_from_document(document: Mapping[str, Any], path: Path) -> Plant:
    settings = validate(_Settings, document, "top level")
    sections = {name: _section(getattr(settings, name), name, path) for name in KINDS}
    if isinstance(settings.gains, str):
        model = read_gains(beside(path, settings.gains), *_names(sections))
        return _plant(model.gains, model.fields, sections, settings, path)
    return _plant(_inline_gains(settings.gains), {}, sections, settings, path)


def is_plant_workbook(tables: list[Grid]) -> bool:
    return sheet_named(tables, "mvs", "cvs") is not None


def plant_from_workbook(tables: list[Grid], path: Path) -> Plant:
    document = _read_settings(sheet_named(tables, "settings"))
    check_format(document.get("format"))
    if sheet_named(tables, "history"):
        document.setdefault("history", path.name)
    sections: dict[str, Variables | None] = {}
    for section in KINDS:
        sheet = sheet_named(tables, section)
        if sheet and any(map(any, sheet.head)):
            sections[section] = variables_in(sheet, section)
        else:
            sections[section] = _section(document.get(section), section, path)
    if "gains" in document:
        model = read_gains(beside(path, document["gains"]), *_names(sections))
    elif sheet_named(tables, "gains"):
        model = gains_in(tables, *_names(sections))
    else:
        raise InputError("the workbook has no sheet named 'gains'. Add or rename it.")
    settings = validate(_Settings, {"gains": path.name, **document}, "sheet 'settings'")
    return _plant(model.gains, model.fields, sections, settings, path)


def plant_from_gains(model: Model, path: Path, dvs: Iterable[str] = ()) -> Plant:
    sections = {"mvs": None, "cvs": None, "dvs": dict.fromkeys(dvs)}
    return _plant(model.gains, model.fields, sections, _Settings(gains=None), path)


def _read_settings(sheet: Grid | None) -> dict[str, Any]:
    """A setting and its value on each row. A third column is free for remarks."""
    document: dict[str, Any] = {}
    rows = sheet.head if sheet else []
    known = [j for row in rows for j, cell in enumerate(row) if key(cell) in _Settings.model_fields]
    column = min(known, default=0)
    for setting, value, *_ in ([*row[column:], ""] for row in rows if row):
        name = field_name(setting)
        if value == "" or (key(value) == "value" and not document):
            continue
        if name in document:
            raise InputError(f"sheet 'settings': '{name}' appears twice. Keep one.")
        with located(f"sheet 'settings': {name}"):
            document[name] = (
                parse_document(words(value)) if name == "conditioning" else words(value)
            )
    return document


def _section(written: object, section: str, path: Path) -> Variables | None:
    if written is None:
        return None
    if isinstance(written, str):
        return read_variables(beside(path, written), section)
    if isinstance(written, list) and all(isinstance(name, str) for name in written):
        return dict.fromkeys(written)
    if not isinstance(written, Mapping):
        raise InputError(
            f"{section}: expected NAME: {{low: 0, high: 1}} on each line, with no dash before it, "
            "or the path of a table."
        )
    return typed_variables(written)


def _names(sections: Mapping[str, Variables | None]) -> tuple[list[str], list[str]]:
    return list(sections["cvs"] or ()), [*(sections["mvs"] or ()), *(sections["dvs"] or ())]


def _inline_gains(written: object) -> dict[str, Any]:
    if not isinstance(written, Mapping) or not written:
        raise InputError("gains: expected the path of a table, or {CV: {MV: gain, ...}, ...}.")
    gains = dict(written)
    for name, row in written.items():
        if not isinstance(row, Mapping | None):
            raise InputError(f"gains of '{name}': expected {{MV: gain, ...}}, found {row!r}.")
        with located(f"gains of '{name}'"):
            gains[name] = {
                column: number(gain, None) if is_number(gain) else str(gain or "")
                for column, gain in (row or {}).items()
            }
    limits.check_matrix(len(gains), len({column for row in gains.values() for column in row}))
    return gains


def _plant(
    gains: Any,
    defaults: Mapping[str, Mapping[str, Any]],
    sections: Mapping[str, Variables | None],
    settings: _Settings,
    path: Path,
) -> Plant:
    limits.check_matrix(*map(len, _names(sections)))
    tables = (settings.gains, settings.mvs, settings.cvs, settings.dvs)
    plant = Plant(
        gains,
        sections["mvs"],
        sections["cvs"],
        sections["dvs"],
        name=settings.name or path.stem,
        optimizer=key(settings.optimizer),
        description=settings.description,
        currency=settings.currency,
        synthetic=settings.synthetic,
        history=beside(path, settings.history) if settings.history else None,
        conditioning=settings.conditioning,
        source=path,
        files=[beside(path, table) for table in tables if isinstance(table, str)],
    )
    # The gain file's units and ramp flags hold wherever the plant file is silent.
    changes = {name: {**fields, **plant.given(name)} for name, fields in defaults.items() if fields}
    return plant.replace(changes) if changes else plant

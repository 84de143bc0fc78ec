"""Makes a Plant from a workbook, whose sheets hold what a plant file writes out or names."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from apcopt.errors import InputError, located, notice
from apcopt.files.controllers import accepted, modes
from apcopt.files.controllers.gains import gains_in, matrix_in, read_gains
from apcopt.files.controllers.lags import lags_in
from apcopt.files.controllers.plant_file import (
    Axes,
    axes_of,
    check_format,
    names_of,
    optimized_of,
    plant_of,
    section_of,
)
from apcopt.files.controllers.top_level import TopLevel
from apcopt.files.controllers.variables import Variables, variables_in
from apcopt.files.documents import parse_document
from apcopt.files.tables.cells import Cell, Names, field_name, key, words
from apcopt.files.tables.table import Grid, sheet_named
from apcopt.files.tables.text import beside
from apcopt.plant.fields import validate
from apcopt.plant.plant import Plant
from apcopt.plant.records import KINDS

_NESTED = ("conditioning", "states", "modes")  # settings whose cell holds YAML
_NESTED_OR_TEXT = ("history", "multipliers", "dynamics", "gain_error", "accepted", "shifts")
# A mapping that lacks a bracket is still no path, and an error would show a path in full.
_MAPPING = re.compile(r"[-\[{].*: |(file|sql|opcua|pi): ", re.DOTALL)
_SHEETS = ("multipliers", "gain_error", "dynamics", "modes", "accepted")


def is_plant_workbook(tables: list[Grid]) -> bool:
    """True if there is a sheet of MVs or CVs. Any other workbook is a bare gain matrix."""
    return sheet_named(tables, "mvs", "cvs") is not None


def plant_from_workbook(tables: list[Grid], path: Path) -> Plant:
    """The plant in these sheets. What the sheet "settings" gives wins over a sheet of that name."""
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
            sections[section] = section_of(document.get(section), section, path)
    if "gains" in document:
        model = read_gains(beside(path, document["gains"]), *names_of(sections))
    elif sheet_named(tables, "gains"):
        model = gains_in(tables, *names_of(sections))
    else:
        raise InputError("the workbook has no sheet named 'gains'. Add or rename it.")
    axes = axes_of(model, sections)
    document |= dict(_from_sheets(tables, document, axes, optimized_of(axes, sections)))
    settings = validate(TopLevel, {"gains": path.name, **document}, "sheet 'settings'")
    return plant_of(model, sections, settings, path)


def _from_sheets(
    tables: list[Grid], document: dict[str, Any], axes: Axes, optimized: list[str]
) -> Iterator[tuple[str, Any]]:
    for title in _SHEETS:
        if not (sheet := sheet_named(tables, title, title.replace("_", " "))):
            continue
        if title not in document:
            yield title, _read_sheet(sheet, title, axes, optimized)
        elif any(map(any, sheet.head)):
            notice(f"The {sheet.place} was left out, as the sheet 'settings' gives {title}.")


def _read_sheet(sheet: Grid, title: str, axes: Axes, optimized: list[str]) -> Any:
    """A sheet of something else may have one of these titles, and is passed over with a notice."""
    if title == "dynamics":
        return lags_in(sheet, *axes)
    found: Any
    if title == "modes":
        found, fault = modes.modes_in(sheet, optimized), f"lacks {modes.HEADINGS}"
    elif title == "accepted":
        found, fault = accepted.accepted_in(sheet, optimized), f"lacks {accepted.HEADINGS}"
    else:
        has_names = any(map(Names([*axes[0], *axes[1]]).count, sheet.head))
        found, fault = matrix_in([sheet], title, *axes) if has_names else None, "names no variable"
    if found is None:
        notice(f"The {sheet.place} was left out, as it {fault}.")
    return found


def _read_settings(sheet: Grid | None) -> dict[str, Any]:
    """A setting and its value on each row. A third column is free for remarks."""
    document: dict[str, Any] = {}
    rows = sheet.head if sheet else []
    known = [j for row in rows for j, cell in enumerate(row) if key(cell) in TopLevel.model_fields]
    column = min(known, default=0)
    for setting, value, *rest in ([*row[column:], ""] for row in rows if row):
        name = field_name(setting)
        if value == "" or (key(value) == "value" and not document):
            continue
        if name in document:
            raise InputError(f"sheet 'settings': '{name}' appears twice. Keep one.")
        if name == "shifts":  # a time in the next cell is another shift, and no remark
            value = ", ".join([words(value), *filter(_is_clock, map(words, rest))])
        with located(f"sheet 'settings': {name}"):
            document[name] = _setting(name, value)
    return document


def _is_clock(text: str) -> bool:
    return ":" in text and text.replace(":", "").isdigit()


def _setting(name: str, cell: Cell) -> Any:
    text = words(cell)
    is_bracketed = text[:1] + text[-1:] in ("[]", "{}")
    is_nested = name in _NESTED_OR_TEXT and (is_bracketed or _MAPPING.match(text))
    return parse_document(text, private=name == "history") if is_nested or name in _NESTED else text

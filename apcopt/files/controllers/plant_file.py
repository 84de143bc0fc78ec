"""Makes a Plant from a plant file, from a workbook, or from a bare gain matrix."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from apcopt.errors import InputError, located, notice
from apcopt.files import limits
from apcopt.files.controllers.accepted import read_accepted, typed_accepted
from apcopt.files.controllers.gains import Model, gains_in, matrix_in, read_gains
from apcopt.files.controllers.lags import lags_in, typed_lags
from apcopt.files.controllers.numbers import quick_number
from apcopt.files.controllers.variables import (
    Variables,
    read_variables,
    typed_variables,
    variables_in,
)
from apcopt.files.documents import parse_document
from apcopt.files.tables.cells import Names, field_name, key, number, words
from apcopt.files.tables.table import Grid, read_tables, sheet_named
from apcopt.files.tables.text import beside
from apcopt.plant.fields import Fields, validate
from apcopt.plant.plant import Plant
from apcopt.plant.records import KINDS

FORMAT = 1
_NESTED = ("conditioning", "states", "modes")  # settings whose cell holds YAML
_NESTED_OR_PATH = ("history", "multipliers", "dynamics", "gain_error", "accepted", "shifts")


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
    multipliers: Any = None
    dynamics: Any = None
    gain_error: Any = None
    history: Any = None
    timezone: str = ""
    shifts: Any = None
    mode_tag: str = ""
    modes: Any = None
    accepted: Any = None
    on_tag: str = ""
    states: Any = None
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
        return _plant(model, sections, settings, path)
    return _plant(Model(_inline(settings.gains, "gains", "gain"), {}), sections, settings, path)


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
    if "multipliers" not in document and (sheet := sheet_named(tables, "multipliers")):
        cvs, inputs = _axes(model, sections)
        if any(map(Names([*cvs, *inputs]).count, sheet.head)):
            document["multipliers"] = matrix_in([sheet], "multipliers", cvs, inputs)
        else:
            notice(f"The {sheet.place} was left out, as it names no variable.")
    if "dynamics" not in document and (sheet := sheet_named(tables, "dynamics")):
        document["dynamics"] = lags_in(sheet, *_axes(model, sections))
    settings = validate(_Settings, {"gains": path.name, **document}, "sheet 'settings'")
    return _plant(model, sections, settings, path)


def plant_from_gains(model: Model, path: Path, dvs: Iterable[str] = ()) -> Plant:
    sections = {"mvs": None, "cvs": None, "dvs": dict.fromkeys(dvs)}
    return _plant(model, sections, _Settings(gains=path.name), path)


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
            text = words(value)
            is_nested = name in _NESTED_OR_PATH and text[:1] + text[-1:] in ("[]", "{}")
            document[name] = parse_document(text) if is_nested or name in _NESTED else text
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


def _axes(model: Model, sections: Mapping[str, Variables | None]) -> tuple[list[str], list[str]]:
    """The CVs and the inputs, whether the plant file or only the gains name them."""
    cvs, inputs = _names(sections)
    gains = model.gains if isinstance(model.gains, pd.DataFrame) else pd.DataFrame(model.gains).T
    return cvs or list(gains.index), inputs if sections["mvs"] else list(gains.columns)


def _inline(written: object, what: str, each: str) -> dict[str, Any]:
    """Gains, or a number for each gain, as {CV: {MV: number}}."""
    entry = f"{{MV: {each}, ...}}"
    if not isinstance(written, Mapping) or not written:
        raise InputError(f"{what}: expected the path of a table, or {{CV: {entry}, ...}}.")
    rows = dict(written)
    for name, row in written.items():
        if not isinstance(row, Mapping | None):
            raise InputError(f"{what} of '{name}': expected {entry}, found {row!r}.")
        with located(f"{what} of '{name}'"):
            rows[name] = {column: _number_or_text(cell) for column, cell in (row or {}).items()}
    limits.check_matrix(len(rows), len({column for row in rows.values() for column in row}))
    return rows


def _number_or_text(cell: object) -> float | str:
    found = quick_number(cell, None)
    return str(cell or "") if found is None else found


def _tables(file: Path, axes: tuple[list[str], list[str]]) -> list[Grid]:
    return read_tables(file, limits.TABLE_BYTES, names=[*axes[0], *axes[1]])


def _matrix(
    written: Any, title: str, each: str, axes: tuple[list[str], list[str]], path: Path
) -> Any:
    """A number for each gain, from a path, a sheet that was read, or the file's own text."""
    if isinstance(written, str):
        with located(beside(path, written)):
            return matrix_in(_tables(beside(path, written), axes), title, *axes)
    if written is None or isinstance(written, pd.DataFrame):
        return written
    return _inline(written, title, each) if written else None


def _is_share(written: object) -> bool:
    """True of a `gain_error` that is one number, or a slip for one: a table's name has a suffix."""
    return isinstance(written, str) and not Path(written).suffix[1:2].isalpha()


def _modes(written: Any) -> Any:
    if not isinstance(written, Mapping):
        return written
    return {
        name: typed_variables(mode) if isinstance(mode, Mapping) else mode
        for name, mode in written.items()
    }


def _accepted(written: Any, axes: tuple[list[str], list[str]], path: Path) -> Any:
    if isinstance(written, str):
        return read_accepted(beside(path, written), [*axes[0], *axes[1]])
    return typed_accepted(written)


def _dynamics(written: Any, model: Model, axes: tuple[list[str], list[str]], path: Path) -> Any:
    if not isinstance(written, str):
        return model.curves if written is None else typed_lags(written)
    file = beside(path, written)
    if file.suffix.lower() == ".mdl":
        return read_gains(file, *axes).curves
    with located(file):
        tables = _tables(file, axes)
        return lags_in(sheet_named(tables, "dynamics") or tables[0], *axes, required=True)


def _histories(written: Any, path: Path) -> list[Any]:
    listed = written if isinstance(written, list) else [written]
    return [_history(item, path) for item in listed if item]


def _history(written: Any, path: Path) -> Any:
    if isinstance(written, Mapping) and isinstance(written.get("file"), str):
        return {**written, "file": beside(path, written["file"])}
    return beside(path, written) if isinstance(written, str) else written


def _plant(
    model: Model, sections: Mapping[str, Variables | None], settings: _Settings, path: Path
) -> Plant:
    limits.check_matrix(*map(len, _names(sections)))
    named = [getattr(settings, name) for name in ("gains", *KINDS, "multipliers", "dynamics")]
    is_share = _is_share(settings.gain_error)
    named += [settings.accepted, None if is_share else settings.gain_error]
    files = [beside(path, item) for item in named if isinstance(item, str)]
    has_mdl = isinstance(settings.gains, str) and files[0].suffix.lower() == ".mdl"
    axes = _axes(model, sections)
    plant = Plant(
        model.gains,
        sections["mvs"],
        sections["cvs"],
        sections["dvs"],
        name=settings.name or path.stem,
        optimizer=key(settings.optimizer),
        description=settings.description,
        currency=settings.currency,
        synthetic=settings.synthetic,
        history=_histories(settings.history, path),
        on_tag=settings.on_tag,
        states=settings.states,
        multipliers=_matrix(settings.multipliers, "multipliers", "multiplier", axes, path),
        dynamics=_dynamics(settings.dynamics, model, axes, path),
        gain_error=settings.gain_error
        if is_share
        else _matrix(settings.gain_error, "gain_error", "share", axes, path),
        timezone=settings.timezone,
        shifts=settings.shifts,
        mode_tag=settings.mode_tag,
        modes=_modes(settings.modes),
        accepted=_accepted(settings.accepted, axes, path),
        conditioning=settings.conditioning,
        source=path,
        files=files,
        mdl=files[0] if has_mdl else None,
    )
    # The gain file's units and ramp flags hold wherever the plant file is silent.
    changes = {
        name: {**found, **plant.given(name)} for name, found in model.fields.items() if found
    }
    return plant.replace(changes) if changes else plant

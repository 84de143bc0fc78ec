"""Makes a Plant from a plant file or from a bare gain matrix."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, located, notice
from apcopt.files import limits
from apcopt.files.controllers.accepted import read_accepted, typed_accepted
from apcopt.files.controllers.gains import Model, matrix_in, read_gains
from apcopt.files.controllers.lags import lags_in, typed_lags
from apcopt.files.controllers.modes import typed_modes
from apcopt.files.controllers.numbers import quick_number
from apcopt.files.controllers.top_level import TopLevel
from apcopt.files.controllers.variables import (
    Variables,
    read_variables,
    typed_variables,
)
from apcopt.files.tables.cells import key, number, words
from apcopt.files.tables.table import Grid, read_tables, sheet_named
from apcopt.files.tables.text import beside
from apcopt.plant.fields import validate
from apcopt.plant.gains import share_of
from apcopt.plant.plant import Plant
from apcopt.plant.records import KINDS

FORMAT = 1

Axes = tuple[list[str], list[str]]  # the names of the CVs, and of the MVs and DVs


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
    """The plant that a plant file describes. `path` is the file, for the paths in it."""
    settings = validate(TopLevel, document, "top level")
    sections = {name: section_of(getattr(settings, name), name, path) for name in KINDS}
    if isinstance(settings.gains, str):
        model = read_gains(beside(path, settings.gains), *names_of(sections))
        return plant_of(model, sections, settings, path)
    return plant_of(Model(_inline(settings.gains, "gains", "gain"), {}), sections, settings, path)


def plant_from_gains(model: Model, path: Path, dvs: Iterable[str] = ()) -> Plant:
    """A plant with no limits or costs, whose inputs are MVs but for `dvs`."""
    sections = {"mvs": None, "cvs": None, "dvs": dict.fromkeys(dvs)}
    return plant_of(model, sections, TopLevel(gains=path.name), path)


def section_of(written: object, section: str, path: Path) -> Variables | None:
    """The MVs, CVs or DVs, from a table's path, a list of names or a mapping."""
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


def names_of(sections: Mapping[str, Variables | None]) -> Axes:
    """The CVs and the inputs that these sections list."""
    return list(sections["cvs"] or ()), [*(sections["mvs"] or ()), *(sections["dvs"] or ())]


def axes_of(model: Model, sections: Mapping[str, Variables | None]) -> Axes:
    """The CVs and the inputs, whether the plant file or only the gains name them."""
    cvs, inputs = names_of(sections)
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


def _tables(file: Path, axes: Axes) -> list[Grid]:
    return read_tables(file, limits.TABLE_BYTES, names=[*axes[0], *axes[1]])


def _matrix(written: Any, title: str, each: str, axes: Axes, path: Path) -> Any:
    """A number for each gain, from a path, a sheet that was read, or the file's own text."""
    if isinstance(written, str):
        with located(beside(path, written)):
            return matrix_in(_tables(beside(path, written), axes), title, *axes)
    if written is None or isinstance(written, pd.DataFrame):
        return written
    return _inline(written, title, each) if written else None


def _is_share(written: object) -> bool:
    """True of a `gain_error` that is one number, or a slip for one: a table's name has a suffix."""
    return isinstance(written, str) and (
        not math.isnan(share_of(written)) or not Path(written).suffix[1:2].isalpha()
    )


def _note_exact_gains(shares: pd.DataFrame, gains: pd.DataFrame) -> None:
    """A blank in a table of errors may be one that was lost, and it narrows every range."""
    cells = [
        table.reindex(index=gains.index, columns=gains.columns) for table in (shares, shares.T)
    ]
    blank = np.argwhere((cells[0].isna() & cells[1].isna() & (gains != 0)).to_numpy())
    if len(blank):
        places = listing(f"{gains.index[i]} to {gains.columns[j]}" for i, j in blank)
        notice(f"Gains with no share in the table of gain_error are taken as exact: {places}.")


def optimized_of(axes: Axes, sections: Mapping[str, Variables | None]) -> list[str]:
    """The names of the CVs and MVs."""
    return [name for name in (*axes[0], *axes[1]) if name not in (sections["dvs"] or ())]


def _accepted(written: Any, names: list[str], path: Path) -> Any:
    if isinstance(written, str):
        return read_accepted(beside(path, written), names)
    return typed_accepted(written, names)


def _dynamics(written: Any, model: Model, axes: Axes, path: Path) -> Any:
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
    if isinstance(written, str) and re.search(r"\w\w://", written):
        raise InputError(  # the address is not shown, as it may hold a password
            "history: an address is no path. Say what kind of source it is, as in "
            '{sql: "ADDRESS", query: ...}, {opcua: "ADDRESS"} or {pi: "ADDRESS"}.'
        )
    return beside(path, written) if isinstance(written, str) else written


def plant_of(
    model: Model, sections: Mapping[str, Variables | None], settings: TopLevel, path: Path
) -> Plant:
    """Read the further tables that the settings name, and put the plant together."""
    limits.check_matrix(*map(len, names_of(sections)))
    named = [getattr(settings, name) for name in ("gains", *KINDS, "multipliers", "dynamics")]
    is_share = _is_share(settings.gain_error)
    named += [settings.accepted, None if is_share else settings.gain_error]
    files = [beside(path, item) for item in named if isinstance(item, str)]
    has_mdl = isinstance(settings.gains, str) and files[0].suffix.lower() == ".mdl"
    axes = axes_of(model, sections)
    shares = settings.gain_error
    if not is_share:
        shares = _matrix(shares, "gain_error", "share", axes, path)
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
        gain_error=shares,
        timezone=settings.timezone,
        shifts=settings.shifts,
        mode_tag=settings.mode_tag,
        modes=typed_modes(settings.modes),
        accepted=_accepted(settings.accepted, optimized_of(axes, sections), path),
        conditioning=settings.conditioning,
        source=path,
        files=files,
        mdl=files[0] if has_mdl else None,
    )
    if isinstance(shares, pd.DataFrame):
        _note_exact_gains(shares, plant.gains)
    # The gain file's units and ramp flags hold wherever the plant file is silent.
    changes = {
        name: {**found, **plant.given(name)} for name, found in model.fields.items() if found
    }
    return plant.replace(changes) if changes else plant

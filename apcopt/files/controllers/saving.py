"""Writes a whole Plant as the text of one plant file, which loads as the same plant."""

from pathlib import Path
from typing import Any

import pandas as pd

from apcopt.errors import notice
from apcopt.files.controllers.plant_file import FORMAT
from apcopt.files.controllers.writing import flow, history_entry, relative
from apcopt.plant.plant import Plant
from apcopt.plant.records import KINDS
from apcopt.plant.settings import LIVE_SOURCES

_WORDS = ("name", "description", "optimizer", "currency", "synthetic", "timezone", "on_tag")


def plant_text(plant: Plant, folder: Path | None = None) -> str:
    """YAML with the tables written out. Paths are relative to `folder`, or else absolute.

    A live source is left out, with a notice: it may hold a password, and outputs are handed on.
    """
    states = {
        kind: {meaning: words for meaning, words in meanings.items() if words}
        for kind, meanings in plant.states.items()
    }
    document = {
        "format": FORMAT,
        **{key: getattr(plant, key) for key in _WORDS},
        "history": _history(plant, folder),
        "shifts": tuple(f"{start:%H:%M}" for start in plant.shifts),
        "states": {kind: meanings for kind, meanings in states.items() if meanings},
        **{key: {name: plant.given(name) for name in getattr(plant, key).index} for key in KINDS},
        "gains": _entries(plant.stated_gains, 0.0),
        "multipliers": {cv: row for cv, row in _entries(plant.multipliers, 1.0).items() if row},
        "gain_error": _gain_error(plant),
        "dynamics": _dynamics(plant, folder),
        "mode_tag": plant.mode_tag,
        "modes": plant.modes,
        "accepted": [_clamp(row) for _, row in plant.accepted.astype(object).iterrows()],
        "conditioning": plant.conditioning,
    }
    given = {key: item for key, item in document.items() if item or isinstance(item, float)}
    return "".join(f"{line}\n" for key, item in given.items() for line in _lines(key, item))


def _lines(key: str, item: Any) -> list[str]:
    if isinstance(item, dict):
        return [f"{key}:", *(f"  {flow(name)}: {flow(part)}" for name, part in item.items())]
    if isinstance(item, list):
        return [f"{key}:", *(f"  - {flow(part)}" for part in item)]
    return [f"{key}: {flow(item)}"]


def _entries(table: pd.DataFrame, default: float) -> dict[str, dict[str, float]]:
    rows = table.to_dict("index")
    return {cv: {name: x for name, x in row.items() if x != default} for cv, row in rows.items()}


def _gain_error(plant: Plant) -> Any:
    shares, median = plant.gain_errors, plant.gain_error
    if shares is None or median is None:
        return None
    return median if median < 1 and (shares == median).all(axis=None) else _entries(shares, 0.0)


def _clamp(row: pd.Series) -> dict[str, Any]:
    fields = {field: item for field, item in row.dropna().items() if item != ""}
    return fields | {f: fields[f].isoformat(" ") for f in ("start", "until") if f in fields}


def _history(plant: Plant, folder: Path | None) -> list[Any]:
    entries: list[Any] = []
    for entry in plant.histories:
        if isinstance(entry, Path) or not entry.keys() & set(LIVE_SOURCES):
            entries.append(history_entry(entry, folder))
        else:
            notice(
                f"The new plant file leaves out the history's {entry}, which may hold a password. "
                "Copy that entry from your own plant file."
            )
    return entries


def _dynamics(plant: Plant, folder: Path | None) -> Any:
    """Pair by pair, or by the name of the model file that the step responses came from."""
    if plant.dynamics is None:
        return None
    models = [file for file in plant.files if file.suffix.lower() == ".mdl"]
    if models and not isinstance(plant.dynamics.written, dict):
        return relative(models[-1], folder)
    return plant.dynamics.pairs()

"""Reads and checks solvers.yaml."""

import copy
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

from apcopt import resources
from apcopt.errors import InputError, located, suggest
from apcopt.files.documents import read_document

KINDS = ("lp", "qp", "milp", "miqp", "nlp")


def read_settings(own: Path | None) -> dict[str, Any]:
    """The shipped settings, with a user's file laid over them key by key."""
    settings = copy.deepcopy(_shipped())
    if own is not None:
        with located(own):
            _overlay(settings, _read(own))
            _check(settings)
    return settings


@cache
def _shipped() -> dict[str, Any]:
    return _read(resources.SOLVERS)


def _read(path: Path) -> dict[str, Any]:
    return _mapping(read_document(path, typed=True) or {}, "the file")


def _overlay(base: dict[str, Any], own: dict[str, Any]) -> None:
    for key, item in own.items():
        if isinstance(item, dict) and isinstance(base.get(key), dict):
            _overlay(base[key], item)
        elif item is not None:
            base[key] = item


def _check(settings: dict[str, Any]) -> None:
    _known(settings, ("format", "tolerance", "chains", "solvers"), "key")
    if settings["format"] != 1:
        raise InputError(
            f"it has format {settings['format']}; this apcopt reads 1. Upgrade apcopt."
        )
    tolerance = settings["tolerance"] = _number(settings["tolerance"])
    if not (isinstance(tolerance, float) and 0 < tolerance < 1):
        raise InputError(f"tolerance is {tolerance!r}. Give a small number, such as 1e-7.")
    _known(_mapping(settings["chains"], "chains"), KINDS, "kind of problem")
    for kind, order in settings["chains"].items():
        settings["chains"][kind] = _names(order)
    for name, entry in _mapping(settings["solvers"], "solvers").items():
        with located(f"solver '{name}'"):
            _check_solver(_mapping(entry, "its entry"))


def _check_solver(entry: dict[str, Any]) -> None:
    _known(entry, ("backend", "kinds", "options"), "key")
    if not isinstance(entry.get("backend"), str):
        raise InputError("it names no back end. Add 'backend: module:Class'.")
    if "kinds" in entry:
        entry["kinds"] = _names(entry["kinds"])
        _known(entry["kinds"], KINDS, "kind of problem")
    options = _mapping(entry.get("options") or {}, "options")
    entry["options"] = {key: _number(item) for key, item in options.items()}


def _known(found: Collection[str], known: Collection[str], what: str) -> None:
    for key in found:
        if key not in known:
            raise InputError(f"unknown {what} '{key}'. {suggest(key, known)}")


def _mapping(item: object, what: str) -> dict[str, Any]:
    if not isinstance(item, dict):
        raise InputError(f"{what} should be lines of 'key: value', not {item!r}.")
    return item


def _names(item: object) -> list[str]:
    return [str(name) for name in (item if isinstance(item, list) else [item])]


def _number(item: object) -> object:
    """A number in quotes is a number too."""
    try:
        return float(item) if isinstance(item, str) else item
    except ValueError:
        return item

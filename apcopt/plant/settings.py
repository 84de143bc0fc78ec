"""Checks the settings of a plant that are more than a word."""

import copy
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from apcopt.errors import InputError, suggest

States = dict[str, dict[str, list[str]]]

LIVE_SOURCES = ("sql", "opcua", "pi")
MEANINGS = {
    "active": ("on", "off"),
    "windup": ("free", "low", "high", "both"),
    "quality": ("good", "bad"),
}


class HistoryEntry(dict[str, Any]):
    """An entry of `history:` that is a mapping: a file with its layout, or a live source.

    It may hold a password, so as text it shows only its file or its kind of source.
    """

    def __str__(self) -> str:
        if isinstance(self.get("file"), Path):
            return str(self["file"])
        return next((f"{kind} source" for kind in LIVE_SOURCES if kind in self), "history entry")

    def __repr__(self) -> str:
        return f"<{self}>"


def checked_histories(written: Any) -> tuple[Path | HistoryEntry, ...]:
    """Paths, and mappings whose keys are left for the history's reader to check."""
    listed = written if isinstance(written, list | tuple) else [] if written is None else [written]
    return tuple(map(_history, listed))


def _history(written: object) -> Path | HistoryEntry:
    if isinstance(written, str | PathLike):
        return Path(written)
    if not isinstance(written, Mapping):
        # A list inside the list may hold a live source, so it is never shown.
        found = repr(written) if isinstance(written, int | float) else type(written).__name__
        raise InputError(
            "history: expected a path or a list of paths, or mappings such as "
            f"{{file: export.csv}}; found {found}."
        )
    entry = HistoryEntry(copy.deepcopy(dict(written)))
    if isinstance(entry.get("file"), str | PathLike):
        entry["file"] = Path(entry["file"])
    return entry


def checked_states(written: object) -> States:
    """Every kind and meaning, each with the site's words for it as text."""
    states: States = {kind: {meaning: [] for meaning in MEANINGS[kind]} for kind in MEANINGS}
    for kind, meanings in _entries(written, MEANINGS, "states").items():
        seen: dict[str, str] = {}
        for meaning, words in _entries(meanings, MEANINGS[kind], f"states: {kind}").items():
            for word in words if isinstance(words, list | tuple | set) else [words]:
                if word is None or isinstance(word, Mapping | list):
                    raise InputError(f"states: {kind}: {meaning}: expected words, as in [AUTO, 3].")
                text = str(int(word) if isinstance(word, float) and word.is_integer() else word)
                if (other := seen.setdefault(text.casefold(), meaning)) != meaning:
                    raise InputError(
                        f"states: {kind}: '{text}' means both {other} and {meaning}. Keep one."
                    )
                states[kind][meaning].append(text)
    return states


def _entries(written: object, known: Iterable[str], place: str) -> dict[str, object]:
    if not isinstance(written, Mapping | None):
        raise InputError(f"{place}: expected {{{next(iter(known))}: ...}}, found {written!r}.")
    entries = {}
    for key, item in (written or {}).items():
        # Other YAML readers turn on and off into True and False.
        name = ("on" if key else "off") if isinstance(key, bool) else str(key).lower()
        if name not in known:
            raise InputError(f"{place}: unknown key '{key}'. {suggest(name, known)}")
        if name in entries:
            raise InputError(f"{place}: '{name}' appears twice. Keep one.")
        entries[name] = item
    return {name: item for name, item in entries.items() if item is not None}

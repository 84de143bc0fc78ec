"""Checks the settings of a plant that are more than a word."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from apcopt.errors import InputError, suggest

States = dict[str, dict[str, list[str]]]

MEANINGS = {
    "active": ("on", "off"),
    "windup": ("free", "low", "high", "both"),
    "quality": ("good", "bad"),
}


def checked_gain_error(written: object) -> float | None:
    if written is None:
        return None
    text = str(written).strip()
    try:
        share = float(text.removesuffix("%").replace(",", ".")) / (100 if "%" in text else 1)
    except ValueError:
        share = -1.0
    if not 0 <= share < 1:
        raise InputError(
            f"gain_error is {text}. Give a share from 0 to under 1, such as 0.2 for 20%."
        )
    return share


def checked_histories(written: Any) -> tuple[Path, ...]:
    paths = written if isinstance(written, list | tuple) else [] if written is None else [written]
    for path in paths:
        if not isinstance(path, str | PathLike):
            raise InputError(f"history: expected a path or a list of paths, found {path!r}.")
    return tuple(Path(path) for path in paths)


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

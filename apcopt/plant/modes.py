"""Operating modes, such as grades: each has its own ideals and costs, or is a shutdown."""

import re
from collections.abc import Mapping
from typing import Literal, TypeAlias

from apcopt.errors import InputError, suggest
from apcopt.plant.fields import Variable, validate
from apcopt.plant.records import as_typed

SHUTDOWN: Literal["shutdown"] = "shutdown"
MODE_FIELDS = ("ideal_low", "ideal_high", "cost", "true_cost")

Changes: TypeAlias = dict[str, dict[str, float]]
Modes: TypeAlias = dict[str, Changes | Literal["shutdown"]]


def mode_key(name: object) -> str:
    """What two spellings of a mode share: 1 and 1.0, or Summer and SUMMER."""
    text = " ".join(_text(name).casefold().split())
    return repr(float(text)) if re.fullmatch(r"[-+]?[0-9]+(\.[0-9]*)?", text) else text


def _text(name: object) -> str:
    if isinstance(name, bool):  # other YAML readers turn ON and OFF into True and False
        return "ON" if name else "OFF"
    return str(int(name) if isinstance(name, float) and name.is_integer() else name).strip()


def checked_modes(written: object, tag: str, variables: Mapping[str, Variable]) -> Modes:
    """The modes in the order written. `variables` are the MVs and CVs."""
    if not isinstance(written, Mapping | None):
        raise InputError(
            "modes: expected a line for each mode, with no dash before it, as in "
            "SUMMER: {RVP: {ideal_high: 9}} or DOWN: shutdown."
        )
    if written and not tag:
        raise InputError("modes: no tag says which mode is in force. Name it, as mode_tag.")
    modes: Modes = {}
    for name, mode in (written or {}).items():
        if not _text(name):
            raise InputError("modes: a mode has no name. Name it as the history does.")
        if mode_key(name) in map(mode_key, modes):
            raise InputError(f"modes: '{_text(name)}' appears twice. Keep one.")
        is_shutdown = isinstance(mode, str) and mode.strip().lower() == SHUTDOWN
        owner = f"mode '{_text(name)}'"
        modes[_text(name)] = SHUTDOWN if is_shutdown else _changes(mode, variables, owner)
    return modes


def _changes(written: object, variables: Mapping[str, Variable], owner: str) -> Changes:
    if not isinstance(written, Mapping | None):
        raise InputError(
            f"{owner}: expected {{NAME: {{ideal_high: 9}}}}, {{}} for no change, or shutdown; "
            f"found {written!r}."
        )
    changes = {}
    for key, fields in (written or {}).items():
        if (name := str(key)) not in variables:
            raise InputError(
                f"{owner}: '{name}' is no MV or CV of this plant. {suggest(name, variables)}"
            )
        changes[name] = _fields(fields, variables[name], f"{owner}, '{name}'")
    return changes


def _fields(written: object, variable: Variable, owner: str) -> dict[str, float]:
    """Checked together with the variable's own fields, which a mode's ideal must not cross."""
    if not isinstance(written, Mapping | None):
        raise InputError(f"{owner}: expected fields such as {{ideal_high: 9}}, found {written!r}.")
    given = {field: item for field, item in as_typed(written or {}).items() if item is not None}
    for field in given:
        if field not in MODE_FIELDS:
            raise InputError(
                f"{owner}: a mode cannot set '{field}'. Use one of: {', '.join(MODE_FIELDS)}."
            )
    record = validate(type(variable), variable.model_dump(exclude_unset=True) | given, owner)
    return {field: getattr(record, field) for field in given}

"""Reads YAML with every scalar as text, so that a tag named NO or 007 stays as it was typed."""

import re
from pathlib import Path
from typing import Any

import yaml

from apcopt.errors import InputError

_INFINITY = re.compile(r"([-+]?)\.(inf|nan)", re.IGNORECASE)


def read_document(path: Path) -> Any:
    try:
        return _build(yaml.compose(path.read_text(encoding="utf-8-sig"), yaml.SafeLoader))
    except yaml.YAMLError as error:
        raise InputError(str(error)) from None


def _build(node: Any) -> Any:
    if node is None or node.tag.endswith(":null"):
        return None
    if isinstance(node, yaml.ScalarNode):
        return node.value.replace(".", "") if _INFINITY.fullmatch(node.value) else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_build(item) for item in node.value]
    merged, own = {}, {}
    for key, value in node.value:
        if key.tag.endswith(":merge"):
            merged |= _build(value)
        elif key.value in own:
            raise InputError(f"line {key.start_mark.line + 1}: '{key.value}' appears twice.")
        else:
            own[key.value] = _build(value)
    return merged | own

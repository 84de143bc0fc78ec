"""The one YAML reader. Scalars are text, so that a tag named NO or 007 stays as it was typed."""

import re
import unicodedata
from pathlib import Path
from typing import Any

import yaml

from apcopt.errors import InputError, located
from apcopt.files import limits
from apcopt.files.tables.text import read_text

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?([0-9][0-9_]*(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_FLAGS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_PRIVATE = ("history", "notify")  # keys whose text may hold a password, and is never quoted
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)  # around text copied from a manual


def read_document(path: Path, typed: bool = False) -> Any:
    """Dicts, lists, text and None. With `typed`, unquoted numbers and flags are not text."""
    return parse_document(read_text(path, limits.YAML_BYTES), typed)


def parse_document(text: str, typed: bool = False, private: bool = False) -> Any:
    """As `read_document`. With `private`, no error quotes the text, which may hold a password."""
    text = _FENCE.sub("", text.replace("\xa0", " "))
    try:
        return _Builder(text, typed, private).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_describe(error, text.splitlines())) from None
    except yaml.YAMLError:
        odd = re.search("[\0-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, odd.start() if odd else 0) + 1
        raise InputError(f"line {line} has a control character. Type it again.") from None


def _describe(error: yaml.MarkedYAMLError, lines: list[str]) -> str:
    line = error.problem_mark.line
    words = "".join(lines[line : line + 1])
    if "\t" in words:
        fix = "Replace its tab with spaces."
    elif "\\" in words:
        fix = "Write a path with / or in single quotes."
    else:
        fix = "Check the indentation and the brackets, and put text with : # % or , in quotes."
    began = error.context_mark.line if error.context_mark else line
    context = f" in what begins on line {began + 1}" if began != line else ""
    return f"line {line + 1} is not valid YAML ({error.problem}{context}). {fix}"


class _Builder:
    """Builds from the parser's events, so that depth and aliases are bounded as they arrive."""

    def __init__(self, text: str, typed: bool, private: bool) -> None:
        self._typed, self._private = typed, private
        self._deepest = 0
        self._events = yaml.parse(text, _PARSER)
        self._lines = text.splitlines()
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # item, size, levels below it
        self._items = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                item = self._item(event, 1)
                if found is not None and item is not None:
                    raise _fault(event, "a second document begins. Remove the line of dashes.")
                found = found if item is None else item
        return found

    def _item(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                alias = "..." if self._private else event.anchor
                raise _fault(
                    event,
                    f"*{alias} has no &{alias} before it. Add one, or put text that starts "
                    "with * in quotes.",
                )
            item, size, levels = self._anchors[event.anchor]
            self._descend(event, depth + levels)
            self._count(size)
            return item
        before, outside, self._deepest = self._items, self._deepest, 0
        self._descend(event, depth)
        self._count(1)
        if isinstance(event, yaml.ScalarEvent):
            item = _scalar(event, self._typed)
        elif isinstance(event, yaml.SequenceStartEvent):
            item = [self._item(entry, depth + 1) for entry in iter(self._next_entry, None)]
        else:
            item = self._mapping(event.flow_style, depth)
        if event.anchor:
            self._anchors[event.anchor] = item, self._items - before, self._deepest - depth
        self._deepest = max(self._deepest, outside)
        return item

    def _descend(self, event: Any, depth: int) -> None:
        self._deepest = max(self._deepest, depth)
        if depth > limits.YAML_DEPTH:
            with located(f"line {event.start_mark.line + 1}"):
                limits.check(depth, limits.YAML_DEPTH, "levels of nesting", "Check its brackets.")

    def _count(self, items: int) -> None:
        self._items += items
        fix = "Use fewer aliases, and keep a large matrix in a CSV file."
        limits.check(self._items, limits.YAML_ITEMS, "items once aliases are written out", fix)

    def _next_entry(self) -> Any:
        event = next(self._events)
        return None if isinstance(event, yaml.CollectionEndEvent) else event

    def _mapping(self, in_braces: bool, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key in iter(self._next_entry, None):
            if not isinstance(key, yaml.ScalarEvent):
                raise _fault(key, "expected a name before the colon. Put the name in quotes.")
            name = unicodedata.normalize("NFC", key.value)  # macOS keeps accents apart
            was_private = self._private
            self._private |= name.lower() in _PRIVATE
            item = self._item(next(self._events), depth + 1)
            self._private = was_private
            if in_braces and item is None:
                self._check_colon(key)
            if key.value == "<<" and not key.style:
                for part in item if isinstance(item, list) else [item]:
                    if not isinstance(part, dict):
                        raise _fault(key, "<< takes fields. Write it as in <<: *defaults.")
                    merged = part | merged
            elif name in own:
                raise _fault(key, f"'{name}' appears twice. Keep one.")
            else:
                own[name] = item
        return merged | own

    def _check_colon(self, key: Any) -> None:
        # YAML takes {high: 9,5} for a limit of 9 and an empty "5", and {high:9} for no limit.
        rest = self._lines[key.end_mark.line][key.end_mark.column :]
        if not rest.lstrip().startswith(":"):
            shown = "some text" if self._private else f"'{key.value}'"
            raise _fault(
                key,
                f"{shown} stands alone inside the braces. Put a space after each colon, "
                "write decimals with a point, and put text that has a comma in quotes.",
            )


def _scalar(event: Any, typed: bool) -> Any:
    if event.style:
        return event.value
    if event.value in _NULLS:
        return None
    if _NOT_FINITE.fullmatch(event.value):
        return (float if typed else str)(event.value.replace(".", ""))
    if typed and _NUMBER.fullmatch(event.value):
        is_whole = re.fullmatch(r"[-+]?[0-9_]{1,100}", event.value)
        return (int if is_whole else float)(event.value.replace("_", ""))
    return _FLAGS.get(event.value.lower(), event.value) if typed else event.value


def _fault(event: Any, message: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {message}")

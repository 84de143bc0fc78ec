"""Reads JSON as a table: a list of records, one on each line, or streams as PI Web API has them."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from apcopt.errors import InputError
from apcopt.files import limits
from apcopt.files.tables.table import FrameTable
from apcopt.files.tables.text import first_bytes, read_text

_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"')
_LISTS = ("items", "value", "values", "data", "rows", "results")  # under which records stand


def is_json(path: Path) -> bool:
    """By its name or its content."""
    start = first_bytes(path, limits.HISTORY_BYTES)
    return path.suffix.lower() in (".json", ".jsonl", ".ndjson") or bool(_START.match(start))


def read_json(path: Path, encoding: str | None) -> FrameTable:
    """A row for each record. JSON that holds something else gives an empty table."""
    text, decoder, documents = read_text(path, limits.JSON_BYTES, encoding), json.JSONDecoder(), []
    following, end = re.compile(r"\S").search, 0
    try:
        while start := following(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
        rows = [row for document in documents for row in _records(document, {})]
    except (ValueError, RecursionError) as error:
        raise InputError(f"it cannot be read as JSON ({error}). Export it again.") from None
    return FrameTable(pd.DataFrame(rows, dtype=object))


def _records(node: Any, outer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Each record, with the fields of the objects around it, such as the name of its stream."""
    if isinstance(node, list):
        for item in node:
            yield from _records(item, outer)
    elif isinstance(node, dict):
        own = outer | {name: _cell(item) for name, item in node.items() if _is_cell(item)}
        nested = {name: item for name, item in node.items() if _holds_records(item)}
        if listed := [item for name, item in nested.items() if name.lower() in _LISTS]:
            yield from _records(listed, own)
        elif nested and len(nested) == len(node):  # {tag: [records]}
            for name, item in nested.items():
                yield from _records(item, own | {"tag": name})
        elif not any(name.lower() in _LISTS and item == [] for name, item in node.items()):
            yield own


def _holds_records(item: Any) -> bool:
    if isinstance(item, dict):
        return "Timestamp" in item
    return isinstance(item, list) and bool(item) and isinstance(item[0], dict)


def _is_cell(item: Any) -> bool:
    """True of a plain value, and of a state: PI gives that as an object with a name."""
    return (
        "Name" in item and not _holds_records(item)
        if isinstance(item, dict)
        else (not isinstance(item, list))
    )


def _cell(item: Any) -> Any:
    return "null" if item is None else item

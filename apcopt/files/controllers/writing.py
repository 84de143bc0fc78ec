"""Writes a plant file or a workbook for the user to fill in."""

import io
import json
import math
import os
import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

from apcopt.errors import InputError
from apcopt.files.controllers.draft import Draft, Entry
from apcopt.files.controllers.plant_file import FORMAT
from apcopt.plant.settings import HistoryEntry

_LIMITS = ("value", "low", "high", "ideal_low", "ideal_high", "cost")
_TO_FILL = {"mvs": _LIMITS, "cvs": (*_LIMITS, "rank"), "dvs": ("value", "low", "high")}
# A sheet has room for more.
_OF_BOTH = ("units", "description", "value_tag", "low_tag", "high_tag", "true_cost")
_MORE_COLUMNS = {
    "mvs": ("typical_move", *_OF_BOTH),
    "cvs": ("ece", "ramp", *_OF_BOTH),
    "dvs": ("typical_move", "units", "description", "value_tag"),
}
_SWITCH = "guess: the whole controller's switch"
_ZONE = "of the history's times, such as Europe/Berlin"
_MEANINGS = {
    "value": "steady-state value now",
    "low, high": "the operator's limits, in force now; for a DV, its expected range",
    "ideal_low, ideal_high": "design limits, which the audit compares with the operator's",
    "cost": "per unit, per hour; negative maximises",
    "true_cost": "the same in real money, where cost is only a tuning number",
    "rank": "of a CV's limits: the least is given up last, and 9999 is not used",
}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write at `path` into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be written ({error.strerror or error}). Name another place."
        ) from None


def check_target(path: Path) -> None:
    """Refuse a path that is taken, or that names neither a plant file nor a workbook."""
    if path.suffix.lower() not in (".yaml", ".yml", ".xlsx"):
        raise InputError(
            f"{path}: end the name in .yaml for a plant file, or .xlsx for a workbook."
        )
    with writing(path):
        if path.exists():
            raise InputError(f"{path}: the file is already there. Name another, or remove it.")


def write_draft(draft: Draft, path: Path) -> None:
    """A plant file names the file of the gains; a workbook copies them."""
    is_workbook = path.suffix.lower() == ".xlsx"
    content = _workbook(draft, path) if is_workbook else _plant_file(draft, path).encode("utf-8")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        stream = path.open("xb")
        try:
            with stream:
                stream.write(content)
        except BaseException:
            path.unlink(missing_ok=True)  # half a file would stand in the way of the next try
            raise


def _plant_file(draft: Draft, path: Path) -> str:
    lines = ["# Replace each null that you know; one that you leave takes its default."]
    lines += [f"#   {fields:<23}{meaning}" for fields, meaning in _MEANINGS.items()]
    lines += [line for note in draft.notes for line in _comment(note)]
    common = draft.common_guesses()
    for ground in dict.fromkeys(common.values()):
        fields = ", ".join(name for name in common if common[name] == ground)
        lines += _comment(f"guess: every {fields} ({ground})")
    lines += [
        f"format: {FORMAT}",
        f"name: {flow(draft.name)}",
        "optimizer: lp  # or soft",
        "currency: null  # such as USD, if the costs are money",
        f"gains: {flow(relative(draft.gains, path.parent))}",
        f"history: {flow(_histories(draft, path))}  # a historian export, for the audit",
        f"timezone: null  # {_ZONE}",
    ]
    if draft.on_tag:
        lines.append(f"on_tag: {flow(draft.on_tag)}  # {_SWITCH}")
    if draft.multipliers:
        lines.append("multipliers:")
        lines += [f"  {flow(cv)}: {flow(row)}" for cv, row in draft.multipliers.items()]
    for section in _TO_FILL:
        remark = "  # move here, without ideal limits or cost, what the controller cannot set"
        lines.append(f"{section}:{remark if section == 'dvs' else ''}")
        for entry in draft.section(section):
            lines.append(f"  {flow(entry.name)}: {flow(_fields(entry))}")
            lines += [line for note in entry.remarks(common) for line in _comment(note, "    ")]
    return "\n".join(lines) + "\n"


def _fields(entry: Entry) -> dict[str, Any]:
    """What is known, among blanks for what is usually wanted."""
    blanks = [*_TO_FILL[entry.section], *entry.doubts]
    blanks += ["setpoint"] if "setpoint_rank" in entry.fields else []
    if {"rank_low", "rank_high"} <= entry.fields.keys():
        blanks.remove("rank")
    return dict.fromkeys(blanks) | entry.fields


def _comment(text: str, indent: str = "") -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    lines = textwrap.wrap(printable, 94, subsequent_indent="  ", break_on_hyphens=False)
    return [f"{indent}# {line}" for line in lines]


def _histories(draft: Draft, path: Path) -> Any:
    found = [history_entry(history, path.parent) for history in draft.histories]
    return found[0] if len(found) == 1 else found or None


def history_entry(entry: Path | HistoryEntry, folder: Path | None) -> str | dict[str, Any]:
    """An entry of `history:` as a plant file in `folder` writes it."""
    if isinstance(entry, Path):
        return relative(entry, folder)
    return {key: relative(x, folder) if isinstance(x, Path) else x for key, x in entry.items()}


def relative(file: Path, folder: Path | None) -> str:
    """The path by which a file in `folder` names this file; with no folder, the absolute one."""
    if folder is None:
        return file.resolve().as_posix()
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()


def flow(item: Any) -> str:
    """YAML on one line. Text is quoted, unless every reader would take it for the same without."""
    if isinstance(item, dict):
        return f"{{{', '.join(f'{flow(name)}: {flow(part)}' for name, part in item.items())}}}"
    if isinstance(item, list | tuple):
        return f"[{', '.join(map(flow, item))}]"
    if isinstance(item, date):
        return flow(str(item))
    if isinstance(item, float):
        return repr(float(item)).removesuffix(".0")
    is_plain = isinstance(item, str) and re.fullmatch(r"[A-Za-z][\w./-]*", item)
    if is_plain and item.lower() not in ("null", "true", "false", "yes", "no", "on", "off"):
        return item
    quoted = json.dumps(item, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def _workbook(draft: Draft, path: Path) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.worksheets[0])
    for section in _TO_FILL:
        _add_sheet(book, f"{section[:2].upper()}s", _variable_rows(draft, section))
    inputs = [entry.name for section in ("mvs", "dvs") for entry in draft.section(section)]
    gains = draft.model.gains[inputs]
    _add_sheet(book, "gains", [["cv", *inputs], *map(list, gains.itertuples())])
    if draft.multipliers:
        factors = [
            [cv, *(draft.multipliers.get(cv, {}).get(j, 1) for j in inputs)] for cv in gains.index
        ]
        _add_sheet(book, "multipliers", [["cv", *inputs], *factors])
    _add_sheet(book, "settings", _setting_rows(draft, path))
    meanings = [["field", "meaning"], *map(list, _MEANINGS.items())]
    notes = [["note", note] for note in draft.notes]
    _add_sheet(book, "help", [*meanings, ["any", "a blank cell takes its default"], *notes])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _variable_rows(draft: Draft, section: str) -> list[list[Any]]:
    entries = list(draft.section(section))
    filled = (field for entry in entries for field in _fields(entry))
    fields = list(dict.fromkeys([*_TO_FILL[section], *_MORE_COLUMNS[section], *filled]))
    rows: list[list[Any]] = [["name", *fields, "remarks"]]
    for entry in entries:
        cells = [_cell(entry.fields.get(field)) for field in fields]
        rows.append([entry.name, *cells, "; ".join(entry.remarks()) or None])
    return rows


def _setting_rows(draft: Draft, path: Path) -> list[list[Any]]:
    rows: list[list[Any]] = [
        ["setting", "value", "remark"],
        ["format", FORMAT],
        ["name", draft.name],
        ["optimizer", "lp", "lp or soft"],
        ["currency", None, "such as USD, if the costs are money"],
        ["history", _cell(_histories(draft, path)), "path of a historian export, for the audit"],
        ["timezone", None, _ZONE],
    ]
    if draft.on_tag:
        rows.append(["on_tag", draft.on_tag, _SWITCH])
    if draft.model.curves:
        remark = "the model with the step responses; clear this to use the workbook without it"
        rows.append(["dynamics", relative(draft.gains, path.parent), remark])
    return rows


def _cell(item: Any) -> Any:
    """A cell holds neither a list nor an infinite number, but as text."""
    is_text = isinstance(item, list | tuple | dict) or item in (math.inf, -math.inf)
    return flow(item) if is_text else item


def _add_sheet(book: Any, title: str, rows: list[Any]) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    sheet = book.create_sheet(title)
    for i, row in enumerate(rows, 1):
        for j, item in enumerate(row, 1):
            if isinstance(item, str):
                cell = sheet.cell(i, j, ILLEGAL_CHARACTERS_RE.sub(" ", item))
                cell.data_type, cell.number_format = "s", "@"  # text, even if it starts with =
            elif item is not None:
                sheet.cell(i, j, item)
    for cell in sheet[1]:
        cell.font = Font(bold=True)
    for cells in sheet.columns:
        longest = max(len(cell.value) for cell in cells if isinstance(cell.value, str))
        sheet.column_dimensions[cells[0].column_letter].width = min(max(longest + 3, 11), 80)
    sheet.freeze_panes = "B2"

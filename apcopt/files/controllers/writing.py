"""Writes a plant file or a workbook for the user to fill in."""

import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from apcopt.errors import InputError
from apcopt.files.controllers.plant_file import FORMAT
from apcopt.plant.plant import Plant

_LIMITS = ("value", "low", "high", "ideal_low", "ideal_high", "cost")
_TO_FILL = {"mvs": _LIMITS, "cvs": (*_LIMITS, "rank"), "dvs": ("value", "low", "high")}
# A sheet has room for more.
_MORE_COLUMNS = {
    "mvs": ("typical_move", "units", "description", "value_tag", "low_tag", "high_tag"),
    "cvs": ("ece", "ramp", "units", "description", "value_tag", "low_tag", "high_tag"),
    "dvs": ("typical_move", "units", "description", "value_tag"),
}
_MEANINGS = {
    "value": "steady-state value now",
    "low, high": "the operator's limits, in force now; for a DV, its expected range",
    "ideal_low, ideal_high": "design limits, which the audit compares with the operator's",
    "cost": "per unit, per hour; negative maximises",
    "rank": "order of giving up CV limits; 1 is given up last",
}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be written ({error.strerror or error}). Name another place."
        ) from None


def write_template(plant: Plant, path: Path) -> None:
    """`plant` comes from a bare gain matrix. A plant file names that file; a workbook copies it."""
    suffix = path.suffix.lower()
    if suffix not in (".yaml", ".yml", ".xlsx"):
        raise InputError(
            f"{path}: end the name in .yaml for a plant file, or .xlsx for a workbook."
        )
    content = _workbook(plant) if suffix == ".xlsx" else _plant_file(plant, path).encode("utf-8")
    with writing(path):
        if path.exists():
            raise InputError(f"{path}: the file is already there. Name another, or remove it.")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as stream:
            stream.write(content)


def _plant_file(plant: Plant, path: Path) -> str:
    assert plant.source is not None
    lines = ["# Replace each null that you know; one that you leave takes its default."]
    lines += [f"#   {fields:<23}{meaning}" for fields, meaning in _MEANINGS.items()]
    lines += [
        f"format: {FORMAT}",
        f"name: {_scalar(plant.name)}",
        "optimizer: lp  # or soft",
        "currency: null  # such as USD, if the costs are money",
        f"gains: {_scalar(_relative(plant.source, path.parent))}",
        "history: null  # a historian export, for the audit",
    ]
    for section, to_fill in _TO_FILL.items():
        remark = "  # move here, without ideal limits or cost, what the controller cannot set"
        lines.append(f"{section}:{remark if section == 'dvs' else ''}")
        for name in getattr(plant, section).index:
            fields = dict.fromkeys(to_fill) | plant.given(name)
            pairs = ", ".join(f"{field}: {_scalar(item)}" for field, item in fields.items())
            lines.append(f"  {_scalar(name)}: {{{pairs}}}")
    return "\n".join(lines) + "\n"


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()


def _scalar(item: Any) -> str:
    """Quoted, unless every YAML reader would take it for the same text without."""
    is_plain = isinstance(item, str) and re.fullmatch(r"[A-Za-z][\w./-]*", item)
    if is_plain and item.lower() not in ("null", "true", "false", "yes", "no", "on", "off"):
        return item
    return json.dumps(item, ensure_ascii=False)


def _workbook(plant: Plant) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.worksheets[0])
    for section, to_fill in _TO_FILL.items():
        fields = [*to_fill, *_MORE_COLUMNS[section]]
        names = getattr(plant, section).index
        rows = [[name, *map(plant.given(name).get, fields)] for name in names]
        _add_sheet(book, f"{section[:2].upper()}s", [["name", *fields], *rows])
    gains = plant.gains
    _add_sheet(book, "gains", [["cv", *gains.columns], *map(list, gains.itertuples())])
    settings = [
        ["setting", "value", "remark"],
        ["format", FORMAT],
        ["name", plant.name],
        ["optimizer", "lp", "lp or soft"],
        ["currency", None, "such as USD, if the costs are money"],
        ["history", None, "path of a historian export, for the audit"],
    ]
    _add_sheet(book, "settings", settings)
    meanings = [["field", "meaning"], *map(list, _MEANINGS.items())]
    _add_sheet(book, "help", [*meanings, ["any", "a blank cell takes its default"]])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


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

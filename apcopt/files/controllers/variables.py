"""Reads the fields of MVs, CVs or DVs, from a table or from a plant file's own text."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from apcopt.errors import InputError, located, notice
from apcopt.files import limits
from apcopt.files.controllers.numbers import quick_number
from apcopt.files.controllers.rows import check_heading
from apcopt.files.tables.cells import (
    REMARKS,
    TOTALS,
    Cell,
    Row,
    decimal_mark,
    field_name,
    is_number,
    key,
    words,
)
from apcopt.files.tables.table import Grid, filled_rows, padded, read_tables, sheet_named
from apcopt.plant.fields import validate
from apcopt.plant.records import KINDS

Variables = dict[str, Any]

_FIELDS = {
    name: info.annotation for kind in KINDS.values() for name, info in kind.model_fields.items()
}
_NAME_HEADINGS = ("name", "variable", "tag", "mv", "cv", "dv", "mvs", "cvs", "dvs")
# What Excel calls TRUE and FALSE when it saves CSV in another language.
_TRUE = ("wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "истина")
_FALSE = ("falsch", "faux", "falso", "onwaar", "ложь")
FLAGS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)


def read_variables(path: Path, section: str) -> Variables:
    """The MVs, CVs or DVs in a file, from the sheet of that name or else the likeliest."""
    with located(path):
        tables = read_tables(path, limits.TABLE_BYTES)
        likeliest = max(tables, key=lambda table: max(map(_field_count, table.head), default=0))
        return variables_in(sheet_named(tables, section) or likeliest, section)


def variables_in(table: Grid, section: str) -> Variables:
    """{name: {field: value}} from a row for each variable and a column for each field."""
    kind = KINDS[section]
    with located(table.place):
        heading, label, body = _find_table(table)
        numeric = [j for j, field in enumerate(heading) if _is_numeric(field)]
        fields = {
            j: field for j, field in enumerate(heading) if j != label and field not in REMARKS
        }
        mark = table.decimal_mark(row[j] for row in body.values() for j in numeric)
        variables: Variables = {}
        for line, row in body.items():
            name, cells = words(row[label]), [row[j] for j in numeric if row[j] != ""]
            is_units = cells and not any(map(is_number, cells)) and not variables
            if is_units and (key(name) in ("", "-", "unit", "units") or name[0] in "(["):
                continue
            if key(name) in TOTALS and line == max(body):
                notice(f"The last row of the {kind.__name__}s, '{name}', was left out as a sum.")
                continue
            with located(f"line {line}"):
                _check_row(name, heading, row, label, variables)
                given = {field: row[j] for j, field in fields.items() if row[j] != ""}
                variables[name] = typed_fields(name, given, mark)
                validate(kind, variables[name], f"{kind.__name__} '{name}'")  # to name this line
        return variables


def _find_table(table: Grid) -> tuple[list[str], int, dict[int, Row]]:
    """The fields in its heading, the column of names, and the rows below by line number."""
    found = filled_rows(table)
    rows = dict(zip(found, padded(found.values()), strict=True))
    top = max(rows, key=lambda line: _field_count(rows[line]))
    heading = [field_name(cell) for cell in rows[top]]
    if not _field_count(heading):
        raise InputError("no headings were found. Put name, value, low, high... in a top row.")
    check_heading(heading)
    body = {line: row for line, row in rows.items() if line > top}
    return heading, _label_column(heading, list(body.values())), body


def typed_variables(variables: Mapping[str, Any]) -> Variables:
    """A plant file's own variables, with their numbers read as those of a table are."""
    records = {name: fields for name, fields in variables.items() if isinstance(fields, Mapping)}
    cells = [cell for fields in records.values() for cell in fields.values()]
    # YAML has a decimal point, so 1.250 never means a thousand and more.
    mark = "." if decimal_mark(cells) == "." else None
    return {
        **variables,
        **{name: typed_fields(name, fields, mark) for name, fields in records.items()},
    }


def _field_count(row: Row) -> int:
    return len({field_name(cell) for cell in row} & {*_FIELDS, *_NAME_HEADINGS})


def _is_numeric(field: str) -> bool:
    return _FIELDS.get(field, str) not in (str, bool) and field not in ("transform", "give_up")


def _label_column(heading: list[str], rows: list[Row]) -> int:
    for word in _NAME_HEADINGS:
        if word in heading:
            return heading.index(word)
    first = next(j for j, word in enumerate(heading) if word or any(row[j] != "" for row in rows))
    if heading[first] in _FIELDS:
        raise InputError("there is no column of names. Add one, headed 'name'.")
    return first


def _check_row(name: str, heading: list[str], row: Row, label: int, earlier: Variables) -> None:
    if not name:
        raise InputError("the row has no name. Name its variable.")
    if name in earlier:
        raise InputError(f"'{name}' appears twice. Keep one.")
    for j, cell in enumerate(row):
        if cell != "" and not heading[j] and j != label:
            raise InputError(
                f"'{cell}' is in a column with no heading. Give it one; if decimals have commas, "
                "separate the cells with semicolons."
            )


def typed_fields(name: str, fields: Mapping[str, Cell], mark: str | None) -> dict[str, Any]:
    """What cannot be read stays as it is, for the check of the fields to name."""
    typed: dict[str, Any] = {}
    for written, cell in fields.items():
        field = written if written in _FIELDS else field_name(written)
        if field in typed:
            raise InputError(f"'{name}' has the field '{field}' twice. Keep one.")
        if cell is None or isinstance(cell, dict | list):
            typed[field] = cell
        elif _is_numeric(field):
            with located(f"{field} of '{name}'"):
                value = quick_number(cell, mark)
            typed[field] = str(cell) if value is None else value
        elif _FIELDS.get(field) is bool:
            typed[field] = FLAGS.get(key(cell), key(cell))
        else:
            typed[field] = words(cell)
    return typed

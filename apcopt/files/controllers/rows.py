"""Reads a table that has a record on each row, under headings that name its fields."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from apcopt.errors import InputError, notice
from apcopt.files.tables.cells import REMARKS, TOTALS, Cell, field_name, is_number, key
from apcopt.files.tables.table import Grid, filled_rows, padded

_UNITS = {"-", "(-)", "[-]", "unit", "units"}  # what a row of units has in a column of names

Records = dict[int, dict[str, Cell]]


@dataclass(frozen=True)
class Rows:
    """The records of a table by line number, without their blank cells and their remarks."""

    records: Records
    mark: str | None  # the decimal mark that the table shows


def rows_in(table: Grid, required: Collection[str], synonyms: Mapping[str, str]) -> Rows | None:
    """The records below the first row that has the `required` headings; None if no row has."""
    found = filled_rows(table) if any(map(any, table.head)) else {}
    rows = dict(zip(found, padded(found.values()), strict=True))
    for top, row in rows.items():
        heading = [synonyms.get(field_name(cell), field_name(cell)) for cell in row]
        if set(required) <= set(heading):
            check_heading(heading)
            below = {k: _record(heading, cells, k) for k, cells in rows.items() if k > top}
            records = _without_units_and_sums({k: r for k, r in below.items() if r}, required)
            cells = (cell for record in records.values() for cell in record.values())
            return Rows(records, table.decimal_mark(cells))
    return None


def check_heading(heading: list[str]) -> None:
    """Refuse a field that heads two columns."""
    for j, field in enumerate(heading):
        if field and field not in REMARKS and field in heading[:j]:
            raise InputError(f"the column '{field}' appears twice. Keep one.")


def _without_units_and_sums(records: Records, required: Collection[str]) -> Records:
    """Such a row stands first or last, and has nothing else in the `required` columns."""
    kept = {}
    for line, record in records.items():
        labels = {key(record[field]) for field in required if field in record}
        has_number = any(map(is_number, record.values()))
        if line == min(records) and labels <= _UNITS and not has_number:
            notice(f"Line {line} of a table was left out, as a row of units.")
        elif line == max(records) and labels and labels <= set(TOTALS) and has_number:
            notice(f"Line {line} of a table was left out, as a sum.")
        else:
            kept[line] = record
    return kept


def _record(heading: list[str], row: list[Cell], line: int) -> dict[str, Cell]:
    cells = {field: cell for field, cell in zip(heading, row, strict=True) if cell != ""}
    if "" in cells:
        raise InputError(
            f"line {line}: '{cells['']}' is in a column with no heading. Give it one, and put "
            "text or numbers that have a comma in quotes."
        )
    return {field: cell for field, cell in cells.items() if field not in REMARKS}

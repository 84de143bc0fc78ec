"""Reads a table that has a record on each row, under headings that name its fields."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from apcopt.errors import InputError, notice
from apcopt.files.tables.cells import REMARKS, TOTALS, Cell, field_name, key
from apcopt.files.tables.table import Grid, filled_rows, padded


@dataclass(frozen=True)
class Rows:
    """The records of a table by line number, without their blank cells and their remarks."""

    records: dict[int, dict[str, Cell]]
    mark: str | None  # the decimal mark that the table shows


def rows_in(
    table: Grid, required: Collection[str], synonyms: Mapping[str, str], names: Collection[str]
) -> Rows | None:
    """The records below the first row that has the `required` headings; None if no row has.

    A last row of sums is left out, unless it is called by one of the plant's `names`.
    """
    found = filled_rows(table) if any(map(any, table.head)) else {}
    rows = dict(zip(found, padded(found.values()), strict=True))
    for top, row in rows.items():
        heading = [synonyms.get(field_name(cell), field_name(cell)) for cell in row]
        if set(required) <= set(heading):
            check_heading(heading)
            body = {line: cells for line, cells in rows.items() if line > top}
            last = max(body, default=0)
            if body and _is_sum(body[last], names):
                notice(f"The last row of a table, on line {last}, was left out as a sum.")
                del body[last]
            records = {line: _record(heading, cells, line) for line, cells in body.items()}
            cells = (cell for record in records.values() for cell in record.values())
            return Rows({k: v for k, v in records.items() if v}, table.decimal_mark(cells))
    return None


def check_heading(heading: list[str]) -> None:
    """Refuse a field that heads two columns."""
    for j, field in enumerate(heading):
        if field and field not in REMARKS and field in heading[:j]:
            raise InputError(f"the column '{field}' appears twice. Keep one.")


def _is_sum(row: list[Cell], names: Collection[str]) -> bool:
    words = [key(cell) for cell in row if cell != ""]
    return words[0] in TOTALS and not set(words) & set(map(key, names))


def _record(heading: list[str], row: list[Cell], line: int) -> dict[str, Cell]:
    cells = {field: cell for field, cell in zip(heading, row, strict=True) if cell != ""}
    if "" in cells:
        raise InputError(
            f"line {line}: '{cells['']}' is in a column with no heading. Give it one, and put "
            "text or numbers that have a comma in quotes."
        )
    return {field: cell for field, cell in cells.items() if field not in REMARKS}

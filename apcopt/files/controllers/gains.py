"""Finds the gain matrix in a table, among titles, descriptions and units."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, located, notice
from apcopt.files import limits
from apcopt.files.controllers.mdl import read_mdl
from apcopt.files.controllers.numbers import quick_number
from apcopt.files.tables.cells import (
    REMARKS,
    TOTALS,
    Cell,
    Names,
    Row,
    is_number,
    key,
    words,
)
from apcopt.files.tables.table import Grid, filled_rows, padded, read_tables, sheet_named
from apcopt.plant.dynamics import Curves
from apcopt.plant.gains import gain_matrix

_NOTES = {"unit": "units", "units": "units", "description": "description"}
# As programs write a number that they do not have: NaN, -nan(ind), 1.#QNAN, #DIV/0!, N/A.
_LOST = re.compile(r"[-+]?nan(\(.*\))?|([-+]?1\.)?#.+|n/?a|null")
_ELAPSED = r"(t|time|minutes?|hours?|seconds?|samples?)\b.*"  # over a column that counts time
_A_HISTORY = (
    "this is a history, not a gain matrix: its rows are times. Give the gains, and the history "
    "beside them, as in 'apcopt init GAINS plant.yaml --history FILE'."
)


@dataclass(frozen=True)
class Model:
    gains: pd.DataFrame  # rows are CVs
    fields: dict[str, dict[str, Any]]  # what the file says of each variable, such as its units
    curves: Curves | None = None


def read_gains(path: Path, cvs: Collection[str] = (), inputs: Collection[str] = ()) -> Model:
    """The model in a table or a .mdl file. Names that are known take the spelling given here."""
    names = Names([*cvs, *inputs])
    with located(path):
        if path.suffix.lower() == ".clc":
            raise InputError(_A_HISTORY)
        if path.suffix.lower() == ".ccf":
            raise InputError(
                f"a configuration holds no gains. 'apcopt init {path}' makes a plant file "
                "from it and its model."
            )
        if path.suffix.lower() == ".mdl":
            gains, fields, curves = read_mdl(path)
            gains = gains.rename(index=names.spell, columns=names.spell)
            return Model(
                gains,
                {names.spell(name): found for name, found in fields.items()},
                curves and replace(curves, cvs=list(gains.index), inputs=list(gains.columns)),
            )
        tables = read_tables(path, limits.TABLE_BYTES, names=names.exact)
        return gains_in(tables, cvs, inputs)


def gains_in(tables: list[Grid], cvs: Collection[str], inputs: Collection[str]) -> Model:
    names = Names([*cvs, *inputs])
    # With a plant's names to go by, a history's rows are refused as no CVs.
    tables = tables if names.exact else _without_histories(tables)
    table = sheet_named(tables, "gains") or _likeliest(tables, names)
    with located(table.place):
        corner, model = _Matrix(table, names).read()
        if (
            not names.exact
            and re.fullmatch(_ELAPSED, corner)
            and all(map(is_number, model.gains.index))
        ):
            raise InputError(_A_HISTORY)
        gains = _blanks_as_zeros(model.gains)
        gains = gains.T if _is_transposed(gains, corner, cvs, inputs) else gains
        unique = [list(dict.fromkeys(axis)) for axis in gains.axes]
        return Model(gain_matrix(gains, *unique), model.fields)


def matrix_in(
    tables: list[Grid], title: str, cvs: Collection[str], inputs: Collection[str]
) -> pd.DataFrame:
    """A table like that of the gains, perhaps on the sheet `title`, in which a blank is NaN."""
    names = Names([*cvs, *inputs])
    table = sheet_named(tables, title) or _likeliest(tables, names)
    with located(table.place):
        cells = _Matrix(table, names).read()[1].gains
    return cells.mask(cells == "")


def _without_histories(tables: list[Grid]) -> list[Grid]:
    from apcopt.files.histories.survey import is_history  # slow to load, and seldom needed

    others = [table for table in tables if not is_history(table)]
    if not others:
        raise InputError(_A_HISTORY)
    return others


def _likeliest(tables: list[Grid], names: Names) -> Grid:
    """The sheet with most known names, or else the one that has a matrix of numbers."""
    if len(tables) == 1:
        return tables[0]
    if names.exact:
        return max(tables, key=lambda table: sum(map(names.count, table.head)))
    filled = [table for table in tables if any(sum(map(is_number, row)) > 1 for row in table.head)]
    if len(filled) > 1:
        raise InputError("several sheets hold numbers. Name the one with the gains 'gains'.")
    return (filled or tables)[0]


def _is_transposed(
    gains: pd.DataFrame, corner: str, cvs: Collection[str], inputs: Collection[str]
) -> bool:
    rows, columns = gains.index, gains.columns
    upright = rows.isin(cvs).sum() + columns.isin(inputs).sum()
    turned = rows.isin(inputs).sum() + columns.isin(cvs).sum()
    if upright or turned:
        return bool(turned > upright)
    return (
        corner in ("mv", "mvs")
        or any(name.startswith("DV_") for name in rows)
        or all(key(name).startswith("cv") for name in columns)
    )


class _Matrix:
    def __init__(self, table: Grid, names: Names) -> None:
        self._table, self._names = table, names
        self._as_written = filled_rows(table)
        limits.check_matrix(max(len(row) - row.count("") for row in self._as_written.values()) - 3)
        self._rows = dict(zip(self._as_written, padded(self._as_written.values()), strict=True))
        self._fields: dict[str, dict[str, Any]] = defaultdict(dict)

    def read(self) -> tuple[str, Model]:
        """The word above the row names, and the matrix the way round that it was saved."""
        top = self._heading_line()
        heading = self._rows[top]
        below = {line: row for line, row in self._rows.items() if line > top}
        label = self._label_column(list(below.values()))
        columns = self._gain_columns(heading, list(below.values()), label)
        body = self._gain_rows(below, label, columns)
        names = [*columns.values(), *(words(row[label]) for row in body.values())]
        stray = [n for n in names if is_number(n) and not n.isdigit() and not self._names.find(n)]
        if not body or not columns or stray:
            raise InputError(
                "no gains were found. Put MV names in a row at the top, CV names in the first "
                "column, and the gains between."
            )
        noted = [j for j, word in enumerate(heading) if key(word) in _NOTES]
        for row in body.values():
            for j in noted:
                self._note(self._names.spell(row[label]), heading[j], row[j])
        cells = self._numbers([[row[j] for j in columns] for row in body.values()])
        index = [self._names.spell(row[label]) for row in body.values()]
        gains = pd.DataFrame(cells, index, list(columns.values()))
        return key(heading[label]), Model(gains, dict(self._fields))

    def _heading_line(self) -> int:
        top = dict(list(self._rows.items())[:50])
        counts = {line: self._names.count(row) for line, row in top.items()}
        best = max(counts, key=counts.__getitem__)
        if counts[best] > 1:
            return best
        rows = list(self._rows.values())
        label = self._label_column(rows)
        numeric = [j for j in range(len(rows[0])) if j != label and _has_number(rows, j)]
        full = [line for line, row in top.items() if all(row[j] != "" for j in numeric)]
        # A row of group names repeats itself; a title and its date leave the gains' columns open.
        distinct = [line for line in full if len({top[line][j] for j in numeric}) == len(numeric)]
        named = [line for line in full if not all(is_number(top[line][j]) for j in numeric)]
        known = [line for line in named if counts[line]]
        wide = [line for line, row in top.items() if len(row) - row.count("") > 1]
        return (known or [line for line in distinct if line in named] or wide or list(top))[0]

    def _label_column(self, rows: list[Row]) -> int:
        columns = [j for j, cells in enumerate(zip(*rows, strict=True)) if set(cells) != {""}]
        if not columns:
            return 0
        ends = columns[:3] + columns[-3:]
        known = max(ends, key=lambda j: self._names.count(row[j] for row in rows))
        if self._names.count(row[known] for row in rows):
            return known
        last = columns[-1]
        at_end = is_number(rows[-1][columns[0]]) and not _has_number(rows, last)
        return last if at_end and rows[-1][last] != "" else columns[0]

    def _gain_columns(self, heading: Row, rows: list[Row], label: int) -> dict[int, str]:
        columns = {}
        for j, word in enumerate(heading):
            known = self._names.find(word)
            if j == label or (key(word) in (*_NOTES, *REMARKS) and not known):
                continue
            if word == "" and _has_number(rows, j):
                raise InputError(
                    f"column {j + 1} has numbers but no name. Name it; if decimals have commas, "
                    "separate the cells with semicolons."
                )
            texts = (words(row[j]) for row in rows if not _is_gain(row[j]))
            is_prose = not _has_number(rows, j) and any(len(text) > 7 for text in texts)
            if word != "" and is_prose and not known:
                notice(f"The column '{word}' of the gains has no numbers, and was left out.")
            elif word != "":
                columns[j] = self._names.spell(word)
        return columns

    def _gain_rows(
        self, rows: dict[int, Row], label: int, columns: dict[int, str]
    ) -> dict[int, Row]:
        body: dict[int, Row] = {}
        for line, row in rows.items():
            name, cells = row[label], [row[j] for j in columns]
            if not self._names.find(name):
                if key(name) in _NOTES or self._is_remark(name, cells, above=not body):
                    for j, column in columns.items():
                        self._note(column, name, row[j])
                    if name != "" and key(name) not in _NOTES:
                        notice(f"The row '{name}' of the gains has no numbers, and was left out.")
                    continue
                if key(name) in TOTALS and line == max(rows):
                    notice(f"The last row of the gains, '{name}', was left out as a sum.")
                    continue
            if name == "":
                raise InputError(f"line {line} has gains but no name. Name its variable.")
            if len(self._as_written[line]) <= max(columns, default=0):
                raise InputError(f"line {line}, for '{name}', ends early. Give it every gain.")
            body[line] = row
        return body

    @staticmethod
    def _is_remark(name: Cell, cells: Row, above: bool) -> bool:
        """True of a row of descriptions or units above the gains, and of a line of prose."""
        if any(map(_is_gain if name != "" else is_number, cells)):
            return False
        # With one input, a name and a blank may as well be a CV that has lost its gain.
        is_prose = " " in words(name) and len(cells) > 1
        return (above and set(cells) != {""}) or name == "" or is_prose

    def _note(self, name: str, word: Cell, cell: Cell) -> None:
        if cell != "" and key(word) in _NOTES:
            self._fields[name][_NOTES[key(word)]] = words(cell)

    def _numbers(self, rows: list[Row]) -> list[Row]:
        """The cells as numbers. Any other cell stays, for the check of the gains to name."""
        distinct = {cell for row in rows for cell in row if isinstance(cell, str)}
        mark = self._table.decimal_mark(distinct)
        found = {cell: x for cell in distinct if (x := quick_number(cell, mark)) is not None}
        return [
            [found[c] if c in found else c if is_number(c) else str(c) for c in row] for row in rows
        ]


def _blanks_as_zeros(gains: pd.DataFrame) -> pd.DataFrame:
    """Some leave every zero blank. Among zeros, or alone, a blank is a gain that was lost."""
    cells = gains.to_numpy(dtype=object)
    blank = cells == ""
    if blank.sum() < 2 or (cells == 0).any():
        return gains
    places = (f"{gains.index[i]} to {gains.columns[j]}" for i, j in np.argwhere(blank))
    notice(f"{blank.sum():,} blank gains were read as 0: {listing(places)}.")
    return gains.mask(blank, 0.0)


def _is_gain(cell: Cell) -> bool:
    """True of a number, and of what stands where one was lost."""
    return is_number(cell) or bool(_LOST.fullmatch(key(cell)))


def _has_number(rows: list[Row], column: int) -> bool:
    return any(is_number(row[column]) for row in rows)

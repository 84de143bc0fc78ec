"""A short cut for the plain numbers of which a large plant has tens of thousands."""

import re

from apcopt.files.tables.cells import Cell, number

_PLAIN = re.compile(r"[-+]?[0-9]{1,40}(\.[0-9]{0,40})?([eE][-+]?[0-9]{1,3})?")


def quick_number(cell: Cell, mark: str | None) -> float | None:
    """The same as `number`."""
    if mark != "," and isinstance(cell, str) and _PLAIN.fullmatch(cell):
        return float(cell)
    return number(cell, mark)

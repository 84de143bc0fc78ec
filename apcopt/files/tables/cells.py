"""Names and numbers as people type them into the cells of a table."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from apcopt.errors import InputError

Cell = Any  # text ("" where blank), or a number, flag or time where the source keeps types
Row = list[Cell]

REMARKS = ("remark", "remarks", "comment", "comments", "note", "notes")  # headings of free text
TOTALS = ("total", "totals", "sum")

_NUMBER = {
    ".": re.compile(
        r"[-+]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?)(e[-+]?\d+)?", re.IGNORECASE
    ),
    ",": re.compile(
        r"[-+]?(\d+,?\d*|,\d+|[1-9]\d{0,2}(\.\d{3})+(,\d*)?)(e[-+]?\d+)?", re.IGNORECASE
    ),
}
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_ACCOUNTING = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")  # negative numbers
_CURRENCIES = str.maketrans("", "", "$€£¥")
_PLAIN = re.compile(r"-?[0-9]{1,30}(\.[0-9]{0,30})?")  # most cells, which need no closer look
_STATE_NAME = re.compile(r"""['"]Name['"]: *['"]([^'"]*)""")
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


def words(cell: Cell) -> str:
    """A cell as a name. A spreadsheet turns the tag 101 into 101.0, and guards =A as '=A."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = unicodedata.normalize("NFC", str(cell)).strip()
    return text[1:] if text.startswith(("'-", "'=", "'+", "'@")) else text


def key(cell: Cell) -> str:
    """What two spellings of one name share, whatever their letter case, width and spaces."""
    return " ".join(unicodedata.normalize("NFKC", words(cell)).casefold().split())


def state_name(cell: Cell) -> Cell:
    """PI gives a state as an object with a name, which a table may hold as it is or as text."""
    if isinstance(cell, Mapping):
        return cell.get("Name", cell.get("name", str(cell)))
    if isinstance(cell, str) and cell.startswith("{") and (found := _STATE_NAME.search(cell)):
        return found[1]
    return str(cell) if isinstance(cell, list | set) else cell


def field_name(cell: Cell) -> str:
    """The heading "Ideal High" is the field ideal_high."""
    return re.sub(r"[ -]", "_", key(cell))


class Names:
    """Finds the known name that a cell spells. The exact spelling wins."""

    def __init__(self, names: Iterable[str]) -> None:
        self.exact = dict.fromkeys(names)
        keys = list(map(key, self.exact))
        counts = Counter(keys)
        self._loose = {k: name for k, name in zip(keys, self.exact, strict=True) if counts[k] == 1}

    def find(self, cell: Cell) -> str | None:
        return words(cell) if words(cell) in self.exact else self._loose.get(key(cell))

    def spell(self, cell: Cell) -> str:
        return self.find(cell) or words(cell)

    def count(self, cells: Iterable[Cell]) -> int:
        return sum(self.find(cell) is not None for cell in cells)


def _readings(cell: Cell) -> dict[str, float]:
    """The number that a cell holds under each decimal mark that fits it."""
    if not isinstance(cell, str):
        is_number = isinstance(cell, int | float) and not isinstance(cell, bool)
        return dict.fromkeys(_NUMBER, float(cell)) if is_number else {}
    text = unicodedata.normalize("NFKC", words(cell))
    text = _GROUP_SPACE.sub("", text.replace("−", "-").replace("–", "-"))
    text = _ACCOUNTING.sub(r"-\1\2", text.translate(_CURRENCIES).strip())
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(_NUMBER, float(text))
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if len(text) < 100 and pattern.fullmatch(text)
    }


def is_number(cell: Cell) -> bool:
    return bool((isinstance(cell, str) and _PLAIN.fullmatch(cell)) or _readings(cell))


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The mark that these cells show. 12,5 and 0,125 show a comma; 1,250 shows nothing."""
    marked = (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
    marks = (next(iter(found)) for found in map(_readings, marked) if len(found) == 1)
    shown = Counter(islice(marks, 200))
    return shown.most_common(1)[0][0] if shown else None


def number(cell: Cell, mark: str | None, fix: str = "") -> float | None:
    """The number in a cell, or None. `mark` settles 1,250; without one, 1.250 has a point."""
    found = _readings(cell)
    if len(set(found.values())) < 2:
        return next(iter(found.values()), None)
    if mark is None and "," in cell:
        raise InputError(
            f"'{cell}' may mean {found[',']:g} or {found['.']:g}. "
            + (fix or "Write it in one of those two ways.")
        )
    return found[mark or "."]

"""The manual lists the audit's keys and columns as the code declares them.

To write its tables anew after a change: python -m tests.studies.audit.test_columns
"""

import re
from pathlib import Path

import apcopt
from apcopt.studies.audit import columns
from tests.plants import hourly, textbook

PAGE = Path(__file__).parents[3] / "docs" / "audit-results.md"
TABLE = re.compile(r"(^### `(\w+)`\n.*?\|---\|---\|\n)(?:\|[^\n]*\n)*", re.MULTILINE | re.DOTALL)


def with_current_tables(text):
    def table(found):
        declared = getattr(columns, found[2].upper())
        return found[1] + "".join(f"| `{name}` | {words}. |\n" for name, words in declared.items())

    return TABLE.sub(table, text)


def test_the_tables_are_current():
    text = PAGE.read_text(encoding="utf-8")
    assert len(TABLE.findall(text)) == 6 and text == with_current_tables(text), __doc__


def test_every_key_is_in_the_manual():
    plant, text = textbook(ideal_high=24), PAGE.read_text(encoding="utf-8")
    keys = apcopt.audit(plant).to_dict() | apcopt.audit(plant, hourly(range(3), u=0)).to_dict()
    assert {key for key in keys if f"`{key}`" not in text} <= {
        "format",
        "kind",
        "name",
        "synthetic",
    }


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")

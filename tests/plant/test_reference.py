"""The manual's tables of keys and fields are those that the code declares.

To write them anew after a change: python -m tests.plant.test_reference
"""

import inspect
import math
import re
from pathlib import Path

from apcopt import Plant
from apcopt.files.controllers.top_level import TopLevel
from apcopt.plant.accepted import Accepted
from apcopt.plant.fields import CV, DV, MV, About

PAGE = Path(__file__).parents[2] / "docs" / "plant.md"


def about(name, info):
    found = [item for item in info.metadata if isinstance(item, About)]
    assert found, f"declare what '{name}' means, with About"
    return found[0]


def default(name, info):
    if words := about(name, info).default:
        return words
    if info.is_required():
        return "required"
    if info.default in (None, "", math.inf, -math.inf):
        return "none"
    is_word = isinstance(info.default, str | bool)
    return f"`{str(info.default).lower()}`" if is_word else f"{info.default:g}"


def keys(kind):
    fields = kind.model_fields.items()
    return [(f"`{name}`", about(name, info).meaning, default(name, info)) for name, info in fields]


def variable_fields(tags):
    owners = {}
    for kind in (MV, CV, DV):
        for name, info in kind.model_fields.items():
            if name.endswith("_tag") == tags:
                unit = () if tags else (about(name, info).unit,)
                row = f"`{name}`", about(name, info).meaning, *unit, default(name, info)
                owners.setdefault(row, []).append(kind.__name__)
    rows = sorted(owners.items(), key=lambda item: (-len(item[1]), item[1][::-1] != ["CV", "MV"]))
    return [(name, ", ".join(kinds), *rest) for (name, *rest), kinds in rows]


def with_current_tables(text):
    tables = {
        "| Key | Meaning | Default |": keys(TopLevel),
        "| Field | Of | Meaning | Unit | Default |": variable_fields(tags=False),
        "| Field | Of | Meaning | Default |": variable_fields(tags=True),
        "| Column | Meaning | Default |": keys(Accepted),
    }
    for heading, rows in tables.items():
        lines = [heading, "|---" * len(rows[0]) + "|", *(f"| {' | '.join(r)} |" for r in rows)]
        old = re.search(rf"^{re.escape(heading)}\n(\|.*\n)*", text, re.MULTILINE)
        assert old, f"the page has no table headed {heading}"
        text = text.replace(old[0], "\n".join(lines) + "\n")
    return text


def test_the_tables_are_current():
    text = PAGE.read_text(encoding="utf-8")
    assert text == with_current_tables(text), __doc__


def test_python_takes_every_key_of_a_plant_file():
    missing = TopLevel.model_fields.keys() - inspect.signature(Plant).parameters.keys()
    assert missing == {"format", "studies"}  # which are about the file


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")

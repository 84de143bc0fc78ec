"""Which tag of a history holds which field of which variable."""

import re
from collections.abc import Collection, Sequence

from apcopt.errors import listing, notice, suggest
from apcopt.files.tables.cells import Cell, Names, words
from apcopt.plant.history import Key
from apcopt.plant.plant import Plant

_TRIMMINGS = re.compile(r"^\\\\[^\\]+\\|\s*[(\[][^()\[\]]*[)\]]$")  # \\server\TAG, TAG (units)


class Tags:
    def __init__(
        self, plant: Plant, extra: Sequence[tuple[str, str]] = (), with_dvs: bool = False
    ) -> None:
        self._own: dict[Key, str] = {}  # the tags that the plant file names
        keys: list[Key] = list(extra)
        for table in (plant.mvs, plant.cvs, plant.dvs):
            for name, fields in table.iterrows():
                for field in ("value", "low", "high", "active"):
                    keys.append((name, field))
                    if fields.get(f"{field}_tag"):
                        self._own[name, field] = fields[f"{field}_tag"].strip()
                if fields.get("ramp"):
                    keys.append((name, "slope"))
        self._choices = {key: self._tags_for(key) for key in keys}
        self.names = Names(tag for tags in self._choices.values() for tag in tags)
        dvs = set(plant.dvs.index)
        self._wanted = [k for k in keys if k[0] not in dvs or (with_dvs and k[1] == "value")]
        self._expected = {*extra, *self._own, *(key for key in keys if key[1] == "value")}
        self._used = {tag for key in self._wanted for tag in self._choices[key]}
        self.flags = {tag for key in keys if key[1] == "active" for tag in self._choices[key]}
        self._owners = {tag: k[0] for k in keys if k[1] == "value" for tag in self._choices[k]}
        self._unmatched: dict[str, None] = {}

    def _tags_for(self, key: Key) -> list[str]:
        name, field = key
        usual = [name, f"{name}.value"] if field == "value" else [f"{name}.{field}"]
        own = [self._own[key]] if key in self._own else []
        taken = set(self._own.values())
        return own + [tag for tag in usual if tag not in taken]

    def find(self, cell: Cell) -> str | None:
        """The plant's spelling of the tag in a cell, if the plant has it."""
        if cell == "":
            return None
        return self.names.find(cell) or self.names.find(_TRIMMINGS.sub("", words(cell)))

    def claim(self, cell: Cell) -> str | None:
        """As `find`, but only for a tag whose readings are needed; a stranger is noted."""
        tag = self.find(cell)
        if tag is None and cell != "":
            self._unmatched[words(cell)] = None
        return tag if tag in self._used else None

    def beside(self, cell: Cell, field: str) -> str | None:
        """The tag of another field of the variable whose value has this tag."""
        key = self._owners.get(self.find(cell) or "", ""), field
        return next(iter(self._choices[key]), None) if key in self._wanted else None

    def assign(self, found: Collection[str]) -> dict[Key, str]:
        """The tag to use for each field that the history has."""
        present = {key: [t for t in self._choices[key] if t in found] for key in self._wanted}
        return {key: tags[0] for key, tags in present.items() if tags}

    def warn(self, assigned: Collection[Key]) -> None:
        absent = [key for key in self._wanted if key not in assigned]
        if self._unmatched:
            notice(f"Columns of the history that match no variable: {self._strangers(absent)}")
        if missing := [self._label(key) for key in absent if key in self._expected]:
            notice(
                f"The history has no column for {listing(missing)}; "
                "the plant file's figures are used throughout."
            )

    def mismatch(self) -> str:
        """Why nothing matched, and the fix."""
        values = [self._label(key) for key in self._wanted if key[1] == "value"]
        found = f" It has {listing(self._unmatched)}." if self._unmatched else ""
        return (
            f"no column matches a variable of the plant ({listing(values)}).{found} Name the "
            "columns NAME, NAME.low and NAME.high, or give each variable its value_tag, low_tag "
            "and high_tag."
        )

    def _label(self, key: Key) -> str:
        return self._own.get(key) or ".".join(key).removesuffix(".value")

    def _strangers(self, absent: list[Key]) -> str:
        first = next(iter(self._unmatched))
        hint = suggest(first, map(self._label, absent))
        near = f" For '{first}': {hint}" if hint.startswith("Did") else ""
        return f"{listing(self._unmatched)}. They are ignored.{near}"

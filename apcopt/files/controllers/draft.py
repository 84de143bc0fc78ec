"""A plant file in the making: what is known, what is guessed, and what was met but not used."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from apcopt.errors import InputError
from apcopt.files.controllers.gains import Model
from apcopt.plant.fields import SIDES, validate
from apcopt.plant.plant import Plant
from apcopt.plant.records import KINDS
from apcopt.plant.settings import HistoryEntry

_MANY = 5


@dataclass
class Entry:
    """One variable."""

    name: str
    section: str
    fields: dict[str, Any] = field(default_factory=dict)
    guesses: dict[str, str] = field(default_factory=dict)  # field -> on what ground
    doubts: dict[str, str] = field(default_factory=dict)  # field left blank -> its candidates
    notes: list[str] = field(default_factory=list)

    def offer(self, fields: dict[str, Any], guess: str = "") -> bool:
        """Take these fields, unless a plant would refuse them: then say so in a note."""
        try:
            validate(KINDS[self.section], self.fields | fields, f"left out {', '.join(fields)}")
        except InputError as error:
            self.notes.append(str(error).rstrip("."))
            return False
        self.fields |= fields
        for name in fields:
            self.guesses.pop(name, None)
        self.guesses |= dict.fromkeys(fields, guess) if guess else {}
        return True

    def remarks(self, said: Collection[str] = ()) -> list[str]:
        """`said` are fields whose guess is marked elsewhere."""
        grounds = defaultdict(list)
        for name, ground in self.guesses.items():
            if name not in said:
                grounds[ground].append(name)
        guesses = [f"guess: {', '.join(names)} ({ground})" for ground, names in grounds.items()]
        doubts = [f"{name} may be {found}" for name, found in self.doubts.items()]
        return guesses + doubts + self.notes

    def to_type(self) -> list[str]:
        """The fields that the optimizer needs, and that nothing has told."""
        has = self.fields.keys()
        blank = [] if "value" in has else ["value"]
        if self.section != "dvs" and not self.fields.get("ramp"):
            blank += [] if has & set(SIDES) else ["low and high"]
            if self.guesses.keys() & set(SIDES):  # the other's tag may have a name unknown to us
                unseen = [s for s in SIDES if s not in has and f"{s}_tag" not in self.doubts]
                blank += [f"{side}, if it has one" for side in unseen]
            has_ideal = has & {"ideal_low", "ideal_high"}
            blank += [] if has_ideal else ["ideal_low and ideal_high"]
        if self.section == "mvs" and not has & {"cost", "move_cost"}:
            blank.append("cost")
        if self.section == "cvs" and not has & {"rank", "rank_low", "rank_high"}:
            blank.append("rank")
        if "setpoint_rank" in has and "setpoint" not in has:
            blank.append("setpoint")
        return blank + list(self.doubts)


@dataclass
class Draft:
    """All that `init` will write."""

    name: str
    gains: Path
    model: Model
    entries: dict[str, Entry]
    multipliers: dict[str, dict[str, float]] = field(default_factory=dict)
    histories: list[Path | HistoryEntry] = field(default_factory=list)
    on_tag: str = ""  # always a guess
    notes: list[str] = field(default_factory=list)  # about no one variable

    def section(self, section: str) -> Iterator[Entry]:
        return (entry for entry in self.entries.values() if entry.section == section)

    def plant(self) -> Plant:
        mvs, cvs, dvs = ({e.name: e.fields for e in self.section(kind)} for kind in KINDS)
        return Plant(self.model.gains, mvs, cvs, dvs, multipliers=self.multipliers)

    def guesses(self) -> dict[str, tuple[list[str], list[str]]]:
        """{ground: (fields, variables)}, the ideals first: the money is measured from them."""
        found: dict[str, tuple[dict[str, None], dict[str, None]]] = defaultdict(lambda: ({}, {}))
        every = [(f, e) for e in self.entries.values() for f in e.guesses]
        for name, entry in sorted(every, key=lambda guess: not guess[0].startswith("ideal")):
            fields, variables = found[entry.guesses[name]]
            fields[name] = variables[entry.name] = None
        return {ground: (list(fields), list(names)) for ground, (fields, names) in found.items()}

    def common_guesses(self) -> dict[str, str]:
        """{field: ground}, where many variables have the field, and all on the one ground."""
        grounds = defaultdict(list)
        for entry in self.entries.values():
            for name in entry.fields:
                grounds[name].append(entry.guesses.get(name, ""))
        return {
            name: found[0]
            for name, found in grounds.items()
            if len(found) >= _MANY and found[0] and len(set(found)) == 1
        }

    def to_type(self) -> dict[str, list[str]]:
        """{field: the variables that lack it}"""
        blanks = defaultdict(list)
        for entry in self.entries.values():
            for name in entry.to_type():
                blanks[name].append(entry.name)
        return dict(blanks)

"""What was read from a history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from apcopt.plant.history import History, Key
from apcopt.report.result import Result

# The waits are in hours, and `lowest` and `highest` are of the good readings.
TAGS = ["tag", "name", "field", "readings", "bad", "first", "last"]
TAGS += ["usual_wait", "longest_wait", "lowest", "highest"]
SPELLS = ["tag", "state", "start", "end", "hours"]  # the state is "bad" or "too old"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HistoryResult(Result):
    """Each tag's readings, the time that counts, and the tags that are missing or unused."""

    kind = "history"
    heading = "History"
    package = "apcopt.studies.history"

    asked: Mapping[Key, str]  # the tag to ask a historian for, for each field
    history: History | None = None  # None if only the tags were asked for
    start: pd.Timestamp | None = None  # of the period
    end: pd.Timestamp | None = None
    readings: Mapping[str, pd.Series] = field(default_factory=dict)  # by tag; a bad one is NaN
    tags: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=TAGS))
    tag_spells: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SPELLS))
    unused: Sequence[str] = ()  # tags of the history that hold no field of the plant

    @property
    def wanted(self) -> list[str]:
        """Every tag that an audit can use."""
        return list(dict.fromkeys(self.asked.values()))

    @property
    def absent(self) -> dict[Key, str]:
        """The fields of which there is no reading, with their tags."""
        read = self.tags[self.tags.readings > 0]
        found = set(zip(read["name"], read.field, strict=True))
        return {key: tag for key, tag in self.asked.items() if key not in found}

    @property
    def missing(self) -> list[str]:
        """The wanted tags of which there is no reading."""
        return list(dict.fromkeys(self.absent.values()))

    @property
    def samples(self) -> int:
        """How many samples are usable."""
        return 0 if self.history is None else len(self.history)

    @property
    def coverage(self) -> float:
        """The share of the period that they cover."""
        return 0.0 if self.history is None else self.history.coverage

    @property
    def uncovered(self) -> pd.Series:
        """The hours that do not count, by cause."""
        return pd.Series(dtype=float) if self.history is None else self.history.uncovered

    @property
    def uncovered_spells(self) -> pd.DataFrame:
        """The same time in order: start, end, cause and hours."""
        return pd.DataFrame() if self.history is None else self.history.uncovered_spells

    def content(self) -> Mapping[str, Any]:
        keys = ["start", "end", "samples", "coverage", "uncovered", "uncovered_spells"]
        keys += ["tags", "tag_spells", "missing", "unused", "wanted"]
        return {key: getattr(self, key) for key in keys}

    def tables(self) -> dict[str, pd.DataFrame]:
        missing = [(tag, *key) for key, tag in self.absent.items()]
        return {
            "tags": self.tags,
            "tag_spells": self.tag_spells,
            "uncovered": self.uncovered_spells,
            "missing": pd.DataFrame(missing, columns=TAGS[:3]),
            "unused": pd.DataFrame({"tag": list(self.unused)}),
        }

"""What the check of the copy found."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from apcopt.report.result import Record


class Suspect(NamedTuple):
    field: str  # "gain", "cost", "low" or "high"
    name: str  # for a gain, the CV
    mv: str | None  # for a gain
    stated: float
    implied: float


def suspect_table(suspects: Iterable[Suspect] = ()) -> pd.DataFrame:
    return pd.DataFrame(list(suspects), columns=Suspect._fields)


@dataclass(frozen=True, eq=False)
class Fidelity(Record):
    """Does the plant file give the targets that the controller itself had?"""

    verdict: str = "unchecked"  # or "agrees", "differs"
    basis: str | None = None  # "targets" or "positions"
    share: float = math.nan  # of the samples compared, those that agree
    suspects: pd.DataFrame = field(default_factory=suspect_table)  # likeliest first
    wanted: list[str] = field(default_factory=list)  # tags that would allow a full check
    reason: str = ""  # why it is unchecked, where those tags are not all that it lacks
    untested: list[str] = field(default_factory=list)  # MVs whose gains the log cannot show

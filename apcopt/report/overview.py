"""A page's first screen, for a reader who goes no further: how much, how sure, and what to do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from apcopt.report.words import Block, capital

State = Literal["passed", "failed", "open"]
_MARKS = {"passed": "[ok]", "failed": "[no]", "open": "[??]"}  # ASCII, for any console


@dataclass(frozen=True)
class Metric:
    """One large figure, already worded."""

    label: str
    value: str
    units: str = ""
    note: str = ""


@dataclass(frozen=True)
class Check:
    """One thing on which the answer rests. It is "open" if it could not be checked."""

    state: State
    finding: str  # a sentence without its full stop
    because: str = ""  # a clause that follows it
    more: str = ""  # sentences for the engineer

    @property
    def reason(self) -> str:
        """`because`, as a sentence."""
        return f"{capital(self.because)}." if self.because else ""

    @property
    def line(self) -> str:
        """For the terminal."""
        because = f": {self.because}" if self.because else ""
        return f"{_MARKS[self.state]} {self.finding}{because}."


@dataclass(frozen=True)
class Step:
    """One thing to do, with what it is worth as a figure and its units."""

    what: str
    value: str = ""
    units: str = ""
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Overview:
    """What a page shows in place of the terminal's summary. Its details are then folded."""

    scope: str  # the period or the moment
    metrics: Sequence[Metric]  # the first is the answer
    account: str  # what the first is made of
    verdict: str  # whether to believe it, from the `checks` and the warnings
    checks: Sequence[Check]
    must_wait: bool = False  # the steps are not to be taken until a failed check passes
    steps: Sequence[Step]
    remarks: Sequence[str]  # under the steps, or in their place
    tables: Sequence[Block] = ()  # under the figures that are not folded

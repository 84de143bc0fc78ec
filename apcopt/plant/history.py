"""A controller's history, cleaned: the usable samples, and an account of the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

Key = tuple[str, str]  # a variable's name, and a field

SWITCH: Key = ("controller", "on")  # no variable has this field, so one may have this name
MODE: Key = ("controller", "mode")
ECONOMICS = ("cost", "true_cost", "ideal_low", "ideal_high")  # fields that are NaN until known

# Causes of uncovered time that concern all tags. The others name a tag.
OUTAGE = "no tag was read (an outage; if nothing moved, give --hold)"
FROZEN, SHUTDOWN, ZEROS = "frozen", "shutdown", "rows of zeros"


@dataclass(frozen=True, eq=False)
class History:
    """Usable samples in time order.

    `columns` maps (name, field) to one reading for each sample, in the engineer's units, and
    holds only what the source had a column for:

    - "value", "low", "high", "setpoint" and a ramp's "slope". No limit is an infinite one.
    - "active", and ("controller", "on"): 0 or 1.
    - "dropped": 1 where a variable is out of service only because its reading was bad.
    - "windup": 0 if the MV is free, 1 if it cannot rise, -1 if it cannot fall, 2 if neither.
    - ("controller", "mode"): the position of the mode in `plant.modes`, or -1 before its first
      reading. A sample in a shutdown mode, or with an unknown or bad mode, is not usable.
    - "cost", "true_cost", "ideal_low" and "ideal_high": NaN before their first reading.
    - "predicted", "target", and what the study does not need, such as a DV's "value": NaN where
      they were bad or absent.
    """

    times: pd.DatetimeIndex
    hours: np.ndarray  # how long each sample lasts; never includes a gap or a skipped sample
    columns: Mapping[Key, np.ndarray]
    skipped: pd.DataFrame  # time, reason
    bad_tags: pd.Series  # tag -> samples with a bad reading of it, worst first
    period_hours: float  # from the first sample to the end of the last, usable or not
    source: Path | None = None
    # When each sample ends. Time was lost after sample k if ends[k] < times[k + 1].
    ends: pd.DatetimeIndex = None  # left out, from times and hours
    sources: tuple[Path, ...] = ()  # every file that was read; `source` is the first
    minutes: np.ndarray = field(default_factory=lambda: np.empty(0))  # elapsed, at each sample
    # Every good reading of each MV and DV, as (minutes, values), whichever samples were kept.
    inputs: Mapping[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    uncovered: pd.Series = None  # cause -> hours of the period with no usable sample, worst first
    uncovered_spells: pd.DataFrame = None  # start, end, cause, hours: the same time, in order
    # Each limit's first good reading and its changes, by time, up to the start of the period.
    # One that has no tag, or no reading by then, is left out.
    earlier: Mapping[Key, pd.Series] = field(default_factory=dict)
    # start, end, name: each "outage", "frozen" and "zeros", and each tag that was too old to use.
    # Unlike the uncovered spells they may overlap, and reach beyond the period.
    lapses: pd.DataFrame = None

    def __post_init__(self) -> None:
        if self.ends is None:
            lengths = pd.to_timedelta(self.hours, unit="h").round("ms")
            object.__setattr__(self, "ends", self.times + lengths)
        if self.source and not self.sources:
            object.__setattr__(self, "sources", (self.source,))
        if len(self.minutes) != len(self.times):
            elapsed = (self.times - self.times.min()) / pd.Timedelta(minutes=1)
            object.__setattr__(self, "minutes", np.asarray(elapsed, dtype=float))
        if self.uncovered is None:
            lost = self.period_hours - float(np.sum(self.hours))
            causes = {"no usable sample": lost} if lost > 1e-9 * self.period_hours else {}
            object.__setattr__(self, "uncovered", pd.Series(causes, dtype=float, name="hours"))
        none = {"start": self.times[:0], "end": self.times[:0]}
        if self.uncovered_spells is None:
            spells = pd.DataFrame(none | {"cause": pd.Series(dtype=str), "hours": np.empty(0)})
            object.__setattr__(self, "uncovered_spells", spells)
        if self.lapses is None:
            object.__setattr__(self, "lapses", pd.DataFrame(none | {"name": pd.Series(dtype=str)}))

    def lapsed_at(self, time: pd.Timestamp) -> list[str]:
        """The names of the lapses in force at this time: `lapsed`, for a read that starts there."""
        lapses = self.lapses
        return list(lapses["name"][(lapses.start <= time) & (time < lapses.end)])

    @property
    def coverage(self) -> float:
        """The share of the period that usable samples cover, from 0 to 1."""
        return min(float(self.hours.sum()) / self.period_hours, 1.0)

    def __len__(self) -> int:
        return len(self.times)

    def take(self, kept: np.ndarray) -> "History":
        """Only the samples that `kept` marks; the period and the skipped ones stay as they are."""
        return replace(
            self,
            times=self.times[kept],
            ends=self.ends[kept],
            hours=self.hours[kept],
            minutes=self.minutes[kept],
            columns={key: column[kept] for key, column in self.columns.items()},
        )

    def __repr__(self) -> str:
        return (
            f"<History: {len(self):,} usable samples, {len(self.skipped):,} skipped, "
            f"covering {self.coverage:.0%} of {self.period_hours:.4g} hours>"
        )

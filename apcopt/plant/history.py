"""A controller's history, cleaned: the usable samples, and an account of the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

Key = tuple[str, str]  # a variable's name, and a field

BAD = -9999.0  # the historians' own marker, which readers also put for a text state or bad status


@dataclass(frozen=True, eq=False)
class History:
    """Usable samples in time order.

    `columns` maps (name, field) to one reading for each sample, and holds only what the source
    had a column for. The fields are "value", "low", "high", "active" (0 or 1) and, for a ramp,
    "slope". No reading is NaN; a limit that is absent is infinite.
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

    def __post_init__(self) -> None:
        if self.ends is None:
            lengths = pd.to_timedelta(self.hours, unit="h").round("ms")
            object.__setattr__(self, "ends", self.times + lengths)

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
            columns={key: column[kept] for key, column in self.columns.items()},
        )

    def __repr__(self) -> str:
        return (
            f"<History: {len(self):,} usable samples, {len(self.skipped):,} skipped, "
            f"covering {self.coverage:.0%} of {self.period_hours:.4g} hours>"
        )

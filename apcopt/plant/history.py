"""A controller's history, cleaned: the usable samples, and an account of the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class History:
    """Usable samples in time order.

    `columns` maps (name, field) to one reading for each sample, and holds only what the source
    had a column for. The fields are "value", "low", "high", "active" (0 or 1) and, for a ramp,
    "slope". No reading is NaN; a limit that is absent is infinite.
    """

    times: pd.DatetimeIndex
    hours: np.ndarray  # how long each sample lasts; never includes a gap or a skipped sample
    columns: Mapping[tuple[str, str], np.ndarray]
    skipped: pd.DataFrame  # time, reason
    bad_tags: pd.Series  # tag -> samples with a bad reading of it, worst first
    period_hours: float  # from the first sample to the end of the last, usable or not
    source: Path | None = None

    def __len__(self) -> int:
        return len(self.times)

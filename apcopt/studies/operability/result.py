"""The answer of the operability study."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from apcopt.plant.plant import Plant
from apcopt.report.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OperabilityResult(Result):
    """Which CV limits the plant can hold, and what to change if it cannot.

    `scale` is the share of their allowed ranges that the CVs need: the plant is `operable` if it
    is at most 1. What does not apply, or was left out, is NaN.
    """

    kind = "operability"
    heading = "Operability"
    package = __package__

    plant: Plant
    scale: float  # infinite where no scale will do
    operable: bool
    interval_index: float
    intervals: pd.DataFrame  # by CV; `low` and `high` are the achievable intervals (AOIS)
    disturbances: pd.DataFrame  # by DV: the range that was tested, and its worst value
    binding: pd.DataFrame  # the limits that set the result
    mvs: pd.DataFrame  # by MV, the one that it helps most to widen first
    left_out: pd.DataFrame  # limits that are written but not counted: name, side, why
    edited: bool = False  # the user's model differs from the plant's
    gain_error: float | None = None
    scale_low: float = math.nan  # the 5% to 95% range of the scale under `gain_error`
    scale_high: float = math.nan
    operable_share: float = math.nan  # of the plants that were drawn for that range
    servo_cvs: tuple[str, ...] = ()  # the part that the servo index is of
    servo_mvs: tuple[str, ...] = ()
    servo_index: float = math.nan
    servo_error: float = math.nan  # 95% error bar; 0 where the index is exact
    input_index: float = math.nan  # the share of the desired input set within the MVs' limits
    withstood: float = math.nan  # the share of the expected disturbances that the limits withstand

    @property
    def worst_disturbance(self) -> pd.Series:
        """The value of each DV at a corner of their ranges that needs the whole scale."""
        return self.disturbances.worst

    @property
    def tightest(self) -> pd.DataFrame:
        """Limits that can be held together, none of which could move further in."""
        return self.intervals[["tightest_low", "tightest_high"]].set_axis(["low", "high"], axis=1)

    def content(self) -> Mapping[str, Any]:
        keys = (
            *("scale", "operable", "scale_low", "scale_high", "gain_error", "operable_share"),
            *("interval_index", "servo_index", "servo_error", "servo_cvs", "servo_mvs"),
            *("input_index", "withstood", "left_out"),
        )
        return {key: getattr(self, key) for key in keys} | {
            "intervals": _pairs(self.intervals),
            "tightest": _pairs(self.tightest),
            "worst_disturbance": self.worst_disturbance,
            "binding": self.binding,
            "mvs": self.mvs.reset_index(),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "intervals": self.intervals.reset_index(),
            "binding": self.binding,
            "mvs": self.mvs.reset_index(),
            "disturbances": self.disturbances.reset_index(),
        }


def _pairs(table: pd.DataFrame) -> dict[str, list[float]]:
    return dict(zip(table.index, table[["low", "high"]].to_numpy().tolist(), strict=True))

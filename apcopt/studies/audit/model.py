"""The audit's model: that of `target`, with an ideal beside each limit."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from apcopt.errors import InputError, suggest
from apcopt.studies.target.limits import label
from apcopt.studies.target.optimizer import Optimizer
from apcopt.studies.target.variables import Readings


class AuditModel:
    def __init__(self, optimizer: Optimizer, ideals: Mapping[str, float] | None = None) -> None:
        self.optimizer = optimizer
        self.limits = _with_ideals(optimizer.limits, ideals or {})
        self.gain_columns = [*(f"give_up_{rank}" for rank in optimizer.ranks), "loss"]
        self._ideal, self._sign = self.limits.ideal.to_numpy(), self.limits.sign.to_numpy()
        # A historian keeps about seven digits of a limit.
        scale = self.limits.scale.to_numpy()
        self._rounding = np.clip(1e-6 * np.abs(self._ideal), 1e-9 * scale, 1e-3 * scale)

    def tightening(self, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
        """Which limits are tighter than their ideals, and which looser.

        A clamp on a variable out of service costs nothing, but it is still there afterwards.
        """
        with np.errstate(invalid="ignore"):  # no limit and no ideal
            cut = self._sign * (self._ideal - readings.limits)
        return cut > self._rounding, cut < -self._rounding

    def ideals(self, readings: Readings) -> np.ndarray:
        """Where each limit goes on release: to its ideal, but never past the opposite limit."""
        count, real = readings.value.shape[1], readings.limits
        ideal = np.tile(self._ideal, (len(readings), 1))
        ideal[:, :count] = np.minimum(ideal[:, :count], real[:, count : 2 * count])
        ideal[:, count : 2 * count] = np.maximum(ideal[:, count : 2 * count], real[:, :count])
        return ideal


def _with_ideals(limits: pd.DataFrame, ideals: Mapping[str, float]) -> pd.DataFrame:
    table = limits.copy()
    added = table[table.kind == "added"]
    numbers = dict(zip(map(label, added.name, added.side), added.index, strict=True))
    for name, ideal in ideals.items():
        if name not in numbers:
            raise InputError(
                f"ideals: '{name}' is no limit that was added to the model; the plant's own have "
                f"ideal_low and ideal_high. {suggest(name, numbers)}"
            )
        if not isinstance(ideal, Real) or math.isnan(ideal):
            raise InputError(f"ideals: '{name}' is {ideal!r}. Give a number.")
        table.loc[numbers[name], "ideal"] = ideal
    return table

"""The audit's model: that of `target`, with an ideal beside each limit and no step limits."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from apcopt.controller.limits import label
from apcopt.controller.optimizer import Optimizer
from apcopt.controller.state import Readings
from apcopt.errors import InputError, UnboundedError, listing, notice, suggest
from apcopt.plant.plant import Plant


class AuditModel:
    def __init__(
        self, plant: Plant, optimizer: Optimizer, ideals: Mapping[str, float] | None = None
    ) -> None:
        self.plant, self.optimizer = plant, optimizer
        self.limits = _with_ideals(optimizer.limits, ideals or {})
        self.gain_columns = [*(f"give_up_{rank}" for rank in optimizer.ranks), "loss"]
        self._ideal, self._sign = self.limits.ideal.to_numpy(), self.limits.sign.to_numpy()
        # A historian keeps about seven digits of a limit.
        scale = self.limits.scale.to_numpy()
        self._rounding = np.clip(1e-6 * np.abs(self._ideal), 1e-9 * scale, 1e-3 * scale)
        far = plant.far_limits.loc[optimizer.variables.index, ["ideal_low", "ideal_high"]]
        self.no_ideal = np.zeros(len(self.limits), dtype=bool)
        self.no_ideal[: far.size] = far.to_numpy().T.ravel() | np.isinf(self._ideal[: far.size])
        self.stepping = np.zeros(optimizer.now.columns.mvs, dtype=bool)  # MVs that keep it

    def settled(self, readings: Readings) -> Readings:
        """The controller goes on stepping, so max_step only delays what a release gains."""
        return readings.without_steps(but=self.stepping)

    def refuse_unbounded(self, probe: Readings) -> None:
        """A missing limit spoils every sample, so say it before a long run.

        An MV that only its max_step holds would step for ever. It keeps that step.
        """
        names, steps = self.optimizer.variables.index, self.optimizer.now.rise[0]
        while True:
            free = self.with_free_mvs(probe, np.zeros_like(probe.active))
            released = np.where(self.tightening(free)[0], self.ideals(free), free.limits)
            errors = self.optimizer.solve(replace(free, limits=released)).errors
            rays = {name for error in errors.values() for name in getattr(error, "ray", ())}
            running = np.isfinite(steps) & [f"mv[{name}]" in rays for name in names[: len(steps)]]
            if not (running & ~self.stepping).any():
                break
            self.stepping |= running
        errors = self.optimizer.solve(self.settled(probe)).errors if rays else {}
        if sum(isinstance(error, UnboundedError) for error in errors.values()) == len(probe):
            raise errors[0]
        if self.stepping.any():
            notice(
                f"only max_step holds {listing(names[: len(steps)][self.stepping])}, so losses "
                "are those of one step, and too small. Give limits."
            )

    def tightening(self, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
        """Which limits are tighter than their ideals, and which looser.

        A clamp on a variable out of service costs nothing, but it is still there afterwards.
        A limit that the optimizer never uses is no clamp.
        """
        with np.errstate(invalid="ignore"):  # no limit and no ideal
            cut = self._sign * readings.columns.used * (self._ideal - readings.limits)
        return cut > self._rounding, cut < -self._rounding

    def neither_is_a_limit(self, limit: np.ndarray, real: np.ndarray) -> np.ndarray:
        """Are both the setting and its ideal out of reach, as 9999 and 1e10 may be?"""
        found = np.zeros(len(limit), dtype=bool)
        for k in np.unique(limit[self.no_ideal[limit]]):
            name, side, rows = self.limits.name[k], self.limits.side[k], limit == k
            found[rows] = self.plant.out_of_reach(name, side, real[rows]) | np.isinf(real[rows])
        return found

    def ideals(self, readings: Readings) -> np.ndarray:
        """Where each limit goes on release: to its ideal, but never past the opposite limit."""
        count, real = readings.columns.count, readings.limits
        ideal = np.array(np.broadcast_to(self._ideal, real.shape), order="F")
        ideal[:, :count] = np.minimum(ideal[:, :count], real[:, count : 2 * count])
        ideal[:, count : 2 * count] = np.maximum(ideal[:, count : 2 * count], real[:, :count])
        return ideal

    def with_free_mvs(self, readings: Readings, unread: np.ndarray) -> Readings:
        """Every MV in service and none wound up. One whose reading was bad stays out."""
        free, mvs = self.settled(self.optimizer.now), readings.columns.mvs
        active = np.array(readings.active)
        active[:, :mvs] |= ~unread[:, :mvs]
        rise, fall = (np.broadcast_to(way, readings.rise.shape) for way in (free.rise, free.fall))
        return replace(readings, active=active, rise=rise, fall=fall)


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

"""The audit of some samples: which limits are clamped, and what each and all of them cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, notice, suggest
from apcopt.studies.audit.ordering import edit_distances
from apcopt.studies.audit.releases import Releases
from apcopt.studies.steady_state.limits import label
from apcopt.studies.steady_state.optimizer import Optima, Optimizer
from apcopt.studies.steady_state.variables import Readings


@dataclass(frozen=True, eq=False)
class Findings:
    """`samples` has a row for each sample, and `clamps` one for each limit clamped in it.

    Both have the columns loss, economic_loss and, for each rank, give_up_1 and so on; in
    `samples` they are those of releasing all tightened limits together.
    """

    samples: pd.DataFrame  # also: objective, edit_distance
    clamps: pd.DataFrame  # also: sample, limit, real, ideal, tightened, binding, price
    errors: dict[int, Exception]  # samples that neither table holds
    solvers: set[str]
    stepping: set[str]  # MVs that max_step held back


def notice_steps(findings: Findings) -> None:
    if findings.stepping:
        notice(
            f"max_step holds {listing(sorted(findings.stepping))} back, so losses are those of one "
            "step, and too small if the controller would go on. Leave max_step out to see "
            "them whole."
        )


class Auditor:
    def __init__(self, optimizer: Optimizer, ideals: Mapping[str, float] | None = None) -> None:
        self.optimizer = optimizer
        self.limits = _with_ideals(optimizer.limits, ideals or {})
        self.gain_columns = [*(f"give_up_{rank}" for rank in optimizer.ranks), "loss"]
        self._ideal, self._sign = self.limits.ideal.to_numpy(), self.limits.sign.to_numpy()
        # A historian keeps about seven digits of a limit.
        scale = self.limits.scale.to_numpy()
        self._rounding = np.clip(1e-6 * np.abs(self._ideal), 1e-9 * scale, 1e-3 * scale)

    def examine(self, readings: Readings, base: Optima | None = None) -> Findings:
        """Each call starts cold, so that its findings depend on its own samples alone."""
        optimizer = self.optimizer
        if base is None:
            optimizer.forget()
            base = optimizer.solve(optimizer.parameters(readings))
        releases = Releases(self, readings, base)
        clamped = np.flatnonzero(releases.clamped.any(axis=0)).tolist()
        singles = [releases.alone(limit) for limit in clamped]
        clamps = self._clamp_table(releases, singles)
        samples = self._gain_table(releases.jointly()).assign(objective=base.batch.objective)

        failed = list(releases.errors)
        clamps = clamps[~clamps["sample"].isin(failed)].reset_index(drop=True)
        clamps["price"] = self._prices(releases, clamps)
        samples["edit_distance"] = edit_distances(clamps, len(samples))
        return Findings(
            samples.drop(failed), clamps, releases.errors, optimizer.solvers, optimizer.stepping
        )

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

    def _gain_table(self, gains: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(gains, columns=[*self.gain_columns, "economic_loss"])

    def _clamp_table(self, releases: Releases, singles: list[np.ndarray]) -> pd.DataFrame:
        limit, sample = releases.clamped.T.nonzero()
        gains = np.concatenate([np.zeros((0, len(self.gain_columns) + 1)), *singles])
        table = self._gain_table(gains).assign(
            sample=sample,
            limit=limit,
            real=releases.readings.limits[sample, limit],
            ideal=self._ideal[limit],
            tightened=releases.tightened[sample, limit],
            binding=self.optimizer.binding(releases.base)[sample, limit],
        )
        return table.assign(
            nonlocal_price=(table.loss / (table.real - table.ideal)).abs().fillna(0)
        )

    def _prices(self, releases: Releases, clamps: pd.DataFrame) -> np.ndarray:
        """Local prices, where an ordering needs them: two or more tightened limits bind."""
        optimizer, base = self.optimizer, releases.base
        sample, limit = clamps["sample"].to_numpy(), clamps.limit.to_numpy()
        ordered = (clamps.binding & clamps.tightened).to_numpy()
        ordered = ordered & (np.bincount(sample, ordered, len(releases.readings))[sample] > 1)
        holding = base.parameters[sample, optimizer.columns[limit]] == clamps.real.to_numpy()
        prices = np.abs(base.batch.duals[sample, optimizer.rows[limit]]) * holding
        # The price lies between the dual and the non-local price, so where they agree it is known.
        steady = ~clamps[self.gain_columns[:-1]].to_numpy().any(axis=1)
        known = steady & np.isclose(prices, clamps.nonlocal_price, rtol=1e-7, atol=0)
        unsure = ordered & holding & ~(known & optimizer.alone[limit])
        for k in np.unique(limit[unsure]):
            rows = np.flatnonzero(unsure & (limit == k))
            prices[rows] = optimizer.prices(base, sample[rows], k)
        return np.where(ordered, prices, np.nan)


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

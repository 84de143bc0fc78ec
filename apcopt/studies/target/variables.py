"""A plant's MVs and CVs as the optimizer sees them, now or over a history."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from apcopt.errors import listing, notice
from apcopt.plant.history import History
from apcopt.plant.plant import Plant

_SOFT_ONLY = (
    "weight",
    "setpoint",
    "soft_low",
    "soft_high",
    "penalty",
    "penalty_low",
    "penalty_high",
)
_LP_ONLY = ("rank", "rank_low", "rank_high", "ece", "ece_low", "ece_high")
_NOT_FOR_RAMPS = (
    "low",
    "high",
    "ideal_low",
    "ideal_high",
    "soft_low",
    "soft_high",
    "cost",
    "weight",
)


def variable_table(plant: Plant, optimizer: str) -> pd.DataFrame:
    """A row for each MV and then each CV. A ramp stands for its slope, held between 0 and 0."""
    table = pd.concat([plant.mvs.assign(kind="MV", ramp=False), plant.cvs.assign(kind="CV")])
    table["level"] = table.value
    table["value"] = table.value.mask(table.ramp, table.slope)
    table.loc[table.ramp, list(_NOT_FOR_RAMPS)] = 0.0
    if optimizer == "lp":
        table[["weight", "soft_low", "soft_high"]] = 0.0
    table["span"] = plant.span
    # A file that comes with a history may leave its values at 0, far from where the plant runs.
    table["origin"] = table.value.clip(table.ideal_low, table.ideal_high)
    table["scale"] = _scale(plant, table)
    return table.fillna({"move_cost": 0.0, "max_step": np.inf})


def _scale(plant: Plant, table: pd.DataFrame) -> pd.Series:
    """The span, unless a limit such as 1e9 stands for "none": tolerances follow the scale."""
    mvs, cvs = table[table.kind == "MV"], table[table.kind == "CV"]
    nearest = np.minimum(mvs.low.abs(), mvs.high.abs()).replace(np.inf, 0.0)
    size = np.maximum(np.maximum(mvs.value.abs(), nearest), mvs.typical_move)
    mv_scale = mvs.span.where(mvs.span <= 100 * size, size)
    reach = (plant.mv_gains.abs() @ mv_scale).replace(0.0, np.inf)
    return pd.concat([mv_scale, np.minimum(cvs.span, 10 * reach)])


def notice_unused_fields(plant: Plant) -> None:
    unused = _SOFT_ONLY if plant.optimizer == "lp" else _LP_ONLY
    given = {name: plant.given(name) for name in [*plant.mvs.index, *plant.cvs.index]}
    fields = [field for field in unused if any(field in found for found in given.values())]
    if fields:
        other = "soft" if plant.optimizer == "lp" else "lp"
        notice(
            f"the optimizer '{plant.optimizer}' does not use {listing(fields, 7)}. "
            f"Remove those fields, or set 'optimizer: {other}'."
        )
    cvs = plant.cvs
    priced = cvs.index[cvs.ramp & ((cvs.cost != 0) | (cvs.weight != 0))]
    if len(priced):
        notice(
            f"a ramp has no steady state, so the cost and weight of {listing(priced)} are unused."
        )


@dataclass(frozen=True, eq=False)
class Readings:
    """A row for each sample. `limits` has the lows of all variables, their highs, and then
    the limits that a user added to the model."""

    value: np.ndarray
    limits: np.ndarray
    active: np.ndarray
    max_step: np.ndarray  # of the MVs, which come first

    @classmethod
    def now(cls, table: pd.DataFrame, added: np.ndarray | tuple[()] = ()) -> "Readings":
        return cls(
            table.value.to_numpy(float)[None],
            np.concatenate([table.low, table.high, added])[None],
            table.active.to_numpy(bool)[None],
            table.max_step[table.kind == "MV"].to_numpy(float),
        )

    def over(
        self, history: History, part: slice, table: pd.DataFrame, limits: pd.DataFrame
    ) -> "Readings":
        """Some samples of a history; what it has no column for stays as it is here."""
        ramps = set(table.index[table.ramp])
        samples = len(history.hours[part])

        def gather(keys: list[tuple[str, str] | None], defaults: np.ndarray) -> np.ndarray:
            found = np.empty((samples, len(keys)), defaults.dtype, order="F")
            for k, key in enumerate(keys):
                column = history.columns.get(key) if key else None
                found[:, k] = defaults[k] if column is None else column[part]
            return found

        sides = zip(limits.name, limits.side, strict=True)
        return Readings(
            gather([(v, "slope" if v in ramps else "value") for v in table.index], self.value[0]),
            gather([None if key[0] in ramps else key for key in sides], self.limits[0]),
            gather([(v, "active") for v in table.index], self.active[0]),
            self.max_step,
        )

    def __len__(self) -> int:
        return len(self.value)

    @property
    def in_service(self) -> np.ndarray:
        """For each limit, whether its variable is."""
        added = np.ones((len(self), self.limits.shape[1] - 2 * self.value.shape[1]), dtype=bool)
        return np.hstack([self.active, self.active, added])

    def in_effect(self, limits: np.ndarray) -> np.ndarray:
        """The limits that the optimizer gets. Those of a variable out of service vanish, and
        one that an MV cannot reach in a step waits for it, one step away."""
        count, mvs = self.value.shape[1], len(self.max_step)
        effective = np.array(limits, order="F")
        low, high = effective[:, :count], effective[:, count : 2 * count]
        if np.isfinite(self.max_step).any():
            low[:, :mvs] = np.minimum(low[:, :mvs], self.value[:, :mvs] + self.max_step)
            high[:, :mvs] = np.maximum(high[:, :mvs], self.value[:, :mvs] - self.max_step)
        low[~self.active], high[~self.active] = -np.inf, np.inf
        return effective

    def parameters(self) -> dict[str, np.ndarray]:
        """The values of the model's Params, by name."""
        count, mvs = self.value.shape[1], len(self.max_step)
        limits = self.in_effect(self.limits)
        found = {
            "value": self.value,
            "low": limits[:, :count],
            "high": limits[:, count : 2 * count],
            "step": np.where(self.active[:, :mvs], self.max_step, 0.0),
            "in_service": self.active[:, mvs:].astype(float),
        }
        added = limits[:, 2 * count :]
        return found | {"added_limit": added} if added.size else found

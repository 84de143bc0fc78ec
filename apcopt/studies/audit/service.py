"""Where each variable stood between its limits: the figures of a monthly APC report."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from apcopt.controller.samples import Samples
from apcopt.plant.history import Key

_NEAR, _NEAR_AT_MOST = 0.01, 0.1  # of a span
STATES = ["in_service", "at_low", "at_high", "outside", "wound_up"]


def noise(values: np.ndarray) -> float:
    """The standard deviation of a reading from one sample to the next, whatever its trend."""
    bends = np.abs(np.diff(values[:20_000], 2))
    return float(0.605 * np.median(bends)) if len(bends) >= 30 else 0.0


class Service:
    """Where each variable of a history stood, as it was logged."""

    def __init__(self, samples: Samples, variables: pd.DataFrame) -> None:
        self._history, self._samples = samples.history, samples
        self._variables = variables.to_dict("index")
        self._bands: dict[str, float] = {}

    def hours(self, rows: slice) -> pd.DataFrame:
        """The table `service` of the facts, for these samples."""
        hours = self._history.hours[rows]
        found = [
            (name, fields["kind"], hours.sum(), *(hours @ at for at in self._states(name, rows)))
            for name, fields in self._variables.items()
        ]
        table = pd.DataFrame(found, columns=["name", "kind", "hours", *STATES])
        unread = [(name, "value") not in self._history.columns for name in table.name]
        table.loc[unread, ["at_low", "at_high", "outside"]] = np.nan
        return table

    def reached(
        self, limits: pd.DataFrame, clamps: pd.DataFrame, fixed: Collection[Key]
    ) -> np.ndarray:
        """For each clamp that cost something: 1 if the variable or its target was at it, else 0.

        It is NaN for a limit that was `fixed` for a what-if, or whose variable is not logged.
        """
        found = np.full(len(clamps), np.nan)
        costly = np.flatnonzero(clamps.tightened.to_numpy() & clamps.costing.to_numpy())
        limit, samples, real = (clamps[key].to_numpy() for key in ("limit", "sample", "real"))
        for row in limits.iloc[np.unique(limit[costly])].itertuples():
            logged = {(row.name, "value"), (row.name, "target")} & {*self._history.columns}
            if row.kind == "added" or (row.name, row.side) in fixed or not logged:
                continue
            own = costly[limit[costly] == row.Index]
            value = self._column(row.name, "value", samples[own])
            target = self._samples.gather([(row.name, "target")], np.nan, samples[own])[:, 0]
            room = row.sign * real[own] - np.fmax(row.sign * value, row.sign * target)
            found[own] = room <= row.soft + self._near(row.name)
        return found

    def _states(self, name: str, rows: slice) -> list[np.ndarray]:
        fields, near = self._variables[name], self._near(name)
        value = self._column(name, "value", rows)
        above = value - self._column(name, "low", rows)
        below = self._column(name, "high", rows) - value
        known = (self._samples.gather([(name, "dropped")], 0.0, rows)[:, 0] == 0) & (
            not fields["ramp"]
        )
        outside = known & (np.minimum(above, below) < -near)
        return [
            self._column(name, "active", rows),
            known & ~outside & (above <= fields["soft_low"] + near),
            known & ~outside & (below <= fields["soft_high"] + near),
            outside,
            self._samples.gather([(name, "windup")], 0.0, rows)[:, 0] != 0,
        ]

    def _column(self, name: str, field: str, rows: np.ndarray | slice) -> np.ndarray:
        now, place = self._samples.now, self._samples.names.index(name)
        low, high = now.limits[0, [place, place + now.columns.count]]
        filed = {
            "value": now.value[0, place],
            "active": now.active[0, place],
            "low": low,
            "high": high,
        }
        default = float(filed[field])
        return self._samples.gather([(name, field)], default, rows)[:, 0]

    def _near(self, name: str) -> float:
        if name not in self._bands:
            scale = self._variables[name]["scale"]
            spread = noise(self._history.columns.get((name, "value"), np.zeros(0)))
            self._bands[name] = min(_NEAR * scale + 2 * spread, _NEAR_AT_MOST * scale)
        return self._bands[name]

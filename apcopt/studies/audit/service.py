"""Where each variable stood between its limits: the figures of a monthly APC report."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from apcopt.controller.samples import Samples
from apcopt.plant.history import Key
from apcopt.studies.audit.ordering import costs_something

_NEAR, _NEAR_AT_MOST = 0.01, 0.1  # of a span
_SHARES = ["in_service", "at_low", "at_high", "outside", "wound_up"]


def noise(values: np.ndarray) -> float:
    """The standard deviation of a reading from one sample to the next, whatever its trend."""
    bends = np.abs(np.diff(values[:20_000], 2))
    return float(0.605 * np.median(bends)) if len(bends) >= 30 else 0.0


class Places:
    """A history as it was logged, one variable at a time."""

    def __init__(self, samples: Samples, variables: pd.DataFrame) -> None:
        self._history, self._samples = samples.history, samples
        self._variables = variables.to_dict("index")

    def service(self) -> pd.DataFrame:
        hours = self._history.hours
        shares = hours / hours.sum()
        rows = [
            (name, fields["kind"], *(float(shares @ state) for state in self._states(name)))
            for name, fields in self._variables.items()
        ]
        table = pd.DataFrame(rows, columns=["name", "kind", *_SHARES]).round(12)
        unread = [(name, "value") not in self._history.columns for name in table.name]
        table.loc[unread, ["at_low", "at_high", "outside"]] = np.nan
        return table

    def reached(
        self, limits: pd.DataFrame, clamps: pd.DataFrame, gains: list[str], fixed: Collection[Key]
    ) -> pd.Series:
        """By limit: of the time in which it cost something, the share spent at it, or beyond.

        There is none for a limit that was `fixed` for a what-if, or whose variable is not logged.
        """
        costly = clamps[clamps.tightened.to_numpy() & costs_something(clamps[gains].to_numpy())]
        found = {}
        for limit, rows in costly.groupby("limit"):
            name, side, sign, kind = limits.loc[limit, ["name", "side", "sign", "kind"]]
            logged = {(name, "value"), (name, "target")} & {*self._history.columns}
            if kind == "added" or (name, side) in fixed or not logged:
                continue
            sample = rows["sample"].to_numpy()
            value = self._column(name, "value", sample)
            target = self._samples.gather([(name, "target")], np.nan, sample)[:, 0]
            room = sign * rows.real.to_numpy() - np.fmax(sign * value, sign * target)
            there = room <= self._variables[name][f"soft_{side}"] + self._near(name)
            found[limit] = np.average(there, weights=self._history.hours[sample])
        return pd.Series(found, dtype=float)

    def _states(self, name: str) -> list[np.ndarray]:
        fields, rows, near = self._variables[name], slice(None), self._near(name)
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
        scale = self._variables[name]["scale"]
        spread = noise(self._history.columns.get((name, "value"), np.zeros(0)))
        return min(_NEAR * scale + 2 * spread, _NEAR_AT_MOST * scale)

"""A history as the optimizer's states. A CV starts from where it is going, not where it is."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcopt.controller.settling import Settling
from apcopt.controller.state import State
from apcopt.errors import listing, notice
from apcopt.plant.history import MODE, History, Key
from apcopt.plant.plant import Plant

Rows = slice | np.ndarray


def mode_table(plant: Plant) -> dict[Key, np.ndarray]:
    """For each field that a mode sets: its value in each mode and then in none; NaN if unset."""
    found: dict[Key, np.ndarray] = {}
    for place, mode in enumerate(plant.modes.values()):
        for name, fields in mode.items() if isinstance(mode, dict) else ():
            for field, value in fields.items():
                found.setdefault((name, field), np.full(len(plant.modes) + 1, np.nan))[place] = (
                    value
                )
    return found


class Samples:
    """A history, from which to take the controller's `State` at any of its rows.

    What the history has no column for stays as it is in `now`, and so does what is `fixed`.
    """

    def __init__(
        self,
        plant: Plant,
        history: History,
        now: State,
        variables: pd.DataFrame,
        limits: pd.DataFrame,
        fixed: Collection[Key] = (),
    ) -> None:
        self.plant, self.history, self.now = plant, history, now
        self.names, self.ramps = list(variables.index), set(variables.index[variables.ramp])
        self._limits = list(zip(limits.name, limits.side, strict=True))
        self._fixed = {*fixed, *((name, side) for name, side in self._limits if name in self.ramps)}
        self.cvs = self.names[now.columns.mvs :]
        self._steady = [name for name in self.cvs if {(name, "value"), (name, "slope")} & {*fixed}]
        self._fixed |= {(name, "predicted") for name in [*self.ramps, *self._steady]}
        self._variables, self._by_mode = variables, mode_table(plant)
        self.settling = Settling(plant, history) if plant.dynamics else None

    def on(self, rows: Rows) -> np.ndarray:
        """Whether the controller was."""
        return self.gather([("controller", "on")], True, rows)[:, 0]

    def field(self, field: str, default: float | np.ndarray, rows: Rows) -> np.ndarray:
        """[sample, variable]"""
        return self.gather([(name, field) for name in self.names], default, rows)

    def gather(self, keys: Sequence[Key], default: float | np.ndarray, rows: Rows) -> np.ndarray:
        defaults = np.broadcast_to(default, len(keys))
        found = np.empty((len(self.history.hours[rows]), len(keys)), defaults.dtype, order="F")
        for k, key in enumerate(keys):
            found[:, k] = self.column(key, defaults[k], rows)
        return found

    def column(self, key: Key, default: Any, rows: Rows) -> Any:
        """One field's readings, which must not be changed; or just the default, if it has none."""
        column = None if key in self._fixed else self.history.columns.get(key)
        return default if column is None else column[rows]

    def measured(self, rows: Rows) -> State:
        """The readings as they were."""
        now, names = self.now, self.names
        values = [(name, "slope" if name in self.ramps else "value") for name in names]
        windup = self.gather([(name, "windup") for name in names[: now.columns.mvs]], 0.0, rows)
        return State(
            now.columns,
            self.gather(values, now.value[0], rows),
            self.gather(self._limits, now.limits[0], rows),
            self.field("active", now.active[0], rows),
            self.gather([(names[k], "setpoint") for k in now.columns.aimed], now.setpoint[0], rows),
            np.where(windup > 0, 0.0, now.rise),
            np.where((windup < 0) | (windup == 2), 0.0, now.fall),
            *self._economics(rows),
        )

    def _economics(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """The ideals, costs and true costs of a state."""
        now, table, costed = self.now, self._variables, self.now.columns.costed
        ideals = [(name, f"ideal_{side}") for name, side in self._limits]
        found = self._scheduled(ideals, now.ideals[0], rows)
        cost, true_cost = (
            self._scheduled([(name, field) for name in self.names], table[field].to_numpy(), rows)
            for field in ("cost", "true_cost")
        )
        sign = table.sign.to_numpy()
        return (
            now.ideals if found is None else found,
            None if cost is None else (cost * sign)[:, costed],
            now.true_cost if true_cost is None or now.true_cost is None else true_cost * sign,
        )

    def _scheduled(self, keys: list[Key], filed: np.ndarray, rows: Rows) -> np.ndarray | None:
        """Fields that a tag or the mode may change, and the tag wins. None if neither does."""
        columns, found = self.history.columns, None
        for k, key in enumerate(keys):
            if key in self._fixed or key[0] in self.ramps:
                continue
            by_mode = self._by_mode.get(key) if MODE in columns else None
            for source in (by_mode, columns.get(key)):
                if source is None:
                    continue
                if found is None:
                    found = np.tile(filed.astype(float), (len(self.history.hours[rows]), 1))
                values = (
                    source[columns[MODE][rows].astype(int)] if source is by_mode else source[rows]
                )
                np.copyto(found[:, k], values, where=~np.isnan(values))
        return found

    def predicted(self, rows: Rows) -> np.ndarray:
        """[sample, CV]; NaN where none is logged. A controller that is off predicts nothing."""
        found = self.gather([(name, "predicted") for name in self.cvs], np.nan, rows)
        found[~self.on(rows)] = np.nan
        return found

    def state(self, rows: Rows) -> State:
        """With each CV where it will settle if no MV moves again."""
        found, mvs = self.measured(rows), self.now.columns.mvs
        predicted = self.predicted(rows)
        lacking = np.flatnonzero(np.isnan(predicted).any(axis=1))
        value = found.value
        if self.settling and len(lacking):
            pending = self.settling.pending(self.history.minutes[rows][lacking])
            pending[:, np.isin(self.cvs, self._steady)] = 0.0
            settled = found.columns.forward(value[lacking])
            settled[:, mvs:] += pending
            value[lacking, mvs:] = found.columns.inverse(settled)[:, mvs:]
        np.copyto(value[:, mvs:], predicted, where=~np.isnan(predicted))
        return replace(found, value=value)

    def unsettled(self) -> list[str]:
        """The CVs that are taken as steady, for want of a prediction or of dynamics."""
        dynamics, columns = self.plant.dynamics, self.history.columns
        instant = {cv for cv, _ in dynamics.missing} if dynamics else set(self.cvs)
        return [
            cv
            for cv in self.cvs
            if cv in instant - self.ramps
            and np.isnan(columns.get((cv, "predicted"), np.nan)).mean() > 0.5
        ]

    def notice_start(self) -> None:
        if not (names := self.unsettled()):
            return
        which = "each CV" if len(names) == len(self.cvs) else listing(names)
        notice(
            f"the reading of {which} is taken as steady. While a slow plant moves, that can put a "
            "loss off by a third. Log NAME.predicted, or give dynamics in the plant file."
        )

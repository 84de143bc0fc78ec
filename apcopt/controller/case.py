"""Which plant a study is asked about: as filed, with fields changed, or at a past moment."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from apcopt.controller.extended import checked_copy
from apcopt.controller.limits import label
from apcopt.controller.optimizer import Optimizer
from apcopt.controller.samples import Samples
from apcopt.controller.state import State
from apcopt.controller.variables import notice_unused_fields, variable_table
from apcopt.errors import InputError, listing, notice, warn
from apcopt.plant.fields import SIDES
from apcopt.plant.history import History, Key
from apcopt.plant.plant import Plant
from apcopt.report.words import cell

Changes = Mapping[str, Mapping[str, Any]]  # {name: {field: value}}

# What the controller was told, and not what it is. These reach the model through its Params.
STATE = {"value", "slope", "low", "high", "active", "setpoint", "ideal_low", "ideal_high"}


class Case:
    """A plant as a study is asked about it, with its compiled optimizer.

    `filed` is the plant as given. `plant` has the changes made, and they win over a history too.
    """

    def __init__(
        self,
        plant: Plant,
        changes: Changes | None,
        model: pyo.ConcreteModel | None,
        solver: str | None,
        ideals: Mapping[str, float] | None = None,
    ) -> None:
        self.filed, self.changes, self.fixed = plant, changes or {}, _keys(changes or {})
        if dvs := [name for name in self.changes if name in plant.dvs.index]:
            raise InputError(
                f"a DV stays where it is, so a change to {listing(dvs)} would do nothing. "
                "Its effect is in the CVs' values: change those."
            )
        self.plant = with_changes(plant, changes) if changes else plant
        self.own_model, self._arguments = model is not None, (model, solver, ideals)
        notice_unused_fields(self.plant)
        if model is not None:
            model = checked_copy(model, plant)
            if built_in := [field for _, field in self.fixed if field not in {*STATE, "max_step"}]:
                raise InputError(
                    f"{listing(built_in)} is built into your model. Change the plant, with "
                    "plant.replace(...), and build the model from that."
                )
        self.optimizer = Optimizer(self.plant, model, solver, ideals)

    @property
    def added(self) -> list[Key]:
        """The limits that a user added to the model, which a history may hold too."""
        limits = self.optimizer.limits
        keys = list(zip(limits.name.tolist(), limits.side.tolist(), strict=True))
        return keys[self.optimizer.now.columns.added]

    def following(self, history: History | None) -> "Case":
        """This case, or one that follows the costs which only the history says that there are."""
        unstated = self._unstated_costs(history) if history else []
        if not unstated or self.own_model:
            return self
        fields: dict[str, dict[str, float]] = {}
        for name, field in unstated:
            fields.setdefault(name, {})[field] = 0.0
        return Case(self.filed.replace(fields), self.changes, *self._arguments)

    def _unstated_costs(self, history: History) -> list[Key]:
        table, priced = self.optimizer.variables, self.plant.has_true_costs
        return [
            (name, field)
            for name, field in history.columns
            if field in ("cost", "true_cost")
            and name in table.index[~table.ramp]
            and not (table.costed[name] and (priced or field == "cost"))
        ]

    def samples(self, history: History) -> Samples:
        """The history as states of the controller, with the changes made."""
        optimizer = self.optimizer
        if unstated := self._unstated_costs(history):
            warn(
                f"the logged {listing(label(*key) for key in unstated)} is not followed, since the "
                "model was built without it. State it in the plant, as 0 if need be."
            )
        samples = Samples(
            self.plant, history, optimizer.now, optimizer.variables, optimizer.limits, self.fixed
        )
        for name in {name for name, field in self.fixed if field in SIDES} - samples.ramps:
            filed = optimizer.variables.loc[name, list(SIDES)].to_numpy(float)
            low, high = samples.gather([(name, side) for side in SIDES], filed, slice(None)).T
            if (crossed := np.flatnonzero(low > high)).size:
                k = crossed[0]
                raise InputError(
                    f"the change crosses the limits of {name} at {cell(history.times[k])} "
                    f"(low {low[k]:g}, high {high[k]:g}). Set its other limit too."
                )
        return samples

    def as_logged(self, history: History) -> Samples:
        """Without the changed readings and limits, which the real controller never had."""
        optimizer, now = self.optimizer, self.optimizer.now
        added = now.limits[0, now.columns.added].tolist()
        if self.filed is not self.plant:
            now = now.with_state_of(State.now(self.filed, variable_table(self.filed), added))
        return Samples(self.plant, history, now, optimizer.variables, optimizer.limits)

    def point(self, history: History | None) -> tuple[Plant, State]:
        """The plant and its readings at the one sample of `history`; without one, as they are."""
        if history is None:
            return self.plant, self.optimizer.now
        samples = self.samples(history)
        state = samples.state(slice(0, 1))
        samples.notice_start()
        if not samples.on(slice(0, 1))[0]:
            notice(
                f"the controller was off at {cell(history.times[0])}. "
                "This is what it would have done, had it been on."
            )
        fields = _fields(self.optimizer.variables, state)
        for name in samples.ramps:  # the state holds its slope, and a person wants its level
            if (key := (name, "value")) in history.columns and key not in self.fixed:
                fields[name]["value"] = history.columns[key][0]
        for name, field, value in _scheduled(self.optimizer, state):
            fields[name][field] = value
        for name, transform in self.plant.transforms.items():
            if "value" in fields.get(name, ()) and not transform.valid(fields[name]["value"]):
                # It is heading off the end of its curve. No plant can hold that: show its reading.
                fields[name]["value"] = samples.measured(slice(0, 1)).value[
                    0, samples.names.index(name)
                ]
        return with_changes(self.plant, fields), state


def with_changes(plant: Plant, changes: Changes) -> Plant:
    """Unlike `Plant.replace`, an ideal stays where it was when its limit is changed."""
    table = pd.concat([plant.mvs, plant.cvs]).to_dict("index")
    whole: dict[str, dict[str, Any]] = {}
    for name, fields in changes.items():
        moved = name in table and any(side in fields for side in SIDES)
        kept = {f"ideal_{side}": table[name][f"ideal_{side}"] for side in SIDES} if moved else {}
        # The centre is for operability, and must not stand in the way of a limit.
        whole[name] = {
            **kept,
            **({"centre": None} if moved and name in plant.cvs.index else {}),
            **fields,
        }
    return plant.replace(whole)


def _keys(changes: Changes) -> set[Key]:
    if not isinstance(changes, Mapping) or not all(
        isinstance(v, Mapping) for v in changes.values()
    ):
        raise InputError('changes: expected {name: {field: value}}, as in {"TC": {"high": 305}}.')
    return {(name, field) for name, fields in changes.items() for field in fields}


def _fields(variables: pd.DataFrame, state: State) -> dict[str, dict[str, Any]]:
    low, high = state.limits[0, state.columns.low], state.limits[0, state.columns.high]
    found: dict[str, dict[str, Any]] = {}
    for k, (name, ramp) in enumerate(variables.ramp.items()):
        found[name] = {"slope" if ramp else "value": state.value[0, k]}
        found[name]["active"] = bool(state.active[0, k])
        if not ramp:
            found[name] |= {"low": low[k], "high": high[k]}
    for k, setpoint in zip(state.columns.aimed.tolist(), state.setpoint[0], strict=True):
        if not np.isnan(setpoint):
            found[variables.index[k]]["setpoint"] = setpoint
    return found


def _scheduled(optimizer: Optimizer, state: State) -> Iterator[tuple[str, str, float]]:
    """The ideals and costs of one sample that are not those of the plant file."""
    table, columns = optimizer.variables, state.columns
    found = {"ideal_low": state.ideals[0, columns.low], "ideal_high": state.ideals[0, columns.high]}
    if state.cost is not None:
        found["cost"] = np.zeros(len(table))
        found["cost"][columns.costed] = state.cost[0] * table.sign.iloc[columns.costed]
    if state.true_cost is not None:
        found["true_cost"] = state.true_cost[0] * table.sign.to_numpy()
    for field, values in found.items():
        for k in np.flatnonzero(values != table[field].to_numpy()):
            yield table.index[k], field, float(values[k])

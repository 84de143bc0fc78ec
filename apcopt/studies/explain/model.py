"""The controller's targets as a function of its conditions, and the changes between two moments.

Apart from move costs and ties, a settled target depends on the limits, flags, setpoints and costs,
and on each CV's bias: its prediction less the effect of the MVs. So an MV that travels to its
target changes nothing. The conditions of a moment are one vector, in the model's units.
"""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Literal

import numpy as np

from apcopt.controller.optimizer import Optima, Optimizer
from apcopt.controller.state import State
from apcopt.controller.tolerances import POSITION
from apcopt.plant.plant import Plant


@dataclass(frozen=True, eq=False)
class Change:
    """One difference between two moments. A continuous one adds `step` to the conditions, and can
    be made in part. A discrete one replaces the `slots`. A position is where an MV stands."""

    source: str
    field: str
    old: float
    new: float
    kind: Literal["continuous", "discrete", "position"]
    slots: np.ndarray
    step: np.ndarray
    variable: int = -1  # it can move an MV only while this variable is at a limit; -1 if always


class TargetMap:
    """Gives the targets for any conditions. `steps` says whether to keep the step limits."""

    def __init__(self, plant: Plant, optimizer: Optimizer, steps: bool, screen: bool) -> None:
        self.optimizer, self.columns, self._screen = optimizer, optimizer.now.columns, screen
        self._free = optimizer.now if steps else optimizer.now.without_steps()
        self._gains, self._dv_gains = (
            plant.transformed.mv_gains.to_numpy(),
            plant.transformed.dv_gains,
        )
        columns = self.columns
        sizes = dict.fromkeys(["position", "stuck_at", "can_rise", "can_fall"], columns.mvs)
        sizes |= {"bias": len(self._gains), "active": columns.count, "cost": len(columns.costed)}
        sizes |= {"limits": len(optimizer.limits), "setpoint": len(columns.aimed)}
        ends = dict(zip(sizes, accumulate(sizes.values()), strict=True))
        self.slots = {
            name: np.arange(ends[name] - size, ends[name]) for name, size in sizes.items()
        }
        self.scale = optimizer.scales[columns.low]

    def conditions(self, state: State) -> np.ndarray:
        """Those of a state with one sample."""
        columns, optimizer = self.columns, self.optimizer
        value, aims = columns.forward(state.value)[0], np.array(state.value)
        aims[:, columns.aimed] = state.setpoint
        stated = optimizer.inner.cost.to_numpy()[columns.costed]
        parts = {
            "position": value[columns.mv],
            "stuck_at": value[columns.mv],
            "can_rise": state.rise[0] == optimizer.now.rise[0],
            "can_fall": state.fall[0] == optimizer.now.fall[0],
            "bias": value[columns.cv] - self._gains @ value[columns.mv],
            "active": state.active[0],
            "cost": stated if state.cost is None else state.cost[0],
            "limits": columns.forward(state.limits)[0],
            "setpoint": columns.forward(aims)[0, columns.aimed],
        }
        return np.concatenate([parts[name] for name in self.slots])

    def solve(self, conditions: np.ndarray) -> Optima:
        """A row for each row of conditions."""
        columns, part = self.columns, {k: conditions[:, at] for k, at in self.slots.items()}
        mvs = np.where(self.stuck(conditions), part["stuck_at"], part["position"])
        value = np.hstack([mvs, part["bias"] + mvs @ self._gains.T])
        aims = np.array(value)
        aims[:, columns.aimed] = part["setpoint"]
        state = replace(
            self._free,
            value=columns.inverse(value),
            limits=columns.inverse(part["limits"]),
            active=part["active"] > 0,
            setpoint=columns.inverse(aims)[:, columns.aimed],
            rise=np.where(part["can_rise"], self._free.rise, 0.0),
            fall=np.where(part["can_fall"], self._free.fall, 0.0),
            cost=part["cost"],
        )
        return self.optimizer.solve(state, value=value)

    def targets(self, conditions: np.ndarray) -> np.ndarray:
        """[row, variable]; NaN where there is no optimum."""
        return self.optimizer.inner_positions(self.solve(conditions))[:, self.columns.low]

    def stuck(self, conditions: np.ndarray) -> np.ndarray:
        """[..., MV]: out of service, or wound up."""
        flags = (
            self.slots["active"][self.columns.mv],
            self.slots["can_rise"],
            self.slots["can_fall"],
        )
        return ~np.all([conditions[..., slots] > 0 for slots in flags], axis=0)

    def may_matter(self, conditions: np.ndarray, changes: list[Change]) -> np.ndarray:
        """[row, change]: could a little of the change move an MV's target there?"""
        binding, columns = self.optimizer.binding(self.solve(conditions)), self.columns
        tied = binding[:, columns.low] | binding[:, columns.high] | (not self._screen)
        tied[:, columns.aimed] = True
        variable = np.array([change.variable for change in changes], dtype=int)
        return tied[:, variable] | (variable < 0)

    def overshoot(self, now: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """For each limit: by what share of a span it would be broken `now`, had the MVs that are
        free kept their `old` targets. `new` holds the targets now."""
        columns, table, limits = self.columns, self.optimizer.limits, now[self.slots["limits"]]
        kept = np.clip(old, limits[columns.low], limits[columns.high])[columns.mv]
        mvs = np.where(self.stuck(now), new[columns.mv], kept)
        x = np.append(mvs, now[self.slots["bias"]] + self._gains @ mvs)[table.variable]
        beyond = (table.sign * (x - limits) + table.soft) / table.inner_scale
        return beyond.where((beyond > 0) & (table.variable >= 0), 0.0).to_numpy()

    def direct(self, steps: np.ndarray) -> np.ndarray:
        """[change, variable]: what these steps do to the targets if no MV answers them."""
        return np.pad(steps[:, self.slots["bias"]], [(0, 0), (self.columns.mvs, 0)])

    def changes(self, old: np.ndarray, new: np.ndarray, dvs: np.ndarray) -> list[Change]:
        """Every difference between two conditions. `dvs` is [moment, DV], in the model's units."""
        table, limits, slots = self.optimizer.variables, self.optimizer.limits, self.slots
        names, columns = table.index, self.columns
        found = self._disturbances(new[slots["bias"]] - old[slots["bias"]], dvs)
        simple = [*zip(limits.name, limits.side, slots["limits"], limits.variable, strict=True)]
        for field, whose, places in (
            ("setpoint", columns.aimed, slots["setpoint"]),
            ("cost", columns.costed, slots["cost"]),
            ("active", columns.cv, slots["active"][columns.cv]),
        ):
            simple += [(name, field, at, -1) for name, at in zip(names[whose], places, strict=True)]
        for name, field, at, variable in simple:
            if not np.array_equal(old[at], new[at], equal_nan=True):
                slides = field != "active" and np.isfinite([old[at], new[at]]).all()
                kind = "continuous" if slides else "discrete"
                found.append(_change(name, field, old, new, [int(at)], kind, variable))
        for j, name in enumerate(names[columns.mv]):
            found += self._of_mv(j, name, old, new)
        return found

    def _disturbances(self, difference: np.ndarray, dvs: np.ndarray) -> list[Change]:
        """A change of bias is a measured DV's as far as its gains go, and otherwise the CV's."""
        slots, moved = self.slots["bias"], np.nan_to_num(dvs[1] - dvs[0])
        effects = self._dv_gains.to_numpy() * moved
        found = [
            Change(name, "disturbance", dvs[0, k], dvs[1, k], "continuous", slots, effects[:, k])
            for k, name in enumerate(self._dv_gains.columns)
            if effects[:, k].any()
        ]
        for i, rest in enumerate(difference - effects.sum(axis=1)):
            k = self.columns.mvs + i
            if abs(rest) > POSITION * self.scale[k]:
                name = self.optimizer.variables.index[k]
                found.append(
                    Change(
                        name,
                        "disturbance",
                        0.0,
                        rest,
                        "continuous",
                        slots[[i]],
                        np.array([rest]),
                        k,
                    )
                )
        return found

    def _of_mv(self, j: int, name: str, old: np.ndarray, new: np.ndarray) -> list[Change]:
        active, rise, fall, at, position = (
            self.slots[part][j]
            for part in ("active", "can_rise", "can_fall", "stuck_at", "position")
        )
        flags, found = [active, rise, fall], []
        field = "windup" if old[active] and new[active] else "active"
        if (old[flags] != new[flags]).any() and (old[active] or new[active]):
            change = _change(name, field, old, new, [*flags, at], "discrete")
            if field == "windup":
                change = replace(
                    change, old=float(self.stuck(old)[j]), new=float(self.stuck(new)[j])
                )
            found.append(change)
        elif self.stuck(new)[j] and old[at] != new[at]:  # moved by hand, or its valve gave way
            found.append(_change(name, field, old, new, [at], "continuous"))
        if old[position] != new[position]:
            found.append(_change(name, "value", old, new, [position], "position"))
        return found


def _change(
    source: str,
    field: str,
    old: np.ndarray,
    new: np.ndarray,
    slots: list[int],
    kind: Any,
    variable: int = -1,
) -> Change:
    step = np.zeros(len(slots)) if kind == "discrete" else new[slots] - old[slots]
    return Change(
        source, field, old[slots[0]], new[slots[0]], kind, np.array(slots), step, variable
    )

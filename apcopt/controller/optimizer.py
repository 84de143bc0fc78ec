"""Runs a steady-state model for many samples, and words its answers by limit."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyomo.core as pyo

from apcopt.controller.limits import expose_added_limits, limit_table
from apcopt.controller.model import free_slacks, give_up_terms, split_steps, steady_state_model
from apcopt.controller.state import Readings
from apcopt.controller.variables import variable_table
from apcopt.errors import InfeasibleError, UnboundedError, listing, notice, ways
from apcopt.plant.plant import Plant
from apcopt.solve.runner import Runner
from apcopt.solve.solution import BINDING, NEARLY_BINDING, Sweep

_ROWS = ("low_limit", "high_limit", "added")
_PARAMS = ("low", "high", "added_limit")


@dataclass(frozen=True, eq=False)
class Optima:
    """A row for each sample; NaN for those in `errors`."""

    sweep: Sweep
    limits: np.ndarray  # in effect, in the model's units
    errors: dict[int, Exception]

    def take(self, rows: np.ndarray) -> "Optima":
        """Some rows that have answers."""
        return Optima(self.sweep.take(rows), self.limits[rows], {})

    @property
    def objective(self) -> np.ndarray:
        return self.sweep.objective.to_numpy()


class Optimizer:
    """A plant's model, compiled. `model` becomes its own: give it a `checked_copy`.

    A copy in another process has no Pyomo model, and can do all but `solve_now`.
    """

    def __init__(
        self, plant: Plant, model: pyo.ConcreteModel | None = None, solver: str | None = None
    ) -> None:
        self.variables = variable_table(plant, plant.optimizer)
        inner = plant.transformed
        self.inner = self.variables if inner is plant else variable_table(inner, plant.optimizer)
        self.model = model = steady_state_model(plant) if model is None else model
        split_steps(model)
        added = expose_added_limits(model)
        self.limits = limit_table(self.variables, added)
        self.now = Readings.now(plant, self.variables, np.array([one.limit for one in added]))
        self.solvers: set[str] = set()  # that have answered so far
        self.asked = self.solves = 0  # answers that a solver had to give, and all answers
        self.solver, self._is_lp = solver, plant.optimizer == "lp"
        self.ranks: list[int] = list(model.RANK) if self._is_lp else []
        if self._is_lp:
            self.terms = give_up_terms(self.inner, plant.quadratic_ranks)
            free_slacks(model)
        self.runner = self.compile(model)

        self._kinds = 3 if added else 2
        self.row_names = self._members(_ROWS)
        self.parameter_names = self._members(_PARAMS)
        # A user's own constraint may read a limit too. Then its row's dual is not the whole story.
        self.alone = np.array([self._moves_only_its_row(k) for k in range(len(self.limits))])
        self._signs = self.limits.sign.to_numpy()
        self._soft = self.limits.soft.to_numpy()
        self.scales = np.append(
            np.tile(self.inner.scale, 2), self.limits.scale[2 * len(self.inner) :]
        )

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "model": None}  # a Pyomo model's rules do not pickle

    def compile(self, model: pyo.ConcreteModel) -> Runner:
        ranks = [model.give_up[rank] for rank in self.ranks]
        return Runner(model, solver=self.solver, objective=[*ranks, model.objective])

    def variant(self, model: pyo.ConcreteModel) -> "Optimizer":
        """For a clone of `self.model` that has more Params."""
        other = copy.copy(self)
        other.model, other.runner = model, self.compile(model)
        return other

    def solve(self, readings: Readings, **more: np.ndarray) -> Optima:
        """`more` are other Params of the model, or ones to override."""
        parameters = readings.parameters() | more
        limits = np.hstack([parameters[name] for name in _PARAMS[: self._kinds]])
        return self._optima(self.runner.sweep(parameters), limits)

    def resolve(
        self, base: Optima, rows: np.ndarray, limits: np.ndarray, **more: np.ndarray
    ) -> Optima:
        """Some rows of `base` again, with other limits in effect."""
        changes = self.now.limit_parameters(limits) | more
        return self._optima(base.sweep.take(rows).resolve(changes), limits)

    def pinned(self, readings: Readings, mvs: np.ndarray) -> Optima:
        """With the MVs put there, in the model's units, whatever the limits."""
        move = mvs - readings.columns.forward(readings.value)[:, : mvs.shape[1]]
        unlimited = np.broadcast_to(np.inf * self._signs, readings.limits.shape)
        return self.solve(replace(readings, limits=unlimited), step_up=move, step_down=-move)

    def _optima(self, sweep: Sweep, limits: np.ndarray) -> Optima:
        self.solvers.update(sweep.solvers)
        self.asked, self.solves = self.asked + sweep.asked, self.solves + len(sweep)
        return Optima(sweep, limits, {k: self._reworded(e) for k, e in sweep.failures.items()})

    def solve_now(self, readings: Readings | None = None) -> Optima:
        """One sample, with the least moves among equal optima. Raises."""
        optima = self.solve(readings or self.now)
        if optima.errors:
            raise optima.errors[0]
        if self.runner.kind not in ("lp", "qp"):
            return optima
        model, span = self.model, self.inner.span
        moves = sum(((model.mv[j] - model.value[j]) / span[j]) ** 2 for j in model.MV)
        return replace(optima, sweep=self.runner.break_ties(optima.sweep[0], moves).as_sweep())

    def outcome(self, optima: Optima) -> np.ndarray:
        """The give-up of each rank, the objective, and the objective without its penalties."""
        reached = np.asarray(optima.sweep.objectives)
        economics = reached[:, -1:] if self._is_lp else optima.sweep.array("economics")
        return np.hstack([reached, economics])

    def gains(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The difference of two outcomes, with rounding taken off."""
        gains = before - after
        rounding = np.append(self.rounding, self.rounding[-1]) + self._precision * np.abs(before)
        return np.where(np.abs(gains) > rounding, gains, 0.0)

    def give_up_of(self, share: float) -> np.ndarray:
        """[rank, (least, most)]: the give-up when one of its limits yields this share of a span."""
        if not self.ranks:
            return np.zeros((0, 2))
        terms = self.terms
        sizes = ((share * terms.scale / terms.ece) ** terms.power).groupby(terms["rank"])
        return np.column_stack([sizes.min()[self.ranks], sizes.max()[self.ranks]])

    @cached_property
    def _precision(self) -> float:
        """Of an outcome, as a share of it. A quadratic rank is only as exact as its solver."""
        return 1e-9 if self.ranks and (self.terms.power == 2).any() else 1e-13

    @cached_property
    def rounding(self) -> np.ndarray:
        """Changes below these are noise: of the give-up of each rank, then of the objective."""
        table = self.inner
        money = ((table.cost.abs() + table.move_cost) * table.scale).sum()
        money += ((table.weight * table.scale) ** 2).sum()
        penalty = (np.maximum(table.penalty_low, table.penalty_high) * table.scale).max()
        objective = 1e-10 * money + (0.0 if self._is_lp else 1e-13 * penalty)
        return np.append(self.give_up_of(1.0) @ [1e-9, 1e-13], objective)

    def inner_positions(self, optima: Optima) -> np.ndarray:
        """For each limit, the value of what it bounds, in the model's units."""
        sweep = optima.sweep
        x = np.hstack([sweep.array("mv"), sweep.array("cv")])
        return np.hstack([x, x, *([sweep.body("added")] if self._kinds == 3 else [])])

    def positions(self, optima: Optima) -> np.ndarray:
        return self.now.columns.inverse(self.inner_positions(optima))

    def duals(self, optima: Optima) -> np.ndarray:
        """For each limit, the size of its multiplier, in the model's units."""
        return np.abs(np.hstack([optima.sweep.array(name) for name in _ROWS[: self._kinds]]))

    def priced(self, optima: Optima) -> np.ndarray:
        """For each limit: could relaxing it change any rank, or the objective?"""
        return np.hstack([optima.sweep.priced(name) for name in _ROWS[: self._kinds]]) | ~self.alone

    def binding(self, optima: Optima) -> np.ndarray:
        """For each limit: is the optimum at it, in its soft zone, or beyond it?"""
        room = self._signs * (optima.limits - self.inner_positions(optima))
        priced = self.duals(optima) * self.scales > 1e6 * self.rounding[-1]
        return room <= self._soft + np.where(priced, NEARLY_BINDING, BINDING) * self.scales

    def prices(self, optima: Optima, limit: int, tighten: bool = False) -> np.ndarray:
        """True one-sided prices of one limit, with the give-up held; NaN where none is found.

        They are per unit of the model: multiply by `Columns.price_units` for the engineer's.
        """
        relax = -1 if tighten else 1
        sign = self._signs[limit]
        slopes = optima.sweep.slope(self.parameter_names[limit], int(relax * sign))
        return np.maximum(-sign * slopes, 0.0) + 0.0

    def notice_steps(self, now: Readings) -> None:
        waiting = now.in_effect(now.limits) != now.columns.forward(now.limits)
        for limit in self.limits[(waiting & now.in_service)[0]].itertuples():
            place = limit.Index % now.columns.count
            if (now.rise if limit.side == "low" else now.fall)[0, place] > 0:
                notice(
                    f"{limit.name} is more than max_step outside its {limit.side} limit, "
                    "so it moves one step towards it."
                )

    def _members(self, names: tuple[str, ...]) -> list[str]:
        parts = map(self.model.component, names[: self._kinds])
        return [member.name for part in parts for member in part.values()]

    def _moves_only_its_row(self, limit: int) -> bool:
        if self.runner.kind.startswith("mi"):
            return False  # duals with the integers fixed prove nothing about a release
        rows = self.runner.constraints_moved_by(self.parameter_names[limit])
        return rows is not None and set(rows) <= {self.row_names[limit]}

    def _reworded(self, error: Exception) -> Exception:
        if isinstance(error, InfeasibleError):
            return InfeasibleError(self._conflict(error), error.conflict)
        ray = getattr(error, "ray", {})
        rates = {j: ray[f"mv[{j}]"] for j in self.variables.index if f"mv[{j}]" in ray}
        if not rates:
            return error
        first, rate = next(iter(rates.items()))
        return UnboundedError(
            f"the problem is unbounded: the cost falls for ever as {ways(rates)}. "
            f"Give {first} a {'high' if rate > 0 else 'low'} limit, or check the sign of its cost.",
            ray,
        )

    def _conflict(self, error: InfeasibleError) -> str:
        labels = dict(zip(self.row_names, self.limits.name + " " + self.limits.side, strict=True))
        members = error.conflict
        names = [
            labels.get(name, name) for name in members if not name.startswith(("gain[", "slack["))
        ]
        if not names:
            return str(error)
        return f"these cannot all hold: {listing(names, 8)}. Relax one of them."

"""The controller's steady-state optimizer: solves states, and gives its answers by limit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyomo.core as pyo

from apcopt.controller import tolerances
from apcopt.controller.failures import reworded
from apcopt.controller.limits import expose_added_limits, limit_table
from apcopt.controller.model import build_model, give_up_terms
from apcopt.controller.outcome import Outcome
from apcopt.controller.state import State
from apcopt.controller.variables import variable_table
from apcopt.plant.plant import Plant
from apcopt.solve.runner import Runner
from apcopt.solve.solution import BINDING, NEARLY_BINDING, Sweep

# For each block of the limits, the model's constraint and the Param that is its right-hand side.
_BLOCKS = {"low_limit": "low", "high_limit": "high", "added": "added_limit"}


@dataclass(frozen=True, eq=False)
class Optima:
    """The optimum of each of some samples; NaN for those in `errors`."""

    sweep: Sweep
    limits: np.ndarray  # in effect, in the model's units
    errors: dict[int, Exception]

    def take(self, rows: np.ndarray) -> "Optima":
        """Some rows that have answers."""
        return Optima(self.sweep.take(rows), self.limits[rows], {})


class Optimizer:
    """A plant's steady-state model, compiled once and solved for any `State`.

    `variables` describes the MVs and CVs in the engineer's units, and `inner` in the model's,
    which differ where there is a transform. `limits` is the index of all limits: an array "for
    each limit" has a column for each of its rows.

    A user's `model` must be a `checked_copy`, and `ideals` are those of the limits that it adds.
    A copy in another process has no Pyomo model, and can do all but `solve_now`.
    """

    def __init__(
        self,
        plant: Plant,
        model: pyo.ConcreteModel | None = None,
        solver: str | None = None,
        ideals: Mapping[str, float] | None = None,
    ) -> None:
        self.variables = variable_table(plant, plant.optimizer)
        inner = plant.transformed
        self.inner = self.variables if inner is plant else variable_table(inner, plant.optimizer)
        added = [] if model is None else expose_added_limits(model)
        self.model = model = build_model(plant, self.variables) if model is None else model
        self.limits = limit_table(self.variables, self.inner, added, ideals or {})
        self.now = State.now(plant, self.variables, [one.limit for one in added])
        self._is_lp = plant.optimizer == "lp"
        self.ranks: list[int] = list(model.RANK) if self._is_lp else []
        if self._is_lp:
            self.terms = give_up_terms(self.inner, plant.quadratic_ranks)
        self.runner = Runner(model, solver=solver, objective=model.ranked_objectives())

        self._blocks = [rows for rows in _BLOCKS if added or rows != "added"]
        self.row_names = self._members(self._blocks)
        self.parameter_names = self._members([_BLOCKS[rows] for rows in self._blocks])
        # A user's own constraint may read a limit too. Then its row's dual is not the whole story.
        self.alone = np.array([self._moves_only_its_row(k) for k in range(len(self.limits))])
        self._signs, self._soft = self.limits.sign.to_numpy(), self.limits.soft.to_numpy()
        self.scales = self.limits.inner_scale.to_numpy()

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "model": None}  # a Pyomo model's rules do not pickle

    @property
    def solvers(self) -> set[str]:
        """The solvers that have given answers so far."""
        return set(self.runner.used)

    def solve(self, state: State, **more: np.ndarray) -> Optima:
        """The optimum of each sample. `more` overrides Params of the model, by name."""
        parameters = state.parameters() | more
        limits = np.hstack([parameters[_BLOCKS[rows]] for rows in self._blocks])
        return self._optima(self.runner.sweep(parameters), limits)

    def resolve(
        self, base: Optima, rows: np.ndarray, limits: np.ndarray, **more: np.ndarray
    ) -> Optima:
        """Some rows of `base` again, warm-started from it, with other limits in effect."""
        changes = self.now.columns.limit_parameters(limits) | more
        return self._optima(base.sweep.take(rows).resolve(changes), limits)

    def pinned(self, state: State, mvs: np.ndarray) -> Optima:
        """With the MVs put there, in the model's units, whatever the limits."""
        move = mvs - state.columns.forward(state.value)[:, state.columns.mv]
        unlimited = np.broadcast_to(np.inf * self._signs, state.limits.shape)
        return self.solve(replace(state, limits=unlimited), step_up=move, step_down=-move)

    def solve_now(self, state: State | None = None) -> Optima:
        """One sample, with the least moves among equal optima. Raises if it has no optimum."""
        optima = self.solve(state or self.now)
        if optima.errors:
            raise optima.errors[0]
        if self.runner.kind not in ("lp", "qp"):
            return optima
        least = self.runner.break_ties(optima.sweep[0], self.model.squared_moves)
        return replace(optima, sweep=least.as_sweep())

    def outcome(self, optima: Optima) -> Outcome:
        """What each optimum achieves."""
        sweep = optima.sweep
        objective = sweep.objective.to_numpy()
        return Outcome.of(
            np.asarray(sweep.objectives)[:, : len(self.ranks)],
            objective=objective,
            economics=objective if self._is_lp else sweep.array("economics")[:, 0],
        )

    def improvement(self, before: Outcome, after: Outcome) -> Outcome:
        """How much better `after` is than `before`. What is only rounding is 0."""
        change = (before - after).values
        rounding = self.rounding.values + self._precision * np.abs(before.values)
        return Outcome(np.where(np.abs(change) > rounding, change, 0.0))

    def give_up_of(self, share: float) -> np.ndarray:
        """[rank, (least, most)]: the give-up when one of its limits yields this share of a span."""
        if not self.ranks:
            return np.zeros((0, 2))
        terms = self.terms
        sizes = ((share * terms.scale / terms.ece) ** terms.power).groupby(terms["rank"])
        return np.column_stack([sizes.min()[self.ranks], sizes.max()[self.ranks]])

    @cached_property
    def rounding(self) -> Outcome:
        """One row: a change of an outcome that is smaller than this is noise."""
        table = self.inner
        money = ((table.cost.abs() + table.move_cost) * table.scale).sum()
        money += ((table.weight * table.scale) ** 2).sum()
        penalty = (np.maximum(table.penalty_low, table.penalty_high) * table.scale).max()
        penalty = 0.0 if self._is_lp else penalty
        least = np.array([tolerances.OBJECTIVE * money + tolerances.ARITHMETIC * penalty])
        give_up = self.give_up_of(1.0) @ [tolerances.POSITION, tolerances.ARITHMETIC]
        return Outcome.of(give_up[None], objective=least, economics=least)

    @cached_property
    def _precision(self) -> float:
        quadratic = self.ranks and (self.terms.power == 2).any()
        return tolerances.QUADRATIC_RANK if quadratic else tolerances.ARITHMETIC

    def inner_positions(self, optima: Optima) -> np.ndarray:
        """For each limit, the value of what it bounds, in the model's units."""
        sweep = optima.sweep
        x = [sweep.array("mv"), sweep.array("cv")]
        return np.hstack([*x, *x, *([sweep.body("added")] if "added" in self._blocks else [])])

    def positions(self, optima: Optima) -> np.ndarray:
        """For each limit, the value of what it bounds, in the engineer's units."""
        return self.now.columns.inverse(self.inner_positions(optima))

    def duals(self, optima: Optima) -> np.ndarray:
        """For each limit, the size of its multiplier, in the model's units."""
        return np.abs(np.hstack([optima.sweep.array(rows) for rows in self._blocks]))

    def priced(self, optima: Optima) -> np.ndarray:
        """For each limit: could relaxing it change any rank, or the objective?"""
        return np.hstack([optima.sweep.priced(rows) for rows in self._blocks]) | ~self.alone

    def binding(self, optima: Optima) -> np.ndarray:
        """For each limit: is the optimum at it, in its soft zone, or beyond it?"""
        room = self._signs * (optima.limits - self.inner_positions(optima))
        clear = tolerances.CLEAR_MULTIPLIER * self.rounding.objective
        priced = self.duals(optima) * self.scales > clear
        return room <= self._soft + np.where(priced, NEARLY_BINDING, BINDING) * self.scales

    def prices(self, optima: Optima, limit: int, tighten: bool = False) -> np.ndarray:
        """One-sided shadow prices of one limit, with the give-up held; NaN where none is found.

        They are per unit of the model: multiply by `Columns.price_units` for the engineer's.
        """
        relax = -1 if tighten else 1
        sign = self._signs[limit]
        slopes = optima.sweep.slope(self.parameter_names[limit], int(relax * sign))
        return np.maximum(-sign * slopes, 0.0) + 0.0

    def _optima(self, sweep: Sweep, limits: np.ndarray) -> Optima:
        errors = {
            row: reworded(error, self.limits, self.row_names)
            for row, error in sweep.failures.items()
        }
        return Optima(sweep, limits, errors)

    def _members(self, components: list[str]) -> list[str]:
        parts = map(self.model.component, components)
        return [member.name for part in parts for member in part.values()]

    def _moves_only_its_row(self, limit: int) -> bool:
        if self.runner.kind.startswith("mi"):
            return False  # duals with the integers fixed prove nothing about a release
        rows = self.runner.constraints_moved_by(self.parameter_names[limit])
        return rows is not None and set(rows) <= {self.row_names[limit]}

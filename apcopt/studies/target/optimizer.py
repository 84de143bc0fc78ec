"""Runs a steady-state model for many samples: every rank in turn, then the economics."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from apcopt.errors import InfeasibleError, InputError, UnboundedError, listing, notice, ways
from apcopt.plant.plant import Plant
from apcopt.solve.runner import BINDING, NEARLY_BINDING, Batch, Route, Runner, formula
from apcopt.solve.solution import Solution
from apcopt.studies.target.extended import checked_copy
from apcopt.studies.target.limits import expose_added_limits, limit_table
from apcopt.studies.target.model import steady_state_model
from apcopt.studies.target.variables import Readings, notice_unused_fields, variable_table


@dataclass(frozen=True, eq=False)
class Optima:
    """A row for each sample; NaN for those in `errors`."""

    parameters: np.ndarray  # with the give-up held
    batch: Batch  # of the last stage
    give_up: np.ndarray  # a column for each rank
    priced: np.ndarray  # for each limit: could relaxing it change any stage?

    @property
    def errors(self) -> dict[int, Exception]:
        return self.batch.errors


class Optimizer:
    """A plant's model, compiled. A copy in another process can do all but `solve_now`."""

    def __init__(
        self, plant: Plant, model: pyo.ConcreteModel | None = None, solver: str | None = None
    ) -> None:
        self.variables = variable_table(plant, plant.optimizer)
        notice_unused_fields(plant)
        model = (
            steady_state_model(plant)
            if model is None
            else checked_copy(model, plant, self.variables)
        )
        added = expose_added_limits(model)
        self.limits = limit_table(self.variables, added)
        self.now = Readings.now(self.variables, np.array([limit.limit for limit in added]))
        self.ranks: list[int] = list(model.RANK) if plant.optimizer == "lp" else []
        self.solvers: set[str] = set()  # that have answered so far
        self.stepping: set[str] = set()  # MVs that max_step has held back so far

        self._runner = runner = Runner(model, solver=solver)
        stages = [Runner(model, solver=solver, objective=model.give_up[r]) for r in self.ranks]
        self._routes = [stage.route for stage in (*stages, runner)]
        self.width = runner.width
        self._index, self._base = runner.layout.index, runner.parameters

        self._economics = formula(model.economics, runner.layout.position)
        self._bodies = [formula(limit.body, runner.layout.position) for limit in added]
        self._x = self._positions("mv", "cv")
        self.rows = self._positions("low_limit", "high_limit", "added")
        self.step_rows = self._positions("step_limit")
        self.columns = self._positions("low", "high", "added_limit") - self._index.variables
        self._held = self._positions("held") - self._index.variables
        # A user's own constraint may read a limit too. Then its row's dual is not the whole story.
        self.alone = np.array([self._moves_only_its_row(k) for k in range(len(self.rows))])
        self._signs = self.limits.sign.to_numpy()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_runner": None}  # a Pyomo model's rules do not pickle

    @property
    def route(self) -> Route:
        """Of the last stage, whose objective is the one reported."""
        return self._routes[-1]

    @property
    def parameter_names(self) -> list[str]:
        return self._index.names(is_row=False)[self._index.variables :]

    def forget(self) -> None:
        for route in self._routes:
            route.forget()

    def parameters(self, readings: Readings) -> np.ndarray:
        parameters = np.empty((len(readings), len(self._base)), order="F")
        parameters[:] = self._base
        for name, numbers in readings.parameters().items():
            parameters[:, self._positions(name) - self._index.variables] = numbers
        return parameters

    def solve(self, parameters: np.ndarray) -> Optima:
        optima = self._solve_ranks(parameters, margin=0.0)
        # What one rank reached is held exactly, and rounding can put that just out of reach.
        stuck = [k for k, error in optima.errors.items() if not isinstance(error, InputError)]
        if stuck and self.ranks:
            rows = np.array(sorted(stuck))
            again = self._solve_ranks(parameters[rows], margin=1e-8)
            optima.batch.put(rows, again.batch)
            optima.parameters[rows], optima.give_up[rows] = again.parameters, again.give_up
            optima.priced[rows] = again.priced
        for sample, error in optima.errors.items():
            optima.errors[sample] = self._reworded(error)
        self._note_stepping(optima)
        return optima

    def _note_stepping(self, optima: Optima) -> None:
        if np.isfinite(self.now.max_step).any():
            free = optima.parameters[:, self._positions("step") - self._index.variables] > 0
            pushing = np.abs(optima.batch.duals[:, self.step_rows]) > self.rounding[-1]
            self.stepping.update(self.variables.index[np.flatnonzero((free & pushing).any(axis=0))])

    def _solve_ranks(self, parameters: np.ndarray, margin: float) -> Optima:
        if self.ranks:
            parameters = parameters.copy(order="F")
            parameters[:, self._held] = np.inf
        give_up = np.zeros((len(parameters), len(self.ranks)))
        priced = np.tile(~self.alone, (len(parameters), 1))
        errors: dict[int, Exception] = {}
        for stage, route in enumerate(self._routes):
            batch = route.solve(parameters)
            self.solvers.update(batch.solver.tolist())
            priced |= batch.duals[:, self.rows] != 0
            errors = batch.errors | errors
            if stage < len(self.ranks):
                least = self._give_up_sizes[stage].min()
                reached = np.where(batch.objective < 1e-10 * least, 0.0, batch.objective)
                give_up[:, stage] = reached
                held = reached * (1 + margin) + margin * least
                parameters[:, self._held[stage]] = np.where(np.isnan(held), np.inf, held)
        batch.errors, batch.objective[list(errors)] = errors, np.nan
        return Optima(parameters, batch, give_up, priced)

    @cached_property
    def _give_up_sizes(self) -> list[np.ndarray]:
        """For each rank: the give-up that one span of each of its limits makes."""
        table = self.variables
        ranks = np.concatenate([table.rank_low, table.rank_high])
        sizes = np.concatenate([table.scale / table.ece_low, table.scale / table.ece_high])
        return [sizes[ranks == rank] for rank in self.ranks]

    @cached_property
    def rounding(self) -> np.ndarray:
        """Changes below these are noise: of the give-up of each rank, then of the objective."""
        table = self.variables
        money = ((table.cost.abs() + table.move_cost) * table.scale).sum()
        money += ((table.weight * table.scale) ** 2).sum()
        penalty = (np.maximum(table.penalty_low, table.penalty_high) * table.scale).max()
        objective = 1e-10 * money + (0.0 if self.ranks else 1e-13 * penalty)
        give_up = [1e-9 * sizes.min() + 1e-13 * sizes.max() for sizes in self._give_up_sizes]
        return np.array([*give_up, objective])

    def solve_now(self) -> Optima:
        """The plant as its file has it, with the least moves among equal optima. Raises."""
        self._notice_steps()
        optima = self.solve(self.parameters(self.now))
        if optima.errors:
            raise optima.errors[0]
        if self.route.kind not in ("lp", "qp"):
            return optima
        model, span = self._runner.model, self.variables.span
        moves = sum(((model.mv[j] - model.value[j]) / span[j]) ** 2 for j in model.MV)
        solution = Solution(self._index, self.route, optima.parameters[0], optima.batch)
        least = self._runner.break_ties(solution, moves).batch
        return Optima(optima.parameters, least, optima.give_up, optima.priced)

    def economics(self, optima: Optima) -> np.ndarray:
        """The objective without its penalties."""
        if self.ranks:
            return optima.batch.objective
        return self._economics(self._values(optima)) + np.zeros(len(optima.parameters))

    def positions(self, optima: Optima) -> np.ndarray:
        """For each limit, the value of what it bounds."""
        x = optima.batch.x[:, self._x]
        values = self._values(optima) if self._bodies else x
        return np.column_stack([x, x, *(body(values) + np.zeros(len(x)) for body in self._bodies)])

    def binding(self, optima: Optima) -> np.ndarray:
        """For each limit: is the optimum at it, in its soft zone, or beyond it?"""
        room = self._signs * (optima.parameters[:, self.columns] - self.positions(optima))
        scale = self.limits.scale.to_numpy()
        priced = np.abs(optima.batch.duals[:, self.rows]) * scale > 1e6 * self.rounding[-1]
        return (
            room <= self.limits.soft.to_numpy() + np.where(priced, NEARLY_BINDING, BINDING) * scale
        )

    def prices(
        self, optima: Optima, samples: np.ndarray, limit: int, tighten: bool = False
    ) -> np.ndarray:
        """True one-sided prices of one limit, with the give-up held where it is."""
        way = self._signs[limit] * (-1 if tighten else 1)
        rates = self.route.rates(optima.parameters, optima.batch, samples, self.columns[limit], way)
        if rates is None:
            return np.abs(optima.batch.duals[samples, self.rows[limit]])
        return np.maximum(rates if tighten else -rates, 0.0) + 0.0

    def _values(self, optima: Optima) -> np.ndarray:
        return np.concatenate([optima.batch.x.T, optima.parameters.T]).T

    def _positions(self, *names: str) -> np.ndarray:
        places = [self._index.places[name] for name in names if name in self._index.places]
        return np.concatenate([np.zeros(0, dtype=int), *(place.positions for place in places)])

    def _moves_only_its_row(self, limit: int) -> bool:
        if self.route.kind.startswith("mi"):
            return False  # duals with the integers fixed prove nothing about a release
        found = [route.rows_moved_by(self.columns[limit]) for route in self._routes]
        return all(rows is not None and set(rows) <= {self.rows[limit]} for rows in found)

    def _notice_steps(self) -> None:
        limits = self.now.limits[0]
        waiting = (self.now.in_effect(self.now.limits)[0] != limits) & self.now.in_service[0]
        for limit in self.limits[waiting].itertuples():
            notice(
                f"{limit.name} is more than max_step outside its {limit.side} limit, "
                "so it moves one step towards it."
            )

    def _reworded(self, error: Exception) -> Exception:
        if isinstance(error, InfeasibleError) and self._bodies:
            names = listing(self.limits.name[self.limits.kind == "added"].unique())
            return InfeasibleError(f"the MV limits and {names} cannot all hold. Relax one of them.")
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

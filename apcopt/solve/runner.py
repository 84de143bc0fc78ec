"""Solves any Pyomo model, checks the answer, and solves it again with its Params moved."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from apcopt.errors import InputError, check_time_limit, listing
from apcopt.solve.checking.check import BINDING, NEARLY_BINDING  # noqa: F401
from apcopt.solve.compiling.compile import NotCompilable, compile_model, evaluate_objective
from apcopt.solve.compiling.formula import formula  # noqa: F401
from apcopt.solve.compiling.layout import Component, Layout, Place
from apcopt.solve.parallel import chunks
from apcopt.solve.registry import load_chain
from apcopt.solve.routes.compiled import CompiledRoute
from apcopt.solve.routes.route import Batch, Route
from apcopt.solve.solution import Solution, Sweep

Changes = Mapping[Component, Any] | Sequence[tuple[Component, Any]]


class Runner:
    """Compiles a model once; every answer that it gives has passed the optimality check.

    `solver` is a name, or several to try in order; by default the chain in solvers.yaml.
    `objective` picks one of several, active or not. `time_limit` is in seconds for each solve.
    With `reuse=False` every answer is a solver's own, with no active set carried over.
    `tolerance` overrides that of the check, which solvers.yaml sets.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel,
        *,
        solver: str | Sequence[str] | None = None,
        objective: Any = None,
        time_limit: float | None = None,
        reuse: bool = True,
        tolerance: float | None = None,
    ) -> None:
        if time_limit is not None:
            check_time_limit(time_limit)
        self.model = model
        chain = load_chain(solver)
        self._chain = replace(chain, tolerance=tolerance or chain.tolerance)
        self._chosen_objective, self._time_limit, self._reuse = objective, time_limit, reuse
        self._used: dict[str, None] = {}
        self._compile()

    @property
    def kind(self) -> str:
        """One of "lp", "qp", "milp", "miqp" and "nlp"."""
        return self.route.kind

    @property
    def used(self) -> tuple[str, ...]:
        """The solvers that have given answers so far."""
        return tuple(name for name in self._used if name)

    def solve(self) -> Solution:
        """Solve the model as it is now, and load the answer into its Vars. This is the base."""
        self._refresh()
        solution = self._solve_one(self.parameters)
        for var, number in zip(self.layout.variables, solution.batch.x[0].tolist(), strict=True):
            var.set_value(number, skip_validation=True)
        self.route.start = solution.batch.x[0]
        return solution

    def resolve(self, changes: Changes) -> Solution:
        """Solve the base with some Params moved; the model and the base stay as they are.

        `changes` is {"demand": 3, "high[TC]": 305}. An indexed Param also takes {key: number},
        or an array in index order. Pyomo's scalars cannot be keys of a dict, so to use
        components in place of names, give pairs: [(model.demand, 3)].
        """
        parameters = self.parameters.copy()
        for component, numbers in changes.items() if isinstance(changes, Mapping) else changes:
            self._assign(parameters, self.layout.index.find(component), numbers)
        return self._solve_one(parameters)

    def sweep(
        self,
        table: pd.DataFrame,
        *,
        executor: Executor | None = None,
        progress: chunks.Progress | None = None,
    ) -> Sweep:
        """Solve once for each row of a table whose columns name Params: "demand", "high[TC]".

        A row with no verified answer is listed in the sweep's `errors`, and the rest go on.
        """
        self._refresh()
        index, table = self.layout.index, pd.DataFrame(table)
        parameters = np.tile(self.parameters, (len(table), 1))
        for name, column in table.items():
            place = index.find(name)
            parameters[:, index.parameters(place)] = _numbers(column, place)[:, None]
        rows = np.flatnonzero(~np.isnan(parameters).any(axis=1))
        batch = Batch.empty(len(table), index.variables, len(self.layout.constraints))
        for row in np.setdiff1d(np.arange(len(table)), rows).tolist():
            batch.errors[row] = self._missing(parameters[row])

        parts = [rows[part] for part in chunks.split(len(rows), self.width)]
        work = partial(_solve_chunk, self.route)
        answers = chunks.run(work, (parameters[part] for part in parts), executor)
        for part, answer in zip(parts, answers, strict=True):
            batch.put(part, answer)
            if progress:
                progress(int(part[-1]) + 1, len(table))
        self._used.update(dict.fromkeys(batch.solver))
        return Sweep(index, self.route, parameters, batch, table.index)

    def break_ties(self, solution: Solution, expression: Any) -> Solution:
        """Among the optima that are as good as `solution`, the one with the least `expression`.

        The duals and prices are those of `solution`: they hold at every optimum.
        """
        route = solution.route
        if not isinstance(route, CompiledRoute) or route.kind not in ("lp", "qp"):
            raise InputError("ties can be broken only in an LP or a convex QP.")
        try:
            hessian, cost = evaluate_objective(self.layout, expression, solution.parameters)
        except NotCompilable:
            raise InputError("break ties with a linear or a convex quadratic expression.") from None
        x = route.break_ties(solution.parameters, solution.batch, hessian, cost)
        return replace(solution, batch=replace(solution.batch, x=x[None], working=np.array([-1])))

    @property
    def width(self) -> int:
        """The size of one answer: its variables and constraints."""
        return len(self.layout.variables) + len(self.layout.constraints)

    def _compile(self) -> None:
        with PauseGC():  # as in Pyomo's own writers: many objects are made, and no garbage
            self._read_model()

    def _read_model(self) -> None:
        self.layout = layout = Layout(self.model)
        self.parameters = layout.parameter_values()
        objectives = self._objectives()
        self._compiled_from = self._fingerprint()
        self.route: Route
        try:
            compiled = compile_model(layout, objectives)
            self.route = CompiledRoute(
                compiled, layout.index, self.parameters, self._chain, self._time_limit, self._reuse
            )
        except NotCompilable:
            from apcopt.solve.routes.nonlinear import NonlinearRoute

            if len(objectives) > 1:
                raise InputError("ranked objectives need linear constraints.") from None
            objective = self._chosen()[0]
            self.route = NonlinearRoute(layout, objective, self._chain, self._time_limit)

    def _objectives(self) -> list[tuple[Any, int]]:
        return [
            (item.expr, int(item.sense)) if hasattr(item, "sense") else (item, 1)
            for item in self._chosen()
        ]

    def _chosen(self) -> list[Any]:
        chosen = self._chosen_objective
        if chosen is not None:
            return list(chosen) if isinstance(chosen, list | tuple) else [chosen]
        active = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(active) != 1:
            raise InputError(
                f"the model has {len(active)} active objectives. "
                "Keep one active, or pass objective= to the Runner."
            )
        return active

    def _fingerprint(self) -> list[Any]:
        """Everything but Param values that an answer depends on. Expressions never change in
        place, so that the same object means the same mathematics."""
        model = self.model
        parts = [part for objective in self._objectives() for part in objective]
        for ctype in (pyo.Constraint, pyo.Expression):
            parts += [item.expr for item in model.component_data_objects(ctype, active=True)]
        for var in model.component_data_objects(pyo.Var):
            # The public bounds are numbers, or expressions made anew at each call.
            parts += [var, var.fixed, var.domain, var._lb, var._ub]
        return parts

    def _refresh(self) -> None:
        now, then = self._fingerprint(), self._compiled_from
        if len(now) != len(then) or any(a is not b for a, b in zip(now, then, strict=True)):
            self._compile()
        self.parameters = self.layout.parameter_values()
        self.route.start = self.layout.variable_values()

    def _assign(self, parameters: np.ndarray, place: Place, numbers: Any) -> None:
        if isinstance(numbers, Mapping | pd.Series):
            for key, number in numbers.items():
                self._assign(parameters, place.member(key), number)
            return
        positions, numbers = self.layout.index.parameters(place), _numbers(numbers, place).ravel()
        if len(numbers) not in (1, len(positions)):
            raise InputError(f"'{place.name}' takes {len(positions)} numbers, not {len(numbers)}.")
        parameters[positions] = numbers

    def _solve_one(self, parameters: np.ndarray) -> Solution:
        if np.isnan(parameters).any():
            raise self._missing(parameters)
        batch = self.route.solve(parameters[None])
        if batch.errors:
            raise batch.errors[0]
        self._used[batch.solver[0]] = None
        return Solution(self.layout.index, self.route, parameters, batch)

    def _missing(self, parameters: np.ndarray) -> InputError:
        names = [self.layout.parameters[k].name for k in np.flatnonzero(np.isnan(parameters))]
        return InputError(f"{listing(names)} has no value, or NaN. Give it a number.")


def _numbers(numbers: Any, place: Place) -> np.ndarray:
    try:
        return np.asarray(numbers, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the values for '{place.name}' are not all numbers.") from None


def _solve_chunk(route: Route, parameters: np.ndarray) -> Batch:
    route.forget()
    return route.solve(parameters)

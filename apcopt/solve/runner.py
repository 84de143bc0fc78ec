"""Solves any Pyomo model, checks the answer, and solves it again with its Params moved."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from apcopt.errors import InputError, check_time_limit
from apcopt.solve import loading
from apcopt.solve.answers import require_values, solve_one, solve_rows
from apcopt.solve.changes import Changes, Table, changed, tabled
from apcopt.solve.compiling.compile import compile_model, evaluate_objective
from apcopt.solve.compiling.index import Component
from apcopt.solve.compiling.layout import Layout, Outside, Ranked, leaves
from apcopt.solve.compiling.polynomial import NotCompilable
from apcopt.solve.holds import without_holds
from apcopt.solve.parallel import Progress
from apcopt.solve.registry import load_chain
from apcopt.solve.routes.compiled import CompiledRoute
from apcopt.solve.routes.route import Route
from apcopt.solve.solution import Solution, Sweep


class Runner:
    """Compiles a Pyomo model once; every answer that it gives has passed the optimality check.

    A pickled or deep copy leaves the Pyomo model behind. It can do all but `solve`.

    Args:
        model: A ConcreteModel, or a block of one.
        solver: A name, or several to try in order; by default the chain in solvers.yaml.
        objective: An Objective, active or not, or an expression to minimise. A list of them is
            optimised in turn, each holding those before. By default, the active Objective; a
            model with none is solved for a feasible point.
        time_limit: Seconds for each solve.
        reuse: With False every answer is a solver's own, with no active set carried over.
        tolerance: Overrides that of the check, which solvers.yaml sets.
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
        if tolerance and not tolerance > 0:
            raise InputError(f"tolerance is {tolerance!r}. Give a small number, such as 1e-7.")
        self.model = model
        chain = load_chain(solver)
        self._chain = replace(chain, tolerance=tolerance or chain.tolerance)
        self._chosen = list(objective) if isinstance(objective, list | tuple) else objective
        self._time_limit, self._reuse = time_limit, reuse
        self._used: dict[str, None] = {}
        self._curves: Any = None
        self._compile()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "model": None, "layout": None, "_chosen": None, "_curves": None}

    @property
    def kind(self) -> str:
        """One of "lp", "qp", "milp", "miqp", "nlp" and "minlp", which includes SOS models."""
        return self.route.kind

    @property
    def used(self) -> tuple[str, ...]:
        """The solvers that have given answers so far."""
        return tuple(name for name in self._used if name)

    @property
    def shape(self) -> tuple[int, int]:
        """How many active constraints and free variables the model has."""
        return self._index.constraints, self._index.variables

    @property
    def width(self) -> int:
        """The size of one answer: its variables and constraints."""
        return sum(self.shape)

    def solve(self) -> Solution:
        """Solve the model as it is now, compiling it again if it has changed. This is the base.

        The answer is loaded into the Vars, and into the Suffixes `dual` and `rc` if there are any.

        Raises:
            InfeasibleError: No point is feasible. Its `conflict` names the constraints at fault.
            UnboundedError: The objective improves without end.
            SolveError: No solver gave an answer that passed the check.
        """
        if self.model is None:
            raise InputError("a copy of a Runner has no model to load into. Call resolve({}).")
        self._refresh()
        suffixes = loading.clear_suffixes(self.model)
        solution = self._solve_one(self.parameters)
        x, duals = solution.batch.x[0], solution.batch.duals[0]
        loading.load_values(self.layout, x)
        loading.load_duals(suffixes, self.layout, self.route.compiled, self.parameters, x, duals)
        self.route.start = x
        return solution

    def resolve(self, changes: Changes) -> Solution:
        """Solve the base with some Params or fixed Vars moved; the model and the base stay.

        Args:
            changes: As in `{"demand": 3, "high[TC]": 305}`. An indexed Param also takes a dict,
                a Series or a DataFrame, which go by label, or an array in index order. Pyomo's
                scalars cannot be keys of a dict, so give pairs: `[(model.demand, 3)]`.
        """
        return self._solve_one(changed(self._index, self.parameters, changes))

    def sweep(
        self, table: Table, *, executor: Executor | None = None, progress: Progress | None = None
    ) -> Sweep:
        """Solve the model as it is now, once for each row of a table.

        A row with no verified answer is listed in the sweep's `errors`, and the rest go on.

        Args:
            table: A DataFrame whose columns name Params, as in "demand" or "high[TC]". Or a dict
                from such names to columns, in which an indexed Param takes an array of
                [rows, members], or a DataFrame with a column for each member that moves.
            executor: Shares the rows among threads or processes. It changes no digit.
            progress: Called with the rows done so far, and the rows in all.
        """
        self._refresh()
        parameters, labels = tabled(self._index, self.parameters, table)
        batch = solve_rows(self._index, self.route, parameters, None, executor, progress).batch
        sweep = Sweep(self._index, self.route, parameters, batch, labels)
        self._used.update(dict.fromkeys(sweep.solvers))
        return sweep

    def break_ties(self, solution: Solution, expression: Any) -> Solution:
        """Among the optima that are as good as `solution`, the one with the least `expression`.

        The model is an LP or a convex QP, and `expression` is linear or convex quadratic. A second
        call, on the result, keeps what the first reached. The duals and prices are those of
        `solution`: they hold at every optimum.
        """
        route = _convex(solution.route, "ties can be broken")
        try:
            tie = evaluate_objective(solution.index, _ranked(expression), solution.parameters)
        except NotCompilable:
            raise InputError("break ties with a linear or a convex quadratic expression.") from None
        x = route.break_ties(solution.parameters, solution.batch, *tie, before=solution.ties)
        batch = replace(solution.batch, x=x[None], working=np.array([-1]))
        return replace(solution, batch=batch, ties=(*solution.ties, tie))

    def curve(
        self,
        param: Component,
        low: float,
        high: float,
        *,
        at: Solution | None = None,
        hold: bool = False,
        breaks: int | None = None,
    ) -> pd.DataFrame:
        """The exact optimum of an LP or a convex QP as one Param moves in its bounds or costs.

        Between two rows the objective is a straight line or a parabola, which their slopes fix.

        Args:
            param: A mutable Param or a fixed Var, one member of either, or its name.
            low: Where the curve starts; it may be infinite.
            high: Where it ends; it may be infinite. Both move in to where there is an optimum.
            at: The solution that gives the other Params; by default, the model as it is now.
            hold: With ranked objectives, hold the earlier ones at what they reached in `at`.
                Otherwise every rank is solved again.
            breaks: Stop after this many breaks on each side of the Param's own value.

        Returns:
            A row for each end and each break: the Param's `value`, the `objective`, what the
            earlier ranks reach (`objective_0`, ...), `slope_below`, `slope_above`, and lists of
            the constraints and Vars that start (`binds`) and cease (`frees`) to bind there as the
            Param rises.
        """
        from apcopt.solve.parametric.curve import Ask, CurveMaker

        if not (isinstance(low, Real) and isinstance(high, Real) and low <= high):
            raise InputError(f"the curve goes from {low!r} to {high!r}. Give two rising numbers.")
        if low == high and np.isinf(low):
            raise InputError(f"the curve starts and ends at {low}. Make one end finite.")
        if breaks is not None and not (isinstance(breaks, Integral) and breaks > 0):
            raise InputError(f"breaks is {breaks!r}. Give a whole number, 1 or more.")
        if at is None:
            self._refresh()
        index, route = (at.index, at.route) if at else (self._index, self.route)
        parameters, parameter = at.parameters if at else self.parameters, index.parameter(param)
        require_values(index, np.where(np.arange(len(parameters)) == parameter, 0.0, parameters))
        route = _convex(route, "an exact curve exists")
        if self._curves is None or self._curves.route is not route:
            self._curves = CurveMaker(route, index, self._chain, self._time_limit, self._reuse)
        ask, batch = Ask(parameter, (float(low), float(high)), breaks), at.batch if at else None
        if hold and route.compiled.before:
            batch = batch or solve_one(index, route, parameters)
            return self._curves.held(parameters, batch, ask)
        return self._curves.free(parameters, batch, ask)

    def restore(self, record: Any) -> Solution:
        """The solution that `Solution.record` gave, here or on another Runner of the same model."""
        parameters, batch, ties = record
        if (batch.duals.shape[1], batch.x.shape[1]) != self.shape:
            raise InputError("this record is of another model. Solve this one instead.")
        return Solution(self._index, self.route, parameters, batch, ties)

    def constraints_moved_by(self, param: Component) -> list[str] | None:
        """The constraints whose bounds one Param moves, or None if it may do anything else."""
        rows = self.route.rows_moved_by(self._index.parameter(param))
        return None if rows is None else [self._index.row_names[row] for row in rows.tolist()]

    def _compile(self) -> None:
        # As in Pyomo's own writers: many objects are made, and no garbage.
        with PauseGC(), without_holds(self.model, self._chosen):
            discrete = bool(self._chain.through_pyomo)
            layout = Layout(self.model, (), discrete)
            objectives = self._objectives()
            try:
                route = self._read(layout, objectives)
            except Outside:
                layout = Layout(self.model, leaves(self.model, objectives), discrete)
                route = self._read(layout, objectives)
            layout.remember(objectives)
        self.layout, self._index, self.route = layout, layout.index, route
        self.parameters = layout.parameter_values()

    def _read(self, layout: Layout, objectives: list[Ranked]) -> Route:
        if not layout.ordered_sets:
            with suppress(NotCompilable):
                compiled, parameters = compile_model(layout, objectives), layout.parameter_values()
                return CompiledRoute(
                    compiled, layout.index, parameters, self._chain, self._time_limit, self._reuse
                )
        from apcopt.solve.nonlinear.walker import read_model
        from apcopt.solve.routes.discrete import DiscreteRoute
        from apcopt.solve.routes.nonlinear import NonlinearRoute

        model = read_model(layout, objectives)
        route = DiscreteRoute if model.integer.any() or model.ordered_sets else NonlinearRoute
        return route(model, layout.index, self._chain, self._time_limit)

    def _objectives(self) -> list[Ranked]:
        if isinstance(self._chosen, list):
            if not self._chosen:
                raise InputError("objective is an empty list. Give at least one objective.")
            return [_ranked(item) for item in self._chosen]
        if self._chosen is not None:
            return [_ranked(self._chosen)]
        active = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(active) > 1:
            raise InputError(
                f"the model has {len(active)} active objectives. Keep one active, or pass "
                "objective= to the Runner: one of them, or a list in order of rank."
            )
        return [_ranked(active[0] if active else 0)]

    def _refresh(self) -> None:
        if self.model is None:
            return
        with without_holds(self.model, self._chosen):
            stale = self.layout.has_changed(self._objectives())
        if stale:
            self._compile()
        self.parameters = self.layout.parameter_values()
        self.route.start = self.layout.variable_values()

    def _solve_one(self, parameters: np.ndarray) -> Solution:
        batch = solve_one(self._index, self.route, parameters)
        self._used[batch.solver[0]] = None
        return Solution(self._index, self.route, parameters, batch)


def _ranked(item: Any) -> Ranked:
    if hasattr(item, "is_indexed") and item.is_indexed():
        raise InputError(f"'{item.name}' is indexed. Give one member, or a list of members.")
    if getattr(item, "ctype", None) is pyo.Objective:
        return item.expr, int(item.sense)
    if hasattr(item, "is_logical_type") and item.is_logical_type():
        raise InputError(f"'{item}' is a condition, not an objective. Make it a Constraint.")
    return item, 1


def _convex(route: Route, what: str) -> CompiledRoute:
    if not isinstance(route, CompiledRoute) or route.kind not in ("lp", "qp"):
        raise InputError(f"{what} only in an LP or a convex QP.")
    return route

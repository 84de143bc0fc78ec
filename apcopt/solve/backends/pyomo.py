"""Any solver that Pyomo has an interface to: Gurobi, CPLEX, Xpress, MOSEK, GLPK, CBC and more.

The solver is given the scaled problem, not the user's model, so that its tolerances mean the same
as every other back end's. The Pyomo model is kept between solves, and a persistent interface is
sent only what has changed. Two options are ours, and the rest go to the solver:

    interface          its name in Pyomo's SolverFactory
    time_limit_option  what it calls its time limit; Pyomo's direct interfaces pass none on
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output
from pyomo.core.expr import LinearExpression
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver
from scipy import sparse

from apcopt.errors import InputError
from apcopt.solve.problem import Answer, Backend, Instance, Problem, Status, crashed

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "locallyOptimal": "optimal",
    "globallyOptimal": "optimal",
    "maxTimeLimit": "time limit",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}
_DOMAINS = {False: pyo.Reals, True: pyo.Integers}
_PACKAGES = {"gurobi": "gurobipy", "cplex": "cplex", "xpress": "xpress", "mosek": "mosek"}


class PyomoSolver(Backend):
    """A back end for any name in Pyomo's SolverFactory."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        super().__init__(problem, options)
        with _quietly():
            self._solver = _interface(options)
        del self.options["interface"]
        self._time_limit_option = self.options.pop("time_limit_option", None)
        self._kept: _KeptModel | None = None

    @classmethod
    def version(cls, options: Mapping[str, Any]) -> str:
        with _quietly():
            version = ".".join(str(part) for part in _interface(options).version() or ())
        return f"{version or 'unknown version'}, through Pyomo's {options['interface']}"

    def solve(self, instance: Instance) -> Answer:
        with _quietly():
            try:
                model = self._load(instance)
                results = self._solver.solve(
                    model, load_solutions=False, **self._arguments(instance)
                )
            except Exception as error:  # each vendor has its own, for licences above all
                self._kept = None  # the solver may hold half of the changes
                crashed(error)  # which passes on what a signal handler raised
                return Answer("failed", message=" ".join(str(error).split()) or repr(error))
            return self._answer(model, instance, results)

    def _load(self, instance: Instance) -> pyo.ConcreteModel:
        """Pyomo's newer persistent interfaces find changes for themselves; the older are told."""
        told = self._solver if isinstance(self._solver, PersistentSolver) else None
        # Pyomo's Gurobi interfaces fail to update a two-sided row that has replaced another.
        if self._kept is None or not np.array_equal(self._kept.senses, _senses(instance)):
            self._kept = _KeptModel(self.problem, instance)
            if told:
                told.set_instance(self._kept.model)
        else:
            self._kept.update(instance, told)
        return self._kept.model

    def _arguments(self, instance: Instance) -> dict[str, Any]:
        arguments: dict[str, Any] = {"options": dict(self.options)}
        if instance.time_limit and self._time_limit_option:
            arguments["options"][self._time_limit_option] = float(instance.time_limit)
        elif instance.time_limit:
            arguments["timelimit"] = math.ceil(instance.time_limit)  # some take whole seconds only
        can_start = getattr(self._solver, "warm_start_capable", lambda: False)
        if instance.start is not None and can_start():
            arguments["warmstart"] = True
        return arguments

    def _answer(self, model: pyo.ConcreteModel, instance: Instance, results: Any) -> Answer:
        message = str(results.solver.termination_condition)
        status = _STATUS.get(message, "failed")
        if instance.time_limit and message in ("feasible", "other"):  # GLPK's and Xpress's words
            status = "time limit"
        if status not in ("optimal", "time limit") or not len(results.solution):
            return Answer(status, message=message)
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses a time-limited answer
        model.dual.clear()  # a file-based solver leaves out the duals that are 0
        model.solutions.load_from(results)
        x = np.array([column.value for column in model.x.values()], dtype=float)
        if self.problem.integer.any():
            bound = results.problem.lower_bound
            bound = float(bound) if isinstance(bound, int | float) else None
            return Answer(status, x, np.zeros(self.problem.rows), bound, message)
        duals = np.zeros(self.problem.rows)
        for row, constraint in model.rows.items():
            duals[row] = model.dual.get(constraint, 0.0)
        return Answer(status, x, duals, message=message)


def _interface(options: Mapping[str, Any]) -> Any:
    if "interface" not in options:
        raise InputError("it names no Pyomo solver. Add 'interface: NAME' to its options.")
    solver = pyo.SolverFactory(options["interface"])
    if not solver.available(exception_flag=False):
        # A bare name, as in "gurobi", means the vendor's program and not its Python package.
        words = options["interface"].split("_")
        packages = [_PACKAGES[word] for word in words if word in _PACKAGES and len(words) > 1]
        fix = f"; pip install {packages[0]}" if packages else ""
        raise ImportError(f"Pyomo's {options['interface']} finds no solver{fix}")
    return solver


@contextmanager
def _quietly() -> Iterator[None]:
    """Licence banners and Pyomo's log go to standard output, which belongs to the result."""
    with capture_output(capture_fd=True), LoggingIntercept(module="pyomo"):
        yield


class _KeptModel:
    """The problem in Pyomo. It serves all instances whose rows have the same senses."""

    def __init__(self, problem: Problem, instance: Instance) -> None:
        self._problem = problem
        self.model = model = pyo.ConcreteModel()
        columns, rows = range(problem.columns), range(problem.rows)
        model.x = pyo.Var(columns, domain=lambda _, j: _DOMAINS[bool(problem.integer[j])])
        model.cost = pyo.Param(columns, mutable=True, initialize=0.0)
        model.lower = pyo.Param(rows, mutable=True, initialize=0.0)
        model.upper = pyo.Param(rows, mutable=True, initialize=0.0)
        x = self._x = list(model.x.values())
        self.senses = _senses(instance)
        model.rows = pyo.Constraint(rows, rule=self._row)
        half = sparse.coo_array(problem.hessian / 2)
        terms = zip(half.data.tolist(), half.row, half.col, strict=True)
        quadratic = pyo.quicksum(entry * x[i] * x[j] for entry, i, j in terms)
        model.objective = pyo.Objective(expr=_linear(list(model.cost.values()), x) + quadratic)
        has_duals = not problem.integer.any()
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT if has_duals else pyo.Suffix.LOCAL)
        unknown = np.full(problem.rows + problem.columns, np.nan)  # so that all of it differs
        self._loaded = Instance(unknown[: problem.columns], unknown, unknown)
        self.update(instance, None)

    def update(self, new: Instance, told: Any) -> None:
        """Set what differs from the last instance, and tell the solver `told` if there is one."""
        old, count = self._loaded, self._problem.rows
        moved = np.flatnonzero((new.lower != old.lower) | (new.upper != old.upper))
        rows, constraints = moved[moved < count].tolist(), self.model.rows
        if told:  # it can only replace a row, and Gurobi is slow if removals and additions mix
            for i in filter(constraints.__contains__, rows):
                told.remove_constraint(constraints[i])
        for i in rows:
            self.model.lower[i], self.model.upper[i] = float(new.lower[i]), float(new.upper[i])
            if told and i in constraints:
                told.add_constraint(constraints[i])
        for j in (moved[moved >= count] - count).tolist():
            self._x[j].bounds = _finite(new.column_lower[j]), _finite(new.column_upper[j])
            if told:
                told.update_var(self._x[j])
        costs = np.flatnonzero(new.cost != old.cost).tolist()
        for j in costs:
            self.model.cost[j] = float(new.cost[j])
        if told and costs:
            told.set_objective(self.model.objective)
        # A column that appears nowhere may not be sent to the solver, and keeps this value.
        start = np.zeros(len(self._x)) if new.start is None else new.start
        start = np.clip(start, new.column_lower, new.column_upper)
        for column, value in zip(self._x, start.tolist(), strict=True):
            column.set_value(value, skip_validation=True)
        self._loaded = Instance(new.cost.copy(), new.lower.copy(), new.upper.copy())

    def _row(self, model: pyo.ConcreteModel, i: int) -> Any:
        matrix, (has_lower, has_upper, is_equation) = self._problem.matrix, self.senses[i]
        entries = slice(*matrix.indptr[i : i + 2])
        if entries.start == entries.stop or not (has_lower or has_upper):
            return pyo.Constraint.Skip
        body = _linear(matrix.data[entries].tolist(), [self._x[j] for j in matrix.indices[entries]])
        if is_equation:
            return body == model.lower[i]
        return model.lower[i] if has_lower else None, body, model.upper[i] if has_upper else None


def _senses(instance: Instance) -> np.ndarray:
    """For each row: whether it has a lower bound, has an upper bound, and is an equation."""
    lower, upper = instance.row_lower, instance.row_upper
    return np.column_stack([np.isfinite(lower), np.isfinite(upper), lower == upper])


def _linear(coefficients: list[Any], columns: list[Any]) -> Any:
    return LinearExpression(linear_coefs=coefficients, linear_vars=columns)


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None

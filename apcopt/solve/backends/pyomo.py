"""Any solver that Pyomo has an interface to: Gurobi, CPLEX, Xpress, MOSEK, GLPK, CBC and more.

The solver is given the scaled problem, not the user's model, so that its tolerances mean the same
as every other back end's. Two options are ours, and the rest go to the solver:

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
from apcopt.solve.problem import Answer, Backend, Instance, Problem, Status

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "locallyOptimal": "optimal",
    "globallyOptimal": "optimal",
    "maxTimeLimit": "time limit",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}
_PACKAGES = {
    "gurobi_direct": "gurobipy",
    "cplex_direct": "cplex",
    "xpress_direct": "xpress",
    "mosek_direct": "mosek",
}


class PyomoSolver(Backend):
    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        super().__init__(problem, options)
        with _quietly():
            self._solver = _interface(options)
        del self.options["interface"]
        self._time_limit_option = self.options.pop("time_limit_option", None)

    @classmethod
    def version(cls, options: Mapping[str, Any]) -> str:
        with _quietly():
            version = ".".join(str(part) for part in _interface(options).version() or ())
        return f"{version or 'unknown version'}, through Pyomo's {options['interface']}"

    def solve(self, instance: Instance) -> Answer:
        model = _model(self.problem, instance)
        with _quietly():
            try:
                if isinstance(self._solver, PersistentSolver):
                    self._solver.set_instance(model)
                results = self._solver.solve(
                    model, load_solutions=False, **self._arguments(instance)
                )
            except Exception as error:  # each vendor has its own, for licences above all
                return Answer("failed", message=" ".join(str(error).split()) or repr(error))
            return self._answer(model, instance, results)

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
        package = _PACKAGES.get(options["interface"])
        fix = f"; pip install {package}" if package else ""
        raise ImportError(f"Pyomo's {options['interface']} finds no solver{fix}")
    return solver


@contextmanager
def _quietly() -> Iterator[None]:
    """Licence banners and Pyomo's log go to standard output, which belongs to the result."""
    with capture_output(capture_fd=True), LoggingIntercept(module="pyomo"):
        yield


def _model(problem: Problem, instance: Instance) -> pyo.ConcreteModel:
    """A new model for each instance, since which bounds are finite may have changed."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(problem.columns))
    x = list(model.x.values())
    # A column that appears nowhere is not sent to the solver, and keeps this value.
    start = np.zeros(problem.columns) if instance.start is None else instance.start
    start = np.clip(start, instance.column_lower, instance.column_upper)
    for j, column in enumerate(x):
        column.domain = pyo.Integers if problem.integer[j] else pyo.Reals
        column.bounds = _finite(instance.column_lower[j]), _finite(instance.column_upper[j])
        column.set_value(float(start[j]), skip_validation=True)

    model.rows = pyo.Constraint(range(problem.rows))
    matrix = problem.matrix
    for i in range(problem.rows):
        lower, upper = _finite(instance.row_lower[i]), _finite(instance.row_upper[i])
        entries = slice(*matrix.indptr[i : i + 2])
        if entries.start < entries.stop and (lower, upper) != (None, None):
            body = _linear(matrix.data[entries], [x[j] for j in matrix.indices[entries]])
            model.rows[i] = body == lower if lower == upper else (lower, body, upper)

    half = sparse.coo_array(problem.hessian / 2)
    terms = zip(half.data.tolist(), half.row, half.col, strict=True)
    quadratic = pyo.quicksum(entry * x[i] * x[j] for entry, i, j in terms)
    model.objective = pyo.Objective(expr=_linear(instance.cost, x) + quadratic)
    if not problem.integer.any():
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _linear(coefficients: np.ndarray, columns: list[Any]) -> Any:
    return LinearExpression(linear_coefs=coefficients.tolist(), linear_vars=columns)


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None

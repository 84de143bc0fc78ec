"""CVXOPT, an interior-point solver for QP and LP. It has no time limit."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import cvxopt
import numpy as np
from cvxopt import solvers
from scipy import sparse

from apcopt.errors import InputError, suggest
from apcopt.solve.problem import Answer, Backend, Instance, Problem, Status
from apcopt.solve.tolerances import NEGLIGIBLE

_STATUS: dict[str, Status] = {"primal infeasible": "infeasible", "dual infeasible": "unbounded"}
_OPTIONS = ("abstol", "reltol", "feastol", "maxiters", "refinement", "show_progress")


class Cvxopt(Backend):
    """Gives the problem to CVXOPT's interior-point method, from cold each time."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        super().__init__(problem, {"show_progress": False, **options})
        for name in options.keys() - _OPTIONS:  # CVXOPT would ignore it
            raise InputError(
                f"CVXOPT does not take the option {name} in solvers.yaml. {suggest(name, _OPTIONS)}"
            )
        self._hessian = _sparse(problem.hessian)
        self._rows = sparse.vstack([problem.matrix, sparse.eye_array(problem.columns)], "csr")

    @classmethod
    def version(cls, options: Mapping[str, Any]) -> str:
        return f"CVXOPT {cvxopt.__version__}"

    def solve(self, instance: Instance) -> Answer:
        # CVXOPT wants G x <= h and A x = b.
        rows, lower, upper = self._rows, instance.lower, instance.upper
        equal = np.flatnonzero(lower == upper)
        capped, floored = (
            np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (upper, lower)
        )
        solution = self._run(
            cvxopt.matrix(instance.cost),
            G=_sparse(sparse.vstack([rows[capped], -rows[floored]])),
            h=cvxopt.matrix(np.concatenate([upper[capped], -lower[floored]])),
            A=_sparse(rows[equal]),
            b=cvxopt.matrix(upper[equal]),
        )
        message = solution["status"]
        if message in _STATUS:
            return Answer(_STATUS[message], message=message)

        # "unknown" means that it stalled, often just short of its tolerances: the check decides.
        x, y, z = (np.array(solution[name]).ravel() for name in "xyz")
        duals = np.zeros(len(lower))
        duals[equal] = -y
        duals[capped] -= z[: len(capped)]
        duals[floored] += z[len(capped) :]
        return Answer("optimal", x, duals[: self.problem.rows], message=message)

    def _run(self, cost: Any, **constraints: Any) -> dict[str, Any]:
        method = partial(solvers.qp, self._hessian) if self.problem.hessian.nnz else solvers.lp
        with suppress(ValueError, ArithmeticError):
            solution = method(cost, **constraints, options=self.options)
            if solution["status"] != "unknown" or solution["iterations"] > 1:
                return solution
        # Its sparse factorisation fails at once without full rank. The dense one is regularised.
        options = {**self.options, "kktreg": NEGLIGIBLE}
        return method(cost, **constraints, kktsolver="ldl", options=options)


def _sparse(matrix: sparse.sparray) -> Any:
    entries = sparse.coo_array(matrix)
    return cvxopt.spmatrix(
        entries.data.tolist(), entries.row.tolist(), entries.col.tolist(), entries.shape, "d"
    )

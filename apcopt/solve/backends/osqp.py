"""OSQP, a first-order solver for QP and LP. Each solve starts from the answer before it."""

import io
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from apcopt.errors import InputError
from apcopt.solve.problem import Answer, Backend, Instance, Problem, Status

_STATUS: dict[str, Status] = {
    "solved": "optimal",
    "solved inaccurate": "optimal",
    "run time limit reached": "time limit",
    "primal infeasible": "infeasible",
    "dual infeasible": "unbounded",
}
_NO_LIMIT = 1e10  # seconds


class Osqp(Backend):
    """Gives the problem to OSQP's first-order method, ADMM."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        super().__init__(problem, options)
        self._osqp: Any = None

    @classmethod
    def version(cls, options: Mapping[str, Any]) -> str:
        return f"OSQP {osqp.__version__}"

    def solve(self, instance: Instance) -> Answer:
        if (instance.lower > instance.upper).any():  # an update would keep the old bounds
            return Answer("infeasible", message="crossed bounds")
        # OSQP reads an array's memory as it lies, and would misread a view with strides.
        vectors = {
            "q": instance.cost.copy(),
            "l": instance.lower.copy(),
            "u": instance.upper.copy(),
        }
        if self._osqp is None:
            self._osqp = self._set_up(vectors)  # it scales by the first costs that it sees
        else:
            self._osqp.update(**vectors)
        limit = instance.time_limit or self.options.get("time_limit", _NO_LIMIT)
        self._osqp.update_settings(time_limit=limit)
        with redirect_stdout(io.StringIO()):  # its polishing prints, even when it is not verbose
            solution = self._osqp.solve(raise_error=False)

        message = solution.info.status
        if message == "interrupted":
            raise KeyboardInterrupt
        status = _STATUS.get(message, "failed")
        if "infeasible" in message:
            self._osqp = None  # a diverged iterate is no place to start from
            return Answer(status, message=message)
        return Answer(
            status, np.array(solution.x), -solution.y[: self.problem.rows], message=message
        )

    def _set_up(self, vectors: Mapping[str, np.ndarray]) -> Any:
        problem, solver = self.problem, osqp.OSQP()
        hessian = _by_column(sparse.triu(problem.hessian))
        # OSQP has no column bounds: each is one more row.
        matrix = _by_column(sparse.vstack([problem.matrix, sparse.eye_array(problem.columns)]))
        settings = {"verbose": False, **self.options}
        try:
            solver.setup(P=hessian, A=matrix, **vectors, **settings)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"OSQP does not take its options ({error}). Correct them in solvers.yaml."
            ) from None
        return solver


def _by_column(matrix: sparse.sparray) -> sparse.csc_matrix:
    found = sparse.csc_matrix(matrix)
    return sparse.csc_matrix(
        (found.data, found.indices.astype(np.int32), found.indptr.astype(np.int32)), found.shape
    )

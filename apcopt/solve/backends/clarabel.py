"""Clarabel, an interior-point solver for QP and LP."""

from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from apcopt.errors import InputError
from apcopt.solve.problem import Answer, Backend, Instance, Problem, Status

_STATUS: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "MaxTime": "time limit",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}


class Clarabel(Backend):
    """Gives the problem to Clarabel as a conic program, from cold each time."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        super().__init__(problem, options)
        self._settings = clarabel.DefaultSettings()
        for name, setting in {"verbose": False, **self.options}.items():
            try:
                setattr(self._settings, name, setting)
            except (AttributeError, TypeError):
                raise InputError(
                    f"Clarabel does not take the option {name}: {setting}. "
                    "Correct it in solvers.yaml."
                ) from None
        self._hessian = sparse.csc_matrix(sparse.triu(problem.hessian))
        stacked = sparse.vstack([problem.matrix, sparse.eye_array(problem.columns)])
        self._sides = sparse.vstack([stacked, -stacked], format="csr")

    @classmethod
    def version(cls, options: Mapping[str, Any]) -> str:
        return f"Clarabel {clarabel.__version__}"

    def solve(self, instance: Instance) -> Answer:
        # Clarabel wants A x + s = b: first the equations, then each finite side as its own row.
        count = len(instance.lower)
        equal = instance.lower == instance.upper
        right = np.concatenate([instance.upper, -instance.lower])
        equations = np.flatnonzero(equal)
        sides = np.flatnonzero(np.isfinite(right) & ~np.tile(equal, 2))
        order = np.concatenate([equations, sides])
        cones = [clarabel.ZeroConeT(len(equations)), clarabel.NonnegativeConeT(len(sides))]
        if instance.time_limit:
            self._settings.time_limit = instance.time_limit
        matrix = sparse.csc_matrix(self._sides[order])
        solution = self._run(instance.cost, matrix, right[order], cones)

        message = str(solution.status)
        status = _STATUS.get(message, "failed")
        if status in ("infeasible", "unbounded"):
            return Answer(status, message=message)
        pushes = np.zeros(2 * count)
        pushes[order] = solution.z
        duals = (pushes[count:] - pushes[:count])[: self.problem.rows]
        return Answer(status, np.array(solution.x), duals, message=message)

    def _run(self, *data: Any) -> Any:
        """Its own scaling, on top of ours, sometimes stalls it. Then try once the other way."""
        settings = self._settings
        solution = clarabel.DefaultSolver(self._hessian, *data, settings).solve()
        if str(solution.status) in ("Solved", "MaxTime", "PrimalInfeasible", "DualInfeasible"):
            return solution
        settings.equilibrate_enable = not settings.equilibrate_enable
        second = clarabel.DefaultSolver(self._hessian, *data, settings).solve()
        if str(second.status) == "Solved":  # the next instance is much like this one
            return second
        settings.equilibrate_enable = not settings.equilibrate_enable
        return min(solution, second, key=lambda found: max(found.r_prim, found.r_dual))

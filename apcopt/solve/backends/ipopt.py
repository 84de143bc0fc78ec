"""Ipopt, for smooth nonlinear models and also for LPs and QPs.

One option is ours: `executable`, an Ipopt program to use before any other. The rest go to Ipopt.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from apcopt.solve.nonlinear.discovery import find_ipopt
from apcopt.solve.nonlinear.query import Query, SmoothSolver
from apcopt.solve.nonlinear.tape import Tape, quadratic_tape
from apcopt.solve.problem import Answer, Backend, Instance, Problem

# What an answer needs to pass the check; Ipopt's own defaults are too loose.
_DEFAULTS = {
    "tol": 1e-10,
    "compl_inf_tol": 1e-10,
    "constr_viol_tol": 1e-9,
    "acceptable_tol": 1e-8,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,
    "max_iter": 1000,
    "print_level": 0,
    "sb": "yes",
}
# The first is the quicker. The second copes with more, such as a feasible set with no inside.
_STRATEGIES = (
    {"mu_strategy": "adaptive", "mu_min": 1e-13},
    {"mu_strategy": "monotone", "bound_relax_factor": 1e-12, "nlp_scaling_method": "none"},
)


class SmoothIpopt:
    """Whichever Ipopt was found, made ready for one tape."""

    def __init__(self, tape: Tape, options: Mapping[str, Any]) -> None:
        self._options = {name: _plain(value) for name, value in options.items()}
        self._solver = _solver(tape, self._options.pop("executable", None))

    def attempts(self, query: Query, time_limit: float | None) -> Iterator[Answer]:
        """One answer after another, for as long as the caller is not content."""
        limit = {"max_cpu_time": float(time_limit)} if time_limit else {}
        for strategy in _STRATEGIES:
            answer = self._solver.solve(query, {**_DEFAULTS, **strategy, **self._options, **limit})
            yield answer
            if answer.status == "time limit":
                return


class Ipopt(Backend):
    """Gives an LP or a QP to Ipopt as a nonlinear program."""

    smooth = SmoothIpopt  # what the nonlinear route uses

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        super().__init__(problem, options)
        self._ipopt = SmoothIpopt(quadratic_tape(problem), options)

    @classmethod
    def version(cls, options: Mapping[str, Any]) -> str:
        return find_ipopt(options.get("executable")).description

    def solve(self, instance: Instance) -> Answer:
        query = Query(
            inputs=instance.cost,
            span=np.ones(self.problem.columns),
            weights=np.ones(1 + self.problem.rows),
            lower=instance.lower,
            upper=instance.upper,
            start=np.clip(0.0, instance.column_lower, instance.column_upper),
        )
        for answer in self._ipopt.attempts(query, instance.time_limit):
            if answer.status == "optimal":
                break
        return answer


def _solver(tape: Tape, named: object) -> SmoothSolver:
    if path := find_ipopt(named).executable:
        from apcopt.solve.nonlinear.executable import Executable

        return Executable(tape, path)
    from apcopt.solve.nonlinear.inside_casadi import InsideCasadi

    return InsideCasadi(tape)


def _plain(value: Any) -> Any:
    """YAML reads Ipopt's yes and no as true and false."""
    return ("yes" if value else "no") if isinstance(value, bool) else value

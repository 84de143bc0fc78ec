"""The Ipopt that comes inside CasADi's wheel."""

import re
import sys
from collections.abc import Mapping
from contextlib import nullcontext, redirect_stdout
from typing import Any

import casadi

from apcopt.errors import InputError
from apcopt.solve.nonlinear.graph import LOCK, Graph
from apcopt.solve.nonlinear.query import Query, SmoothSolver
from apcopt.solve.nonlinear.tape import Tape
from apcopt.solve.problem import Answer, Status

_STATUS: dict[str, Status] = {
    "Solve_Succeeded": "optimal",
    "Solved_To_Acceptable_Level": "optimal",
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
    "Maximum_CpuTime_Exceeded": "time limit",
    "Maximum_WallTime_Exceeded": "time limit",
}
_CASADI_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,
    "error_on_fail": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
# This Ipopt factors with MUMPS, whose defaults spend long on ordering and reserving memory for
# problems far larger than ours. Ipopt asks for more memory by itself if it needs it.
_MUMPS = {"mumps_pivot_order": 6, "mumps_permuting_scaling": 0, "mumps_mem_percent": 50}


class InsideCasadi(SmoothSolver):
    """Calls Ipopt through CasADi's `nlpsol`, with exact derivatives."""

    def __init__(self, tape: Tape) -> None:
        super().__init__(tape)
        self._solvers: dict[str, Any] = {}

    def solve(self, query: Query, options: Mapping[str, Any]) -> Answer:
        rows = self.tape.rows
        # A log that the user asks for must keep off standard output, which is the result's.
        with LOCK, redirect_stdout(sys.stderr) if options.get("print_level") else nullcontext():
            solver = self._solver(options)
            found = solver(
                x0=query.start,
                p=[*query.inputs, *query.span, *query.weights],
                lbg=query.lower[:rows],
                ubg=query.upper[:rows],
                lbx=query.lower[rows:],
                ubx=query.upper[rows:],
            )
            said = solver.stats()["return_status"]
            x, duals = found["x"].full().ravel(), -found["lam_g"].full().ravel()
        if said == "NonIpopt_Exception_Thrown":  # which is how CasADi reports Ctrl-C
            raise KeyboardInterrupt
        return Answer(_STATUS.get(said, "failed"), x, duals, message=said.replace("_", " ").lower())

    def _solver(self, options: Mapping[str, Any]) -> Any:
        key = repr(options)
        if key not in self._solvers:
            # Without a name for it, Ipopt would read any ipopt.opt in the working folder.
            settings = {**_CASADI_OPTIONS, "ipopt": {"option_file_name": "", **_MUMPS, **options}}
            nlp, derivatives = _functions(self.tape)
            try:
                with redirect_stdout(sys.stderr):
                    self._solvers[key] = casadi.nlpsol(
                        "ipopt", "ipopt", nlp, settings | derivatives
                    )
            except RuntimeError as error:
                if fault := re.search(r"(No such IPOPT option|Invalid options).*", str(error)):
                    raise InputError(f"ipopt: {fault[0]}. Correct it in solvers.yaml.") from None
                raise
        return self._solvers[key]


def _functions(tape: Tape) -> tuple[dict[str, Any], dict[str, Any]]:
    """The scaled problem and its derivatives, as CasADi's `nlpsol` takes them."""
    symbol, parts = casadi.MX.sym, [0, 1, 1 + tape.rows]
    u, span = symbol("u", tape.variables), symbol("span", tape.variables)
    inputs, weights = symbol("inputs", tape.inputs), symbol("weights", 1 + tape.rows)
    p, of_objective, of_rows = (
        casadi.vertcat(inputs, span, weights),
        symbol("f"),
        symbol("g", tape.rows),
    )
    graph = Graph(tape, u, span, inputs)
    objective, rows = casadi.vertsplit(weights * graph.outputs, parts)
    gradient = graph.gradient(weights * casadi.DM([1] + [0] * tape.rows))
    jacobian = casadi.horzsplit((casadi.diag(weights) @ graph.jacobian).T, parts)[1]
    hessian = casadi.triu(graph.hessian(weights * casadi.vertcat(of_objective, of_rows)))
    derivatives = {
        "grad_f": casadi.Function("grad_f", [u, p], [objective, casadi.densify(gradient)]),
        "jac_g": casadi.Function("jac_g", [u, p], [rows, jacobian.T]),
        "hess_lag": casadi.Function("hess_lag", [u, p, of_objective, of_rows], [hessian]),
    }
    return {"x": u, "p": p, "f": objective, "g": rows}, derivatives

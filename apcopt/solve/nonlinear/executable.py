"""An Ipopt program, such as IDAES's. It reads an AMPL .nl file and writes a .sol file."""

import math
import operator
import subprocess
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from apcopt.errors import InputError
from apcopt.solve.compiling.affine import Affine
from apcopt.solve.nonlinear.discovery import environment
from apcopt.solve.nonlinear.query import Query, SmoothSolver
from apcopt.solve.nonlinear.tape import OPERATORS, Tape
from apcopt.solve.problem import Answer, Status

_OPERATORS: dict[str, Callable[..., Any]] = {
    **OPERATORS,
    "constpow": operator.pow,
    "abs": abs,
    "choose": lambda test, then, otherwise: pyo.Expr_if(test <= 0, then, otherwise),
}
_STATUS: dict[int, Status] = {0: "optimal", 1: "optimal", 2: "infeasible", 3: "unbounded"}
_OUT_OF_TIME = 401


class Executable(SmoothSolver):
    """Runs an Ipopt program on an NL file."""

    def __init__(self, tape: Tape, path: Path) -> None:
        super().__init__(tape)
        self._path = path

    def solve(self, query: Query, options: Mapping[str, Any]) -> Answer:
        with TemporaryDirectory(prefix="apcopt-") as name:
            folder = Path(name)
            with (folder / "model.nl").open("w", encoding="utf-8", newline="") as file:
                written = NLWriter().write(
                    pyomo_model(self.tape, query), file, linear_presolve=False, scale_model=False
                )
            lines = "".join(f"{option} {value}\n" for option, value in options.items())
            (folder / "ipopt.opt").write_text(lines, encoding="utf-8")
            log = self._run(folder)
            if not (folder / "model.sol").exists():
                if "OPTION_INVALID" in log:
                    named = [name for name in options if f'"{name}"' in log] or ["an option"]
                    raise InputError(f"Ipopt does not take {named[0]}. Correct it in solvers.yaml.")
                return Answer("failed", message=f"{self._path} gave no answer: {log[-200:]}")
            text = (folder / "model.sol").read_text(encoding="utf-8", errors="replace")
        message, status, found_duals, found_x = _read_solution(text)
        if len(found_x) != len(written.variables):
            return Answer(status, message=message)
        # The writer puts them in its own order, and leaves out what has no effect.
        x, duals = query.start.copy(), np.zeros(self.tape.rows)
        x[[column.index() for column in written.variables]] = found_x
        duals[[row.index() for row in written.constraints][: len(found_duals)]] = found_duals
        return Answer(status, x, duals, message=message)

    def _run(self, folder: Path) -> str:
        run = subprocess.run(
            [self._path, "model.nl", "-AMPL"],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=environment(self._path),
        )
        return " ".join((run.stdout + run.stderr).split())


def pyomo_model(tape: Tape, query: Query) -> pyo.ConcreteModel:
    """The scaled problem with plain numbers, as a Pyomo model whose variables are `x`."""
    model = pyo.ConcreteModel()
    bounds = [
        (low if math.isfinite(low) else None, high if math.isfinite(high) else None)
        for low, high in zip(query.lower.tolist(), query.upper.tolist(), strict=True)
    ]
    model.x = pyo.Var(range(tape.variables))
    for j, column in model.x.items():
        column.bounds = bounds[tape.rows + j]
        column.set_value(float(query.start[j]), skip_validation=True)

    values = [span * model.x[j] for j, span in enumerate(query.span.tolist())]
    values += query.inputs.tolist()
    model.shared = pyo.Expression(pyo.NonNegativeIntegers)
    uses = _uses(tape)
    for step in tape.steps:
        function = _OPERATORS.get(step.function) or getattr(pyo, step.function)
        for result in map(function, *(_combine(side, values) for side in step.arguments)):
            place = len(values)
            values.append(model.shared.add(place, result) if uses[place] > 1 else result)

    objective, *rows = map(operator.mul, query.weights.tolist(), _combine(tape.outputs, values))
    model.objective = pyo.Objective(expr=objective)
    model.rows = pyo.Constraint(range(tape.rows))
    for i, body in enumerate(rows):
        low, high = bounds[i]
        if not isinstance(body, int | float) and (low, high) != (None, None):
            model.rows[i] = body == low if low == high else (low, body, high)
    return model


def _uses(tape: Tape) -> np.ndarray:
    """How often each value is read. Written out at every use, a recursion would grow hugely."""
    sides = [tape.outputs, *(side for step in tape.steps for side in step.arguments)]
    read = np.concatenate([side.matrix.indices for side in sides])
    return np.bincount(read, minlength=tape.outputs.matrix.shape[1])


def _combine(affine: Affine, values: list[Any]) -> list[Any]:
    matrix = affine.matrix
    terms = [
        factor * values[column]
        for factor, column in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    ]
    return [
        pyo.quicksum(terms[matrix.indptr[i] : matrix.indptr[i + 1]], constant)
        for i, constant in enumerate(affine.constant.tolist())
    ]


def _read_solution(text: str) -> tuple[str, Status, list[float], list[float]]:
    """After the message come some options, four counts, the duals, the values and a code."""
    head, _, rest = text.partition("\nOptions")
    numbers, _, tail = rest.partition("objno")
    words = numbers.split()
    options = int(words[0])
    has_tolerance = options > 4  # it then counts as two options, and follows the counts
    first = 1 + options - 2 * has_tolerance
    _, rows, _, columns = map(int, words[first : first + 4])
    found = [float(word) for word in words[first + 4 + has_tolerance :]]
    code = int(tail.split()[1])
    status = "time limit" if code == _OUT_OF_TIME else _STATUS.get(code // 100, "failed")
    return " ".join(head.split()), status, found[:rows], found[rows : rows + columns]

"""One solver's turn: compile the model, solve it, and re-solve it for each row of a table."""

import math
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import InputError, SolveError
from apcopt.solve.registry import SolverSpec, register_solver
from apcopt.solve.runner import Runner
from apcopt.solve.solution import Solution

# Only these have conditions that prove an optimum, and so prices that can be right or wrong.
CONVEX = ("lp", "qp")


@dataclass(frozen=True, eq=False)
class Attempt:
    """One solve: its answer, which need not have passed the check, or why there is none."""

    seconds: float
    record: object = None
    reason: str = ""

    def solution(self, runner: Runner) -> Solution | None:
        """The answer, as a solution of another runner of the same model."""
        return None if self.record is None else runner.restore(self.record)


def trial(
    model: pyo.ConcreteModel, table: pd.DataFrame, spec: SolverSpec, kind: str, time_limit: float
) -> Iterator[float | Attempt | None]:
    """Yields None once the solver is imported, the seconds to compile, then each Attempt."""
    if not isinstance(spec.backend, str):  # the new process has only what solvers.yaml names
        register_solver(spec.name, spec.backend, kinds=spec.kinds, options=spec.options)
    spec.probe()
    yield None

    start = time.perf_counter()
    runner = Runner(
        model,
        solver=spec.name,
        reuse=False,
        time_limit=time_limit,
        # A wrong answer is kept, to show how wrong it is. It is judged in compare.py.
        tolerance=math.inf if kind in CONVEX else None,
    )
    yield time.perf_counter() - start

    yield _attempt(runner.solve, spec.name)
    for _, row in table.iterrows():
        if time.perf_counter() - start > time_limit:
            return
        yield _attempt(partial(runner.resolve, list(row.items())), spec.name)


def _attempt(solve: Callable[[], Solution], solver: str) -> Attempt:
    start = time.perf_counter()
    try:
        solution = solve()
    except (SolveError, InputError) as error:
        # The solver's own words, without the runner's advice to try another.
        said = re.search(rf"\({re.escape(solver)}: (.*)\)\.", str(error), re.DOTALL)
        return Attempt(time.perf_counter() - start, reason=said[1] if said else str(error))
    return Attempt(time.perf_counter() - start, solution.record())

"""Solves the MILP of `minimal` before a deadline, and makes its answer exact."""

import math
import time
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo

from apcopt.errors import InfeasibleError, SolveError, notice
from apcopt.solve.registry import load_chain
from apcopt.solve.runner import Runner
from apcopt.solve.solution import Solution
from apcopt.studies.condition import scan
from apcopt.studies.condition.choices import Choices
from apcopt.studies.condition.model import build, start_from
from apcopt.studies.condition.task import Task

_NEWTON_STEPS = 30
_LAST_STEP = 1e-8  # of Newton's method: its square, the error of a balance, is then rounding
_RELINEARISATIONS = 4
_PAIRS_A_SECOND = 3000  # about as many as a slow machine builds and compiles


class RepairSearch:
    """Keeps the best matrix that has passed the check, so that stopping early loses nothing.

    It raises InfeasibleError only where it has proved that there is no repair.
    """

    def __init__(self, task: Task, solver: str | None, deadline: float) -> None:
        self.task, self.deadline = task, deadline
        # For the LPs too: exact collinearity needs a vertex, and the deadline no slow fallback.
        self.solvers = [spec.name for spec in load_chain(solver).for_kind("milp")]
        self.choices = Choices.of(task)
        self.best: np.ndarray | None = None
        self.objective, self.bound = math.inf, self.choices.least_total(task)
        self.timed_out = False
        self.used: dict[str, None] = {}
        self._slowest = 0.0  # seconds that an LP has taken

    def least(self) -> np.ndarray:
        """The repair with the least total change that is found in time."""
        try:
            self._improve()
        except SolveError as error:
            if self.best is None:
                raise
            if not self.timed_out:
                notice(f"'minimal' keeps its first solution, since the search failed: {error}")
        if self.best is None:
            raise _inexact()
        return self.best

    def first(self) -> np.ndarray:
        """Any repair, though its balances may be only nearly closed."""
        if self.best is not None:
            return self.best
        model = build(self.task, self.choices)
        model.total_change.set_value(0.0)
        return self.gains_of(self._runner(model, self._seconds() / 2).solve())

    def offer(self, gains: np.ndarray) -> bool:
        """Keep a matrix if it is the best so far. True if it is a repair at all."""
        if not self.task.is_met_by(gains):
            return False
        if (objective := self._objective(gains)) < self.objective:
            self.best, self.objective = gains, objective
        return True

    def _objective(self, gains: np.ndarray) -> float:
        return self.task.total_change(gains)

    def _model_of(self, choices: Choices) -> pyo.ConcreteModel:
        return build(self.task, choices)

    def _settle_start(self) -> None:
        if self.best is not None:
            self._seconds_to_build()
            with suppress(SolveError):
                self.settle(self.best)

    def _improve(self) -> None:
        self._settle_start()
        self._seconds_to_build(times=2)
        model, compiling = self._build(self.choices)
        if self.best is not None:
            start_from(model, self.task, self.choices, self.best)
        for attempt in range(_RELINEARISATIONS):
            gains = self.gains_of(self._choose_ends(model, compiling, is_relaxed=not attempt))
            with suppress(InfeasibleError):
                is_exact = self.choices.are_exact(self.task, gains)
                if (is_exact and self.offer(gains)) or self.settle(gains):
                    return
            # The ends that suited the relaxed balances do not suit the true ones.
            self._linearise(model, gains)

    def _choose_ends(self, model: pyo.ConcreteModel, overhead: float, is_relaxed: bool) -> Solution:
        """Only the relaxed model proves anything: a lower bound, or that there is no repair."""
        seconds, began = self._seconds(overhead), time.monotonic()
        runner = self._runner(model, seconds)
        try:
            solution = runner.solve()
        except InfeasibleError:
            if is_relaxed:
                raise
            raise _inexact() from None
        except SolveError:
            if time.monotonic() - began < seconds:
                raise
            raise self._out_of_time() from None
        self.used.update(dict.fromkeys(runner.used))
        self.timed_out |= solution.status == "time limit"
        if is_relaxed:
            self.bound = max(solution.bound, self.bound)
        return solution

    def settle(self, gains: np.ndarray) -> bool:
        """With each pair's end as in `gains`, solve the LP; for balances, by Newton's method."""
        model, compiling = self._build(self.choices.settled(self.task, gains))
        runner = self._runner(model, max((self.deadline - time.monotonic() - compiling) / 2, 0.1))
        summed = self.task.marked("balance")
        for _ in range(_NEWTON_STEPS):
            self._linearise(model, gains)
            began = time.monotonic()
            try:
                before, gains = gains, self.gains_of(runner.solve())
            finally:
                self._slowest = max(self._slowest, time.monotonic() - began)
            self.used.update(dict.fromkeys(runner.used))
            steps = np.abs(self.task.changes(gains) - self.task.changes(before))
            step = float(steps[summed].max(initial=0.0))  # a balance is off by its square
            if step < _LAST_STEP or time.monotonic() + self._slowest > self.deadline:
                break
            # An optimum between two vertices would make the steps swing for ever.
            model.radius = step / 2
        return self.offer(gains)

    def _linearise(self, model: pyo.ConcreteModel, gains: np.ndarray) -> None:
        changes = self.task.frame(self.task.changes(gains))
        model.curvature = 0.0
        for gain in model.summed:
            model.tangent_at[gain] = changes.at[gain]

    def _build(self, choices: Choices) -> tuple[pyo.ConcreteModel, float]:
        """The model, and the seconds to allow for compiling it."""
        began = time.monotonic()
        return self._model_of(choices), 4 * (time.monotonic() - began)

    def _runner(self, model: pyo.ConcreteModel, seconds: float) -> Runner:
        return Runner(model, solver=self.solvers, time_limit=seconds, reuse=False)

    def _seconds(self, overhead: float = 0.0) -> float:
        """The time that a solver can be given. Solvers overrun, and an LP follows each MILP."""
        seconds = 0.85 * (self.deadline - time.monotonic() - overhead - 2 * self._slowest)
        if seconds <= 0:
            raise self._out_of_time()
        return seconds

    def _seconds_to_build(self, times: int = 1) -> None:
        """Raise SolveError unless there is time to build and compile the model."""
        self._seconds(times * len(self.choices) / _PAIRS_A_SECOND)

    def _out_of_time(self) -> SolveError:
        self.timed_out = True
        return SolveError(
            "'minimal' found no repair within its time limit: each binned matrix reverses a pair, "
            "separates a collinear one or breaks a rule. Allow more time with --time-limit, "
            "leave fewer pairs to repair with a higher --rga, or take what can be repaired with "
            "--partial."
        )

    def gains_of(self, solution: Solution) -> np.ndarray:
        """The matrix that a solution of the model stands for."""
        task = self.task
        x = np.zeros(task.gains.shape)
        x[task.gains != 0] = solution.array("change")
        x[(np.abs(x) < scan.OF_A_LOGARITHM) | task.marked("lock")] = 0.0
        return task.gains * np.exp(x)


def _inexact() -> SolveError:
    return SolveError(
        "'minimal' found no repair that keeps every rule exactly. "
        "Loosen a balance or another rule, or allow larger changes with a lower --rga."
    )

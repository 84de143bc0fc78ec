"""Verified answers for a block of samples of one scaled problem: by reuse, else by a solver."""

from collections.abc import Callable
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from apcopt.errors import InputError, SolveError
from apcopt.solve.checking.check import passes
from apcopt.solve.checking.verified import Checked, Solvers, Unverified
from apcopt.solve.problem import Instance, Problem
from apcopt.solve.registry import Chain
from apcopt.solve.routes.route import Batch
from apcopt.solve.warm.reduction import Reduction
from apcopt.solve.warm.reuse import Reuse

_LARGEST_FOR_REUSE = 1.2e7  # entries of the dense matrices that it needs

Outcome = Checked | SolveError | InputError
Explain = Callable[[Problem, Instance, Exception], Exception]


class Engine:
    """`equality` marks the rows that are always equations; `unbounded`, the free columns."""

    def __init__(
        self,
        problem: Problem,
        chain: Chain,
        equality: np.ndarray,
        unbounded: np.ndarray,
        reuse: bool = True,
        explain: Explain | None = None,
    ) -> None:
        self.problem, self.chain, self._explain = problem, chain, explain
        self._solvers = Solvers(problem, chain)
        self.checker = self._solvers.checker
        size = (problem.rows + problem.columns) * problem.columns
        fits = 0 < size <= _LARGEST_FOR_REUSE and not problem.integer.any()
        self._reuse = Reuse(Reduction(problem, equality, unbounded)) if reuse and fits else None

    def forget(self) -> None:
        self._solvers.forget()
        if self._reuse:
            self._reuse.forget()

    def solve(self, instance: Instance) -> Batch:
        """The batch is in scaled units."""
        asked: dict[int, Outcome] = {}

        def ask(sample: int) -> Checked | None:
            outcome = asked[sample] = self._ask(instance.take(sample))
            start = outcome.near_miss if isinstance(outcome, Unverified) else outcome
            return start if isinstance(start, Checked) else None

        samples = len(instance.cost)
        batch = Batch.empty(samples, self.problem.columns, self.problem.rows)
        if self._reuse and self._reuse.is_useful:
            # Threads slow such small systems down, and would make the last digits vary.
            with _blas().limit(limits=1), np.errstate(all="ignore"):
                found = self._reuse.solve(instance, ask)
                batch.residuals = self.checker.residuals(instance, found.x, found.duals)
            batch.x, batch.duals = found.x, found.duals
            batch.working, batch.solver = found.working, found.solver
        # Reuse is exact or else wrong, so it is held to a stricter tolerance than a solver.
        for sample in np.flatnonzero(~passes(batch.residuals, self.chain.tolerance / 10)).tolist():
            asked[sample] = asked.get(sample) or self._ask(instance.take(sample))
            _record(batch, sample, asked[sample])
        for sample, error in batch.errors.items() if self._explain else ():
            batch.errors[sample] = self._explain(self.problem, instance.take(sample), error)
        batch.asked[:] = False
        batch.asked[list(asked)] = True
        batch.priced = (batch.duals != 0) | self.problem.integer.any()
        batch.objective = self.checker.objective(instance, batch.x)
        return batch

    def _ask(self, instance: Instance) -> Outcome:
        try:
            return self._solvers.solve(instance)
        except (SolveError, InputError) as error:
            return error.with_traceback(None)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _record(batch: Batch, sample: int, outcome: Outcome) -> None:
    batch.working[sample] = -1
    if isinstance(outcome, Checked):
        batch.x[sample], batch.duals[sample] = outcome.x, outcome.duals
        batch.residuals[sample], batch.solver[sample] = outcome.residuals, outcome.solver
        batch.bound[sample], batch.timed_out[sample] = outcome.bound, outcome.timed_out
    else:
        batch.x[sample] = batch.duals[sample] = batch.residuals[sample] = np.nan
        batch.solver[sample], batch.errors[sample] = "", outcome

"""One objective of a smooth model: asks the solvers in turn, and checks what they say."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from apcopt.errors import InputError, SolveError, UnboundedError, ways
from apcopt.solve import tolerances as tol
from apcopt.solve.batch.results import Batch
from apcopt.solve.checking.fallback import Attempts, Unverified, failed, first_verified
from apcopt.solve.checking.kkt import passes
from apcopt.solve.compiling.index import Index
from apcopt.solve.local.sample import Sample
from apcopt.solve.nonlinear.graph import Jacobian
from apcopt.solve.nonlinear.query import Query
from apcopt.solve.nonlinear.tape import Tape
from apcopt.solve.problem import Answer
from apcopt.solve.registry import Chain, SolverSpec

_RESTARTS = 3


class LocalSolver:
    """Finds a point that satisfies the KKT conditions of one nonlinear program."""

    def __init__(self, tape: Tape, index: Index, chain: Chain, time_limit: float | None) -> None:
        self.tape, self._specs = tape, chain.for_kind("nlp")
        self._chain, self._time_limit, self._index = chain, time_limit, index
        self._solvers: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: item for name, item in vars(self).items() if name != "slopes"}
        return {**kept, "_solvers": {}}

    @cached_property
    def slopes(self) -> Jacobian:
        return Jacobian(self.tape)

    def solve(self, sample: Sample) -> Batch:
        """The check is of first order, which a flat maximum or a point of inflection passes too."""
        best = self._stationary(sample)
        for _ in range(_RESTARTS):
            onward = sample.better_nearby(best.x[0])
            if onward is None:
                break
            try:
                found = self._stationary(onward)
            except SolveError:
                break
            if sample.sense * (found.objective[0] - best.objective[0]) >= 0:
                break
            best = found
        return best

    def _stationary(self, sample: Sample) -> Batch:
        diverged: list[np.ndarray] = []

        def attempts(spec: SolverSpec) -> Attempts[Batch]:
            for query, answer in self._answers(spec, sample):
                if answer.status == "unbounded" and answer.x is not None:
                    diverged.append(answer.x)
                yield answer, partial(_verify, sample, query, answer, spec.name, self._chain)

        try:
            return first_verified(self._specs, attempts, local=True)
        except UnboundedError:
            x, names = diverged[-1] if diverged else np.zeros(0), self._index.value_names
            far = np.flatnonzero(np.abs(x) * tol.UNBACKED >= np.abs(x).max(initial=0.0))
            ray = {names[k]: float(np.sign(x[k])) for k in far}
            raise UnboundedError(
                f"the problem seems unbounded: {ways(ray)} without end. Add a bound.", ray
            ) from None

    def _answers(self, spec: SolverSpec, sample: Sample) -> Iterator[tuple[Query, Answer]]:
        """Most failures come of a wrong guess at the scale, so go on to other guesses."""
        if spec.name not in self._solvers:
            if not hasattr(spec.load(), "smooth"):
                raise InputError(f"{spec.name} cannot solve nonlinear models. Choose ipopt.")
            self._solvers[spec.name] = spec.load().smooth(self.tape, spec.options)  # type: ignore
        solver = self._solvers[spec.name]
        for query in sample.first_queries():
            for answer in solver.attempts(query, self._time_limit):
                yield query, answer
        if answer.status in ("optimal", "failed") and answer.x is not None:
            query = sample.query_from(answer.x * query.span)
            for answer in solver.attempts(query, self._time_limit):
                yield query, answer


def _verify(sample: Sample, query: Query, answer: Answer, solver: str, chain: Chain) -> Batch:
    """The answer in the user's units, if it passes the check."""
    said = answer.message or answer.status
    if answer.x is None or answer.duals is None:
        raise Unverified(said)
    x = sample.within_bounds(answer.x * query.span)
    duals = answer.duals * query.weights[1:] / query.weights[0]
    batch = Batch.empty(1, len(x), len(duals))
    with np.errstate(all="ignore"):
        objective, touching = sample.linearised(x)
        if np.isfinite([objective, *x, *duals]).all():
            batch.residuals[0] = touching.residuals(duals)
    if not passes(batch.residuals[0], chain.tolerance):
        raise Unverified(failed(answer, batch.residuals[0]) if answer.status == "optimal" else said)
    batch.objective[0], batch.x[0], batch.duals[0], batch.solver[0] = objective, x, duals, solver
    return batch

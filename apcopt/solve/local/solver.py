"""One objective of a smooth model: asks the solvers in turn, and checks what they say."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from apcopt.errors import InfeasibleError, InputError, SolveError, UnboundedError, ways
from apcopt.solve.batch.results import Batch
from apcopt.solve.checking.kkt import Residuals, passes
from apcopt.solve.compiling.index import Index
from apcopt.solve.local.sample import Sample
from apcopt.solve.nonlinear.graph import Slopes
from apcopt.solve.nonlinear.query import Query
from apcopt.solve.nonlinear.tape import Tape
from apcopt.solve.problem import Answer, crashed
from apcopt.solve.registry import Chain, SolverSpec

_RESTARTS = 3


class Stage:
    def __init__(self, tape: Tape, index: Index, chain: Chain, time_limit: float | None) -> None:
        self.tape, self._specs = tape, chain.for_kind("nlp")
        self._chain, self._time_limit, self._index = chain, time_limit, index
        self._solvers: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: item for name, item in vars(self).items() if name != "slopes"}
        return {**kept, "_solvers": {}}

    @cached_property
    def slopes(self) -> Slopes:
        return Slopes(self.tape)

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
        said: dict[str, Answer] = {}
        for spec in self._specs:
            for query, answer in self._answers(spec, sample):
                reason = answer.message or answer.status
                if batch := _judge(sample, query, answer, spec.name):
                    if passes(batch.residuals[0], self._chain.tolerance):
                        return batch
                    if answer.status == "optimal":
                        found = Residuals(*batch.residuals[0])
                        reason = f"said '{reason}', but failed the check with {found}"
                said[f"{spec.name}: {reason}"] = answer
                if answer.status == "time limit":
                    break
        raise self._failure(said)

    def _answers(self, spec: SolverSpec, sample: Sample) -> Iterator[tuple[Query, Answer]]:
        """Most failures come of a wrong guess at the scale, so go on to other guesses."""
        for query in sample.first_queries():
            for answer in self._attempts(spec, query):
                yield query, answer
        if answer.status in ("optimal", "failed") and answer.x is not None:
            query = sample.query_from(answer.x * query.span)
            for answer in self._attempts(spec, query):
                yield query, answer

    def _attempts(self, spec: SolverSpec, query: Query) -> Iterator[Answer]:
        try:
            if spec.name not in self._solvers:
                smooth = getattr(spec.load(), "smooth", None)
                if smooth is None:
                    raise InputError(f"{spec.name} cannot solve nonlinear models. Choose ipopt.")
                self._solvers[spec.name] = smooth(self.tape, spec.options)
            yield from self._solvers[spec.name].attempts(query, self._time_limit)
        except InputError:
            raise
        except Exception as error:  # a missing or broken solver must not stop the chain
            yield crashed(error)

    def _failure(self, said: dict[str, Answer]) -> Exception:
        reasons, claims = "; ".join(said), {answer.status: answer for answer in said.values()}
        if "infeasible" in claims:
            return InfeasibleError(
                f"no point was found at which the constraints all hold ({reasons}). "
                "Relax one of them, or start the Vars at other values."
            )
        if "unbounded" in claims and (x := claims["unbounded"].x) is not None:
            names = self._index.value_names
            far = np.flatnonzero(np.abs(x) >= 1e-3 * np.abs(x).max())
            ray = {names[k]: float(np.sign(x[k])) for k in far}
            return UnboundedError(
                f"the problem seems unbounded: {ways(ray)} without end. Add a bound.", ray
            )
        fix = (
            "Allow more time." if "time limit" in claims else "Scale the Vars, or start elsewhere."
        )
        return SolveError(f"no solver gave a verified answer ({reasons}). {fix}")


def _judge(sample: Sample, query: Query, answer: Answer, solver: str) -> Batch | None:
    """The answer in the user's units, with its residuals; None if there is nothing to check."""
    if answer.x is None or answer.duals is None:
        return None
    x = sample.within_bounds(answer.x * query.span)
    duals = answer.duals * query.weights[1:] / query.weights[0]
    batch = Batch.empty(1, len(x), len(duals))
    with np.errstate(all="ignore"):
        objective, touching = sample.linearised(x)
        if np.isfinite([objective, *x, *duals]).all():
            batch.residuals[0] = touching.residuals(duals)
    batch.objective[0], batch.x[0], batch.duals[0], batch.solver[0] = objective, x, duals, solver
    return batch

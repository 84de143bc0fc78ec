"""The route for SOS constraints, and for integers in a nonlinear model.

A solver that the user names makes the discrete choices. With those fixed, the rest is solved again
and checked as a nonlinear program, which also gives the prices.
"""

from functools import partial

import numpy as np

from apcopt.errors import InputError, SolveError, UnboundedError
from apcopt.solve import tolerances as tol
from apcopt.solve.batch.results import Batch
from apcopt.solve.checking.fallback import Attempts, Unverified, first_verified, proved_bound
from apcopt.solve.compiling.index import Index
from apcopt.solve.nonlinear.tape import SmoothModel
from apcopt.solve.problem import Answer, Instance
from apcopt.solve.registry import Chain, SolverSpec
from apcopt.solve.routes.nonlinear import NonlinearRoute


class DiscreteRoute(NonlinearRoute):
    """A nonlinear route whose bounds fix the discrete choices that its starting point makes."""

    kind = "minlp"

    def __init__(
        self, model: SmoothModel, index: Index, chain: Chain, time_limit: float | None
    ) -> None:
        if model.before:
            raise InputError(
                "ranked objectives cannot be solved with SOS constraints, or with integers in a "
                "nonlinear model. Solve for each in turn, and add a constraint that holds it."
            )
        super().__init__(model, index, chain.unchosen(), time_limit)
        self._specs, self._time_limit = chain.through_pyomo, time_limit

    def _in_turn(self, parameters: np.ndarray, start: np.ndarray) -> Batch:
        from apcopt.solve.backends.discrete import DiscreteSolver  # it loads all of Pyomo

        model, inputs = self.compiled, self.compiled.inputs(parameters)
        bounds = model.lower(inputs), model.upper(inputs)
        instance = Instance(np.zeros(len(start)), *bounds, time_limit=self._time_limit)

        def attempts(spec: SolverSpec) -> Attempts[Batch]:
            answer = DiscreteSolver(model, inputs, spec.options).solve(instance)
            yield answer, partial(self._verify, parameters, answer, spec.name)

        return first_verified(self._specs, attempts, local=False)

    def _verify(self, parameters: np.ndarray, answer: Answer, solver: str) -> Batch:
        model, x = self.compiled, answer.x
        if x is None or not np.isfinite(x).all():
            raise Unverified(answer.message or answer.status)
        try:
            batch = super()._in_turn(parameters, x)
        except (SolveError, UnboundedError) as error:
            raise Unverified(f"with its discrete choices fixed, {error}") from None
        claimed = model.tape(x[None], model.inputs(parameters[None]))[0, 0]
        bound = proved_bound(answer, model.sense * claimed, model.sense * batch.objective[0])
        # A solver that gives no bound may be a local one.
        batch.bound[0] = model.sense * (-np.inf if answer.bound is None else bound)
        batch.solver[0], batch.timed_out[0] = solver, answer.status == "time limit"
        return batch

    def _bounds(self, inputs: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, (lower, upper) = self.compiled, super()._bounds(inputs, start)
        fixed, values = model.integer.copy(), np.round(start)
        for level, columns in model.ordered_sets:
            # So many neighbours may differ from 0; take those that carry the most.
            first = np.convolve(np.abs(start[columns]), np.ones(level), "valid").argmax()
            rest = np.append(columns[:first], columns[first + level :])
            fixed[rest], values[rest] = True, 0.0
        if (np.abs(start - values)[fixed] > tol.INTEGRALITY).any():
            raise Unverified("its answer is not integer, or breaks an SOS constraint")
        places = self._rows + np.flatnonzero(fixed)
        lower[places] = np.maximum(lower[places], values[fixed])
        upper[places] = np.minimum(upper[places], values[fixed])
        return lower, upper

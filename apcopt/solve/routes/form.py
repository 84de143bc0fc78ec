"""A compiled model for one value of the Params in its matrices: scaled, and ready to solve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from apcopt.errors import InfeasibleError, SolveError, UnboundedError, ways
from apcopt.solve.checking.check import Checker
from apcopt.solve.compiling.compile import Compiled, is_convex
from apcopt.solve.compiling.layout import Index
from apcopt.solve.compiling.scaling import Scaled
from apcopt.solve.problem import Instance, Problem
from apcopt.solve.registry import Chain
from apcopt.solve.routes.engine import Engine
from apcopt.solve.routes.route import Batch
from apcopt.solve.routes.stages import Stages
from apcopt.solve.sensitivity import faces
from apcopt.solve.sensitivity.tangent import Corners, Tangent


@dataclass(frozen=True, eq=False)
class Optima:
    """Scaled answers of some samples. The constraints are those of `Form.held`."""

    instance: Instance
    x: np.ndarray
    corners: Corners


class Form:
    def __init__(
        self, compiled: Compiled, index: Index, inputs: np.ndarray, chain: Chain, reuse: bool
    ) -> None:
        self._compiled, self._index, self._inputs = compiled, index, inputs
        self.chain, self._reuse = chain, reuse
        self.scaled = scaled = Scaled(compiled, inputs)
        hessians = [goal.hessian for goal in scaled.goals]
        if not all(np.isfinite(part.data).all() for part in (scaled.problem.matrix, *hessians)):
            raise SolveError("a coefficient is not finite. Check the values of the Params.")
        if not all(map(is_convex, hessians)):
            raise SolveError("with these Params the objective is not convex.")
        self._is_ranked = len(hessians) > 1

    @cached_property
    def _engine(self) -> Engine:
        return self._engine_for(self.scaled.problem)

    @cached_property
    def _stages(self) -> Stages:
        return self._stages_for(self.scaled.problem)

    @cached_property
    def _continuous_stages(self) -> Stages:
        problem = self.scaled.problem
        if not problem.integer.any():
            return self._stages
        return self._stages_for(replace(problem, integer=np.zeros_like(problem.integer)))

    @property
    def held(self) -> Problem:
        """The problem with any rows that hold earlier objectives, which follow the model's own."""
        return self._continuous_stages.problem if self._is_ranked else self.scaled.problem

    @cached_property
    def tangent(self) -> Tangent:
        return Tangent(self.held, self.chain)

    @cached_property
    def _checker(self) -> Checker:
        return Checker(self.held)

    def forget(self) -> None:
        vars(self).pop("tangent", None)
        for name in ("_engine", "_stages", "_continuous_stages"):
            if name in vars(self):
                vars(self)[name].forget()

    def solve(self, inputs: np.ndarray, start: np.ndarray, time_limit: float | None) -> Batch:
        scaled = self.scaled
        instance = scaled.instance(inputs)
        if time_limit is not None or self._compiled.integer.any():
            first = scaled.scale_values(start) if np.isfinite(start).all() else None
            instance = replace(instance, start=first, time_limit=time_limit)
        if self._is_ranked:
            batch = self._stages.solve(instance, self._earlier_costs(inputs)).batch
        else:
            batch = self._engine.solve(instance)
        for rank, goal in enumerate(scaled.goals[:-1]):
            batch.reached[:, rank] = goal.value(batch.reached[:, rank], inputs)
        batch.objective = scaled.goal.value(batch.objective, inputs)
        batch.bound = scaled.goal.value(batch.bound, inputs)
        batch.x, batch.duals = scaled.values(batch.x), batch.duals * scaled.dual_unit
        return batch

    def optima(self, inputs: np.ndarray, batch: Batch) -> Optima:
        """A batch keeps no multipliers of earlier ranks, so for those it is solved again."""
        scaled = self.scaled
        instance, x = scaled.instance(inputs), scaled.scale_values(batch.x)
        # Prices are for the integers as they are.
        integer = scaled.problem.integer
        instance.column_lower[:, integer] = instance.column_upper[:, integer] = x[:, integer]
        duals, working, earlier = batch.duals / scaled.dual_unit, batch.working, None
        if self._is_ranked:
            staged = self._continuous_stages.solve(instance, self._earlier_costs(inputs))
            instance, duals, earlier = staged.instance, staged.duals, staged.earlier
            x, working = staged.batch.x, staged.batch.working
        return Optima(instance, x, Corners.of(self._checker, instance, x, duals, working, earlier))

    def _earlier_costs(self, inputs: np.ndarray) -> list[np.ndarray]:
        return [goal.cost(inputs) for goal in self.scaled.goals[:-1]]

    def _stages_for(self, problem: Problem) -> Stages:
        hessians = [goal.hessian for goal in self.scaled.goals[:-1]]
        return Stages(problem, hessians, self._earlier_costs(self._inputs), self._engine_for)

    def _engine_for(self, problem: Problem) -> Engine:
        compiled, rows = self._compiled, self.scaled.problem.rows
        unbounded = np.isinf(compiled.lower.constant) & np.isinf(compiled.upper.constant)
        equality = np.concatenate([compiled.equality, np.zeros(problem.rows - rows, dtype=bool)])
        chain = self.chain if (problem.integer == compiled.integer).all() else self.chain.unchosen()
        return Engine(problem, chain, equality, unbounded[rows:], self._reuse, self._explain)

    def _explain(self, problem: Problem, instance: Instance, error: Exception) -> Exception:
        """Solvers confuse unbounded with failed, so look for a ray, and name its variables."""
        if isinstance(error, InfeasibleError) or not isinstance(error, SolveError | UnboundedError):
            return error
        try:
            direction = faces.ray(problem, self.chain, instance)
        except (SolveError, UnboundedError):
            return error
        if not direction.any():
            return error if isinstance(error, SolveError) else SolveError(f"unverified: {error}")
        names = self._index.names(is_row=False)
        ray = {names[k]: float(direction[k] * self.scaled.span[k]) for k in direction.nonzero()[0]}
        return UnboundedError(
            f"the problem is unbounded: the objective improves for ever as {ways(ray)}. "
            "Add a bound.",
            ray,
        )

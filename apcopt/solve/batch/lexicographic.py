"""Ranked objectives one after another, each on the face that those before it leave."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from apcopt.errors import InfeasibleError, SolveError
from apcopt.solve.batch.results import Batch
from apcopt.solve.batch.solver import Engine
from apcopt.solve.checking.optimal_face import as_if_held, clear
from apcopt.solve.problem import Instance, Problem, curved_rows

_MARGIN = 1e-9


class Stages:
    """`hessians` are those of the earlier objectives; `engine` makes one for a stage's problem.

    A quadratic objective is also held by rows that keep its gradient. Multipliers prove nothing
    about integers, so with those each objective is held by a row of its `costs`.
    """

    def __init__(
        self,
        problem: Problem,
        hessians: Sequence[sparse.csr_array],
        costs: Sequence[np.ndarray],
        engine: Callable[[Problem, int], Engine],
    ) -> None:
        self._rows, self._by_rows = problem.rows, bool(problem.integer.any())
        if self._by_rows:
            self._holds = [_unit_row(cost) for cost in costs]
        else:
            self._holds = [curved_rows(hessian) for hessian in hessians]
        matrix = sparse.csr_array(sparse.vstack([problem.matrix, *self._holds]))
        self._ends = problem.rows + np.cumsum([0] + [hold.shape[0] for hold in self._holds])
        self.problem = replace(problem, matrix=matrix)
        self._engines = [
            engine(replace(self.problem, hessian=hessian), rank)
            for rank, hessian in enumerate([*hessians, problem.hessian])
        ]

    def forget(self) -> None:
        for engine in self._engines:
            engine.forget()

    def held(self, instance: Instance, x: np.ndarray | None = None) -> Instance:
        """The instance of `problem`: the rows that hold objectives are at their levels in `x`."""
        places = [self._rows] * (self.problem.rows - self._rows)
        lower = np.insert(instance.lower, places, -np.inf, axis=1)
        upper = np.insert(instance.upper, places, np.inf, axis=1)
        if x is not None and places:
            held = slice(self._rows, self.problem.rows)
            lower[:, held] = upper[:, held] = (self.problem.matrix[held] @ x.T).T
        return replace(instance, lower=lower, upper=upper)

    def solve(self, instance: Instance, costs: Sequence[np.ndarray], keep: bool = False) -> Batch:
        """`costs` are those of the earlier objectives, with a row for each sample. With `keep`,
        the batch has every rank's multipliers, for the constraints of `problem`."""
        samples, whole = len(instance), self.held(instance)
        face = replace(whole, lower=whole.lower.copy(), upper=whole.upper.copy())
        earlier = np.zeros((len(costs), *face.lower.shape))
        batch = Batch.empty(samples, self.problem.columns, self.problem.rows)
        asked, timed_out = np.zeros((2, samples), dtype=bool)
        alive = np.arange(samples)
        for rank, cost in enumerate([*costs, instance.cost]):
            stage = replace(face, cost=cost).take(alive)
            part = self._solve_stage(rank, stage, batch.x[alive])
            batch.put(alive, part)
            asked[alive] |= part.asked
            timed_out[alive] |= part.timed_out
            if rank < len(costs):
                earlier[rank, alive] = self._pin(rank, stage, part)
                face.lower[alive], face.upper[alive] = stage.lower, stage.upper
            alive = np.delete(alive, list(part.errors))
            if not len(alive):
                break
        batch.asked, batch.timed_out = asked, timed_out
        batch.reached = np.empty((samples, len(costs)))
        for rank, cost in enumerate(costs):
            checker = self._engines[rank].checker
            batch.reached[:, rank] = checker.objective(replace(instance, cost=cost), batch.x)
        last = self._engines[-1].checker.multipliers(whole, batch.x, batch.duals)
        if keep:
            batch.multipliers = np.stack([*earlier, last], axis=1)
        ranged = whole.lower < whole.upper
        ranged[:, self._rows : self.problem.rows] = False
        batch.duals = as_if_held(list(earlier), last, ranged)[:, : self._rows]
        batch.priced = batch.priced[:, : self._rows] | earlier[:, :, : self._rows].any(axis=0)
        return batch

    def _solve_stage(self, rank: int, stage: Instance, before: np.ndarray) -> Batch:
        engine = self._engines[rank]
        part = engine.solve(stage)
        stuck = np.array([k for k, error in part.errors.items() if isinstance(error, SolveError)])
        if rank and len(stuck):
            # The answer before is on the face only to a tolerance, so make room for it.
            wider, activity = stage.take(stuck), engine.checker.activity(before[stuck])
            margin = _MARGIN * (1 + np.abs(activity)) * self._by_rows
            np.minimum(wider.lower, activity - margin, out=wider.lower)
            np.maximum(wider.upper, activity + margin, out=wider.upper)
            stage.lower[stuck], stage.upper[stuck] = wider.lower, wider.upper
            part.put(stuck, engine.solve(wider))
            for row, error in part.errors.items():
                if isinstance(error, InfeasibleError):
                    part.errors[row] = SolveError(
                        f"no solver could hold objective {rank} at what it reached. "
                        "Try another solver with --solver."
                    )
        return part

    def _pin(self, rank: int, stage: Instance, part: Batch) -> np.ndarray:
        """Narrow the bounds of `stage` to its optima. Returns the multipliers that say how."""
        held = slice(self._ends[rank], self._ends[rank + 1])
        levels = (self._holds[rank] @ part.x.T).T
        if self._by_rows:
            stage.upper[:, held] = levels
            return np.zeros_like(stage.lower)
        checker = self._engines[rank].checker
        multipliers = clear(checker.multipliers(stage, part.x, part.duals), self.problem.rows)
        at_lower, at_upper = checker.binding(stage, part.x, multipliers)
        low, high = (multipliers > 0) & at_lower, (multipliers < 0) & at_upper
        np.copyto(stage.upper, stage.lower, where=low)
        np.copyto(stage.lower, stage.upper, where=high)
        stage.lower[:, held] = stage.upper[:, held] = levels
        return np.where(low | high, multipliers, 0.0)


def _unit_row(cost: np.ndarray) -> sparse.csr_array:
    """Scaled by its smallest entry, so that no part of the objective hides in the tolerance."""
    sizes = np.abs(cost[cost != 0])
    unit = max(sizes.min(), 1e-6 * sizes.max()) if len(sizes) else 1.0
    return sparse.csr_array(cost[None] / unit)

"""Lexicographic optimization by stages: each objective on the optimal face of those before it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from apcopt.errors import InfeasibleError, SolveError
from apcopt.solve import tolerances as tol
from apcopt.solve.batch.results import Batch
from apcopt.solve.batch.solver import BatchSolver, Explain
from apcopt.solve.checking.optimal_face import as_if_held, objective_rows, restricted, significant
from apcopt.solve.problem import Instance, Pattern, Problem, curved_rows
from apcopt.solve.registry import Chain


class Lexicographic:
    """Minimises each objective in turn. `hessians` are the earlier ones', and the pattern has the
    costs of all.

    Its `problem` has more rows, which hold the gradient of each quadratic objective. Multipliers
    prove nothing about integers, so with those a row bounds each objective instead.
    """

    def __init__(
        self,
        problem: Problem,
        hessians: Sequence[sparse.csr_array],
        pattern: Pattern,
        chain: Chain,
        reuse: bool = True,
        explain: Explain | None = None,
    ) -> None:
        self._rows, self._by_rows = problem.rows, bool(problem.integer.any())
        if self._by_rows:
            self._holds = [
                sparse.csr_array(row[None]) for row in objective_rows(pattern.costs[:-1])
            ]
        else:
            self._holds = [curved_rows(hessian, tol.RESOLVED) for hessian in hessians]
        matrix = sparse.csr_array(sparse.vstack([problem.matrix, *self._holds]))
        self._ends = problem.rows + np.cumsum([0] + [hold.shape[0] for hold in self._holds])
        self.problem = replace(problem, matrix=matrix)
        self._added = [problem.rows] * (matrix.shape[0] - problem.rows)
        # On a face, either bound may take the place of the other.
        bounded = np.insert(pattern.has_lower | pattern.has_upper, self._added, True)
        equality = np.insert(pattern.equality, self._added, False)
        stages = [replace(self.problem, hessian=it) for it in (*hessians, problem.hessian)]
        self._solvers = [
            BatchSolver(
                stage, chain, Pattern(equality, bounded, bounded, cost[None]), reuse, explain
            )
            for stage, cost in zip(stages, pattern.costs, strict=True)
        ]

    def forget(self) -> None:
        for solver in self._solvers:
            solver.forget()

    def held(self, instance: Instance, x: np.ndarray | None = None) -> Instance:
        """The instance of `problem`: the rows that hold objectives are at their levels in `x`."""
        lower = np.insert(instance.lower, self._added, -np.inf, axis=1)
        upper = np.insert(instance.upper, self._added, np.inf, axis=1)
        if x is not None and self._added:
            held = slice(self._rows, self.problem.rows)
            lower[:, held] = upper[:, held] = (self.problem.matrix[held] @ x.T).T
        return replace(instance, lower=lower, upper=upper)

    def solve(self, instance: Instance, costs: Sequence[np.ndarray], keep: bool = False) -> Batch:
        """`costs` are those of the earlier objectives, with a row for each sample. With `keep`,
        the batch has every rank's multipliers, for the constraints of `problem`."""
        samples, whole, face = len(instance), self.held(instance), self.held(instance)
        earlier = np.zeros((len(costs), *face.lower.shape))
        batch = Batch.empty(samples, self.problem.columns, self.problem.rows)
        asked, timed_out = np.zeros((2, samples), dtype=bool)
        alive = np.arange(samples)
        for rank, cost in enumerate([*costs, instance.cost]):
            stage = replace(face, cost=cost).take(alive)
            part = self._solvers[rank].solve(stage)
            for row, error in part.errors.items():
                if rank and isinstance(error, InfeasibleError):  # the answer before is feasible
                    part.errors[row] = SolveError(
                        f"no solver could hold objective {rank} at what it reached. "
                        "Try another solver with --solver."
                    )
            batch.put(alive, part)
            asked[alive] |= part.asked
            timed_out[alive] |= part.timed_out
            if rank < len(costs):
                stage, earlier[rank, alive] = self._hold(rank, stage, part)
                face.lower[alive], face.upper[alive] = stage.lower, stage.upper
            alive = np.delete(alive, list(part.errors))
            if not len(alive):
                break
        batch.asked, batch.timed_out = asked, timed_out
        batch.reached = np.empty((samples, len(costs)))
        for rank, cost in enumerate(costs):
            checker = self._solvers[rank].checker
            batch.reached[:, rank] = checker.objective(replace(instance, cost=cost), batch.x)
        last = self._solvers[-1].checker.multipliers(whole, batch.x, batch.duals)
        if keep:
            batch.multipliers = np.stack([*earlier, last], axis=1)
        ranged = whole.lower < whole.upper
        ranged[:, self._rows : self.problem.rows] = False
        batch.duals = as_if_held(list(earlier), last, ranged)[:, : self._rows]
        batch.priced = batch.priced[:, : self._rows] | earlier[:, :, : self._rows].any(axis=0)
        return batch

    def _hold(self, rank: int, stage: Instance, part: Batch) -> tuple[Instance, np.ndarray]:
        """The stage restricted to its optima, and the multipliers that say how."""
        held, rows = slice(self._ends[rank], self._ends[rank + 1]), self._holds[rank]
        levels = (rows @ part.x.T).T
        if self._by_rows:
            stage.upper[:, held] = levels + tol.PRECISION * (abs(rows) @ np.abs(part.x).T).T
            return stage, np.zeros_like(stage.lower)
        checker = self._solvers[rank].checker
        multipliers = checker.multipliers(stage, part.x, part.duals)
        multipliers = significant(multipliers, self.problem.rows, checker.leverage(stage))
        multipliers *= np.where(multipliers > 0, *checker.binding(stage, part.x, multipliers))
        stage = restricted(stage, [multipliers])
        stage.lower[:, held] = stage.upper[:, held] = levels
        return stage, multipliers

"""Candidate answers from earlier ones, for as long as that costs less than the solvers would."""

from functools import cached_property

import numpy as np

from apcopt.solve.problem import Instance, Instances, Pattern, Problem
from apcopt.solve.warm.lanes import FAR, Lanes
from apcopt.solve.warm.lockstep import Candidates, Effort
from apcopt.solve.warm.reduction import Hinges, Reduction
from apcopt.solve.warm.structure import find_definitions, find_slacks

_MOST_ENTRIES = 1e7  # of any dense matrix that it needs
_MOST_STARTS = 32  # each is a factorisation
_WORTH_A_TRY = 32  # samples in one call
_CREDIT = 30  # so many calls of a solver may be lost before it stops


class Reuse:
    def __init__(self, problem: Problem, pattern: Pattern) -> None:
        self._problem, self._pattern = problem, pattern
        entries = problem.matrix.nnz + problem.hessian.nnz + problem.columns
        # In the units of Effort. A QP solver starts cold, and its answers are less exact.
        self._solver_cost = 2000 + 12 * entries if problem.hessian.nnz else 1000 + entries
        self._solver_cost *= len(pattern.costs)
        self.forget()

    def forget(self) -> None:
        self._hinges: Hinges | None = None
        self._lane: Lanes | None = None
        self._u: np.ndarray | None = None  # the last answer
        self._credit = float(_CREDIT * self._solver_cost)

    @cached_property
    def _reduction(self) -> Reduction | None:
        """None if a few steps would already cost as much as a solver."""
        problem, pattern = self._problem, self._pattern
        if pattern.equality.sum() ** 2 > _MOST_ENTRIES:
            return None
        slacks = find_slacks(problem, pattern)
        size = problem.columns - len(np.unique(slacks.columns))
        if not self._pays(
            max(size - len(np.setdiff1d(pattern.equality.nonzero(), slacks.rows)), 1)
        ):
            return None
        equations, defined = find_definitions(problem, pattern, slacks)
        if not self._pays(size - len(defined)):
            return None
        return Reduction(problem, pattern, slacks, equations, defined)

    def _pays(self, size: int) -> bool:
        hinges = int(self._pattern.has_lower.sum() + self._pattern.has_upper.sum())
        effort = Effort.of(size, hinges, bool(self._problem.hessian.nnz))
        fits = 0 < size * max(size, hinges) <= _MOST_ENTRIES
        return fits and effort.lane * (5 + size / 20) < self._solver_cost

    def takes(self, samples: int) -> bool:
        """Whether to try. Once it has stopped, it tries again now and then."""
        if self._credit < 0 and samples < _WORTH_A_TRY:
            self._credit += samples * self._solver_cost / 20
            return False
        return self._reduction is not None

    @property
    def has_start(self) -> bool:
        return self._u is not None

    def solve(self, instances: Instances, blocks: list[slice], near: np.ndarray | None) -> "Found":
        """`near` has an x to start from for each sample, or one for all; NaN for none."""
        reduction = self._reduction
        assert reduction is not None
        run, valid = self._prepare(reduction, instances, blocks)
        effort = Effort.of(run.cost.shape[1], run.hinges.none, run.hinges.hessian is not None)
        samples = len(valid)
        count = effort.lanes(samples, is_near=near is not None and len(near) > 1)
        first = np.arange(count) * samples // count
        lanes = self._starts(run, first, None if near is None else near[:, reduction.kept])
        allowance = max(self._credit, 0.0) + samples * self._solver_cost
        self._lane = run.go(lanes, first, effort, allowance)
        run.u[~valid] = np.nan
        solved = np.flatnonzero(np.isfinite(run.u).all(axis=1))
        if len(solved):
            self._u = run.u[solved[-1]]
        if run.work >= allowance:
            self._lane = self._u = None
        self._credit += len(solved) * self._solver_cost - run.work
        self._credit = min(self._credit, _CREDIT * self._solver_cost)
        return Found(reduction, run)

    def _prepare(
        self, reduction: Reduction, instances: Instances, blocks: list[slice]
    ) -> tuple[Candidates, np.ndarray]:
        """The reduced samples, without the hinges that none has; and which are numbers at all."""
        parts = [reduction.reduce(instances.take(block)) for block in blocks]
        live = np.any([(bounds > -FAR).any(axis=1) for _, bounds in parts], axis=0)
        known = np.zeros(0, dtype=int) if self._hinges is None else self._hinges.chosen
        live[known] = True
        if self._hinges is None or live.sum() > len(known):
            self._hinges, self._lane = reduction.hinges(np.flatnonzero(live)), None
        cost = np.concatenate([part[0].T for part in parts])
        bounds = np.empty((len(cost), self._hinges.none + 1))
        bounds[:, -1] = -FAR
        valid = np.isfinite(cost).all(axis=1)
        for block, (_, part) in zip(blocks, parts, strict=True):
            valid[block] &= part.max(axis=0, initial=0.0) < FAR
            bounds[block, :-1] = np.maximum(part[live], -FAR).T
        cost[~valid], bounds[~valid] = 0.0, -FAR
        return Candidates(self._hinges, cost, bounds), valid

    def _starts(self, run: Candidates, first: np.ndarray, near: np.ndarray | None) -> Lanes:
        if near is None and self._lane is not None:
            return self._lane if len(first) == 1 else self._lane.take(np.zeros_like(first))
        if near is None:
            assert self._u is not None
            near = self._u[None]
        count = min(len(first), len(near), _MOST_STARTS)
        shared = np.arange(len(first)) * count // len(first)
        lanes = Lanes.empty(run.hinges, count)
        for lane, sample in enumerate(first[shared.searchsorted(np.arange(count))]):
            lanes.start(run.hinges, lane, np.nan_to_num(near[sample]), run.bounds[sample])
        return lanes.take(shared)


class Found:
    """Gives the candidates of a run in terms of the whole problem, a block of samples at a time."""

    def __init__(self, reduction: Reduction, run: Candidates) -> None:
        self._reduction, self._run = reduction, run
        self._numbers = np.append(run.hinges.chosen, reduction.count)
        self.working = (run.slots != run.hinges.none).sum(axis=1) + reduction.settled

    def values(self, block: slice, instance: Instance) -> np.ndarray:
        run, u = self._run, self._run.u[block]
        samples, broken = _nonzero(run.broken[block])
        by = run.bounds[block][samples, broken]
        by -= np.einsum("ij,ij->i", run.hinges.normals[broken], u[samples])
        return self._reduction.values(instance, u, samples, self._numbers[broken], by.clip(min=0))

    def busy(self, block: slice) -> np.ndarray:
        """The samples in which an earlier objective puts a multiplier on some hinge."""
        run = self._run
        costly = run.hinges.caps[:-1].any(axis=0)
        return run.multipliers[block, :-1].any(axis=(1, 2)) | (run.broken[block] & costly).any(
            axis=1
        )

    def duals(self, samples: slice | np.ndarray, rank: int, gradient: np.ndarray) -> np.ndarray:
        run = self._run
        slots = self._numbers[run.slots[samples]]
        multipliers = np.zeros((self._reduction.count + 1, len(slots)))
        multipliers[slots, np.arange(len(slots))[:, None]] = run.multipliers[samples, rank]
        places, broken = _nonzero(run.broken[samples])
        multipliers[self._numbers[broken], places] = run.hinges.caps[rank, broken]
        return self._reduction.duals(multipliers[:-1], gradient)


def _nonzero(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(np.flatnonzero(flags), flags.shape[1])  # quicker than in two dimensions

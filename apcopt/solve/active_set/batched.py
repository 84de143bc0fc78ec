"""Solves a run of samples as many stretches, which step together. Each has a lane."""

from dataclasses import dataclass

import numpy as np

from apcopt.solve.active_set.pivoting import Pivots
from apcopt.solve.active_set.presolve import Hinges
from apcopt.solve.active_set.working_sets import BROKEN, FAR, Lanes

_DRIFT = 1e-10  # of u, from rounding in the updates; beyond it the directions are computed anew
_MOST_ENTRIES = 2_000_000  # of all the lanes' directions


@dataclass(frozen=True)
class Effort:
    """What steps cost, in rough microseconds. It is counted, never timed, so answers repeat."""

    size: int
    step: float  # for any number of lanes
    lane: float  # more, for each
    solver: float  # for one sample

    @classmethod
    def of(cls, size: int, hinges: int, curved: bool, solver: float) -> "Effort":
        lane = 0.5 + (1 + curved) * size**2 / 700 + hinges * (size + 20) / 10_000
        return cls(size, 100.0 * (1 + 2 * curved), lane, solver)

    def patience(self, lanes: int) -> int:
        """After so many steps a sample is left to a solver."""
        return int(min(30 + 2 * self.solver / (self.lane + self.step / lanes), 50 + 8 * self.size))

    def lanes(self, samples: int, is_near: bool) -> int:
        """More lanes share the cost of a step, but each must first find its way to its stretch."""
        first = 3 + self.size / (4 if is_near else 1)
        best = np.sqrt(samples * (1.3 + self.size / 25) * self.step / (first * self.lane))
        return int(max(1, min(best, samples / 2, _MOST_ENTRIES / self.size**2)))


class Candidates:
    """Candidates for some samples, a row for each. They are not yet checked; NaN for none."""

    def __init__(self, hinges: Hinges, cost: np.ndarray, bounds: np.ndarray) -> None:
        self.hinges, self.cost, self.bounds = hinges, cost, bounds
        self.u = np.full(cost.shape, np.nan)
        self.slots = np.full(cost.shape, hinges.none)
        self.multipliers = np.zeros((len(cost), len(hinges.caps), cost.shape[1]))
        self.broken = np.zeros(bounds.shape, dtype=bool)
        self.work, self.gave_up = 0.0, 0
        self._is_steady = bool((cost == cost[0]).all())
        self._may_lack = bool(bounds[:, :-1].min(initial=0.0) <= -FAR)

    def go(self, lanes: Lanes, first: np.ndarray, effort: Effort, allowance: float) -> Lanes:
        """Each lane takes the samples from its `first` to the next lane's, while the work is
        within the allowance. Returns one lane, as late in the run as it can."""
        hinges, most = self.hinges, effort.patience(len(first))
        at, ends = first.copy(), np.concatenate([first[1:], [len(self.cost)]])
        steps, last = np.zeros(len(at), dtype=int), lanes
        lanes.load(hinges, np.arange(len(at)), self.cost[at], self.bounds[at], True)
        while self.work < allowance:
            self.work += effort.step + effort.lane * len(at)
            step = Pivots(hinges, lanes)
            solved = self._keep(step, lanes, at, effort)
            steps += 1
            stuck = np.concatenate([step.advance(), (steps > most).nonzero()[0]])
            if len(stuck):
                stuck = np.setdiff1d(stuck, solved)
                self.gave_up += int((steps[stuck] > most).sum())
                self._recover(lanes, stuck, step.u, effort)
            done = np.concatenate([solved, stuck])
            at[done] += 1
            steps[done] = 0
            onward = done[at[done] < ends[done]]
            if len(onward):
                cost = None if self._is_steady else self.cost[at[onward]]
                lanes.load(hinges, onward, cost, self.bounds[at[onward]], self._may_lack)
            if len(onward) < len(done):
                live = (at < ends).nonzero()[0]
                if at[-1] == len(self.cost):
                    last = lanes
                if not len(live):
                    break
                lanes, at, ends, steps = lanes.take(live), at[live], ends[live], steps[live]
        return last if len(last) == 1 else last.take(np.array([-1]))

    def _keep(self, step: Pivots, lanes: Lanes, at: np.ndarray, effort: Effort) -> np.ndarray:
        solved = step.solved
        if not len(solved):
            return solved
        drifted = (step.refine() > _DRIFT) & lanes.worn[solved]
        for lane in solved[drifted]:
            lanes.refactor(self.hinges, lane, step.u[lane])
            self.work += effort.step + 20 * effort.lane
        solved = solved[~drifted]
        samples, multipliers = at[solved], step.multipliers[solved]
        multipliers *= np.abs(multipliers) > 4 * lanes.noise[solved, :, None]
        self.u[samples], self.slots[samples] = step.u[solved], lanes.slots[solved]
        self.multipliers[samples], self.broken[samples] = multipliers, lanes.sides[solved] == BROKEN
        return solved

    def _recover(self, lanes: Lanes, stuck: np.ndarray, u: np.ndarray, effort: Effort) -> None:
        """Their samples are left to the solvers. The next ones start from sound directions."""
        for lane in stuck:
            lanes.refactor(self.hinges, lane, np.where(np.abs(u[lane]) < 1e6, u[lane], 0.0))
            self.work += effort.step + 20 * effort.lane

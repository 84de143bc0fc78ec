"""Which pairs a repair must watch, and where each of them may end."""

from dataclasses import dataclass, replace

import numpy as np

from apcopt.errors import InfeasibleError
from apcopt.studies.condition import scan
from apcopt.studies.condition.task import Task

BELOW, COLLINEAR, ABOVE = range(3)


@dataclass(frozen=True, eq=False)
class Choices:
    """The pairs that can reach the forbidden band 0 < |c| < δ, or that a rule names."""

    pairs: np.ndarray
    now: np.ndarray  # c before the repair
    lowest: np.ndarray  # the c that changes within their bounds can reach
    highest: np.ndarray
    allowed: np.ndarray  # a row for each pair: may it end BELOW, COLLINEAR, ABOVE?
    left_out: np.ndarray  # other pairs, which may end anywhere on their own side

    @classmethod
    def of(cls, task: Task) -> "Choices":
        """Raises InfeasibleError if the rules leave some pair no end."""
        gains, delta = task.gains, task.separation
        for rule in task.having("balance"):
            if rule.total and not (rule.weights * rule.of(gains)).any():
                raise InfeasibleError(f"{rule.label} has no gain left to reach its total.")
        # A gain's bounds are δ apart, so four gains can move c by 2δ either way.
        named = task.named("collinear", "apart")
        pairs = np.unique(np.vstack([task.counted(scan.within(gains, 3 * delta)), named]), axis=0)
        pairs = pairs[scan.can_be_collinear(gains, pairs)]
        now = scan.log_cross_ratio(gains, pairs)
        free = scan.corners(~task.marked("lock"), pairs)
        diagonal, off = free[:2].sum(axis=0), free[2:].sum(axis=0)
        fall, rise = np.log1p([-task.change_limit, task.change_limit])
        lowest, highest = now + diagonal * fall - off * rise, now + diagonal * rise - off * fall

        edge = delta - min(scan.ROUNDING, delta / 2)
        reaches_zero = (lowest <= scan.ROUNDING) & (highest >= -scan.ROUNDING)
        allowed = np.column_stack([lowest <= -edge, reaches_zero, highest >= edge])
        allowed[scan.among(pairs, task.named("apart")), COLLINEAR] = False
        allowed[scan.among(pairs, task.named("collinear", "keep"))] &= [False, True, False]
        sided = task.named("side")
        allowed[scan.among(pairs, sided) & (now > 0), BELOW] = False
        allowed[scan.among(pairs, sided) & (now < 0), ABOVE] = False
        for pair in pairs[~allowed.any(axis=1)][:1]:
            raise InfeasibleError(f"the rules leave no way to repair {task.describe(pair)}.")
        watched = (lowest < edge) & (highest > -edge) & free.any(axis=0)
        pairs, left_out = pairs[watched], sided[~scan.among(sided, pairs)]
        return cls(
            pairs, now[watched], lowest[watched], highest[watched], allowed[watched], left_out
        )

    def __len__(self) -> int:
        return len(self.pairs)

    def least_total(self, task: Task) -> float:
        """A lower bound on Σ|x| that needs no solver.

        Each pair must move at least to its nearest end, and shares the gains that take it there.
        """
        delta = task.separation
        ways = np.column_stack([self.now + delta, np.abs(self.now), delta - self.now])
        needs = np.where(self.allowed, ways, np.inf).min(axis=1)
        pairs, needs = self.pairs[needs > scan.ROUNDING], needs[needs > scan.ROUNDING]
        sharing = scan.corners(scan.cells(task.gains.shape, pairs), pairs).max(axis=0)
        return float((needs / sharing).sum())

    def ends(self, task: Task, gains: np.ndarray) -> np.ndarray:
        """Where each pair is in a repaired matrix: BELOW, COLLINEAR or ABOVE."""
        steps = scan.log_cross_ratio(gains, self.pairs) / task.separation
        return np.clip(np.round(steps), -1, 1).astype(int) + COLLINEAR

    def are_exact(self, task: Task, gains: np.ndarray) -> bool:
        """A MILP's answer may be right only to its solver's tolerance."""
        c = np.abs(scan.log_cross_ratio(gains, self.pairs))
        return bool(((c <= scan.EXACT) | (c >= task.separation - scan.EXACT)).all())

    def settled(self, task: Task, gains: np.ndarray) -> "Choices":
        """Every pair must end where it is in `gains`, which leaves a linear program."""
        return replace(self, allowed=self.ends(task, gains)[:, None] == np.arange(3))

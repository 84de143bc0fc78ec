"""A partial repair: no pair is reversed and every rule holds, but some pairs are left."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from apcopt.errors import SolveError
from apcopt.studies.condition import scan
from apcopt.studies.condition.model import build, cross_ratios, start_from
from apcopt.studies.condition.search import RepairSearch
from apcopt.studies.condition.task import Repair, Task

_ROUNDS = 10  # of successive LPs, from each start
_TIE = 0.1  # the weight of the total change in them, beside at least 1 for a pair
_MOST_PAIRS = 1500  # of the MILP; with more, a solver finds nothing better than its start in time


def repair(task: Task, solver: str | None, deadline: float, starts: Sequence[np.ndarray]) -> Repair:
    """The matrix that leaves the fewest pairs of those found, and then changes the gains least.

    Successive LPs start from the best binned matrix and from the gains as they are. Then a MILP,
    with a binary for each pair that may be left, looks for fewer. `task` is guarded.
    """
    pairs = task.counted(scan.within(task.gains, 3 * task.separation))
    pairs = pairs[~scan.among(pairs, task.named("keep", "collinear", "apart"))]
    search = _PartialSearch(task.ignoring(pairs), solver, deadline, task)
    for gains in (task.gains, *starts):
        search.offer(gains)
    try:
        search.descend(pairs[_is_adjacent(task, pairs)], (starts[-1], task.gains))
        if len(pairs) <= _MOST_PAIRS:
            search.leave_fewest(pairs)
        search.change_least()
    except SolveError:
        if search.best is None:
            raise
    if search.best is None:
        raise SolveError("no partial repair keeps every rule exactly. Loosen a balance.")
    status = "partial" if len(task.scan(search.best)[0]) else "feasible"
    return Repair(search.best, status=status, solvers=tuple(search.used))


def _is_adjacent(task: Task, pairs: np.ndarray) -> np.ndarray:
    return scan.among(pairs, scan.within(task.gains, 3 * task.separation, adjacent=True))


class _PartialSearch(RepairSearch):
    """Its own task has only the rules that must hold. `whole` counts the pairs that are left."""

    def __init__(self, task: Task, solver: str | None, deadline: float, whole: Task) -> None:
        super().__init__(task, solver, deadline)
        self._whole = whole
        # Where collinear pairs stay so, no pair is reversed unless an adjacent one is.
        if scan.among(scan.scan(task.gains, task.rga)[1], task.named("keep")).all():
            free = self.choices.left_out
            self.choices = replace(self.choices, left_out=free[_is_adjacent(task, free)])

    def _objective(self, gains: np.ndarray) -> float:
        return len(self._whole.scan(gains)[0]) + self._weight * self.task.total_change(gains)

    @property
    def _weight(self) -> float:
        """Of the total change, such that the greatest is worth less than one pair."""
        return 1 / (1 + self.task.separation * int(np.count_nonzero(self.task.gains)))

    def descend(self, pairs: np.ndarray, starts: Sequence[np.ndarray]) -> None:
        """Successive LPs: each draws every pair to the end that it was nearer in the one before.

        A pair that stays between its ends weighs more and more, as in a feasibility pump.
        """
        task, model = self.task, build(self.task, self.choices)
        delta, sides = task.separation, scan.side(task.gains, pairs)
        model.drawn = pyo.Set(initialize=range(len(pairs)))
        model.down = pyo.Param(model.drawn, initialize=0.0, mutable=True)
        model.up = pyo.Param(model.drawn, initialize=0.0, mutable=True)
        model.short = pyo.Var(model.drawn, bounds=(0, delta))
        ratios = zip(sides.tolist(), cross_ratios(model, task, pairs), strict=True)
        c = [side * ratio for side, ratio in ratios]
        model.band = pyo.Constraint(model.drawn, rule=lambda m, k: c[k] + m.short[k] >= delta)
        pull = pyo.quicksum(
            model.down[k] * c[k] + model.up[k] * model.short[k] for k in model.drawn
        )
        model.total_change.set_value(pull + _TIE * model.total_change.expr)
        runner, weights = self._runner(model, self._seconds() / 2), np.ones((len(starts), len(c)))
        stop, found = (time.monotonic() + self.deadline) / 2, list(starts)
        for turn in range(_ROUNDS * len(starts)):
            k = turn % len(starts)
            at = sides * scan.log_cross_ratio(found[k], pairs)
            weights[k] += (at > scan.ROUNDING) & (at < delta - scan.ROUNDING)
            is_low = at < delta / 2
            solution = runner.resolve({"down": weights[k] * is_low, "up": weights[k] * ~is_low})
            found[k] = self.gains_of(solution)
            self.offer(found[k])
            if time.monotonic() > stop:
                break
        self.used.update(dict.fromkeys(runner.used))
        if task.having("balance"):  # the LPs relax them
            for gains in found:
                self._offer_settled(gains)

    def leave_fewest(self, pairs: np.ndarray) -> None:
        """Solve, with c signed so that it starts above 0, and U the most that it can reach:

        minimise    Σ left + weight · total change
        subject to  δ·apart ≤ c ≤ U·apart + δ·left
        """
        task, model = self.task, build(self.task, self.choices)
        delta, now = task.separation, scan.log_cross_ratio(task.gains, pairs)
        model.apart = pyo.Var(range(len(pairs)), domain=pyo.Binary)
        model.left = pyo.Var(range(len(pairs)), domain=pyo.Binary)
        model.band = pyo.ConstraintList()
        for k, (c, c0) in enumerate(
            zip(cross_ratios(model, task, pairs), now.tolist(), strict=True)
        ):
            c, most = math.copysign(1, c0) * c, abs(c0) + 2 * delta
            model.band.add(c >= delta * model.apart[k])
            model.band.add(c <= most * model.apart[k] + delta * model.left[k])
        model.total_change.set_value(
            pyo.quicksum(model.left.values()) + self._weight * model.total_change.expr
        )
        if self.best is not None:
            start_from(model, task, self.choices, self.best)
            apart = scan.is_apart(self.best, pairs, task.rga)
            left = ~apart & ~scan.is_collinear(self.best, pairs)
            for var, flags in ((model.apart, apart), (model.left, left)):
                var.set_values(dict(enumerate(flags.astype(int).tolist())))
        runner = self._runner(model, self._seconds() / 2)
        gains = self.gains_of(runner.solve())
        self.used.update(dict.fromkeys(runner.used))
        if not self.offer(gains):  # its balances were relaxed
            self._offer_settled(gains)

    def change_least(self) -> None:
        """With the same pairs left and the others at the same ends, the least total change."""
        if self.best is not None:
            self._seconds_to_build()
            self._offer_settled(self.best)

    def _offer_settled(self, gains: np.ndarray) -> None:
        with suppress(SolveError):
            task = self._whole.ignoring(self._whole.scan(gains)[0])
            exact = RepairSearch(task, None, self.deadline)
            exact.solvers = self.solvers
            if exact.settle(gains) and exact.best is not None:
                self.offer(exact.best)

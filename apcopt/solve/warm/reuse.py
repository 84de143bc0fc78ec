"""Solves a run of samples by applying the last active set to those that follow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from apcopt.solve.checking.verified import Checked
from apcopt.solve.problem import Instance
from apcopt.solve.warm.active_set import ActiveSet, Singular, Trial, guess
from apcopt.solve.warm.pivoting import follow, solved
from apcopt.solve.warm.reduction import Data, Reduction

# With more rows than this in the set, a dense factorisation is slower than a solver.
_MOST_ROWS = 500
# Beyond so many changes of the set, a solver gets there sooner. Each broken margin takes a few.
_MOST_CHANGES = 80

Ask = Callable[[int], Checked | None]  # asks the solvers about one sample


@dataclass(eq=False)
class Found:
    """Candidates, a row for each sample. They are not yet checked; NaN where there is none."""

    x: np.ndarray
    duals: np.ndarray
    working: np.ndarray
    solver: np.ndarray


class Reuse:
    def __init__(self, reduction: Reduction) -> None:
        self._reduction = reduction
        # So many samples cost about as much to try as one does.
        self._least_window = max(2, 6000 // len(reduction.kept))
        self.forget()

    def forget(self) -> None:
        self._active: ActiveSet | None = None
        self._margins = np.zeros(0)  # of the last sample that it solved
        self._solver = ""  # whose answer it descends from
        self._run = 8.0  # for how many samples a set has lately held
        self._failed_starts = 0

    @property
    def is_useful(self) -> bool:
        return self._failed_starts < 5

    def solve(self, instance: Instance, ask: Ask) -> Found:
        reduction = self._reduction
        data = reduction.reduce(instance)
        samples = len(data.bounds)
        found = Found(
            np.full((samples, reduction.columns), np.nan),
            np.zeros((samples, reduction.rows)),
            np.full(samples, -1),
            np.full(samples, "", dtype=object),
        )
        pending = np.arange(samples)
        while len(pending) and self.is_useful:
            if self._active is None:
                self._restart(data, pending[0], found, ask)
                pending = pending[1:]
            else:
                pending = self._step(self._active, data, pending, found, ask)
        found.x, found.duals = reduction.expand(instance, found.x, found.duals)
        return found

    def _step(
        self, active: ActiveSet, data: Data, pending: np.ndarray, found: Found, ask: Ask
    ) -> np.ndarray:
        """Try the set on the next few samples, then change it for the first that it fails."""
        window = pending[: int(2 * self._run) + self._least_window]
        trial = active.attempt(data.cost[window], data.bounds[window])
        good = solved(trial)
        self._keep(active, found, window[good], trial.x[good], trial.duals[good])
        if good.all():
            self._run, self._margins = max(self._run, len(window)), trial.margins[-1]
            return pending[len(window) :]

        first = int(good.argmin())
        self._run += (first - self._run) / 4
        if first:
            self._margins = trial.margins[first - 1]
        sample, one = window[first], slice(first, first + 1)
        attempt = Trial(trial.x[one], trial.duals[one], trial.margins[one], trial.pulls[one])
        if not self._follow(active, data, sample, found, attempt):
            self._restart(data, sample, found, ask)
        # Noise often takes the set back and forth, so later samples that passed are kept.
        return np.concatenate([window[~good][1:], pending[len(window) :]])

    def _follow(
        self,
        active: ActiveSet,
        data: Data,
        sample: int,
        found: Found,
        trial: Trial | None = None,
    ) -> bool:
        cost, bounds = data.cost[sample : sample + 1], data.bounds[sample : sample + 1]
        if trial is None:  # a guess from a solver's answer, which has nothing to fall back on
            trial = active.attempt(cost, bounds)
            margins, most = trial.margins[0], _MOST_CHANGES + 2 * self._reduction.columns
        elif np.count_nonzero(trial.margins < -1e-6) > _MOST_CHANGES / 4:
            return False
        else:
            margins, most = self._margins, _MOST_CHANGES
        end = follow(active, margins, cost, bounds, trial, most)
        if end is not None:
            self._active, trial = end
            self._margins = trial.margins[0]
            self._keep(self._active, found, np.array([sample]), trial.x, trial.duals)
        return end is not None

    def _restart(self, data: Data, sample: int, found: Found, ask: Ask) -> None:
        answer = ask(int(sample))
        if answer is None:
            return
        x, duals, self._solver = answer.x, answer.duals, answer.solver
        reduction = self._reduction
        try:
            active = guess(
                reduction,
                data.bounds[sample],
                x[reduction.kept_columns],
                duals[reduction.kept_rows],
            )
        except Singular:
            self._failed_starts += 1
            return
        started = len(active.rows) <= _MOST_ROWS and self._follow(active, data, sample, found)
        self._failed_starts = 0 if started else self._failed_starts + 1

    def _keep(
        self, active: ActiveSet, found: Found, samples: np.ndarray, x: np.ndarray, duals: np.ndarray
    ) -> None:
        found.x[samples] = x
        found.duals[samples[:, None], active.rows] = duals
        found.working[samples] = len(active.held) + self._reduction.eliminated
        found.solver[samples] = self._solver

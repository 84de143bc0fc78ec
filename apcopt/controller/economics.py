"""The controller decides with its own gains; the plant answers with its true ones.

The controller keeps its stated gains K, while the plant has K + E. After a move Δ the controller
sees E Δ as a disturbance and moves again, until Δ is its optimum for CVs that start E Δ further on.
That fixed point needs only the Param `value`, so many plants are solved together, on any model.
"""

from typing import Protocol

import numpy as np

from apcopt.controller.optimizer import Optima, Optimizer
from apcopt.controller.state import State
from apcopt.controller.tolerances import POSITION

# The search for the fixed point ends after so many rounds, or when a round changes the move by
# less than this share of it, plus this share of a span. The errors of the gains are far larger.
_ROUNDS, _SETTLED, _STILL = 8, 1e-2, 1e-5
_SECANT = (-3.0, 0.9)  # bounds on a secant step, which could otherwise jump across many kinks


class Loop(Protocol):
    """Finds where a controller and its plant settle. An `Optimizer` is one, for an exact model."""

    def solve(self, state: State) -> Optima:
        """For each sample."""

    def resolve(self, base: Optima, rows: np.ndarray, limits: np.ndarray) -> Optima:
        """For some rows of `base`, with other limits in effect."""


class MismatchedLoop:
    """The closed loop's steady state under plant-model mismatch.

    `errors` is [plant, CV, MV]: the true gains less the stated, in the model's units. Sample k of
    `state` runs on the plant `plants[k]`. The CVs of an answer are those of the true plant.
    """

    def __init__(
        self, optimizer: Optimizer, state: State, errors: np.ndarray, plants: np.ndarray
    ) -> None:
        self._optimizer, self._errors, self._plants = optimizer, errors, plants
        self._value, self._columns = state.columns.forward(state.value), state.columns

    def solve(self, state: State) -> Optima:
        first = self._optimizer.solve(state)
        return self._settle(first, np.arange(len(state)))

    def resolve(self, base: Optima, rows: np.ndarray, limits: np.ndarray) -> Optima:
        first = self._optimizer.resolve(base, rows, limits, value=self._value[rows])
        return self._settle(first, rows)

    def _settle(self, first: Optima, rows: np.ndarray) -> Optima:
        """By secant steps, since plain fixed-point iteration crawls on a collinear plant."""
        mv, cv, start = self._columns.mv, self._columns.cv, self._value[rows]
        scales, every = self._optimizer.scales[mv], np.arange(len(rows))

        def moves(optima: Optima, part: np.ndarray) -> np.ndarray:
            return np.nan_to_num(optima.sweep.array("mv") - start[part, mv]) / scales

        def again(part: np.ndarray) -> Optima:
            value = np.array(start[part])
            value[:, cv] += self._effect(rows[part], guess[part] * scales)
            return self._optimizer.resolve(first, part, first.limits[part], value=value)

        guess = moves(first, every)
        answer, miss = guess.copy(), guess.copy()
        part = np.flatnonzero(np.abs(guess).max(axis=1) > POSITION)
        for _ in range(_ROUNDS):
            if not len(part):
                break
            new = moves(again(part), part)
            off = new - guess[part]
            turn = off - miss[part]
            step = (off * turn).sum(axis=1) / ((turn**2).sum(axis=1) + np.finfo(float).tiny)
            guess[part] = new - np.clip(step, *_SECANT)[:, None] * (new - answer[part])
            answer[part], miss[part] = new, off
            part = part[np.abs(off).max(axis=1) > _SETTLED * np.abs(new).max(axis=1) + _STILL]
        return again(every)

    def _effect(self, rows: np.ndarray, moves: np.ndarray) -> np.ndarray:
        found, plants = np.zeros((len(rows), self._errors.shape[1])), self._plants[rows]
        for k in np.unique(plants):
            found[plants == k] = moves[plants == k] @ self._errors[k].T
        return found

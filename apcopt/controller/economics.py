"""The controller decides with its own gains; the plant answers with its true ones.

The controller keeps its stated gains K, while the plant has K + E. After a move Δ the controller
sees E Δ as a disturbance and moves again, until Δ is its optimum for CVs that start E Δ further on.
That fixed point needs only the Param `value`, so many plants are solved together, on any model.

It is found by Newton's method: plain iteration crawls, or diverges, on a collinear plant. The
Jacobian comes from the limits that the last optimum held. It only proposes the next trial, and
each answer is an optimum of the model itself.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from apcopt.controller.optimizer import Optima, Optimizer
from apcopt.controller.state import State, rows_of
from apcopt.controller.tolerances import POSITION

# The search for the fixed point ends after so many rounds, or when a round changes the move by
# less than this share of it, plus this share of a span. The errors of the gains are far larger.
_ROUNDS, _SETTLED, _STILL = 6, 1e-2, 1e-5
_SECANT_ROUNDS, _SECANT = 8, (-3.0, 0.9)  # an unbounded step could jump across many kinks
_AT = 1e-6  # of a span: a variable this near a limit is held there
# In the controller's local response, the weights of a setpoint and of a move, beside 1 for a limit.
_PULL, _RIDGE = 1e-5, 1e-11
_MOST_CELLS = 2**20  # of the plants' gain matrices that are worked on at once


class Loop(Protocol):
    """Finds where a controller and its plant settle. An `Optimizer` is one, for an exact model."""

    def solve(self, state: State) -> Optima:
        """For each sample."""

    def resolve(self, base: Optima, rows: np.ndarray, limits: np.ndarray) -> Optima:
        """For some rows of `base`, with other limits in effect."""


def marginal_costs(optimizer: Optimizer, state: State, at: np.ndarray) -> np.ndarray:
    """[sample, variable]: the money per hour for each of the model's units, `at` these values."""
    if state.true_cost is not None:
        return np.broadcast_to(state.true_cost, at.shape)
    columns, table = state.columns, optimizer.inner
    costs = np.tile(table.cost.to_numpy(float), (len(at), 1))
    if state.cost is not None:
        costs[:, columns.costed] = state.cost
    pulls = 2 * table.weight.to_numpy(float) ** 2 * (at - _setpoints(state))
    costs += np.nan_to_num(pulls)
    costs[:, columns.cv] *= state.active[:, columns.cv]
    return costs


def _setpoints(state: State) -> np.ndarray:
    """[sample, variable], in the model's units; NaN where there is none."""
    found = np.full(state.value.shape, np.nan)
    found[:, state.columns.aimed] = state.setpoint
    return state.columns.forward(found)


class MismatchedLoop:
    """The closed loop's steady state under plant-model mismatch.

    `gains` are the stated ones, and `errors` [plant, CV, MV] the true less those, in the model's
    units. Sample k of `state` runs on `plants[k]`. The CVs of an answer are the true plant's.
    `restless` marks the rows of the last answer for which no steady state was found: there the
    loop would cycle, and the answer is the optimum from halfway. Newton's method can also cycle
    between active sets where there is a steady state; with `persist`, secant steps then go on.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        state: State,
        gains: np.ndarray,
        errors: np.ndarray,
        plants: np.ndarray,
        persist: bool = False,
    ) -> None:
        self._persist = persist
        self._optimizer, self._state, self._plants = optimizer, state, plants
        self._columns = columns = state.columns
        self._scale = scale = optimizer.scales[columns.low]
        self._value, self._aims = columns.forward(state.value), _setpoints(state)
        units = scale[columns.cv, None] / scale[columns.mv]  # all matrices are in scales
        self._errors = errors / units
        self._stated = np.vstack([np.eye(columns.mvs), gains / units])
        pulls = (optimizer.inner.weight.to_numpy(float) * scale) ** 2
        self._pulls = _PULL * pulls / (pulls.max() or 1.0)
        self.restless = np.zeros(0, bool)

    def solve(self, state: State) -> Optima:
        first = self._optimizer.solve(state)
        return self._settle(first, np.arange(len(state)))

    def resolve(self, base: Optima, rows: np.ndarray, limits: np.ndarray) -> Optima:
        first = self._optimizer.resolve(base, rows, limits, value=self._value[rows])
        return self._settle(first, rows)

    def gradients(self, settled: Optima) -> tuple[np.ndarray, np.ndarray]:
        """How the money of an answer to `solve` depends on the gains, while its limits stay held.

        The derivative by the gain of a CV to an MV is the product of the two arrays: the worth of
        a disturbance [sample, CV], by the adjoint equation, and the move [sample, MV].
        """
        cv, rows = self._columns.cv, np.arange(len(self._value))
        at = self._positions(settled, rows)
        costs = marginal_costs(self._optimizer, self._state, at) * self._scale
        worth, weights = costs[:, cv].copy(), self._weights(settled, rows)
        for part, errors, system in self._systems(rows, weights):
            by_mv = costs[part] @ self._stated + (costs[part, None, cv] @ errors)[:, 0]
            adjoint = np.linalg.solve(system.swapaxes(1, 2), by_mv[..., None])[..., 0]
            worth[part] -= weights[part, cv] * (adjoint @ self._stated[cv].T)
        return worth / self._scale[cv], (at - self._value)[:, self._columns.mv]

    def _settle(self, first: Optima, rows: np.ndarray) -> Optima:
        mv, cv, every = self._columns.mv, self._columns.cv, np.arange(len(rows))
        start, scale = self._value[rows], self._scale
        least, most = (
            (first.limits[:, side][:, mv] - start[:, mv]) / scale[mv]
            for side in (self._columns.low, self._columns.high)
        )

        def again(part: np.ndarray) -> Optima:
            value = np.array(start[part])
            value[:, cv] += self._effect(rows[part], guess[part]) * scale[cv]
            return self._optimizer.resolve(first, part, first.limits[part], value=value)

        guess, last = np.zeros((2, len(rows), self._columns.mvs))
        part, optima = every, first
        for turn in range(_ROUNDS + 1):
            answer = (self._positions(optima, rows[part]) - start[part])[:, mv] / scale[mv]
            miss = answer - guess[part]
            near = _SETTLED * np.abs(answer).max(axis=1) + _STILL if turn else POSITION
            off = np.abs(miss).max(axis=1) > near
            weights, part = self._weights(optima, rows[part])[off], part[off]
            if turn == _ROUNDS or not len(part):
                break
            trial = answer[off] + self._correction(rows[part], weights, miss[off])
            last[part], guess[part] = guess[part], trial.clip(least[part], most[part])
            optima = again(part)
        guess[part] = (guess[part] + last[part]) / 2
        if self._persist and len(part):

            def moves(some: np.ndarray) -> np.ndarray:
                return (self._positions(again(some), rows[some]) - start[some])[:, mv] / scale[mv]

            part = _secant_steps(moves, guess, part)
        self.restless = np.isin(every, part)
        return again(every) if turn else first

    def _positions(self, optima: Optima, rows: np.ndarray) -> np.ndarray:
        """[row, variable]. A sample with no answer stays where it is."""
        at = self._optimizer.inner_positions(optima)[:, self._columns.low]
        return np.where(np.isnan(at), self._value[rows], at)

    def _weights(self, optima: Optima, rows: np.ndarray) -> np.ndarray:
        """[row, variable]: how firmly the controller would hold each against a disturbance."""
        columns, mv, table = self._columns, self._columns.mv, self._optimizer.limits
        at, near = self._positions(optima, rows), _AT * self._scale
        zones = optima.limits - (table.sign * table.soft).to_numpy()
        held = np.abs(at - self._aims[rows]) <= near if columns.ranked else np.zeros(at.shape, bool)
        for side in (columns.low, columns.high):
            held |= np.abs(at - zones[:, side]) <= near
            held[:, mv] |= (np.abs(at - optima.limits[:, side]) <= near)[:, mv]
        # One that stays still is out of service, wound up, or not worth its move cost.
        held[:, mv] |= (np.abs(at - self._value[rows]) <= POSITION * self._scale)[:, mv]
        return np.where(held, 1.0, self._pulls * self._state.active[rows])

    def _systems(
        self, rows: np.ndarray, weights: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For parts of the rows: E, and the matrix Aᵀ W (A + E) of the loop's local response,
        where A is the stated gains of all variables and W the weights."""
        size, ridge = _MOST_CELLS // self._stated.size + 1, _RIDGE * np.eye(self._columns.mvs)
        for part in (slice(k, k + size) for k in range(0, len(rows), size)):
            errors = rows_of(self._errors, self._plants[rows[part]])
            weighed = self._stated.T * weights[part, None]
            system = weighed @ self._stated + weighed[:, :, self._columns.cv] @ errors
            yield part, errors, system + ridge

    def _correction(self, rows: np.ndarray, weights: np.ndarray, miss: np.ndarray) -> np.ndarray:
        """Newton's step from the controller's answer, which `miss`ed the move that it was given."""
        cv, found = self._columns.cv, np.empty_like(miss)
        push = (self._effect(rows, miss) * weights[:, cv]) @ self._stated[cv]
        for part, _, system in self._systems(rows, weights):
            found[part] = -np.linalg.solve(system, push[part, :, None])[..., 0]
        return found

    def _effect(self, rows: np.ndarray, moves: np.ndarray) -> np.ndarray:
        found, plants = np.zeros((len(rows), self._errors.shape[1])), self._plants[rows]
        for k in np.unique(plants):
            found[plants == k] = moves[plants == k] @ self._errors[k].T
        return found


def _secant_steps(
    moves: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, part: np.ndarray
) -> np.ndarray:
    """Search from no move for the fixed point of some rows of `guess`, which `moves` reads.
    Gives the rows that did not settle; they keep the guess that they had."""
    before, answer, miss = guess.copy(), np.zeros_like(guess), np.zeros_like(guess)
    guess[part] = 0.0
    guess[part] = answer[part] = miss[part] = moves(part)
    for _ in range(_SECANT_ROUNDS):
        if not len(part):
            break
        new = moves(part)
        off = new - guess[part]
        turn = off - miss[part]
        step = (off * turn).sum(axis=1) / ((turn**2).sum(axis=1) + np.finfo(float).tiny)
        guess[part] = new - np.clip(step, *_SECANT)[:, None] * (new - answer[part])
        answer[part], miss[part] = new, off
        part = part[np.abs(off).max(axis=1) > _SETTLED * np.abs(new).max(axis=1) + _STILL]
    guess[part] = before[part]
    return part

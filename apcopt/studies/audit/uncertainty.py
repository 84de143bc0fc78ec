"""How sure the money is: the audit again, on a part of the samples, with gains drawn at random.

The controller keeps its stated gains K, while the plant has K + E. After a move Δ the controller
sees E Δ as a disturbance and moves again, until Δ is its optimum for CVs that start E Δ further on.
That fixed point needs only the Param `value`, so all draws are solved together, on any model.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd

from apcopt.controller.optimizer import Optima, Optimizer
from apcopt.controller.state import Readings
from apcopt.solve import parallel
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.releases import Releases

_QUICK, _SLOW = (80, 12), (20, 3)  # draws and samples; each slow one is some calls of a solver
_ROUNDS, _SETTLED = 8, 1e-2  # of the search for the fixed point; a share of the move
_JOINT, _JOINT_ECONOMIC = -1, -2  # their rows, beside those of the limits


class Spread:
    """What to add to a loss for its 5% and its 95% point. Without `shifts`, NaN."""

    def __init__(self, shifts: pd.DataFrame | None = None) -> None:
        self._shifts = (
            pd.DataFrame(columns=["low", "high"], dtype=float) if shifts is None else shifts
        )

    def around(self, losses: pd.Series) -> pd.DataFrame:
        """`loss_low` and `loss_high`, for losses by limit."""
        return self._shifts.reindex(losses.index).add(losses, axis=0).add_prefix("loss_")

    @property
    def joint(self) -> np.ndarray:
        """[(loss, economic loss), (low, high)]"""
        return self._shifts.reindex([_JOINT, _JOINT_ECONOMIC]).to_numpy()


def _effort(model: AuditModel) -> tuple[int, int]:
    return _QUICK if model.optimizer.runner.kind in ("lp", "qp") else _SLOW


def choose(
    model: AuditModel, clamps: pd.DataFrame, hours: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Samples spread over the time with `clamps`, the hours that each stands for, and the hours
    of each limit's clamps. A short clamp gets a denser share, and each at least one sample."""
    sample, limit = clamps["sample"].to_numpy(), clamps.limit.to_numpy()
    lengths = np.bincount(limit, hours[sample])
    density = np.bincount(sample, 1 / lengths[limit], len(hours)) / max(
        int(np.count_nonzero(lengths)), 1
    )
    rows, count = np.flatnonzero(density), _effort(model)[1]
    if len(rows) <= count:
        return rows, hours[rows], lengths
    density[rows] += 1 / hours[rows].sum()
    edges = np.cumsum(density * hours)
    picks = edges.searchsorted((np.arange(count) + 0.5) / count * edges[-1])
    weights = np.bincount(picks, edges[-1] / count / density[picks], len(hours))
    for missed in np.setdiff1d(limit, limit[weights[sample] > 0]):
        own = sample[limit == missed]
        weights[own[len(own) // 2]] += lengths[missed] / len(own)
    weights *= hours[rows].sum() / weights.sum()
    return np.flatnonzero(weights), weights[weights > 0], lengths


def spread(
    model: AuditModel, readings: Readings, hours: np.ndarray, lengths: np.ndarray, seed: int
) -> Spread:
    """The samples stand for so many `hours`, and the limits were clamped for these `lengths`."""
    rows = [*range(len(model.limits)), _JOINT_ECONOMIC, _JOINT]
    if not len(readings):
        return Spread(pd.DataFrame(0.0, rows, ["low", "high"]))
    gains, most = model.plant.transformed.mv_gains.to_numpy(), model.plant.gain_error or 0.0
    draws = _effort(model)[0]
    errors = np.random.default_rng(seed).uniform(-most, most, (draws // 2, *gains.shape)) * gains
    errors = np.concatenate([errors, -errors])  # mirror images steady the two ends
    nominal = Releases(model, readings)
    clamped = np.column_stack([nominal.clamped, np.ones((len(readings), 2), dtype=bool)])
    stated, totals = _losses(nominal), np.zeros(len(rows))
    totals[: len(lengths)], totals[-2:] = lengths, hours.sum()

    draw, sample = np.divmod(np.arange(draws * len(readings)), len(readings))
    sums, weights = np.zeros((2, draws, len(rows)))
    for part in parallel.split(len(draw), model.optimizer.runner.width):
        some, real = readings.take(sample[part]), copy.copy(model)
        real.optimizer = _Feedback(model.optimizer, some, errors, draw[part])  # type: ignore[assignment]
        change = _losses(Releases(real, some)) - stated[sample[part]]
        weight = hours[sample[part], None] * (clamped[sample[part]] & ~np.isnan(change))
        np.add.at(sums, draw[part], weight * np.nan_to_num(change))
        np.add.at(weights, draw[part], weight)
    shifts = totals * np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0)
    ends = np.quantile(shifts, [0.05, 0.95], axis=0, method="weibull")
    return Spread(pd.DataFrame(ends.T, rows, ["low", "high"]))


def _losses(releases: Releases) -> np.ndarray:
    """[sample, (each limit, joint economic, joint)]; NaN for a sample with no answer."""
    limit, sample, gains = releases.alone()
    losses = np.zeros(releases.clamped.shape)
    losses[sample, limit] = gains[:, -2]
    losses = np.column_stack([losses, releases.jointly()[:, [-1, -2]]])
    losses[list(releases.errors)] = np.nan
    return losses


class _Feedback:
    """An `Optimizer` whose answers are where the loop settles, on a plant with other gains."""

    def __init__(
        self, optimizer: Optimizer, readings: Readings, errors: np.ndarray, draw: np.ndarray
    ) -> None:
        self._optimizer, self._errors, self._draw = optimizer, errors, draw
        self._value, self._mvs = readings.columns.forward(readings.value), readings.columns.mvs

    def __getattr__(self, name: str) -> Any:
        return getattr(self._optimizer, name)

    def solve(self, readings: Readings) -> Optima:
        first = self._optimizer.solve(readings)
        return self._settle(first, np.arange(len(readings)), first.limits, self._value)

    def resolve(self, base: Optima, rows: np.ndarray, limits: np.ndarray) -> Optima:
        first = self._optimizer.resolve(base, rows, limits, value=self._value[rows])
        return self._settle(first, rows, limits, self._value[rows])

    def _settle(
        self, first: Optima, rows: np.ndarray, limits: np.ndarray, start: np.ndarray
    ) -> Optima:
        """By secant steps, since plain ones crawl on a collinear plant."""
        scales, every = self._optimizer.scales[: self._mvs], np.arange(len(rows))

        def moves(optima: Optima, part: np.ndarray) -> np.ndarray:
            return np.nan_to_num(optima.sweep.array("mv") - start[part, : self._mvs]) / scales

        def again(part: np.ndarray) -> Optima:
            value = np.array(start[part])
            value[:, self._mvs :] += self._effect(rows[part], guess[part] * scales)
            return self._optimizer.resolve(first, part, limits[part], value=value)

        guess = moves(first, every)
        answer, miss, part = (
            guess.copy(),
            guess.copy(),
            np.flatnonzero(np.abs(guess).max(axis=1) > 1e-9),
        )
        for _ in range(_ROUNDS):
            if not len(part):
                break
            new = moves(again(part), part)
            off = new - guess[part]
            turn = off - miss[part]
            step = (off * turn).sum(axis=1) / ((turn**2).sum(axis=1) + 1e-300)
            guess[part] = new - np.clip(step, -3, 0.9)[:, None] * (new - answer[part])
            answer[part], miss[part] = new, off
            part = part[np.abs(off).max(axis=1) > _SETTLED * np.abs(new).max(axis=1) + 1e-5]
        return again(every)

    def _effect(self, rows: np.ndarray, moves: np.ndarray) -> np.ndarray:
        found, draw = np.zeros((len(rows), self._errors.shape[1])), self._draw[rows]
        for k in np.unique(draw):
            found[draw == k] = moves[draw == k] @ self._errors[k].T
        return found

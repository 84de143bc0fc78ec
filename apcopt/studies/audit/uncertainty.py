"""How sure the money is: the audit again, on a part of the samples, with gains drawn at random."""

import numpy as np
import pandas as pd

from apcopt.controller.economics import MismatchedLoop
from apcopt.controller.state import State
from apcopt.solve import parallel
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.releases import Releases

_QUICK, _SLOW = (80, 12), (20, 3)  # draws and samples; each slow one is some calls of a solver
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
    model: AuditModel, state: State, hours: np.ndarray, lengths: np.ndarray, seed: int
) -> Spread:
    """The samples stand for so many `hours`, and the limits were clamped for these `lengths`."""
    rows = [*range(len(model.limits)), _JOINT_ECONOMIC, _JOINT]
    if not len(state):
        return Spread(pd.DataFrame(0.0, rows, ["low", "high"]))
    gains, shares = model.plant.transformed.mv_gains.to_numpy(), model.plant.gain_errors
    most = 0.0 if shares is None else shares.to_numpy()[:, state.columns.mv]
    draws = _effort(model)[0]
    errors = np.random.default_rng(seed).uniform(-most, most, (draws // 2, *gains.shape)) * gains
    errors = np.concatenate([errors, -errors])  # mirror images steady the two ends
    nominal = Releases(model, state)
    clamped = np.column_stack([nominal.clamped, np.ones((len(state), 2), dtype=bool)])
    stated, totals = _losses(nominal), np.zeros(len(rows))
    totals[: len(lengths)], totals[-2:] = lengths, hours.sum()

    draw, sample = np.divmod(np.arange(draws * len(state)), len(state))
    sums, weights = np.zeros((2, draws, len(rows)))
    for part in parallel.split(len(draw), model.optimizer.runner.width):
        some = state.take(sample[part])
        loop = MismatchedLoop(model.optimizer, some, gains, errors, draw[part], persist=True)
        change = _losses(Releases(model, some, loop=loop)) - stated[sample[part]]
        weight = hours[sample[part], None] * (clamped[sample[part]] & ~np.isnan(change))
        np.add.at(sums, draw[part], weight * np.nan_to_num(change))
        np.add.at(weights, draw[part], weight)
    shifts = totals * np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0)
    ends = np.quantile(shifts, [0.05, 0.95], axis=0, method="weibull")
    return Spread(pd.DataFrame(ends.T, rows, ["low", "high"]))


def _losses(releases: Releases) -> np.ndarray:
    """[sample, (each limit, joint economic, joint)]; NaN for a sample with no answer."""
    limit, sample, alone = releases.alone()
    losses, joint = np.zeros(releases.clamped.shape), releases.jointly()
    losses[sample, limit] = alone.cost
    losses = np.column_stack([losses, joint.economics, joint.cost])
    losses[list(releases.errors)] = np.nan
    return losses

"""The losses on the learnt plant: the controller keeps its gains, and the plant has its own.

A loss is summed from a stratified sample of its hours, with the model's loss, which is known for
all of them, as a control variate. Its range is the posterior's, by the delta method.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apcopt.controller.economics import MismatchedLoop
from apcopt.controller.estimation.experiments import affordable
from apcopt.controller.estimation.limit_moves import LearntGains
from apcopt.controller.samples import Samples
from apcopt.studies.audit.model import AuditModel

JOINT = -1  # in place of a limit: all that are tightened
ENDS = ["loss", "low", "high"]  # a measured loss, and the ends of its range
Z90 = 1.645  # standard deviations to the 5% and the 95% point
_MOST_PICKS = 60  # of one loss; more would change it by far less than its range
_SOLVES_PER_PICK = 3  # as `affordable` counts them: most of the six or so are warm
_DRAWS = 200  # of the gains; they need no solve
# What the posterior cannot know, such as a plant that is not linear or not yet settled, as shares
# of the correction and of the loss. They are fitted to seeds 1 to 40 of `benchmarks.money`.
_DOUBT_OF_CORRECTION, _DOUBT_OF_LOSS = 0.05, 0.03


@dataclass(frozen=True, eq=False)
class Loss:
    """A sum of one release's rates: at these `rows` of the history, the model's `rates`, each of
    which counts for so many `hours`. `claim` is its share of the work, beside the other losses."""

    limit: int
    rows: np.ndarray
    rates: np.ndarray
    hours: np.ndarray
    claim: float

    def picks(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Places that span the rates evenly, and the hours that each stands for."""
        if len(self.rows) <= count:
            return np.arange(len(self.rows)), self.hours
        order = np.argsort(self.rates.astype(np.float32), kind="stable")
        edges = np.cumsum(self.hours[order])
        places = order[edges.searchsorted((np.arange(count) + 0.5) / count * edges[-1])]
        return places, np.full(count, edges[-1] / count)


def measure(
    model: AuditModel, samples: Samples, learnt: LearntGains, losses: Mapping[Hashable, Loss]
) -> pd.DataFrame:
    """A row for each of `losses`: its `ENDS`. Where the bound on the work does
    not reach to all of them, those with the least claim are NaN."""
    claims = np.array([loss.claim * bool(len(loss.rows)) for loss in losses.values()])
    counts = _shared(affordable(model.optimizer) // _SOLVES_PER_PICK, claims)
    picks = [
        loss.picks(count) if count else None
        for loss, count in zip(losses.values(), counts, strict=True)
    ]
    chosen = [(loss, *pick) for loss, pick in zip(losses.values(), picks, strict=True) if pick]
    found = np.array([[np.nan if len(loss.rows) else 0.0] * 3 for loss in losses.values()])
    if chosen:
        rows = np.concatenate([loss.rows[places] for loss, places, _ in chosen])
        limits = np.concatenate([np.full(len(places), loss.limit) for loss, places, _ in chosen])
        rates, worth, moves, restless = _released(model, samples, learnt, rows, limits)
        draws = (
            learnt.draws(_DRAWS if learnt.errors.size < 1000 else _DRAWS // 5, 0) - learnt.errors
        )
        ends = np.cumsum([len(places) for _, places, _ in chosen])
        for k, end, (loss, places, hours) in zip(np.flatnonzero(counts), ends, chosen, strict=True):
            own = slice(end - len(places), end)
            gradient = np.einsum(
                "r,src,srm->cm", hours, worth[:, own], moves[:, own], optimize=True
            )
            spread = np.std(draws.reshape(len(draws), -1) @ gradient.ravel())
            found[k] = _summed(loss, places, hours, rates[own], restless[own], spread)
    return pd.DataFrame(found, list(losses), ENDS)


def _shared(total: int, claims: np.ndarray) -> np.ndarray:
    """One each for as many as `total` allows, and the rest in proportion to the claims."""
    counts = np.zeros(len(claims), int)
    counts[np.argsort(-claims, kind="stable")[: max(total, 2)]] = 1
    counts[claims == 0] = 0
    more = max(total - counts.sum(), 0) * claims / (claims.sum() or 1.0)
    return np.minimum(counts + more.astype(int), _MOST_PICKS)


def _released(
    model: AuditModel, samples: Samples, learnt: LearntGains, rows: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For each row, what the release of its limit gains per hour; the two factors of the gradient
    of that, before and after the release; and whether either would never settle."""
    optimizer, count = model.optimizer, len(rows)
    state = model.settled(samples.state(rows))
    own = np.arange(len(model.limits)) == limits[:, None]
    which = np.where(limits[:, None] == JOINT, model.tightening(state)[0], own)
    settings = np.stack([state.limits, np.where(which, model.ideals(state), state.limits)], axis=1)
    both = replace(state.take(np.arange(count).repeat(2)), limits=settings.reshape(2 * count, -1))
    loop = MismatchedLoop(
        optimizer, both, learnt.stated.to_numpy(), learnt.errors[None], np.zeros(2 * count, int)
    )
    settled = loop.solve(both)
    money = optimizer.outcome(settled).economics.reshape(count, 2)
    worth, moves = (x.reshape(count, 2, -1).swapaxes(0, 1) for x in loop.gradients(settled))
    restless = loop.restless[::2] | loop.restless[1::2]
    return money[:, 0] - money[:, 1], worth * [[[1]], [[-1]]], moves, restless


def _summed(
    loss: Loss,
    places: np.ndarray,
    hours: np.ndarray,
    rates: np.ndarray,
    restless: np.ndarray,
    spread: float,
) -> list[float]:
    """The measured loss, and the ends of its range. `spread` is its posterior deviation."""
    solved = ~np.isnan(rates)
    if not solved.any():
        return [np.nan] * 3
    stated, whole, total = loss.rates[places][solved], loss.rates @ loss.hours, loss.hours.sum()
    rates, shares = rates[solved], hours[solved] / hours[solved].sum()
    # The ratio of the two means is the control variate's slope, where it is of a sensible size.
    slope = np.clip(shares @ rates / (shares @ stated or np.inf), 0, 1)
    left = rates - slope * stated
    measured = slope * whole + total * shares @ left
    sampling = total * np.std(left) * np.sqrt(max(1 / len(left) - 1 / len(loss.rows), 0))
    cycling = total * shares @ (np.abs(rates - stated) * restless[solved]) / 2
    doubt = _DOUBT_OF_CORRECTION * (measured - whole), _DOUBT_OF_LOSS * measured
    half = float(np.linalg.norm([Z90 * spread, Z90 * sampling, cycling, *doubt]))
    return [measured, measured - half, measured + half]

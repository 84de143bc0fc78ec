"""Tunes the PI scheme for a network as an engineer would: by trying it on the plant."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from apcopt.plant.network import Network
from apcopt.studies.inventory.bidirectional import BidirectionalControl
from apcopt.studies.inventory.closed_loop import simulate
from apcopt.studies.inventory.tuning import ROUNDING

_SLOWNESS = (1.0, 3.0, 9.0, 27.0)  # times SIMC's tight response time
_ROUNDS = 5
_MOST_BACKOFF = 0.5  # where the two setpoints of a tank meet


@dataclass(frozen=True, eq=False)
class Trial:
    """One PI tuning, and how it did on the scenario."""

    backoff: np.ndarray
    slowness: float
    swinging: bool
    breach: float  # of the level limits, as shares of their ranges, summed over the steps
    shortfall: float
    revenue: float
    movement: float


def tuned_pi(network: Network, seed: int) -> BidirectionalControl:
    """The best of the trials on this scenario. A `response_time` is the user's own tuning."""
    if network.controller.response_time:
        return BidirectionalControl(network)
    trials: list[Trial] = []
    for slowness in _SLOWNESS:
        trials += _trials(network, slowness, seed)
        best = _best(trials)
        if best.slowness < slowness and not best.swinging:  # slower did not help
            break
    return BidirectionalControl(network, best.backoff, best.slowness)


def _best(trials: list[Trial]) -> Trial:
    """A loop must settle. Then come level limits, minimum flows and revenue, in that order.

    Of trials that are as good in those, the first is taken, unless another halves the movement.
    """
    for field, sign, share in (
        ("swinging", 1, 0),
        ("breach", 1, 0.02),
        ("shortfall", 1, 0.02),
        ("revenue", -1, 0.002),
        ("movement", 1, 1.0),
    ):
        best = min(sign * getattr(trial, field) for trial in trials)
        trials = [t for t in trials if sign * getattr(t, field) <= best + share * abs(best)]
    return trials[0]


def _trials(network: Network, slowness: float, seed: int) -> Iterator[Trial]:
    """Run the scenario, move each setpoint in by as much as its level overshot, and run again."""
    tanks, backoff = network.tanks, None
    low, high = tanks.low.to_numpy(), tanks.high.to_numpy()
    for _ in range(_ROUNDS):
        controller = BidirectionalControl(network, backoff, slowness)
        run, backoff = simulate(network, controller, seed), controller.backoff
        scores, levels = run.scores(), run.levels.to_numpy()
        # What spills would have raised the level.
        spilled = run.spills.to_numpy() * network.step / tanks.area.to_numpy()
        levels = levels + np.vstack([np.zeros(len(tanks)), spilled])
        beyond = np.array([levels - high, low - levels]) / (high - low)
        beyond[beyond < ROUNDING] = 0
        figures = (scores[name] for name in ("shortfall", "revenue", "movement"))
        yield Trial(backoff, slowness, bool(run.swinging()), float(beyond.sum()), *figures)
        # A level that starts outside is no overshoot until it has been inside.
        overshoot = (beyond * np.maximum.accumulate(beyond == 0, axis=1)).max(axis=1)
        further = np.minimum(backoff + 1.05 * overshoot + 0.002 * (overshoot > 0), _MOST_BACKOFF)
        if (further == backoff).all():
            return
        backoff = further

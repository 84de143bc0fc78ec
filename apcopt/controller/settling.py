"""What past moves of the MVs and DVs have yet to bring to the CVs.

A step response is taken as straight between some knots. The effect that has arrived is then a
weighted sum of each input's means between those knots in the past. That needs no regular clock,
and never looks ahead.
"""

import numpy as np

from apcopt.plant.history import History
from apcopt.plant.plant import Plant

_KNOTS = 24
_FINE = 600  # points at which the responses are looked at, to place the knots
_FLAT = 1e-9  # keeps the knots apart where no response changes
_INSTANT = 1e-4  # of the settling time: shorter than any scan


class Settling:
    """In the model's units. Before its first reading an input is taken to have been still."""

    def __init__(self, plant: Plant, history: History) -> None:
        gains = plant.transformed.gains
        self.gains = gains.to_numpy()
        self._lags, shares = _knots(plant, self.gains != 0)
        self._arrivals = np.diff(shares, axis=0)  # [window, CV, input]
        logged = {name: found for name, found in history.inputs.items() if len(found[0]) > 1}
        period = min((np.median(np.diff(minutes)) for minutes, _ in logged.values()), default=0.0)
        self._inputs = {}
        for place, name in enumerate(gains.columns):
            if name in logged and self.gains[:, place].any():
                minutes, values = logged[name]
                values = (
                    plant.transforms[name].forward(values) if name in plant.transforms else values
                )
                self._inputs[place] = _Input(minutes, values, period)

    def pending(self, minutes: np.ndarray) -> np.ndarray:
        """[sample, CV]: how far each CV has yet to go."""
        found = np.zeros((len(minutes), len(self.gains)))
        for place, signal in self._inputs.items():
            weights = self._arrivals[:, :, place] * self.gains[:, place]
            found += signal.moves(minutes, self._lags) @ weights
        return found

    def pending_by_input(self, minutes: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """[block, CV, input], for a gain of 1: means over the blocks that begin at `starts`."""
        found = np.zeros((len(starts), *self.gains.shape))
        sizes = np.diff(starts, append=len(minutes))[:, None]
        for place, signal in self._inputs.items():
            moves = np.add.reduceat(signal.moves(minutes, self._lags), starts) / sizes
            found[:, :, place] = moves @ self._arrivals[:, :, place]
        return found


class _Input:
    """One MV or DV, as steps."""

    def __init__(self, minutes: np.ndarray, values: np.ndarray, period: float) -> None:
        # A move came at some time between its reading and the scan before.
        self._times = minutes - np.minimum(np.diff(minutes, prepend=minutes[0]), period) / 2
        self._read, self._values = minutes, values - values[0]
        self._areas = np.append(0, np.cumsum(self._values[:-1] * np.diff(self._times)))

    def moves(self, minutes: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """[sample, window]: the value now, less its mean in that window of the past."""
        last = np.maximum(self._read.searchsorted(minutes, side="right") - 1, 0)
        now, since = self._values[last], self._times[last]
        moments = minutes - lags[:, None]
        before = np.minimum(moments, since)
        areas = np.interp(before, self._times, self._areas) + now * (moments - before)
        return (now - (areas[:-1] - areas[1:]) / np.diff(lags)[:, None]).T


def _knots(plant: Plant, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lags in minutes, closer where the responses change faster, and the shares at them."""
    assert plant.dynamics is not None
    settling = max(plant.dynamics.settling, 1.0)
    fine = settling * np.linspace(0, 1, _FINE) ** 2
    change = np.abs(np.diff(plant.dynamics.shares(fine)[:, used], axis=0))
    change = np.sqrt(change.mean(axis=1) * np.diff(fine)) if used.any() else np.diff(fine)
    travelled = np.append(0, np.cumsum(change + _FLAT))
    inner = np.interp(np.linspace(0, travelled[-1], _KNOTS)[1:], travelled, fine)
    # The first window is a moment long: it holds what arrives at once.
    lags = np.unique([0, _INSTANT * settling, *inner])
    shares = plant.dynamics.shares(lags)
    shares[0], shares[-1] = 0.0, 1.0
    return lags, shares

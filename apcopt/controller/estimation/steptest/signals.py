"""The signals of a plant test, in the units in which the plant is linear, without bad readings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage

from apcopt.errors import listing, notice, warn
from apcopt.plant.history import SWITCH, History
from apcopt.plant.plant import Plant

_WINDOW = 21  # samples of the running median; a spike lasts under half as long
_RARE = 0.01  # of the readings: more spikes than this are the way that the signal moves
_OUTLIER = 8.0  # robust deviations from the running median of a fit's residuals
# A CV is frozen while it stands still for this many samples, and this many times as long as usual.
_FROZEN_SAMPLES, _FROZEN_TIMES = 30, 10
_SUDDEN = 0.3  # of its usual change from sample to sample, until the moment that it froze
_MOSTLY = 0.5  # of the samples: an MV that is bad for longer is left out, and not the samples


@dataclass(frozen=True, eq=False)
class Signals:
    """Test data. Inputs hold each value until the next; outputs are NaN where they are unusable."""

    minutes: np.ndarray  # of the outputs
    inputs: Mapping[str, tuple[np.ndarray, np.ndarray]]  # (minutes, values) of each MV and DV
    outputs: pd.DataFrame  # a column for each CV
    known: np.ndarray  # for each sample, whether all the inputs and some CV were read
    ramps: frozenset[str] = frozenset()
    expected: float = 0.0  # minutes that the plant's stated dynamics take to settle

    @property
    def names(self) -> list[str]:
        """The variables that were read."""
        return [*self.inputs, *self.outputs]

    def held(self, name: str) -> np.ndarray:
        """An input's value at each sample."""
        times, values = self.inputs[name]
        return values[np.maximum(np.searchsorted(times, self.minutes, side="right") - 1, 0)]


def signals_of(history: History, plant: Plant, read_after: float = 0.0) -> Signals:
    """`read_after` is how many minutes after the time of its row each CV was read."""
    if SWITCH in history.columns and (share := history.columns[SWITCH].mean()) > 0:
        warn(
            f"The controller was on for {share:.0%} of the data. Moves that answer a disturbance "
            "bias the gains, and the standard errors do not show it. Prefer a test with it off."
        )
    known, inputs = np.ones(len(history), dtype=bool), {}
    for name in plant.gains.columns:
        good = _good(history, name)
        if good.mean() >= _MOSTLY:
            readings = history.minutes[good], history.columns[name, "value"][good]
            times, values = history.inputs.get(name, readings)
            kept = ~_spikes(name, values)
            inputs[name] = times[kept], _linear(plant, name, values[kept])
            known &= good
    outputs = {}
    for name, active in plant.cvs.active.items():
        if (good := _good(history, name)).any():
            values = history.columns[name, "value"]
            # A history repeats the last good reading of a CV that is out of service.
            in_service = history.columns.get((name, "active"), active) != 0
            good &= in_service | (np.diff(values, prepend=np.nan) != 0)
            good[good] = ~_spikes(name, values[good])
            good &= known & ~_frozen(name, values, good)
            outputs[name] = np.where(good, _linear(plant, name, values), np.nan)
    table = pd.DataFrame(outputs, range(len(history)))
    known &= table.notna().any(axis=1).to_numpy()
    ramps = frozenset(plant.cvs.index[plant.cvs.ramp])
    expected = plant.dynamics.settling if plant.dynamics else 0.0
    return Signals(history.minutes + read_after, inputs, table, known, ramps, expected)


def outliers(residuals: np.ndarray) -> np.ndarray:
    """Which residuals of a fit are short, rare and far from those around them."""
    excess = residuals - ndimage.median_filter(residuals, _WINDOW, mode="mirror")
    # The usual size is taken high in the distribution, as a quiet signal is mostly its own median.
    usual = np.quantile(np.abs(excess), 0.95) / 2
    found = np.abs(excess) > _OUTLIER * usual
    return found & (len(residuals) > 1 / _RARE)


def _good(history: History, name: str) -> np.ndarray:
    values = history.columns.get((name, "value"), np.full(len(history), np.nan))
    return np.isfinite(values) & (history.columns.get((name, "dropped"), 0) == 0)


def _linear(plant: Plant, name: str, values: np.ndarray) -> np.ndarray:
    curve = plant.transforms.get(name)
    return curve.sign * curve.forward(values) if curve else values


def _spikes(name: str, values: np.ndarray) -> np.ndarray:
    """A false spike in an input would pass for proof that the input does nothing."""
    if len(values) < 1 / _RARE:
        return np.zeros(len(values), dtype=bool)
    usual = ndimage.median_filter(values, _WINDOW, mode="mirror")
    reach = np.ptp(usual)
    spikes = np.abs(values - usual) > reach
    if not (reach > 0 and 0 < spikes.mean() <= _RARE):
        return np.zeros(len(values), dtype=bool)
    notice(
        f"{name} has {spikes.sum():,} readings that jump further than its whole range and come "
        f"straight back, such as {listing((f'{v:g}' for v in pd.unique(values[spikes])), 3)}. "
        "They are left out."
    )
    return spikes


def _frozen(name: str, values: np.ndarray, good: np.ndarray) -> np.ndarray:
    spell = np.cumsum((np.diff(values, prepend=np.nan) != 0) | ~good) - 1
    lengths = np.bincount(spell)
    longest = max(_FROZEN_SAMPLES, _FROZEN_TIMES * np.quantile(lengths, 0.9))
    # A signal with no noise comes to rest too, but by ever smaller changes.
    changes, firsts = np.abs(np.diff(values, prepend=values[0])), np.cumsum(lengths) - lengths
    lead_up = ndimage.median_filter(changes, _WINDOW, origin=_WINDOW // 2, mode="constant")
    sudden = lead_up[firsts] > _SUDDEN * np.median(changes[firsts][good[firsts]])
    frozen = ((lengths > longest) & sudden)[spell]
    if frozen.any():
        notice(f"{name} stands still for {frozen.sum():,} samples, which are left out as frozen.")
    return frozen

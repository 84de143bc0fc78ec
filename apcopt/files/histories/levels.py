"""A ramp's slope, worked out from its level where no slope is logged."""

from collections.abc import Iterable, Mapping

import numpy as np

from apcopt.files.histories.clock import Trend
from apcopt.files.histories.spells import MINUTE, Spells, in_force, union
from apcopt.plant.plant import Plant

SPAN = 30 * MINUTE  # long enough to see past a level's noise, and short beside its hold-up


def slope(
    plant: Plant,
    name: str,
    level: Trend,
    inputs: Mapping[str, Trend],
    scans: np.ndarray,
    breaks: Iterable[Spells],
) -> Trend:
    """The slope per minute at each scan. In `level` a bad reading is NaN.

    It is the mean slope over the last SPAN, which reaches across no break. The gains then add
    what the inputs' moves since have done to it, or a correction would be asked for twice.
    """
    levels = _linear(plant, name, in_force(level, scans))
    edges = []
    for spells in breaks:
        levels[spells.cover(scans)] = np.nan
        edges.append(np.searchsorted(scans, spells.ends))
    unknown, now = np.isnan(levels), np.arange(len(scans))
    firsts = union([now[:1], np.flatnonzero(unknown) + 1, *edges])
    first = firsts[np.searchsorted(firsts, now, "right") - 1]
    before = np.maximum(np.searchsorted(scans, scans - SPAN, "right") - 1, first)
    # The first scan after a break has nothing behind it, so it looks one ahead.
    ahead = (before == now) & ~np.isin(now + 1, firsts)
    after = np.minimum(now + ahead, len(scans) - 1)
    lengths = np.where(after > before, scans[after] - scans[before], np.nan) / MINUTE
    slopes = (levels[after] - levels[before]) / lengths
    linear = plant.transformed
    for source, gain in linear.gains.loc[name].items():
        if gain and source in inputs and len((trend := inputs[source]).times):
            values = _linear(plant, source, in_force(trend, scans, trend.values[0]))
            values = values - values[0]
            area = np.append(0, np.cumsum(values[:-1] * np.diff(scans) / MINUTE))
            slopes += gain * (values - (area[after] - area[before]) / lengths)
    return Trend(scans, np.where(np.isnan(slopes), linear.cvs.slope[name], slopes))


def _linear(plant: Plant, name: str, values: np.ndarray) -> np.ndarray:
    """In the units in which the gains hold."""
    curve = plant.transforms.get(name)
    return curve.forward(values) if curve else values

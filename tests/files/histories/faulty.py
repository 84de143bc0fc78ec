"""Synthetic histories with outages, freezes, rows of zeros and dead tags, and their true cost."""

import numpy as np
import pandas as pd

from apcopt import Plant

UNIT = Plant(
    {"T": {"F": 1, "G": 0.5}, "Q": {"F": 0, "G": -1}},
    mvs={
        "F": {"value": 50, "low": 0, "high": 60, "cost": -10},
        "G": {"value": 20, "low": 19, "high": 21},
    },
    cvs={"T": {"value": 100, "high": 108}, "Q": {"value": 5, "low": 0, "high": 10}},
)
MEASURED = ["F", "G", "T", "Q"]
FAULTS = ("outage", "frozen", "zeros", "dead")


def history(seed, faults=FAULTS, count=720):
    """The readings as a long table, their true cost, and what was done to them."""
    rng = np.random.default_rng(seed)
    step, rows = int(rng.choice([1, 5, 10, 30])), np.arange(count)
    ways = [
        way for way in ("deadband", "staggered", "slow analyser", *faults) if rng.random() < 0.5
    ]

    def wander(size):
        drift = np.sin(rows / rng.uniform(10, 40) + rng.uniform(0, 6))
        return size * (drift + rng.choice([0.1, 0.3]) * rng.normal(size=count))

    high = np.repeat(np.append(51, rng.choice([50.0, 52, 54, 60], 5)), count // 6)
    flow = np.minimum(high, 52 + wander(2))
    table = pd.DataFrame(
        {"F": flow, "G": 20 + wander(0.5), "T": flow + 50 + wander(2), "Q": 5 + wander(1)},
        pd.Timestamp("2026-05-04") + pd.to_timedelta(step * rows, "min"),
    ).assign(**{"F.high": high})
    kept = pd.DataFrame(True, table.index, table.columns)
    kept["Q"] &= rows % (30 // step if "slow analyser" in ways else 1) == 0
    table = table.where(kept).ffill()
    if "deadband" in ways:
        table = (table / 0.05).round() * 0.05
    # By hand: F rises until T is at its limit, after G has made all the room that it can.
    reach = table.F + 108 - table["T"] + 0.5 * (table.G - 19)
    costs = 10 * (np.minimum(reach, 60) - np.minimum(reach, table["F.high"])) * step / 60
    real, lost = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    for fault, first in zip(FAULTS, count // 24 * (1 + 6 * rng.permutation(4)), strict=True):
        spell = slice(first, first + int(rng.integers(count // 48, count // 6)))
        if fault in ways:
            real[spell] = False
            if fault == "outage":
                lost[spell] = True
            elif fault == "dead":
                kept.iloc[spell, 2] = False
            else:
                table.iloc[spell] = table.iloc[first - 1] if fault == "frozen" else 0
                kept.iloc[spell] = True
            kept.iloc[spell.stop] = True
    if "deadband" in ways:
        kept &= (table.diff() != 0).to_numpy() | np.roll(lost, 1)[:, None]
    kept[lost], kept.iloc[-1] = False, True
    long = table.where(kept).rename_axis("time").reset_index().melt("time", var_name="tag").dropna()
    if "staggered" in ways:
        offsets = dict(zip(table, rng.integers(0, 20, table.shape[1]), strict=True))
        long["time"] += pd.to_timedelta(long.tag.map(offsets) + rng.integers(0, 3, len(long)), "s")
    return long, costs[real].sum(), ways


def window(long, start, end):
    """The readings in force at `start`, and all from then to the first scan from `end` on."""
    end = min(long.time[long.time >= end], default=end) + pd.Timedelta("30s")
    before = long[long.time < start].groupby("tag").tail(1)
    return pd.concat([before, long[(long.time >= start) & (long.time < end)]])

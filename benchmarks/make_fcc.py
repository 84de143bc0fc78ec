"""Write the synthetic history of the `fcc` example: python -m benchmarks.make_fcc [FILE]

The plant file gives the gains and the state at the end of the two days. From there the DVs
drift, and move the CVs through their gains. Each hour the MVs sit where the controller's
optimizer would put them under that hour's limits, give or take a little; the CVs follow from
the gains, plus measurement noise.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import apcopt
from apcopt.resources import MODELS

SEED = 7
TIMES = pd.date_range("2026-03-02 06:00", periods=48, freq="h", name="time")
# Variable, side, the operator's limit, its first hour, and the hour of its release.
CLAMPS = [
    ("AI226-LCO95", "high", 356.0, 0, None),
    ("PC201-PRESSURE", "high", 107.0, 5, None),
    ("FC101-FEED", "high", 252.0, 16, 28),
]
DRIFT_HOURS = 10
NOISE = 0.002  # of a variable's span


def disturbances(dvs: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Slow drifts within each DV's range, made backwards from its value in the plant file."""
    pole = np.exp(-1 / DRIFT_HOURS)
    drift = np.zeros((len(TIMES), len(dvs)))
    for hour in reversed(range(len(TIMES) - 1)):
        drift[hour] = pole * drift[hour + 1] + np.sqrt(1 - pole**2) * rng.normal(size=len(dvs))
    shares = pd.DataFrame(np.tanh(drift / 2), TIMES, dvs.index)
    # The air is warmest at three in the afternoon.
    warmth = np.cos(2 * np.pi * (TIMES.hour.to_numpy() - 15) / 24)
    shares["TI001-AMBIENT"] = (warmth - warmth[-1]) / 2
    return dvs.value + shares * (dvs.high - dvs.low) / 2


def limits(variables: pd.DataFrame, hour: int) -> pd.DataFrame:
    found = pd.DataFrame({"low": variables.ideal_low, "high": variables.ideal_high})
    for name, side, limit, start, end in CLAMPS:
        if start <= hour < (end or len(TIMES)):
            found.loc[name, side] = limit
    return found


def history(plant: apcopt.Plant) -> pd.DataFrame:
    rng = np.random.default_rng(SEED)
    mvs, cvs, span = plant.mvs, plant.cvs, plant.span
    dvs = disturbances(plant.dvs, rng)
    rows = []
    for hour, (_, dv) in enumerate(dvs.iterrows()):
        in_force = limits(pd.concat([mvs, cvs]), hour)
        upset = cvs.value + plant.dv_gains @ (dv - plant.dvs.value)
        now = in_force.assign(value=pd.concat([mvs.value, upset]))
        targets = apcopt.target(plant.replace(now.to_dict("index"))).to_dict()["targets"]
        noise = NOISE * span * rng.normal(size=len(span))
        mv = (pd.Series(targets) + noise).clip(in_force.low, in_force.high)[mvs.index]
        cv = upset + plant.mv_gains @ (mv - mvs.value) + noise[cvs.index]
        readings = in_force.stack().set_axis([f"{n}.{side}" for n, side in in_force.stack().index])
        rows.append(pd.concat([mv, cv, dv, readings]))
    return pd.DataFrame(rows, index=dvs.index)


if __name__ == "__main__":
    out = Path(sys.argv[1]) if len(sys.argv) > 1 else MODELS / "fcc" / "history.csv"
    history(apcopt.load("fcc")).to_csv(out, float_format="%.5g", lineterminator="\n")

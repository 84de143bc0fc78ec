"""Small plants, and operability by one SciPy LP for each corner, with no code from the study."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import apcopt

UNIT = {"low": -1, "high": 1}


def unit_plant(gains, upsets=None, **changes):
    """CVs y1.., MVs u1.. and DVs d1.., all limited to ±1 but for `changes`."""
    gains = np.array(gains, dtype=float)
    upsets = np.zeros((len(gains), 0)) if upsets is None else np.array(upsets, dtype=float)
    cvs, mvs, dvs = (
        {f"{letter}{k + 1}": changes.get(f"{letter}{k + 1}", UNIT) for k in range(count)}
        for letter, count in zip("yud", [*gains.shape, upsets.shape[1]], strict=True)
    )
    table = pd.DataFrame(np.hstack([gains, upsets]), list(cvs), [*mvs, *dvs])
    return apcopt.Plant(table, mvs, cvs, dvs)


def random_plant(seed, cvs=6, mvs=3, dvs=4):
    """Uneven limits, sparse gains, and some of every kind of variable."""
    rng = np.random.default_rng(seed)

    def limits():
        value = rng.normal()
        return {
            "value": value,
            "low": value - rng.uniform(0.3, 2),
            "high": value + rng.uniform(0.3, 2),
        }

    def cv(kind):
        fields = limits()
        low, high, value = fields["low"], fields["high"], fields["value"]
        odd = [
            {"low": value, "high": value},
            {"low": None},
            {"high": None},
            {"centre": low},
            {"centre": rng.uniform(low, high)},
            {"ramp": True, "slope": 0.1 * rng.normal()},
            {"active": False},
        ]
        return fields | (odd[kind] if kind < len(odd) else {})

    def mv(kind):
        odd = [{"low": None}, {"low": None, "high": None}, {"active": False}]
        return limits() | (odd[kind] if kind < len(odd) else {})

    changes = {f"y{i + 1}": cv(rng.integers(14) if i else 14) for i in range(cvs)}
    changes |= {f"u{j + 1}": mv(rng.integers(14)) for j in range(mvs)}
    changes |= {f"d{j + 1}": limits() for j in range(dvs)}
    gains = rng.normal(size=(cvs, mvs)) * (rng.random((cvs, mvs)) < 0.8)
    upsets = 0.3 * rng.normal(size=(cvs, dvs)) * (rng.random((cvs, dvs)) < 0.7)
    return unit_plant(gains, upsets, **changes)


def in_other_units(plant, seed, decades=5):
    """The same plant, and the factor and the offset that each variable's values now have."""
    rng = np.random.default_rng(seed)
    names = [*plant.gains.index, *plant.gains.columns]
    factor = pd.Series(10 ** rng.uniform(-decades, decades, len(names)), names)
    offset = factor * rng.uniform(-100, 100, len(names))
    changes = {}
    for name in names:
        given = plant.given(name)
        levels = given.keys() & {"value", "low", "high", "centre"}
        changes[name] = {"value": offset[name]}
        changes[name] |= {key: given[key] * factor[name] + offset[name] for key in levels}
        changes[name] |= {key: given[key] * factor[name] for key in given.keys() & {"slope"}}
    gains = plant.gains.mul(factor[plant.gains.index], axis=0) / factor[plant.gains.columns]
    return plant.replace(changes, gains=gains), factor, offset


def corners(plant, share=1.0):
    dvs = plant.dvs
    ends = [dvs.value + share * (dvs[side] - dvs.value) for side in ("low", "high")]
    return np.array(list(itertools.product(*zip(*ends, strict=True))))


def scales(plant, disturbances, limits=None):
    """The least scale at each disturbance, or infinity. Any `limits` are held as they are."""
    mvs, cvs = plant.mvs, plant.cvs
    gains, upsets = plant.mv_gains.to_numpy(), plant.dv_gains.to_numpy()
    matrix, bounds, shifts = [], [], []
    for i, cv in enumerate(cvs.itertuples()):
        if not cv.active:
            continue
        low, high = (cv.low, cv.high) if limits is None else limits.loc[cv.Index, ["low", "high"]]
        low, high, now = (0, 0, cv.slope) if cv.ramp else (low, high, cv.value)
        stretches = limits is None and 0 < high - low < math.inf
        for sign, limit in ((-1, low), (1, high)):
            if math.isfinite(limit):
                anchor = cv.centre if stretches else limit
                matrix.append([*(sign * gains[i]), -abs(limit - anchor)])
                bounds.append(sign * (anchor - now))
                shifts.append(sign * upsets[i])
    moves = [(v.low - v.value, v.high - v.value) if v.active else (0, 0) for v in mvs.itertuples()]
    cost, found = np.eye(len(moves) + 1)[-1], []
    for change in np.asarray(disturbances) - plant.dvs.value.to_numpy():
        room = bounds - np.array(shifts) @ change
        answer = linprog(cost, matrix, room, bounds=[*moves, (0, None)])
        assert answer.status in (0, 2), answer.message
        found.append(answer.fun if answer.success else math.inf)
    return np.array(found)


def worst_scale(plant, share=1.0):
    return scales(plant, corners(plant, share)).max()


def holds(plant, limits, disturbances=None):
    """Whether the limits can be held, but for rounding."""
    disturbances = corners(plant) if disturbances is None else disturbances
    limits = limits[["low", "high"]] + np.array([-1e-8, 1e-8])
    return bool(np.isfinite(scales(plant, disturbances, limits)).all())

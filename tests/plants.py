"""Small plants that several test modules share."""

import numpy as np
import pandas as pd

from apcopt import Plant

START = pd.Timestamp("2026-01-05")


def hourly(hours, **columns):
    times = {"time": START + pd.to_timedelta(list(hours), unit="h")}
    return pd.DataFrame(
        times | {name.replace("_", ".", 1): found for name, found in columns.items()}
    )


def textbook(**second_cv):
    """Hillier and Lieberman's first LP, as a controller."""
    gains = pd.DataFrame([[1, 0], [0, 2], [3, 2]], ["a", "b", "c"], ["u", "v"])
    mvs = {"u": {"low": 0, "cost": -3}, "v": {"low": 0, "cost": -5}}
    return Plant(gains, mvs, {"a": {"high": 4}, "b": {"high": 12, **second_cv}, "c": {"high": 18}})


def twins(optimizer="lp"):
    """u ≤ 5 and 2u ≤ 10: two limits that bind together."""
    cvs = {"a": {"high": 5, "ideal_high": 6}, "b": {"high": 10, "ideal_high": 12}}
    mvs = {"u": {"low": 0, "high": 20, "cost": -1}}
    return Plant({"a": {"u": 1}, "b": {"u": 2}}, mvs, cvs, optimizer=optimizer)


def random_plant(seed, optimizer, upset=0.0):
    """Clamps, a collinear CV, step limits and minimum moves. An upset forces give-up."""
    rng = np.random.default_rng(seed)
    mv_names, cv_names = [f"u{j}" for j in range(4)], [f"y{i}" for i in range(6)]
    gains = rng.normal(size=(6, 4)) * (rng.random((6, 4)) < 0.7)
    gains[5] = 1.5 * gains[0]

    def fields(is_mv):
        cut = rng.uniform(0.2, 0.7, 2) * (rng.random(2) < 0.4)
        found = {"low": cut[0] - 1, "high": 1 - cut[1], "ideal_low": -1, "ideal_high": 1}
        found["value"] = rng.uniform(-0.15, 0.15) + (0 if is_mv else upset * rng.normal())
        found["cost"] = rng.normal() if is_mv or rng.random() < 0.3 else 0
        if is_mv:
            found["move_cost"] = 0.2 * (rng.random() < 0.3)
            found["max_step"] = 0.6 if rng.random() < 0.3 else np.inf
        if optimizer == "soft":
            found |= {
                "soft_low": 0.05,
                "soft_high": 0.05 * rng.integers(2),
                "penalty": rng.uniform(20, 90),
            }
            if rng.random() < 0.3:
                found |= {"weight": rng.uniform(0.3, 1), "setpoint": 0.1}
        elif not is_mv:
            found |= {"rank": int(rng.integers(1, 4)), "ece": rng.uniform(0.5, 2)}
        return found

    return Plant(
        pd.DataFrame(gains, cv_names, mv_names),
        {name: fields(True) for name in mv_names},
        {name: fields(False) for name in cv_names},
        optimizer=optimizer,
    )


def in_other_units(plant, seed):
    """The same plant with each x as factor × x + offset. Returns it and the factors."""
    rng = np.random.default_rng(seed)
    names = plant.span.index
    factor = pd.Series(10 ** rng.uniform(-5, 5, len(names)), names)
    changes = {}
    for name in names:
        k, offset = factor[name], factor[name] * rng.uniform(-300, 300)
        changes[name] = {}
        for field, number in plant.given(name).items():
            if field in ("value", "low", "high", "ideal_low", "ideal_high", "setpoint"):
                changes[name][field] = k * number + offset
            elif field in ("soft_low", "soft_high", "max_step", "ece"):
                changes[name][field] = k * number
            elif field in ("cost", "move_cost", "weight", "penalty"):
                changes[name][field] = number / k
    gains = plant.gains.mul(factor[plant.cvs.index], axis=0) / factor[plant.mvs.index]
    return plant.replace(changes, gains=gains), factor


def random_history(plant, seed, samples=30):
    rng = np.random.default_rng(seed)
    table = pd.concat([plant.mvs, plant.cvs])
    columns = {"time": pd.date_range("2026-01-05", periods=samples, freq="h")}
    for name, row in table.iterrows():
        columns[name] = row.value + 0.15 * rng.normal(size=samples).cumsum()
        shift = np.repeat(rng.choice([0, 0, 0.1, -0.2], 3), -(-samples // 3))[:samples]
        columns[f"{name}.high"] = row.high - shift
        columns[f"{name}.active"] = (rng.random(samples) > 0.03).astype(int)
    return pd.DataFrame(columns)

"""Write the reference workload: a synthetic controller and its minute-by-minute history.

    python -m benchmarks.workload OUT [--cvs 19 --mvs 10 --samples 10080 --kind qp --seed 0]
                                      [--upsets 1]

OUT gets plant.yaml, gains.csv and history.csv. Units span three decades, some CVs are nearly or
exactly collinear, readings are noisy, and unmeasured disturbances drift, so that the active set
keeps changing. Operators hold about three clamps at a time, each for hours. With --upsets 4 the
CVs stray four times as far, so that the ranked LP has to give limits up.

The kinds share their gains, costs and history:

    qp      optimizer soft, with setpoints on a fifth of the variables
    lp      optimizer soft, with no setpoints
    ranked  optimizer lp, with the CVs in three ranks
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

KINDS = ("qp", "lp", "ranked")
RANKS = 3


def write(
    out: Path,
    cvs: int = 19,
    mvs: int = 10,
    samples: int = 10080,
    kind: str = "qp",
    seed: int = 0,
    upsets: float = 1.0,
    twin: Path | None = None,
) -> Path:
    """Write the three files, and return the path of the plant file.

    `twin` is the folder of a workload that differs only in its kind, whose history is linked to.
    """
    # The order of the draws defines the workload: published figures depend on it.
    rng = np.random.default_rng(seed)
    names = [f"CV{i + 1}" for i in range(cvs)] + [f"MV{j + 1}" for j in range(mvs)]
    span = 10 ** rng.uniform(-0.7, 2.3, len(names))
    low = span * rng.uniform(1, 15, len(names))
    middle = low + span * rng.uniform(0.3, 0.7, len(names))
    design = pd.DataFrame({"span": span, "low": low, "middle": middle}, index=names)
    gains = _scaled_gains(rng, cvs, mvs) * span[:cvs, None] / span[cvs:]
    history = _history(rng, design, gains, samples, upsets)
    variables = _variables(rng, design, history.iloc[0], cvs, kind)
    plant = {
        "format": 1,
        "name": f"synthetic {cvs}x{mvs}",
        "optimizer": "lp" if kind == "ranked" else "soft",
        "gains": "gains.csv",
        "history": "history.csv",
        "mvs": {name: variables[name] for name in names[cvs:]},
        "cvs": {name: variables[name] for name in names[:cvs]},
    }

    out.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(gains, names[:cvs], names[cvs:]).to_csv(out / "gains.csv", index_label="cv")
    (out / "history.csv").unlink(missing_ok=True)
    if twin:
        (out / "history.csv").hardlink_to(twin / "history.csv")
    else:
        _write_history(out / "history.csv", history)
    # Last, so that a folder with a plant file is a complete one.
    (out / "plant.yaml").write_text(yaml.safe_dump(plant, sort_keys=False), encoding="utf-8")
    return out / "plant.yaml"


def _write_history(path: Path, history: pd.DataFrame) -> None:
    """As `to_csv(float_format="%.7g")` would, in a fraction of the time."""
    line = "%s" + ",%.7g" * history.shape[1] + "\n"
    rows = zip(history.index.astype(str), history.to_numpy(), strict=True)
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(["time", *history]) + "\n")
        file.writelines(line % (time, *numbers.tolist()) for time, numbers in rows)


def _scaled_gains(rng: np.random.Generator, cvs: int, mvs: int) -> np.ndarray:
    gains = rng.normal(size=(cvs, mvs)) * 10 ** rng.uniform(-1, 0, (cvs, mvs))
    gains *= rng.random((cvs, mvs)) < min(0.45, 8 / mvs)
    for row in gains:
        if not row.any():
            row[rng.integers(mvs)] = 1.0
    for i in rng.choice(np.arange(1, cvs), max(2, cvs // 7), replace=False):
        skew = rng.choice([0, 1e-2, 5e-2]) * rng.normal(size=mvs)
        gains[i] = gains[rng.integers(i)] * rng.uniform(0.5, 2) * (1 + skew)
    return gains


def _history(
    rng: np.random.Generator, design: pd.DataFrame, gains: np.ndarray, samples: int, upsets: float
) -> pd.DataFrame:
    cvs, mvs = gains.shape
    span, low, middle = (design[field].to_numpy() for field in ("span", "low", "middle"))
    moves = 0.1 * span[cvs:] * _drift(rng, samples, mvs, minutes=120)
    upset = 0.08 * _drift(rng, samples, cvs, minutes=240) + 0.003 * rng.normal(size=(samples, cvs))
    values = middle + np.hstack([moves @ gains.T + upset * span[:cvs], moves])
    values[:, :cvs] += (upsets - 1) * (values[:, :cvs] - middle[:cvs])
    cut = _clamps(rng, samples, cvs + mvs) * span
    columns = {}
    for i, name in enumerate(design.index):
        columns[name] = values[:, i]
        columns[f"{name}.low"] = low[i] + cut[:, 0, i]
        columns[f"{name}.high"] = low[i] + span[i] - cut[:, 1, i]
    times = pd.date_range("2026-03-02", periods=samples, freq="min", name="time")
    return pd.DataFrame(columns, index=times)


def _drift(rng: np.random.Generator, samples: int, columns: int, minutes: float) -> np.ndarray:
    """First-order noise of unit variance, with that time constant."""
    pole = np.exp(-1 / minutes)
    series = rng.normal(size=(samples, columns))
    for k in range(1, samples):
        series[k] = pole * series[k - 1] + np.sqrt(1 - pole**2) * series[k]
    return series


def _clamps(rng: np.random.Generator, samples: int, count: int) -> np.ndarray:
    """The fraction of its span by which each limit is tightened: [sample, side, variable]."""
    cut = np.zeros((samples, 2, count))
    for _ in range(3):
        start = 0
        while start < samples:
            stop = start + 60 + int(rng.exponential(660))
            cut[start:stop, rng.integers(2), rng.integers(count)] = rng.uniform(0.15, 0.4)
            start = stop
    return cut


def _variables(
    rng: np.random.Generator, design: pd.DataFrame, now: pd.Series, cvs: int, kind: str
) -> dict[str, dict[str, float]]:
    count, spans = len(design), design["span"].to_numpy()
    is_mv = np.arange(count) >= cvs
    cost = rng.choice([-1, 1], count) * 10 ** rng.uniform(1, 3, count) / spans
    cost *= is_mv | (rng.random(count) < 0.25)
    weight = 10 ** rng.uniform(0.7, 1.5, count) / spans * (rng.random(count) < 0.2)
    weight[-1] = 10 / spans[-1]
    penalty = np.where(is_mv, 1e6, 10 ** rng.uniform(4, 5, count)) / spans
    rank = rng.permutation(cvs) % RANKS + 1
    ece = spans * 10 ** rng.uniform(-2, -1, count)

    variables = {}
    for i, (name, span, low, middle) in enumerate(design.itertuples()):
        fields = {"value": now[name], "low": now[f"{name}.low"], "high": now[f"{name}.high"]}
        fields |= {"ideal_low": low, "ideal_high": low + span}
        if kind != "ranked":
            fields |= {"soft_low": 0.02 * span, "soft_high": 0.02 * span, "penalty": penalty[i]}
        fields["cost"] = cost[i]
        if kind == "qp" and weight[i]:
            fields |= {"weight": weight[i], "setpoint": middle}
        variables[name] = {key: _rounded(number) for key, number in fields.items()}
        if kind == "ranked" and not is_mv[i]:
            variables[name] |= {"rank": int(rank[i]), "ece": _rounded(ece[i])}
    return variables


def _rounded(number: float) -> float:
    """To the digits of history.csv, so that a limit at its ideal equals it."""
    return float(f"{number:.7g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--cvs", type=int, default=19)
    parser.add_argument("--mvs", type=int, default=10)
    parser.add_argument("--samples", type=int, default=10080)
    parser.add_argument("--kind", choices=KINDS, default="qp")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--upsets", type=float, default=1.0)
    write(**vars(parser.parse_args()))

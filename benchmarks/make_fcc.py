"""Write the synthetic files of the `fcc` example: python -m benchmarks.make_fcc [FOLDER]

The plant file gives the gains, dynamics, limits and costs. Here that unit runs for three days
under a controller, with drifting DVs, noise, clamps, a wound-up valve and a spell off. The same
days are run again with each clamp released, so the true losses are known. They go to
fcc_truth.json, beside this file. The loop solves its own QP, and shares no code with the audit.
"""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

import clarabel
import numpy as np
import pandas as pd
import yaml
from scipy import sparse

import apcopt
from apcopt.resources import MODELS
from benchmarks.dmcplus import write_controller

SEED, MINUTES = 7, 5
TIMES = pd.date_range("2026-03-02 06:00", periods=3 * 24 * 60 // MINUTES, freq=f"{MINUTES}min")
HOURS = np.arange(len(TIMES)) * MINUTES / 60
# Variable, side, the operator's limit, its first hour, and the hour of its release.
CLAMPS = [
    ("AI226-LCO95", "high", 356.0, 0, np.inf),
    ("PC201-PRESSURE", "high", 107.0, 5, np.inf),
    ("FC101-FEED", "high", 252.0, 16, 28),
    ("TI241-BOTTOM", "high", 361.0, 50, np.inf),
]
OFF = (34, 39)  # hours; the operators then go back to where it ran with the feed clamped
VALVE = ("FC120-AIR", 153.0, 43, 53)  # it cannot open beyond this flow in those hours
DRIFT_HOURS = 10
NOISE, UNMEASURED = 0.002, 0.01  # of a CV's span
PACE, BIAS_FILTER = 0.4, 0.4  # shares of the way to the target, and to the reading, in one scan
TRUTH = Path(__file__).with_name("fcc_truth.json")


class Unit:
    """The plant file as arrays: MVs first, then CVs."""

    def __init__(self, folder: Path = MODELS / "fcc") -> None:
        file = yaml.safe_load((folder / "plant.yaml").read_text("utf-8"))
        self.table = pd.DataFrame.from_dict(file["mvs"] | file["cvs"], orient="index")
        self.dvs = pd.DataFrame.from_dict(file["dvs"], orient="index")
        self.gains = pd.read_csv(folder / "gains.csv", index_col=0)
        self.mvs, self.names = len(file["mvs"]), list(self.table.index)
        pairs = [
            [file["dynamics"][cv].get(name, {}) for name in self.gains] for cv in self.gains.index
        ]
        self.lags = np.array([[pair.get("lag", 1) for pair in row] for row in pairs])
        self.delays = np.array([[pair.get("delay", 0) for pair in row] for row in pairs])

    def field(self, name: str) -> np.ndarray:
        return self.table[name].fillna(0).to_numpy(float)

    def shares(self, minutes: np.ndarray) -> np.ndarray:
        """[time, CV, input]"""
        return 1 - np.exp(-np.maximum(minutes[:, None, None] - self.delays, 0) / self.lags)


class Optimizer:
    """The soft-constraint QP, in the moves and a slack for each CV."""

    def __init__(self, unit: Unit) -> None:
        self.unit, mvs, cvs = unit, unit.mvs, len(unit.gains)
        self.effect = np.vstack([np.eye(mvs), unit.gains.to_numpy()[:, :mvs]])
        self.square, self.setpoint = unit.field("weight") ** 2, unit.field("setpoint")
        self.cost, self.soft = (
            unit.field("cost"),
            np.array([unit.field("soft_low"), -unit.field("soft_high")]),
        )
        slack = np.vstack([np.zeros((mvs, cvs)), -np.eye(cvs)])
        rows = [[-self.effect, slack], [self.effect, slack], [np.zeros((cvs, mvs)), -np.eye(cvs)]]
        self.rows = sparse.csc_array(np.block(rows))
        curvature = 2 * self.effect.T @ (self.square[:, None] * self.effect)
        self.hessian = sparse.csc_array(np.triu(np.pad(curvature, (0, cvs))))
        self.settings = clarabel.DefaultSettings()
        self.settings.verbose = False

    def money(self, x: np.ndarray) -> float:
        return float(self.cost @ x + self.square @ (x - self.setpoint) ** 2)

    def targets(self, start: np.ndarray, limits: np.ndarray) -> np.ndarray:
        cvs, (low, high) = len(self.unit.gains), limits + self.soft - start
        slope = (self.cost + 2 * self.square * (start - self.setpoint)) @ self.effect
        cost, bounds = np.r_[slope, np.full(cvs, 1e4)], np.r_[-low, high, np.zeros(cvs)]
        cone = [clarabel.NonnegativeConeT(len(bounds))]
        found = clarabel.DefaultSolver(self.hessian, cost, self.rows, bounds, cone, self.settings)
        return start + self.effect @ found.solve().x[: self.unit.mvs]


@dataclass(frozen=True)
class Weather:
    """What is the same in every run; a row for each scan."""

    dvs: np.ndarray
    unmeasured: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, unit: Unit) -> "Weather":
        rng, dvs = np.random.default_rng(SEED), unit.dvs
        span = (unit.field("ideal_high") - unit.field("ideal_low"))[unit.mvs :]
        shares = np.tanh(_drift(rng, len(dvs)) / 2)
        # The air is warmest at three in the afternoon.
        shares[:, dvs.index.get_loc("TI001-AMBIENT")] = np.cos((HOURS - 9) * np.pi / 12) / 2
        values = dvs.value.to_numpy() + shares * (dvs.high - dvs.low).to_numpy() / 2
        noise = NOISE * span * rng.normal(size=(len(TIMES), len(span)))
        return cls(values, UNMEASURED * span * _drift(rng, len(span)), noise)


def _drift(rng: np.random.Generator, count: int) -> np.ndarray:
    """Smooth, with a deviation of about 1, and 0 at the start."""
    memory = np.exp(-HOURS / DRIFT_HOURS) - np.exp(-HOURS)
    shocks = rng.normal(size=(count, len(TIMES))) / np.linalg.norm(memory)
    return np.column_stack([np.convolve(row, memory)[: len(TIMES)] for row in shocks])


def run(
    unit: Unit, released: tuple[int, ...] = (), perfect: bool = False, scans: int = len(TIMES)
) -> tuple[pd.DataFrame, float]:
    """The log and the cost of one run. A `perfect` controller is never off or wound up."""
    optimizer, weather, mvs = Optimizer(unit), Weather.of(unit), unit.mvs
    gains, start = unit.gains.to_numpy(), unit.field("value")
    origin = np.r_[start[:mvs], unit.dvs.value]
    tails = gains * (1 - unit.shares(MINUTES * np.arange(1.0, 41)))
    inputs, pending = np.r_[start[:mvs], weather.dvs[0]], np.zeros((scans + 41, len(gains)))
    bias, paid, log = np.zeros(len(gains)), 0.0, []
    air, parked = unit.names.index(VALVE[0]), optimizer.targets(start, _limits(unit, 20, ()))
    for scan, hour in enumerate(HOURS[:scans]):
        mv, steady = inputs[:mvs], start[mvs:] + gains @ (inputs - origin)
        cv = steady - pending[scan] + weather.unmeasured[scan]
        bias += BIAS_FILTER * (weather.unmeasured[scan] + weather.noise[scan] - bias)
        limits = _limits(unit, hour, released)
        on = perfect or not OFF[0] <= hour < OFF[1]
        most = VALVE[1] if VALVE[2] <= hour < VALVE[3] and not perfect else np.inf
        wound, usable = mv[air] >= most - 1e-9, limits.copy()
        usable[1, air] = min(usable[1, air], mv[air]) if wound else usable[1, air]
        target = optimizer.targets(np.r_[mv, steady + bias], usable)
        move = PACE * ((target if on else parked)[:mvs] - mv)
        move[air] = min(move[air], most - mv[air])
        row = [*mv, *cv + weather.noise[scan], *inputs[mvs:], *limits.ravel(), *target]
        log.append([*row, *steady + bias, wound, on])
        paid += optimizer.money(np.r_[mv, cv]) * MINUTES / 60
        change = np.r_[move, weather.dvs[min(scan + 1, len(TIMES) - 1)] - inputs[mvs:]]
        inputs = inputs + change
        pending[scan + 1 : scan + 41] += tails @ change
    return pd.DataFrame(log, TIMES[:scans].rename("time"), _tags(unit), dtype=float), paid


def _limits(unit: Unit, hour: float, released: tuple[int, ...]) -> np.ndarray:
    limits = np.array([unit.field("ideal_low"), unit.field("ideal_high")])
    for k, (name, side, limit, start, end) in enumerate(CLAMPS):
        if k not in released and start <= hour < end:
            limits[int(side == "high"), unit.names.index(name)] = limit
    return limits


def _tags(unit: Unit) -> list[str]:
    tags = [*unit.names, *unit.dvs.index]
    tags += [f"{name}.{field}" for field in ("low", "high", "target") for name in unit.names]
    tags += [f"{name}.predicted" for name in unit.gains.index]
    return [*tags, f"{VALVE[0]}.windup", "controller.on"]


def truth(unit: Unit, paid: float) -> dict[str, float]:
    every = tuple(range(len(CLAMPS)))
    runs = {f"{name}.{side}": ((k,), False) for k, (name, side, *_) in enumerate(CLAMPS)}
    runs |= {"joint": (every, False), "everything": (every, True)}
    return {name: round(paid - run(unit, *how)[1], 1) for name, how in runs.items()}


def main(folder: Path) -> None:
    unit = Unit()
    log, paid = run(unit)
    packing = {"method": "gzip", "mtime": 0}
    log.to_csv(
        folder / "history.csv.gz", float_format="%.6g", lineterminator="\n", compression=packing
    )
    write_controller(apcopt.load("fcc"), folder, "fcc")
    TRUTH.write_text(json.dumps(truth(unit, paid), indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else MODELS / "fcc")

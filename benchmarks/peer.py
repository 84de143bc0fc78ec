"""The limit audit of the reference workload in CVXPY: the peer, and an independent check.

It imports nothing of apcopt, and knows only the fields that benchmarks/workload.py writes.
It is CVXPY at its best: scaled, compiled once with Parameters, on Clarabel for a QP and
warm-started HiGHS for an LP, and re-solving only the clamps that bind and the joint release.

    audit(folder, samples).losses    one row for each sample, in the columns of loss.csv
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import yaml

SIDES = ("low", "high")
# Clarabel's default, 1e-8, is relative to objectives that penalties can take to 1e5.
CLARABEL = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
HIGHS = {"solver": cp.HIGHS, "warm_start": True}
NEGLIGIBLE = 1e-5  # of a loss, or of a rank's give-up


@dataclass(frozen=True)
class Audit:
    losses: pd.DataFrame  # by time: objective, joint_loss, then NAME.side for each clamp seen
    seconds: float  # to solve and re-solve; reading and compiling are left out
    solves: int


class Controller(ABC):
    """Every variable is z = (x - value) / span, CVs first. Limits are [side, variable]."""

    def __init__(self, plant: dict, gains: pd.DataFrame) -> None:
        self.fields = pd.DataFrame.from_dict(plant["cvs"] | plant["mvs"], orient="index")
        self.cvs = len(plant["cvs"])
        self.ideal = self.fields[["ideal_low", "ideal_high"]].to_numpy().T
        self.span = self.ideal[1] - self.ideal[0]
        gain = gains.loc[list(plant["cvs"]), list(plant["mvs"])].to_numpy()
        gain = gain * self.span[self.cvs :] / self.span[: self.cvs, None]
        self.move = cp.Variable(gain.shape[1])
        self.z = cp.hstack([gain @ self.move, self.move])
        self.low, self.high = cp.Parameter(len(self.span)), cp.Parameter(len(self.span))
        self.economics = (self.field("cost") * self.span) @ self.z
        self.solves = 0

    def field(self, name: str) -> np.ndarray:
        return self.fields.reindex(columns=[name])[name].fillna(0).to_numpy(float)

    def place(self, value: np.ndarray, limits: np.ndarray) -> None:
        self.low.value, self.high.value = (limits - value) / self.span

    def run(self, problem: cp.Problem, options: dict) -> bool:
        self.solves += 1
        for attempt in (options, options | {"warm_start": False}):
            with suppress(cp.SolverError, ValueError):  # HiGHS now and then fails from a warm start
                problem.solve(**attempt)
                return problem.status == cp.OPTIMAL
        return False

    @abstractmethod
    def solve(self, value: np.ndarray, limits: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective less cost @ value, and each limit's multiplier per span."""


class Soft(Controller):
    """Equation 1 of Vargan et al.:

    minimise    sum cost x + sum weight^2 (x - setpoint)^2 + sum penalty slack
    subject to  low + soft_low - slack_low <= x <= high - soft_high + slack_high
                0 <= slack, and for an MV slack <= its soft width
    """

    def __init__(self, plant: dict, gains: pd.DataFrame) -> None:
        super().__init__(plant, gains)
        soft = np.array([self.field(f"soft_{side}") / self.span for side in SIDES])
        most = np.where(np.arange(len(self.span)) < self.cvs, np.inf, soft)
        under, over = (cp.Variable(len(self.span), bounds=[0, upper]) for upper in most)
        self.limits = [
            self.low + soft[0] - under <= self.z,
            self.z <= self.high - soft[1] + over,
        ]
        objective = self.economics + (self.field("penalty") * self.span) @ (under + over)
        weight = self.field("weight") * self.span
        self.tracked = np.flatnonzero(weight)
        self.setpoint = self.field("setpoint")
        if self.tracked.size:
            self.aim = cp.Parameter(self.tracked.size)
            error = self.z[self.tracked] - self.aim
            objective += cp.sum_squares(cp.multiply(weight[self.tracked], error))
        self.problem = cp.Problem(cp.Minimize(objective), self.limits)

    def solve(self, value: np.ndarray, limits: np.ndarray) -> tuple[float, np.ndarray]:
        self.place(value, limits)
        if self.tracked.size:
            self.aim.value = ((self.setpoint - value) / self.span)[self.tracked]
        if not self.run(self.problem, CLARABEL if self.tracked.size else HIGHS):
            raise RuntimeError(f"the peer's solver stopped with status {self.problem.status}")
        return self.problem.value, np.array([limit.dual_value for limit in self.limits])


class Ranked(Controller):
    """For each rank in turn, minimise sum violation / ece and hold it; then minimise the cost."""

    def __init__(self, plant: dict, gains: pd.DataFrame) -> None:
        super().__init__(plant, gains)
        under, over = (cp.Variable(self.cvs, nonneg=True) for _ in SIDES)
        hard = np.zeros(self.move.size)
        self.limits = [
            self.low - cp.hstack([under, hard]) <= self.z,
            self.z <= self.high + cp.hstack([over, hard]),
        ]
        rank = self.field("rank")[: self.cvs]
        concern = self.span[: self.cvs] / self.field("ece")[: self.cvs]
        give_up = [(concern * (rank == each)) @ (under + over) for each in np.unique(rank)]
        self.reached = [cp.Parameter() for _ in give_up]
        holds = [total <= most for total, most in zip(give_up, self.reached, strict=True)]
        *self.ranks, self.last = (
            cp.Problem(cp.Minimize(objective), self.limits + holds[:stage])
            for stage, objective in enumerate([*give_up, self.economics])
        )

    def solve(self, value: np.ndarray, limits: np.ndarray) -> tuple[float, np.ndarray]:
        self.place(value, limits)
        for reached in self.reached:
            reached.value = 0.0
        if self.run(self.last, HIGHS):  # nothing need be given up: one solve does
            return self.last.value, self._multipliers()
        multipliers = []
        for problem, reached in zip([*self.ranks, self.last], [*self.reached, None], strict=True):
            if not self.run(problem, HIGHS):
                raise RuntimeError(f"the peer's solver stopped with status {problem.status}")
            multipliers.append(self._multipliers())
            if reached is not None:
                reached.value = problem.value
        return self.last.value, np.max(multipliers, axis=0)

    def _multipliers(self) -> np.ndarray:
        return np.array([limit.dual_value for limit in self.limits])


def audit(folder: Path, samples: Iterable[int] | None = None) -> Audit:
    """Audit the workload in `folder` at those row numbers of its history, or at all.

    Where limits are given up its solver can fail. Those samples are left out.
    """
    plant = yaml.safe_load((folder / "plant.yaml").read_text(encoding="utf-8"))
    gains = pd.read_csv(folder / plant["gains"], index_col=0)
    controller = (Soft if plant["optimizer"] == "soft" else Ranked)(plant, gains)
    history = _read_rows(folder / plant["history"], samples)
    names = controller.fields.index
    values = history[names].to_numpy()
    limits = np.stack([history[names + f".{side}"].to_numpy() for side in SIDES], axis=1)
    labels = np.array([names + f".{side}" for side in SIDES])

    with suppress(RuntimeError):
        _audit_sample(controller, values[0], limits[0], labels)  # compiles
    controller.solves, rows = 0, {}
    start = time.perf_counter()
    for when, value, now in zip(history.index, values, limits, strict=True):
        with suppress(RuntimeError):
            rows[when] = _audit_sample(controller, value, now, labels)
            rows[when]["objective"] += value @ controller.field("cost")
    seconds = time.perf_counter() - start
    if len(rows) < 0.5 * len(history):
        raise RuntimeError(f"the peer solved only {len(rows)} of {len(history)} samples")
    losses = pd.DataFrame.from_dict(rows, orient="index").fillna(0.0).sort_index()
    return Audit(losses, seconds, controller.solves)


def difference(losses: pd.DataFrame, expected: pd.DataFrame) -> pd.DataFrame:
    """How far a loss table, indexed by time, is from the peer's: NaN where it lacks a sample.

    A limit that has no column in one of them costs nothing there.
    """
    limits = [name for name in losses if name.endswith((".low", ".high"))]
    columns = expected.columns.union(limits, sort=False)
    found = losses.reindex(columns=columns, fill_value=0.0).reindex(expected.index)
    return (found - expected.reindex(columns=columns, fill_value=0.0)).abs()


def _read_rows(path: Path, samples: Iterable[int] | None) -> pd.DataFrame:
    lines = None if samples is None else {0, *(sample + 1 for sample in samples)}
    skip = None if lines is None else lambda line: line not in lines
    return pd.read_csv(path, index_col="time", parse_dates=True, skiprows=skip)


def _audit_sample(
    controller: Controller, value: np.ndarray, limits: np.ndarray, labels: np.ndarray
) -> dict[str, float]:
    objective, multipliers = controller.solve(value, limits)
    cut = (limits - controller.ideal) * [[1], [-1]] / controller.span
    clamped = cut > 1e-6
    # By convexity a release gains at most multiplier times distance.
    binding = clamped & (multipliers * cut > NEGLIGIBLE)

    def loss(released: np.ndarray) -> float:
        return objective - controller.solve(value, np.where(released, controller.ideal, limits))[0]

    losses = dict.fromkeys(labels[clamped], 0.0)
    losses |= {label: loss(labels == label) for label in labels[binding]}
    joint = loss(clamped) if binding.any() and clamped.sum() > 1 else sum(losses.values())
    return {"objective": objective, "joint_loss": joint, **losses}

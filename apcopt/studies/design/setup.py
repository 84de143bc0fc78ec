"""What a plant test is designed for: a square part of a plant, and the bounds on the test."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcopt.errors import InputError, listing
from apcopt.plant.plant import Plant
from apcopt.plant.transforms import Transform
from apcopt.studies.design.criterion import Criterion
from apcopt.studies.design.part import Names, square_part

_SINGULAR = 1e-11  # of the largest singular value, once units are taken out
_TAKES_PART = 1e-4  # of a unit null vector: a smaller entry is rounding


@dataclass(frozen=True, eq=False)
class Bounds:
    """Each limit bounds a weighted sum of variances; mostly that of one variable."""

    limits: pd.Series
    weights: pd.Series  # of each variable that counts
    owners: np.ndarray  # for each of those, a position in `limits`
    rows: np.ndarray  # and r, such that its variance is r C rᵀ

    @cached_property
    def relative_rows(self) -> np.ndarray:
        """The rows, for weights and limits of 1."""
        shares = self.weights.to_numpy() / self.limits.to_numpy()[self.owners]
        return self.rows * np.sqrt(shares)[:, None]

    def usage(self, factor: np.ndarray) -> np.ndarray:
        """The share of each limit that the covariance factor factorᵀ takes."""
        shares = np.square(self.relative_rows @ factor).sum(axis=1)
        return np.bincount(self.owners, shares, len(self.limits))

    def fill(self, factor: np.ndarray) -> np.ndarray:
        """The same shape, as large as the bounds allow."""
        return factor / np.sqrt(self.usage(factor).max())


@dataclass(frozen=True, eq=False)
class Setup:
    """Values and limits are in the engineer's units; gains and variances in transformed ones."""

    gains: pd.DataFrame  # of every CV, to the MVs that are moved
    cvs: list[str]  # the square part
    noise: pd.Series  # the variance of each CV's noise
    variables: pd.DataFrame  # those MVs, then every CV: kind, value, low, high, max_variance, units
    confidence: float
    budget: float | None
    cv_share: float
    transforms: Mapping[str, Transform] = field(default_factory=dict)
    reasons: Mapping[str, str] = field(default_factory=dict)  # for those that apcopt chose

    @property
    def mvs(self) -> list[str]:
        return list(self.gains.columns)

    def linear(self, name: str, values: ArrayLike) -> np.ndarray:
        """From the engineer's units to those in which the gains are written."""
        curve = self.transforms.get(name)
        return curve.sign * curve.forward(values) if curve else np.asarray(values, dtype=float)

    def placed(self, moves: pd.DataFrame) -> pd.DataFrame:
        """Where these moves from the present values lead, in the engineer's units."""
        values = self.variables.value
        places = (moves + values[moves.columns]).rename_axis(columns=None)
        for name in moves.columns.intersection(list(self.transforms)):
            curve, move = self.transforms[name], moves[name].to_numpy()
            found = curve.inverse(curve.forward(values[name]) + curve.sign * move)
            places[name] = np.where(move == 0, values[name], found)
        return places

    @cached_property
    def room(self) -> np.ndarray:
        """How far each variable may fall (row 0) and rise (row 1); negative beyond a limit."""
        rooms = []
        for name, *places in self.variables[["low", "value", "high"]].itertuples():
            sign = int(self.transforms[name].sign) if name in self.transforms else 1
            rooms.append(np.diff(self.linear(name, places)[::sign]))
        return np.array(rooms).T

    def bounded_by_limits(self, far: pd.DataFrame) -> "Setup":
        """Each variable with no max_variance may have its room as its standard deviation."""
        table = self.variables
        room = pd.DataFrame(self.room.T, table.index)
        room = room.where(np.isfinite(room) & ~far.loc[table.index, ["low", "high"]].to_numpy())
        room = room.mean(axis=1).where(table.kind != "ramp")
        variance = table.max_variance.where(np.isfinite(table.max_variance), room[room > 0] ** 2)
        return replace(self, variables=table.assign(max_variance=variance.fillna(np.inf)))

    @cached_property
    def criterion(self) -> Criterion:
        square = self.gains.loc[self.cvs]
        check_invertible(square)
        return Criterion(square.to_numpy(), self.noise[self.cvs].to_numpy(), self.confidence)

    @property
    def response(self) -> np.ndarray:
        """From moves of the MVs to moves of all `variables`."""
        return np.vstack([np.eye(len(self.mvs)), self.gains.to_numpy()])

    @cached_property
    def bounds(self) -> Bounds:
        limits = self.variables.max_variance
        if self.budget is None:
            counts = np.isfinite(limits.to_numpy()) & self.response.any(axis=1)
            weights, owners = pd.Series(1.0, limits.index[counts]), np.arange(counts.sum())
            return Bounds(limits[counts], weights, owners, self.response[counts])
        noise = self.noise[
            self.cvs
        ]  # the closed forms need the CVs scaled as the criterion has them
        weights = pd.concat(
            [pd.Series(1 - self.cv_share, self.mvs), self.cv_share * noise.max() / noise]
        )
        rows = self.response[limits.index.get_indexer(weights.index)]
        return Bounds(pd.Series({"budget": self.budget}), weights, np.zeros(len(rows), int), rows)

    def unbounded(self, design: str) -> list[str]:
        """The MVs that this design could move without end."""
        rows = self.bounds.relative_rows
        if not len(rows):
            return self.mvs
        if design == "km":
            return []
        free = ~rows.any(axis=0) if design == "prbs" else in_null_space(rows)
        return list(self.gains.columns[free])

    def check_bounded(self, design: str) -> None:
        """Refuse a design that has no optimum, as it could move some MV without end."""
        if free := self.unbounded(design):
            moved = self.gains.index[self.gains[free].any(axis=1)]
            others = [name for name in moved if name not in self.bounds.limits]
            raise InputError(
                f"nothing bounds the test: {listing(free)} can move without end. Give them a "
                f"max_variance or a typical_move, or give a max_variance to {listing(others)}. "
                "With --fit, limits will do."
            )


def setup_of(
    plant: Plant,
    cvs: Names = None,
    mvs: Names = None,
    confidence: float = 0.95,
    budget: float | None = None,
    cv_share: float = 0.5,
) -> Setup:
    """The square part of this plant, and the bounds on its test."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence}. Give a share between 0 and 1, such as 0.95.")
    if budget is not None and not 0 < budget < np.inf:
        raise InputError(f"budget is {budget}. Give a positive variance.")
    if not 0 <= cv_share <= 1:
        raise InputError(f"cv_share is {cv_share}. Give a share from 0 to 1.")
    part = square_part(plant, cvs, mvs)
    kinds = np.where(plant.cvs.ramp, "ramp", "CV")
    variables = pd.concat([plant.mvs.loc[part.mvs].assign(kind="MV"), plant.cvs.assign(kind=kinds)])
    variables = variables[["kind", "value", "low", "high", "max_variance", "units"]]
    noise = plant.cvs.noise_variance
    return Setup(
        plant.gains[part.mvs],
        part.cvs,
        noise,
        variables,
        confidence,
        budget,
        cv_share,
        plant.transforms,
        part.reasons,
    )


def check_invertible(gains: pd.DataFrame) -> None:
    """Refuse a singular matrix, naming the variables in its null spaces."""
    matrix = gains.to_numpy()
    mvs, cvs = gains.columns[in_null_space(matrix)], gains.index[in_null_space(matrix.T)]
    if len(mvs) or len(cvs):
        raise InputError(
            f"the gain matrix is singular: {listing(cvs)} cannot be moved independently, and some "
            f"move of {listing(mvs)} changes no CV. No test can mend that. "
            "Correct the gains, or choose another square part with --cvs and --mvs."
        )


def in_null_space(matrix: np.ndarray, tolerance: float = _SINGULAR) -> np.ndarray:
    """Which columns take part in a combination that gives zero, whatever the units."""
    for axis in (0, 1, 0):
        size = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(size > 0, size, 1.0)
    _, values, directions = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    rank = np.count_nonzero(values > tolerance * values[0])
    return np.linalg.norm(directions[rank:], axis=0) > _TAKES_PART

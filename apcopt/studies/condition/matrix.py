"""The relative gain array and the singular values of a matrix of any shape and rank."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from apcopt.studies.condition.scan import ROUNDING

SCALING = "columns times the typical move, then each row divided by its largest gain"


@dataclass(frozen=True, eq=False)
class Matrix:
    """The whole gain matrix, or a chosen part, seen at once. `SCALING` says what "scaled" is."""

    rga: pd.DataFrame  # of the scaled gains; unless it is square and regular, that matters
    singular_values: np.ndarray  # of the scaled gains, largest first
    unscaled_singular_values: np.ndarray
    rank: int

    @classmethod
    def of(cls, gains: pd.DataFrame, scaled: pd.DataFrame) -> "Matrix":
        """The measures of some gains, given also with typical-move scaling."""
        values = scaled.to_numpy()
        rank = _rank(values)
        return cls(
            pd.DataFrame(_relative_gains(values, rank), scaled.index, scaled.columns),
            np.linalg.svd(values, compute_uv=False),
            np.linalg.svd(gains.to_numpy(), compute_uv=False),
            rank,
        )

    @property
    def is_singular(self) -> bool:
        """Whether the rank is less than both dimensions."""
        return self.rank < len(self.singular_values)

    @property
    def condition(self) -> float:
        """The condition number of the scaled gains; infinite if they are singular."""
        return self._condition(self.singular_values)

    @property
    def unscaled_condition(self) -> float:
        """The condition number in the user's units."""
        return self._condition(self.unscaled_singular_values)

    def _condition(self, values: np.ndarray) -> float:
        return math.inf if self.is_singular or not values[-1] else float(values[0] / values[-1])

    def content(self) -> dict[str, object]:
        """Its keys in JSON."""
        return {
            "scaling": SCALING,
            "rank": self.rank,
            "condition": self.condition,
            "unscaled_condition": self.unscaled_condition,
            "singular_values": self.singular_values,
            "unscaled_singular_values": self.unscaled_singular_values,
            "rga": self.rga.to_dict("index"),
        }


def least_eigenvalue(true: np.ndarray, model: np.ndarray) -> float:
    """The least real part of an eigenvalue of true · model⁻¹; NaN if the model is singular.

    Integral action that is built on the model can be stable on the true gains just if this is
    positive (Garcia and Morari, 1985). No scaling of rows or columns changes it.
    """
    if _rank(model) < len(model):
        return math.nan
    rows = np.abs(model).max(axis=1, keepdims=True)
    size = rows * np.abs(model / rows).max(axis=0)
    least = float(np.linalg.eigvals(np.linalg.solve(model / size, true / size)).real.min())
    return min(least, 0.0) if _rank(true) < len(true) else least


def _rank(matrix: np.ndarray) -> int:
    # A column in small units is not a lost rank, so the rank is judged without units.
    # The tolerance is that of a pair, whose σ₂ / σ₁ is then |c| / 4.
    return int(np.linalg.matrix_rank(_unit_rows(_unit_rows(matrix.T).T), rtol=ROUNDING / 4))


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    largest = np.abs(matrix).max(axis=1, keepdims=True)
    return matrix / np.where(largest > 0, largest, 1.0)


def _relative_gains(matrix: np.ndarray, rank: int) -> np.ndarray:
    """G ∘ (G⁺)ᵀ (Chang and Yu, 1990). Scalings that cannot change it are used for accuracy."""
    if rank == matrix.shape[1]:
        matrix = _unit_rows(matrix.T).T
    if rank == matrix.shape[0]:
        matrix = _unit_rows(matrix)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return matrix * ((left[:, :rank] / values[:rank]) @ right[:rank]) + 0.0

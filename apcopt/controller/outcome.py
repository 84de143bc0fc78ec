"""What an optimum achieves, by name, for many samples at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_AMOUNTS = ("objective", "economics")


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row for each sample: the give-up of each rank, the objective, and the economics, which
    is the objective without its slack penalties. Less is better.

    The improvement from one outcome to another has the same fields, and there more is better.
    """

    values: np.ndarray

    @classmethod
    def of(cls, give_up: np.ndarray, **amounts: np.ndarray) -> "Outcome":
        return cls(np.column_stack([give_up, *(amounts[name] for name in _AMOUNTS)]))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Outcome":
        return Outcome(self.values[rows])

    def __setitem__(self, rows: Any, other: "Outcome") -> None:
        self.values[rows] = other.values

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(self.values + other.values)

    def __sub__(self, other: "Outcome") -> "Outcome":
        return Outcome(self.values - other.values)

    def zeros(self, rows: int) -> "Outcome":
        return Outcome(np.zeros((rows, self.values.shape[1])))

    @property
    def give_up(self) -> np.ndarray:
        """[sample, rank]"""
        return self.values[:, : -len(_AMOUNTS)]

    @property
    def objective(self) -> np.ndarray:
        return self._amount("objective")

    @property
    def economics(self) -> np.ndarray:
        return self._amount("economics")

    @property
    def ranked(self) -> np.ndarray:
        """The give-up of each rank and then the objective, as the controller compares them."""
        return np.column_stack([self.give_up, self.objective])

    def as_losses(self, ranks: Sequence[int]) -> pd.DataFrame:
        """An improvement as a table: what a release would improve is what its clamp loses."""
        columns = dict(zip(give_up_columns(ranks), self.give_up.T, strict=True))
        return pd.DataFrame(columns | {"loss": self.objective, "economic_loss": self.economics})

    def _amount(self, name: str) -> np.ndarray:
        return self.values[:, _AMOUNTS.index(name) - len(_AMOUNTS)]


def give_up_columns(ranks: Sequence[int]) -> list[str]:
    return [f"give_up_{rank}" for rank in ranks]


def lexicographically_positive(rows: np.ndarray) -> np.ndarray:
    """For each row: is its first entry that is not 0 positive?"""
    first = (rows != 0).argmax(axis=1)
    return rows[np.arange(len(rows)), first] > 0

"""What an optimum achieves, by name, for many samples at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from apcopt.controller.state import rows_of

_AMOUNTS = ("objective", "violation", "cost", "economics")


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row for each sample. Less is better.

    The controller minimises `give_up`, rank by rank, and then its `objective`. The audit counts
    `cost`, of which `economics` is the part that is money. With true costs, both are the money at
    those; without, they are the objective, with and without its slack penalties.

    The improvement from one outcome to another has the same fields, and there more is better.
    """

    values: np.ndarray
    rounding: np.ndarray  # a smaller change of a value is noise; one row, or one for each

    @staticmethod
    def stack(give_up: np.ndarray, **amounts: np.ndarray) -> np.ndarray:
        """The array of `values`, or of `rounding`, from its parts by name."""
        parts = np.broadcast_arrays(*give_up.T, *(amounts[name] for name in _AMOUNTS))
        return np.column_stack(parts)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Outcome":
        return Outcome(self.values[rows], rows_of(self.rounding, rows))

    def __setitem__(self, rows: Any, other: "Outcome") -> None:
        self.values[rows] = other.values

    def __sub__(self, other: "Outcome") -> "Outcome":
        return Outcome(self.values - other.values, self.rounding)

    def zeros(self, rows: int) -> "Outcome":
        return Outcome(np.zeros((rows, self.values.shape[1])), np.zeros_like(self.rounding[:1]))

    @property
    def give_up(self) -> np.ndarray:
        """[sample, rank]"""
        return self.values[:, : -len(_AMOUNTS)]

    @property
    def objective(self) -> np.ndarray:
        """In tables: `controller_loss`."""
        return self._amount("objective")

    @property
    def violation(self) -> np.ndarray:
        """How far the CVs end beyond their limits, in spans. It stands in for the give-up where
        there are true costs and no ranks, and is 0 otherwise."""
        return self._amount("violation")

    @property
    def cost(self) -> np.ndarray:
        """In tables: `loss`."""
        return self._amount("cost")

    @property
    def economics(self) -> np.ndarray:
        """In tables: `economic_loss`."""
        return self._amount("economics")

    @property
    def ranked(self) -> np.ndarray:
        """The give-up of each rank and then the objective, as the controller compares them."""
        return np.column_stack([self.give_up, self.objective])

    @property
    def counted(self) -> np.ndarray:
        """What is given up and then the cost, as the audit compares them."""
        return np.column_stack([self.give_up, self.violation, self.cost])

    @property
    def noise(self) -> "Outcome":
        """The `rounding`, by name."""
        return Outcome(self.rounding, self.rounding)

    def as_losses(self, ranks: Sequence[int]) -> dict[str, np.ndarray]:
        """An improvement as columns: what a release would improve is what its clamp loses."""
        columns = dict(zip(give_up_columns(ranks), self.give_up.T, strict=True))
        money = {"loss": self.cost, "economic_loss": self.economics}
        return columns | money | {"controller_loss": self.objective}

    def _amount(self, name: str) -> np.ndarray:
        return self.values[:, _AMOUNTS.index(name) - len(_AMOUNTS)]


def give_up_columns(ranks: Sequence[int]) -> list[str]:
    return [f"give_up_{rank}" for rank in ranks]


def lexicographically_positive(rows: np.ndarray) -> np.ndarray:
    """For each row: is its first entry that is not 0 positive?"""
    first = (rows != 0).argmax(axis=1)
    return rows[np.arange(len(rows)), first] > 0

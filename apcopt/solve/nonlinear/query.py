"""What a solver of smooth models is given."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from apcopt.solve.nonlinear.tape import Tape
from apcopt.solve.problem import Answer


@dataclass(frozen=True, eq=False)
class Query:
    """Minimise weights[0] × objective, with lower ≤ (weights[1:] × rows, u) ≤ upper.

    The tape's variables are span × u. The start, the bounds and the answer are all scaled.
    """

    inputs: np.ndarray
    span: np.ndarray
    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray


class SmoothSolver(ABC):
    """A local solver of nonlinear programs, set up for one tape."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape

    @abstractmethod
    def solve(self, query: Query, options: Mapping[str, Any]) -> Answer: ...

"""The runner's answers: one solve, and a sweep over many."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from apcopt.errors import InputError
from apcopt.solve.checking.check import Residuals
from apcopt.solve.compiling.layout import Component, Index, Place
from apcopt.solve.routes.route import Batch, Route


def _columns(index: Index, place: Place, batch: Batch, parameters: np.ndarray) -> np.ndarray:
    if place.is_row:
        return batch.duals[:, place.positions]
    if (place.positions < index.variables).all():
        return batch.x[:, place.positions]
    return np.hstack([batch.x, parameters])[:, place.positions]


def _find(index: Index, component: Component, is_row: bool) -> Place:
    place = index.find(component)
    if place.is_row != is_row:
        fix = "is a Constraint: ask for its dual" if place.is_row else "is no Constraint"
        raise InputError(f"'{place.name}' {fix}.")
    return place


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """One verified answer. Later solves do not change it.

    Its methods take a Pyomo component, one member of it, or the name of either. They give a
    number for a single one, and a Series for an indexed one.
    """

    index: Index
    route: Route
    parameters: np.ndarray
    batch: Batch

    @property
    def objective(self) -> float:
        return float(self.batch.objective[0])

    @property
    def solver(self) -> str:
        """The solver that gave the answer, or the active set from which it came."""
        return str(self.batch.solver[0])

    @property
    def residuals(self) -> Residuals:
        return Residuals(*self.batch.residuals[0].tolist())

    @property
    def status(self) -> str:
        """Either "optimal" or, with integers, "time limit"."""
        return "time limit" if self.batch.timed_out[0] else "optimal"

    @property
    def bound(self) -> float:
        """The best objective that is possible. Without integers, the objective itself."""
        bound = float(self.batch.bound[0])
        return self.objective if np.isnan(bound) else bound

    @property
    def gap(self) -> float:
        """The distance from the objective to `bound`, as a share of the objective."""
        distance = abs(self.objective - self.bound)
        return distance / max(abs(self.objective), 1e-9) if distance > 1e-9 else 0.0

    @property
    def duals(self) -> pd.Series:
        """Every constraint's dual, by name."""
        return pd.Series(self.batch.duals[0] + 0.0, self.index.names(is_row=True), dtype=float)

    def array(self, component: Component) -> np.ndarray:
        """The values of a Var or Param, or the duals of a Constraint, in index order."""
        place = self.index.find(component)
        return _columns(self.index, place, self.batch, self.parameters[None])[0]

    def value(self, component: Component) -> float | pd.Series:
        return _named(_find(self.index, component, is_row=False), self.array(component))

    def dual(self, constraint: Component) -> float | pd.Series:
        """The change of the objective per unit that the constraint's bound rises."""
        return _named(_find(self.index, constraint, is_row=True), self.array(constraint))

    def price(self, constraint: Component) -> float | pd.Series:
        """What the objective gains per unit that this constraint alone is relaxed."""
        return self._price(constraint, tighten=False)

    def price_tighten(self, constraint: Component) -> float | pd.Series:
        """What it loses per unit that the constraint is tightened; infinite if it cannot be."""
        return self._price(constraint, tighten=True)

    def _price(self, constraint: Component, tighten: bool) -> float | pd.Series:
        place = _find(self.index, constraint, is_row=True)
        return _named(
            place, self.route.prices(self.parameters, self.batch, place.positions, tighten)
        )

    def __repr__(self) -> str:
        return f"<Solution: objective {self.objective:.8g}, {self.status}, by {self.solver}>"


def _named(place: Place, numbers: np.ndarray) -> float | pd.Series:
    if place.keys is None:
        return float(numbers[0]) + 0.0
    return pd.Series(numbers + 0.0, place.labels, name=place.name)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Verified answers, a row for each row of the table; NaN for those in `errors`."""

    index: Index
    route: Route
    parameters: np.ndarray
    batch: Batch
    labels: pd.Index

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, sample: int) -> Solution:
        """The answer in one row, by its position, with its prices. Raises if there is none."""
        sample = range(len(self))[sample]
        if sample in self.batch.errors:
            raise self.batch.errors[sample]
        return Solution(self.index, self.route, self.parameters[sample], self.batch.row(sample))

    @property
    def objective(self) -> pd.Series:
        return pd.Series(self.batch.objective, self.labels, name="objective")

    @property
    def residuals(self) -> pd.DataFrame:
        return pd.DataFrame(self.batch.residuals, self.labels, Residuals._fields)

    @property
    def errors(self) -> pd.Series:
        """Why each row that has no verified answer has none."""
        failed = sorted(self.batch.errors)
        reasons = [str(self.batch.errors[sample]) for sample in failed]
        return pd.Series(reasons, self.labels[failed], dtype=object, name="reason")

    def value(self, component: Component) -> pd.Series | pd.DataFrame:
        return self._table(_find(self.index, component, is_row=False))

    def dual(self, constraint: Component) -> pd.Series | pd.DataFrame:
        return self._table(_find(self.index, constraint, is_row=True))

    def _table(self, place: Place) -> pd.Series | pd.DataFrame:
        numbers = _columns(self.index, place, self.batch, self.parameters) + 0.0
        table = pd.DataFrame(numbers, self.labels, place.labels)
        return table[place.name] if place.keys is None else table

    def __repr__(self) -> str:
        return f"<Sweep: {len(self)} rows, {len(self.batch.errors)} without an answer>"

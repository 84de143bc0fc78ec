"""Numbers a model's variables, constraints and parameters, and finds them again by name."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr

from apcopt.errors import InputError, suggest

# A Pyomo component or one member of it, or the name of either: "high", "high[TC]".
Component = Any


@dataclass(frozen=True, eq=False)
class Place:
    """Where a component is: among the rows, or among the values (variables, then parameters)."""

    name: str
    is_row: bool
    positions: np.ndarray
    keys: tuple[Hashable, ...] | None  # None for a scalar or a single member

    @cached_property
    def labels(self) -> pd.Index:
        return pd.Index(list(self.keys) if self.keys is not None else [self.name])

    @cached_property
    def _order(self) -> dict[Hashable, int]:
        return {key: order for order, key in enumerate(self.keys or ())}

    def member(self, key: Hashable) -> "Place":
        if key not in self._order:
            raise InputError(f"'{self.name}' has no member '{key}'. {suggest(key, self._order)}")
        order = self._order[key]
        return Place(_label(self.name, key), self.is_row, self.positions[order : order + 1], None)


class Index:
    """Names to positions. It holds no Pyomo object, so it can go to another process."""

    def __init__(self, places: Iterable[Place], variables: int) -> None:
        self.places = {place.name: place for place in places}
        self.variables = variables

    def find(self, component: Component) -> Place:
        if isinstance(component, str):
            return self.places.get(component) or self._member_named(component)
        parent = component.parent_component()
        place = self.places.get(parent.name) or self._member_named(parent.name)
        return place if component is parent else place.member(component.index())

    def parameters(self, place: Place) -> np.ndarray:
        """Positions in the vector of parameters."""
        positions = place.positions - self.variables
        if place.is_row or (positions < 0).any():
            raise InputError(f"'{place.name}' is not a mutable Param, so it cannot be moved.")
        return positions

    def names(self, is_row: bool) -> list[str]:
        """The name at each position."""
        found: dict[int, str] = {}
        for place in self.places.values():
            if place.is_row == is_row:
                labels = [_label(place.name, key) for key in place.keys or ()] or [place.name]
                found.update(zip(place.positions.tolist(), labels, strict=False))
        return [found[position] for position in sorted(found)]

    def _member_named(self, name: str) -> Place:
        if name not in self._members:
            raise InputError(
                f"the model has no Var, active Constraint or mutable Param named '{name}' "
                f"(a Param needs mutable=True). {suggest(name, [*self.places, *self._members])}"
            )
        place, key = self._members[name]
        return place.member(key)

    @cached_property
    def _members(self) -> dict[str, tuple[Place, Hashable]]:
        # Pyomo quotes odd keys in its own names; people do not. Take both.
        return {
            name: (place, key)
            for place in self.places.values()
            for key in place.keys or ()
            for name in (place.name + index_repr(key), _label(place.name, key))
        }


def _label(name: str, key: Hashable) -> str:
    return f"{name}[{','.join(map(str, key)) if isinstance(key, tuple) else key}]"


class Layout:
    """A model's free Vars, active Constraints and parameters (mutable Params and fixed Vars)."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        if not (isinstance(model, pyo.Block) and model.is_constructed()):
            raise InputError(f"expected a Pyomo ConcreteModel, found {type(model).__name__}.")
        _refuse_other_logic(model)
        self.model = model
        every_var = list(model.component_data_objects(pyo.Var))
        params = [param for param in model.component_objects(pyo.Param) if param.mutable]
        self.variables = [var for var in every_var if not var.fixed]
        _refuse_odd_domains(self.variables)
        members = [member for param in params for member in param.values()]
        self.parameters = [m for m in members if isinstance(m(exception=False), Real | None)]
        self.parameters += [var for var in every_var if var.fixed]
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))

        self._positions = {id(item): k for k, item in enumerate(self.variables + self.parameters)}
        rows = {id(row): k for k, row in enumerate(self.constraints)}
        values = [*model.component_objects(pyo.Var), *params]
        places = [_place(item, self._positions, False) for item in values]
        places += [_place(item, rows, True) for item in model.component_objects(pyo.Constraint)]
        self.index = Index(places, len(self.variables))

    def position(self, item: Any) -> int:
        """Of one Var or Param, in the variables followed by the parameters."""
        if id(item) not in self._positions:
            raise InputError(f"'{item.name}' is not part of this model. Add it to the model.")
        return self._positions[id(item)]

    def parameter_values(self) -> np.ndarray:
        """As the model has them now; NaN where there is none."""
        return np.array([item(exception=False) for item in self.parameters], dtype=float)

    def variable_values(self) -> np.ndarray:
        return np.array([var.value for var in self.variables], dtype=float)

    def given_spans(self) -> np.ndarray:
        """One over each variable's `scaling_factor`; NaN where it has none."""
        suffix = self.model.component("scaling_factor")
        factors = suffix if isinstance(suffix, pyo.Suffix) else {}
        found = [
            factors.get(var, factors.get(var.parent_component())) if factors else None
            for var in self.variables
        ]
        return 1 / np.abs(np.array([factor or None for factor in found], dtype=float))


def _place(component: Any, positions: dict[int, int], is_row: bool) -> Place:
    found = {key: positions[id(item)] for key, item in component.items() if id(item) in positions}
    keys = tuple(found) if component.is_indexed() or not found else None
    return Place(component.name, is_row, np.array(list(found.values()), dtype=int), keys)


def _refuse_odd_domains(variables: list[Any]) -> None:
    for var in variables:
        if not (var.is_continuous() or var.is_integer()):
            raise InputError(
                f"the domain of '{var.name}' is no range of reals or integers. "
                "Choose among its values with binary Vars."
            )


def _refuse_other_logic(model: pyo.ConcreteModel) -> None:
    """Solving without such a component would answer another question."""
    for ctype in model.collect_ctypes(active=True):
        if ctype.__name__ in (
            "SOSConstraint",
            "LogicalConstraint",
            "Disjunction",
            "Complementarity",
        ):
            raise InputError(
                f"the model has a {ctype.__name__}, which the runner does not read. "
                "Turn it into plain constraints first, with a Pyomo transformation."
            )

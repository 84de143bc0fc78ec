"""Numbers a model's variables, constraints and parameters, and notices when the model changes."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from operator import is_
from typing import Any

import numpy as np
import pyomo.core as pyo

from apcopt.errors import InputError
from apcopt.solve.compiling.affine import Terms
from apcopt.solve.compiling.index import Index, Place
from apcopt.solve.compiling.polynomial import Reader
from apcopt.solve.compiling.supported import active_components

Ranked = tuple[Any, int]  # an expression, and 1 to minimise it or -1 to maximise it


class Outside(Exception):
    """An expression reads a Var or Param that is in no active block of the model."""


class Layout:
    """A model's free Vars, active Constraints and parameters (mutable Params and fixed Vars).

    As in Pyomo, what stands in a deactivated block, or outside the block that is solved, counts
    only where something active reads it. Pass such Vars and Params as `outside`. `discrete` says
    that a solver was named which may take SOS constraints, and integers in a nonlinear model.
    """

    def __init__(
        self, model: pyo.ConcreteModel, outside: Sequence[Any] = (), discrete: bool = False
    ) -> None:
        self.model, self._outside, self.discrete = model, outside, discrete
        components = active_components(model, discrete)
        self.ordered_sets = _ordered_sets(components)
        values = _unique(
            [*(item for item in components if _holds_values(item)), *_parents(outside)]
        )
        self._vars = self._every_var(components)
        self.variables = [var for var in self._vars if not var.fixed]
        members = _unique(m for item in values if item.ctype is pyo.Param for m in item.values())
        self.parameters = [m for m in members if isinstance(m(exception=False), Real | None)]
        self.parameters += [var for var in self._vars if var.fixed]
        self.constraints = _active_rows(model)

        self._positions = {id(item): k for k, item in enumerate(self.variables + self.parameters)}
        rows = {id(row): k for k, row in enumerate(self.constraints)}
        places = [_place(item, self._positions, False) for item in values]
        places += [_place(item, rows, True) for item in model.component_objects(pyo.Constraint)]
        named = model.component_objects((pyo.Expression, pyo.Objective))
        self.index = Index(places, (len(self.variables), len(self.parameters), len(rows)), named)
        self._read: set[int] = set()
        self.named: list[Any] = []  # the named expressions that were read, wherever they stand

    def position(self, item: Any) -> int:
        """Of one Var or Param, in the variables followed by the parameters."""
        place = self._positions.get(id(item))
        if place is None:
            if self._outside:
                raise InputError(f"'{item.name}' holds no number. Use a Var or a numeric Param.")
            raise Outside
        self._read.add(place)
        return place

    def reader(self) -> Reader:
        return Reader(self.position, len(self.variables), len(self.parameters))

    def ordered_set(self, constraint: Any) -> tuple[int, np.ndarray]:
        """The type of an SOS constraint, and its columns in the order of their weights."""
        members = [var for var, _ in sorted(constraint.get_items(), key=lambda pair: pair[1])]
        if fixed := [var.name for var in members if var.fixed]:
            raise InputError(f"'{fixed[0]}' of '{constraint.name}' is fixed. Give it equal bounds.")
        return constraint.level, np.array([self.position(var) for var in members], dtype=int)

    def bounds(self, reader: Reader) -> tuple[list[Terms], list[Terms], np.ndarray]:
        """The Vars' lower and upper bounds, and which are integers. Read this last of all."""
        lower, upper, integer = [], [], np.zeros(len(self.variables), dtype=bool)
        continuous: dict[int, bool] = {}
        for place, var in enumerate(self.variables):
            low, high = var.lower, var.upper
            if id(var.domain) not in continuous:
                continuous[id(var.domain)] = var.is_continuous()
            if continuous[id(var.domain)]:
                pass
            elif place not in self._read:  # it must not make an LP a MILP
                low = high = _any_value(var)
                self.index.pinned.add(place)
            elif var.is_integer():
                integer[place] = True
            else:
                raise InputError(
                    f"the domain of '{var.name}' is no range of reals or integers. "
                    "Choose among its values with binary Vars."
                )
            lower.append(reader.terms(-math.inf if low is None else low))
            upper.append(reader.terms(math.inf if high is None else high))
        self.index.read = np.isin(np.arange(self.index.values), list(self._read))
        self.named += [node for node, _ in reader.named.values()]
        return lower, upper, integer

    def parameter_values(self) -> np.ndarray:
        """As the model has them now; NaN where there is none."""
        return np.array([item(exception=False) for item in self.parameters], dtype=float)

    def variable_values(self) -> np.ndarray:
        return np.array([var.value for var in self.variables], dtype=float)

    def given_spans(self) -> np.ndarray:
        """One over each variable's `scaling_factor`; NaN where it has none."""
        factors = self._scaling_factors()
        found = [
            factors.get(var, factors.get(var.parent_component())) if factors else None
            for var in self.variables
        ]
        return 1 / np.abs(np.array([factor or None for factor in found], dtype=float))

    def remember(self, objectives: Sequence[Ranked]) -> None:
        """Take the model as it is now for the one that was compiled."""
        self._compiled_from = self._fingerprint(objectives)

    def has_changed(self, objectives: Sequence[Ranked]) -> bool:
        now, then = self._fingerprint(objectives), self._compiled_from
        return len(now) != len(then) or not all(map(is_, now, then))

    def _fingerprint(self, objectives: Sequence[Ranked]) -> list[Any]:
        """Everything but Param values that an answer depends on. Expressions never change in
        place, so that the same object means the same mathematics."""
        components = active_components(self.model, self.discrete)
        parts = [*components, *(part for objective in objectives for part in objective)]
        for item in (*_active_rows(self.model), *self.named):
            parts += [item, item.expr]
        for item in _ordered_sets(components):
            parts += [item, item.level, *item.get_variables()]
        for item in components:
            if item.ctype is pyo.Param and item.mutable:
                parts += item.values()
        for var in self._every_var(components):
            # The public bounds are numbers, or expressions made anew at each call.
            parts += [var, var.fixed, var.domain, var._lb, var._ub]
        return [*parts, *self._scaling_factors().values()]

    def _every_var(self, components: list[Any]) -> list[Any]:
        own = (var for item in components if item.ctype is pyo.Var for var in item.values())
        return _unique([*own, *(item for item in self._outside if item.ctype is pyo.Var)])

    def _scaling_factors(self) -> Any:
        suffix = self.model.component("scaling_factor")
        return suffix if isinstance(suffix, pyo.Suffix) else {}


def leaves(model: pyo.ConcreteModel, objectives: Sequence[Ranked]) -> list[Any]:
    """Every Var and mutable Param that the active constraints, objectives and bounds read."""
    todo = [*(row.expr for row in _active_rows(model)), *(item for item, _ in objectives)]
    todo += model.component_data_objects(pyo.Var, active=True)
    for constraint in model.component_data_objects(pyo.SOSConstraint, active=True):
        todo += constraint.get_variables()
    seen: dict[int, Any] = {}
    found = []
    while todo:
        node = todo.pop()
        if id(node) in seen or not hasattr(node, "is_expression_type"):
            continue
        seen[id(node)] = node
        if node.is_expression_type():
            todo += node.args
        elif hasattr(node, "parent_component") and not node.is_constant():
            _require_own(node, model)
            found.append(node)
            todo += [node.lower, node.upper] if node.ctype is pyo.Var else []
    return found[::-1]


def bounded(constraint: Any) -> tuple[Any, Any, Any]:
    """A constraint's lower bound, body and upper bound."""
    try:
        return constraint.to_bounded_expression()
    except ValueError:
        raise InputError(
            f"'{constraint.name}' has a free Var in a bound. Write it as two constraints."
        ) from None


def _require_own(item: Any, model: Any) -> None:
    if item.parent_component() is None or item.model() is not model.model():
        raise InputError(f"'{item.name}' is not part of this model. Add it to the model.")
    if item.ctype not in (pyo.Var, pyo.Param):
        kind = item.ctype.__name__
        name = "core.expand_connectors" if kind == "Connector" else "core.logical_to_linear"
        raise InputError(
            f"a constraint or objective reads the {kind} '{item.name}'. Use a Var in its place, "
            f"or expand it first: pyo.TransformationFactory('{name}').apply_to(model)"
        )


def _active_rows(model: Any) -> list[Any]:
    return list(model.component_data_objects(pyo.Constraint, active=True))


def _ordered_sets(components: list[Any]) -> list[Any]:
    found = (item for item in components if item.ctype is pyo.SOSConstraint)
    return [member for item in found for member in item.values() if member.active]


def _holds_values(item: Any) -> bool:
    return item.ctype is pyo.Var or (item.ctype is pyo.Param and item.mutable)


def _parents(items: Iterable[Any]) -> Iterable[Any]:
    return (item.parent_component() for item in items)


def _unique(items: Iterable[Any]) -> list[Any]:
    """A Reference lists the members of other components again."""
    return list({id(item): item for item in items}.values())


def _any_value(var: Any) -> float:
    if var.value is not None:
        return var.value
    if not var.is_integer():
        return var.domain.first()
    low, high = var.bounds
    return min(max(0, math.ceil(low or 0)), math.inf if high is None else math.floor(high))


def _place(component: Any, positions: dict[int, int], is_row: bool) -> Place:
    found = {key: positions[id(item)] for key, item in component.items() if id(item) in positions}
    keys = tuple(found) if component.is_indexed() or not found else None
    return Place(component.name, is_row, np.array(list(found.values()), dtype=int), keys)

"""What a user's edits of the MPC's model mean for the bound, the bottlenecks and the rivals.

Only the first move of a plan is ever made. So a constraint on the first step limits the plant at
every step, and is carried into the study's other models. Any other edit only tunes the MPC.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_mutable_parameters, identify_variables
from pyomo.repn import generate_standard_repn

from apcopt.plant.network import Network
from apcopt.solve.edits import Edit, checked_edits
from apcopt.studies.inventory.model import inventory_model

_SET_EACH_STEP = ("start", "loss", "capacity", "floor", "ceiling", "sent", "previous", "leeway")
UNCARRIED = "Only a constraint that is linear in one step's flows and levels can be carried over."
_FIRST = {"flow": 0, "level": 1}  # the index of the first move, and of the level after it


@dataclass(frozen=True)
class AddedLimit:
    """low ≤ Σ coefficient · variable ≤ high, in the flows of one step and the levels after it."""

    name: str
    terms: tuple[tuple[str, str, float], ...]  # "flow" or "level", its name, and its coefficient
    low: float | None
    high: float | None

    def constraint(self, variable: Callable[[str, str], Any]) -> tuple[Any, Any, Any]:
        """As a Pyomo constraint, where `variable(kind, name)` gives each flow or level."""
        return self.low, sum(k * variable(kind, name) for kind, name, k in self.terms), self.high


@dataclass(frozen=True)
class Edits:
    """A user's edits, by what they mean for the plant."""

    limits: tuple[AddedLimit, ...] = ()
    tuning: tuple[Edit, ...] = ()  # these leave the plant free to do what it could before
    uncarried: tuple[Edit, ...] = ()  # these limit the plant, but not linearly within one step


def read_edits(model: pyo.ConcreteModel, network: Network) -> Edits:
    """Sort the edits of an `inventory_model(network)`. Raises for one that would be lost."""
    edits = checked_edits(model, inventory_model(network), "inventory_model(network)", _refusal)
    first: dict[tuple[Any, ...], Edit] = {}
    later, uncarried = [], []
    for edit in edits:
        row = _row(edit)
        variables = [] if row is None else list(identify_variables(row[1]))
        steps = {_step(model, var) for var in variables}
        stated = _linear(model, row, variables) if row and len(steps) == 1 else None
        if 0 in steps and stated:
            first.setdefault(stated, edit)
        elif 0 in steps or _hides_a_limit(model, edit, variables):
            uncarried.append(edit)
        else:
            later.append((stated, edit))
    tuning = [edit for stated, edit in later if stated not in first and _does_something(edit)]
    names = [edit.component for edit in first.values()]
    taken = {*network.flows.index, *_FIRST}
    limits = [
        AddedLimit(edit.name if name in taken or names.count(name) > 1 else name, *stated)
        for name, (stated, edit) in zip(names, first.items(), strict=True)
    ]
    return Edits(tuple(limits), tuple(tuning), tuple(uncarried))


def define_added_limits(model: pyo.ConcreteModel, limits: Sequence[AddedLimit]) -> None:
    """Give another MPC's model the limits, at each of its moves."""

    @model.Constraint(range(len(limits)), model.moves)
    def added_limit(m: Any, n: int, k: int) -> Any:
        return limits[n].constraint(lambda kind, name: m.component(kind)[name, k + _FIRST[kind]])


def _refusal(edit: Edit) -> str | None:
    if edit.component in _SET_EACH_STEP:
        return (
            "The controller sets that Param at every step. Change the network with "
            "network.replace(...), or give the value to step()."
        )
    return None


def _row(edit: Edit) -> tuple[Any, Any, Any] | None:
    """The (low, body, high) that an edit imposes, if any."""
    item = edit.item
    if item is None or edit.ctype not in (pyo.Constraint, pyo.Var):
        return None
    if edit.ctype is pyo.Constraint:
        return item.lower, item.body, item.upper
    if item.fixed:
        return item.value, item, item.value
    is_own = edit.built is not None and edit.built.lb == item.lb  # that would always bind at 0
    low = None if is_own else item.lower
    is_free = low is None and item.upper is None and item.is_continuous()
    return None if is_free else (low, item, item.upper)


def _step(model: pyo.ConcreteModel, var: Any) -> int | None:
    """The step of the plan that a flow or level belongs to; None for any other Var."""
    kind = var.parent_component()
    is_plan = kind is model.flow or kind is model.level
    return var.index()[1] - _FIRST[kind.local_name] if is_plan else None


def _linear(
    model: pyo.ConcreteModel, row: tuple[Any, Any, Any], variables: list[Any]
) -> tuple[Any, ...] | None:
    """(terms, low, high) of a row, unless it is not linear or changes from step to step."""
    low, body, high = row
    moving = (p for part in row if part is not None for p in identify_mutable_parameters(part))
    if any(param.parent_component().name in _SET_EACH_STEP for param in moving):
        return None
    if not all(var.is_continuous() and _step(model, var) is not None for var in variables):
        return None
    if body is variables[0]:  # a bound, which a fixed Var would hide
        pairs, constant = [(body, 1.0)], 0.0
    else:
        form = generate_standard_repn(body, quadratic=False)
        if not form.is_linear() or not form.linear_vars:
            return None
        pairs, constant = list(zip(form.linear_vars, form.linear_coefs, strict=True)), form.constant
    terms = sorted((v.parent_component().local_name, v.index()[0], float(k)) for v, k in pairs)
    ends = (None if end is None else pyo.value(end) - constant for end in (low, high))
    return tuple(terms), *ends


def _hides_a_limit(model: pyo.ConcreteModel, edit: Edit, variables: list[Any]) -> bool:
    """A bound on `change`, or an edit that is no Constraint, may limit the first move unseen."""
    if edit.ctype in (pyo.Var, pyo.Constraint):
        return any(var.parent_component() is model.component("change") for var in variables)
    return edit.ctype not in (pyo.Param, pyo.Expression, pyo.Objective)


def _does_something(edit: Edit) -> bool:
    """An added Param or Expression acts only through the constraint or objective that reads it."""
    return edit.how != "added" or edit.ctype not in (pyo.Param, pyo.Expression)

"""The rule for a model that a user has edited: an edit counts in every figure, or is refused.

A study builds its model afresh, and `checked_edits` lists how the user's differs from it. The
study says which kinds of edit it can follow, and any other is refused by name. Where only one
figure cannot follow an edit, `leave_out` refuses that figure, and the rest of the result stands.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import pyomo.core as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.base.block import BlockData
from pyomo.core.expr import UnaryFunctionExpression

from apcopt.errors import InputError, listing, warn

# These state nothing by themselves, or hold only hints and answers.
_PASSIVE = (pyo.Block, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck)
_SETS = (pyo.Set, pyo.RangeSet, pyo.SetOf)


@dataclass(frozen=True, eq=False)
class Edit:
    """One member of a component that differs between a user's model and the one as built.

    A deactivated member is "removed". A Var is "changed" in its bounds or its domain, or by
    being fixed or freed; the value of a free Var is only a starting point, and no edit.
    """

    how: Literal["added", "removed", "changed"]
    component: str  # the name of the whole component, as in "cv_low"
    ctype: type  # Pyomo's class of it: Var, Param, Constraint, Objective, Expression, ...
    item: Any  # the member in the user's model; None if it was removed
    built: Any  # the member as built; None if it was added

    @property
    def name(self) -> str:
        """The member's name, as in "cv_low[TC]"."""
        return str((self.built if self.item is None else self.item).name)

    @property
    def is_linear(self) -> bool:
        """False for a Constraint, an Objective or an Expression that is not linear in its Vars."""
        part = "body" if self.ctype is pyo.Constraint else "expr"
        expression: Any = getattr(self.item, part, None)
        return type(expression) in native_types or expression.polynomial_degree() in (0, 1)


def checked_edits(
    model: Any, built: pyo.ConcreteModel, builder: str, refusal: Callable[[Edit], str | None]
) -> list[Edit]:
    """The edits in `model`, once it is sure that the study can follow every one.

    Args:
        model: The user's model. It is not changed, so solve a `clone()` of it.
        built: The same model from the builder, with no edits.
        builder: The call that makes it, for messages, as in "operability_model(plant)".
        refusal: Gives None for an edit that counts in every figure. For any other, it gives
            a sentence or two that say what to do instead.

    Raises:
        InputError: The model is of another study or other variables, or an edit is refused.
    """
    if not isinstance(model, BlockData) or not _has_sets_of(model, built):
        raise InputError(f"the model is not this plant's. Build it with {builder}.")
    edits = list(_differences(model, built))
    refused = [(edit, fix) for edit in edits if (fix := refusal(edit)) is not None]
    if refused:
        fix = refused[0][1]
        names = listing((f"'{e.name}' ({e.how})" for e, other in refused if other == fix), most=3)
        raise InputError(f"this study cannot follow your model's edit of {names}. {fix}")
    return edits


def leave_out(figures: str, edits: Iterable[Edit], why: str) -> None:
    """Warn that part of a result is left out, and name the edits that it cannot follow."""
    warn(f"{figures}: left out because of your model's edit of {components(edits)}. {why}")


def components(edits: Iterable[Edit]) -> str:
    """The names of the edited components, for a message."""
    return listing(dict.fromkeys(f"'{edit.component}'" for edit in edits))


def _has_sets_of(model: BlockData, built: BlockData) -> bool:
    """Whether each index set of `built` is in `model`, with the same members in the same order."""
    for ours in built.component_objects(_SETS, descend_into=False):
        theirs = model.component(ours.local_name)
        if theirs is None or theirs.ctype not in _SETS or list(theirs) != list(ours):
            return False
    return True


def _differences(model: BlockData, built: BlockData) -> Iterator[Edit]:
    theirs, ours = _Contents(model), _Contents(built)
    for key, item in theirs.members.items():
        original = ours.members.get(key)
        if original is None:
            yield Edit("added", key[0], item.ctype, item, None)
        elif theirs.statement(item) != ours.statement(original):
            yield Edit("changed", key[0], original.ctype, item, original)
    for key, original in ours.members.items():
        if key not in theirs.members:
            yield Edit("removed", key[0], original.ctype, None, original)


class _Contents:
    """The active members of a model by (component, index), and what each of them states."""

    def __init__(self, model: BlockData) -> None:
        self.members: dict[tuple[str, Any], Any] = {}
        for component in model.component_objects(active=True):
            if component.ctype in _PASSIVE + _SETS:
                continue
            name = component.getname(fully_qualified=True, relative_to=model)
            # The members of an immutable Param are plain numbers, which expressions have taken in.
            members = component.items() if component.is_indexed() else [(None, component)]
            for index, member in members:
                if type(member) not in native_types and getattr(member, "active", True):
                    self.members[name, index] = member
        self._keys = {id(member): key for key, member in self.members.items()}

    def statement(self, member: Any) -> tuple[Any, ...]:
        """Equal for two members just when they state the same."""
        ctype = member.ctype
        if ctype is pyo.Var:
            bounds = self._tree(member.lower), self._tree(member.upper)
            return ctype, *bounds, member.is_continuous(), member.fixed and (member.value,)
        if ctype is pyo.Param:
            return ctype, self._tree(member(exception=False))
        return ctype, self._tree(getattr(member, "expr", None)), getattr(member, "sense", None)

    def _tree(self, node: Any) -> Any:
        """An expression as nested tuples, in which a member of the model stands as its key."""
        if type(node) in native_types:
            return node if node == node else "nan"
        if id(node) in self._keys:
            return self._keys[id(node)]
        if not hasattr(node, "args"):  # a constant with units, or a Var of another model
            return str(node)
        kind = node.getname() if isinstance(node, UnaryFunctionExpression) else type(node)
        return kind, *map(self._tree, node.args)

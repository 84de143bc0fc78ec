"""The components that the runner reads. Solving without any other would answer another question."""

from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData

from apcopt.errors import InputError

_READ = (pyo.Block, pyo.Var, pyo.Param, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Suffix)
# These state nothing by themselves. They go by name, so that their packages need not load.
_SILENT = {"Set", "SetOf", "RangeSet", "BuildAction", "BuildCheck", "ExternalFunction"}
_SILENT |= {"BooleanVar", "Port", "Connector"}
_TRANSFORMATIONS = {
    "Arc": "network.expand_arcs",
    "Disjunction": "gdp.bigm",
    "Disjunct": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Complementarity": "mpec.simple_nonlinear",
    "ContinuousSet": "dae.collocation",
    "DerivativeVar": "dae.collocation",
    "Integral": "dae.collocation",
}
_SOS = (
    "Write it with a binary Var for each member: x <= high * on, and the sum of on <= 1 for "
    "type 1. For a Piecewise, pass pw_repn='INC'."
)


def active_components(model: Any, discrete: bool = False) -> list[Any]:
    """Every active component of the active blocks. Refuses one that is not supported, as an
    SOSConstraint is unless there is a solver for `discrete` choices."""
    if not (isinstance(model, BlockData) and model.parent_component()._constructed):
        fix = " Call create_instance() on it." if isinstance(model, pyo.AbstractModel) else ""
        raise InputError(f"expected a Pyomo ConcreteModel, found {type(model).__name__}.{fix}")
    if not model.active:
        raise InputError(f"the block '{model.name}' is deactivated. Call activate() on it.")
    components = list(model.component_objects(active=True))
    unread = [item for item in components if not _is_supported(item)]
    unread = [item for item in unread if not (discrete and item.ctype is pyo.SOSConstraint)]
    if unread:
        # A Disjunction says more than the Disjuncts that it made.
        item = min(unread, key=lambda item: item.ctype.__name__ == "Disjunct")
        raise InputError(
            f"the model has the {item.ctype.__name__} '{item.name}', which the runner does not "
            f"read. {_fix(item)}"
        )
    return components


def _is_supported(item: Any) -> bool:
    kind = item.ctype.__name__
    if item.ctype is pyo.Suffix:
        return not (item.local_name == "sosno" and len(item))  # AMPL's way to state an SOS
    if item.ctype in _READ or kind in _SILENT:
        return True
    if kind == "ContinuousSet":
        return bool(item.get_discretization_info())
    return not any(getattr(member, "active", True) for member in _members(item))


def _members(item: Any) -> Any:
    return item.values() if item.is_indexed() else [item]


def _fix(item: Any) -> str:
    kind = item.ctype.__name__
    if kind in ("SOSConstraint", "Suffix"):
        named = "Name a solver that takes it, such as solver='cbc', or avoid it. "
        return named * (kind == "SOSConstraint") + _SOS
    name = _TRANSFORMATIONS.get(kind)
    if kind == "Disjunct" and all(member.indicator_var.fixed for member in _members(item)):
        name = "gdp.fix_disjuncts"
    if "piecewise" in type(item).__module__:
        name = "contrib.piecewise.disaggregated_convex_combination"
    if name is None:
        return "Write it as Vars and Constraints, or deactivate it."
    needs = ", with sympy installed" if kind == "LogicalConstraint" else ""
    return f"Expand it first{needs}: pyo.TransformationFactory('{name}').apply_to(model)"

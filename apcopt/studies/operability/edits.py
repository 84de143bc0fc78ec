"""Which edits of `operability_model` count, and the copy of the model in which they do."""

import math
from functools import partial

import pyomo.environ as pyo

from apcopt.solve.edits import Edit, checked_edits

_LIMITS = ("mv_low", "mv_high", "cv_low", "cv_high")
_IN_PLANT = "Change the plant with plant.replace(...), and build the model from that."
NOT_LINEAR = (
    "It is not linear in continuous variables, so the worst disturbance need not be a corner. "
    "Linearise it, or take it out."
)


def edited_copy(
    model: pyo.ConcreteModel, built: pyo.ConcreteModel
) -> tuple[pyo.ConcreteModel, list[Edit]]:
    """A copy of the user's model, whose Params and values say what is in force; and its edits."""
    edits = checked_edits(model, built, "operability_model(plant)", partial(_refusal, built))
    model = model.clone()
    for name, var in model.mv.items():
        if var.fixed:  # as bounds, so that its move is reported and its gains are in doubt
            var.unfix()
            var.bounds = var.value, var.value
        var.set_value(built.mv[name].value, skip_validation=True)  # a solve may have moved it
    for name, var in model.dv.items():
        if not var.fixed:
            var.set_value(built.dv[name].value, skip_validation=True)
    for edit in edits:
        if edit.how == "removed":
            side = edit.component.rpartition("_")[2]
            model.component(side)[edit.built.index()] = math.inf if side == "high" else -math.inf
    return model, edits


def _refusal(built: pyo.ConcreteModel, edit: Edit) -> str | None:
    if edit.ctype is pyo.Objective or edit.component == "scale":
        return "Every figure rests on the least `scale`, so leave it and the objective as built."
    if edit.how == "removed":
        is_firm = edit.component in _LIMITS and edit.built.index() not in built.intervals
        return None if is_firm else _IN_PLANT
    if edit.ctype is pyo.Var:
        return None if edit.item.fixed or edit.item.is_continuous() else NOT_LINEAR
    if edit.ctype is pyo.Param:
        return None if edit.how == "added" or _is_read(built, edit) else _IN_PLANT
    if edit.ctype is pyo.Expression:
        return None
    if edit.ctype is pyo.Constraint:
        return None if edit.how == "added" else f"Add a constraint of your own. Or: {_IN_PLANT}"
    return "Write it as linear Constraints."


def _is_read(built: pyo.ConcreteModel, edit: Edit) -> bool:
    """Whether a new limit or centre leaves the model with the constraints that it then needs."""
    name, model = edit.item.index(), edit.item.parent_block()
    low, high = model.low[name].value, model.high[name].value
    if name in built.intervals:
        return bool(-math.inf < low <= model.centre[name].value <= high < math.inf and low < high)
    if name in built.cvs and -math.inf < low < high < math.inf:
        return False  # it would be an interval now
    has_row = name in built.dvs or (math.isfinite(edit.built.value) and name not in built.ramps)
    return bool(has_row and low <= high)

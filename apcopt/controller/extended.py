"""Takes in a model that a user has extended, and refuses the edits that a study cannot follow."""

import pyomo.core as pyo
from pyomo.core.expr import identify_mutable_parameters, replace_expressions

from apcopt.controller.model import steady_state_model
from apcopt.errors import warn
from apcopt.plant.plant import Plant
from apcopt.solve.edits import Edit, checked_edits


def checked_copy(model: pyo.ConcreteModel, plant: Plant) -> pyo.ConcreteModel:
    """A copy of a user's model for the `Optimizer`, which leaves the original as it is."""
    builder = f"steady_state_model(plant), for its optimizer '{plant.optimizer}'"
    edits = checked_edits(model, steady_state_model(plant), builder, _refusal)
    if any(edit.component == "gain" for edit in edits):
        warn(
            "your model's edit of 'gain' counts in the targets, prices and losses. The figure of "
            "the region, settling, and the checks and ranges of the gains use the plant's gains. "
            "To have it count there too, change those with plant.replace(gains=...)."
        )
    copy = model.clone()
    _split_steps(copy)
    return copy


def _split_steps(model: pyo.ConcreteModel) -> None:
    """A user may have written step limits around `step`, but wind-up stops one side only."""
    for j, row in model.step_limit.items():
        least, move, most = row.to_bounded_expression()
        bounds = []
        for bound, way in ((least, model.step_down[j]), (most, model.step_up[j])):
            is_split = any(param is way for param in identify_mutable_parameters(bound))
            step = model.step[j].value if is_split else way
            bounds.append(replace_expressions(bound, {id(model.step[j]): step}))
        row.set_value((bounds[0], move, bounds[1]))


def _refusal(edit: Edit) -> str | None:
    if edit.ctype is pyo.Param and edit.how != "added" and edit.component != "held":
        return (  # the optimizer sets these at each sample
            "The model's values, limits or costs are then not the plant's. Change the plant, with "
            "plant.replace(...), and build the model from that."
        )
    if edit.ctype is pyo.Objective and (edit.how != "changed" or edit.item.sense != pyo.minimize):
        return (
            "The model must minimise its own objective. To change that, set model.economics.expr, "
            "where a profit is a negative cost."
        )
    if edit.component in ("mv", "cv") and (edit.item is None or edit.item.fixed):
        return (
            "It may have no fixed MV or CV. To hold an MV, set active: false in the plant; "
            "to hold a CV, give it equal limits."
        )
    if edit.how == "removed" and edit.component in ("low_limit", "high_limit", "step_limit"):
        return (
            "The model then lacks some of its limit constraints. To drop a limit, remove it "
            "from the plant, and build the model again."
        )
    return None

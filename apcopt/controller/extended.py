"""Takes in a model that a user has extended, and refuses the edits that a study cannot follow."""

import pandas as pd
import pyomo.core as pyo
from pyomo.core.expr import identify_mutable_parameters, replace_expressions

from apcopt.controller.state import State
from apcopt.controller.variables import variable_table
from apcopt.errors import InputError
from apcopt.plant.plant import Plant

_REBUILD = "Build it with steady_state_model(plant)."


def checked_copy(model: pyo.ConcreteModel, plant: Plant) -> pyo.ConcreteModel:
    """A copy of a user's model for the `Optimizer`, which leaves the original as it is."""
    _check_origin(model, plant, variable_table(plant))
    _check_edits(model)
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


def _check_origin(model: pyo.ConcreteModel, plant: Plant, table: pd.DataFrame) -> None:
    is_ours = isinstance(model, pyo.Block) and model.component("VARIABLE") is not None
    if not is_ours or list(model.VARIABLE) != list(table.index):
        raise InputError(f"the model is not this plant's. {_REBUILD}")
    if (model.component("RANK") is not None) != (plant.optimizer == "lp"):
        raise InputError(f"the model is not that of the optimizer '{plant.optimizer}'. {_REBUILD}")
    for name, numbers in State.now(plant, table).as_built().items():
        params = model.component(name)
        if params is None or [param.value for param in params.values()] != numbers:
            raise InputError(
                "the model's values or limits are not the plant's. Change the plant, with "
                "plant.replace(...), and build the model from that."
            )


def _check_edits(model: pyo.ConcreteModel) -> None:
    active = list(model.component_data_objects(pyo.Objective, active=True))
    if [(goal.name, goal.sense) for goal in active] != [("objective", pyo.minimize)]:
        raise InputError(
            "the model must minimise its own objective. To change that, set model.economics.expr, "
            "where a profit is a negative cost."
        )
    if any(var.fixed for var in (*model.mv.values(), *model.cv.values())):
        raise InputError(
            "the model has a fixed MV or CV. To hold an MV, set active: false in the plant; "
            "to hold a CV, give it equal limits."
        )
    wanted = {"low_limit": model.VARIABLE, "high_limit": model.VARIABLE, "step_limit": model.MV}
    for name, members in wanted.items():
        rows = model.component(name)
        if rows is None or sum(row.active for row in rows.values()) != len(members):
            raise InputError(
                "the model lacks some of its limit constraints. To drop a limit, remove it "
                "from the plant, and build the model again."
            )

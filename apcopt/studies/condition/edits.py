"""Which edits of `conditioning_model` count, and the search that solves the edited model."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo

from apcopt.errors import InputError, SolveError
from apcopt.solve.edits import Edit, checked_edits
from apcopt.solve.solution import Solution
from apcopt.studies.condition.choices import ABOVE, BELOW, Choices
from apcopt.studies.condition.model import build
from apcopt.studies.condition.search import RepairSearch
from apcopt.studies.condition.task import Task

_BUILDER = "conditioning_model(plant), with the same rga and skip_dv_pairs"
_NOT_LINEAR = "The search solves a MILP: write it linear in `change`, which is ln(new / old)."


def edits_of(model: pyo.ConcreteModel, task: Task) -> list[Edit]:
    """The user's edits, all of which count. They may only restrict the repair or price it anew."""
    task = task.guarded()
    edits = checked_edits(model, build(task, Choices.of(task)), _BUILDER, _refusal)
    if len(list(model.component_data_objects(pyo.Objective, active=True))) != 1:
        raise InputError("keep one objective active in the model: 'total_change', or your own.")
    return edits


def _refusal(edit: Edit) -> str | None:
    if edit.ctype is pyo.Objective or edit.how == "added":
        return None if edit.is_linear else _NOT_LINEAR
    if edit.ctype is pyo.Var and edit.how == "changed" and _is_tighter(edit.item, edit.built):
        return None
    return (
        "The guarantee rests on it as built. You may add constraints, tighten bounds and change "
        f"the objective. For more, change the plant's rules, and build {_BUILDER}."
    )


def _is_tighter(var: pyo.Var, built: pyo.Var) -> bool:
    low, high = (var.value, var.value) if var.fixed else var.bounds
    is_inside = low is not None and high is not None and low >= built.lb and high <= built.ub
    return is_inside and var.is_continuous() == built.is_continuous()


class EditedSearch(RepairSearch):
    """The search on copies of the user's model. Only a matrix that solves it can be the answer."""

    def __init__(
        self,
        task: Task,
        solver: str | None,
        deadline: float,
        starts: Sequence[np.ndarray],
        model: pyo.ConcreteModel,
    ) -> None:
        super().__init__(task, solver, deadline)
        self.bound, self._starts, self._last = -math.inf, starts, math.inf
        self._model = model.clone()
        goal = next(self._model.component_data_objects(pyo.Objective, active=True))
        goal.expr, goal.sense = int(goal.sense) * goal.expr, pyo.minimize

    def _settle_start(self) -> None:
        """A binned matrix knows nothing of the edits, but its pairs' ends may suit them."""
        for start in filter(self.task.is_met_by, self._starts):
            with suppress(SolveError):
                self._seconds_to_build()
                if self.settle(start):
                    return

    def _model_of(self, choices: Choices) -> pyo.ConcreteModel:
        model = self._model.clone()
        if choices is not self.choices:  # settled: each pair has one end
            for pair, allowed in zip(model.pairs, choices.allowed.tolist(), strict=True):
                for var, end in ((model.above, ABOVE), (model.below, BELOW)):
                    if pair in var and not var[pair].fixed and var[pair].lb < var[pair].ub:
                        var[pair].fix(int(allowed[end]))
        return model

    def gains_of(self, solution: Solution) -> np.ndarray:
        self._last = solution.objective
        return super().gains_of(solution)

    def _objective(self, gains: np.ndarray) -> float:
        return self._last  # whatever is offered here came from the last solution

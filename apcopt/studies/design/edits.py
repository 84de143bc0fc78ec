"""Designs a test from a user's own, edited `experiment_model`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from apcopt.errors import InputError, listing
from apcopt.solve.edits import Edit, checked_edits, components
from apcopt.solve.runner import Runner
from apcopt.studies.design.criterion import triangular
from apcopt.studies.design.designs import Design
from apcopt.studies.design.model import OPTIMIZED, build, factor_of
from apcopt.studies.design.setup import Setup

_BUILDER = "experiment_model(plant), with the same cvs, mvs and confidence"
# These define β and the moves, which the schedule and the simulations take from the plant.
_DEFINITIONS = ("move", "inverse", "beta", "controllable")
_FEASIBLE = 1e-6  # of a bound, or of 1: by how much a scaled design may miss it, as a solver may


@dataclass(frozen=True, eq=False)
class OwnModel:
    """A user's model, with what it says of the test."""

    model: pyo.ConcreteModel  # a clone
    setup: Setup  # with the model's variance bounds
    length: int | None  # within which it must guarantee integral controllability
    edits: list[Edit]  # those that are not merely other variance bounds, or another length

    def solved(self, solver: str | None) -> Design:
        """No lower bound comes with it: that holds for the variance bounds alone."""
        runner = Runner(self.model, solver=solver)
        runner.solve()
        factor = factor_of(self.model)
        if np.linalg.matrix_rank(factor) < len(factor):
            raise InputError(
                f"with your edit of {components(self.edits)}, some direction of the MVs never "
                "moves, so the test cannot give the gains. Relax the edit."
            )
        beta = self.setup.criterion.beta(factor)
        return Design(self.model.name, triangular(factor), beta, solvers=runner.used)

    def check_scaled(self, scale: float) -> None:
        """Refuse a fit that shrinks the solved design out of the user's own constraints."""
        model = self.model.clone()
        for variables, times in ((model.factor, scale), (model.component("spread"), 1 / scale)):
            for var in variables.values() if variables is not None else ():
                var.set_value(var.value * times, skip_validation=True)
        edited = (model.find_component(edit.name) for edit in self.edits if edit.item is not None)
        if broken := [item.name for item in edited if _is_broken(item, scale)]:
            raise InputError(
                f"to keep within the limits the test must be scaled by {scale:.3g}, which breaks "
                f"your model's {listing(map(repr, broken), 3)}. Relax that, or leave out fit."
            )


def own_model(model: Any, setup: Setup) -> OwnModel:
    """Check the edits. A changed or removed variance bound goes into the setup, so that the other
    designs and the lower bound follow it too."""
    name = getattr(model, "name", None)
    if name not in OPTIMIZED:
        raise InputError(f"the model is not this plant's. Build it with {_BUILDER}.")
    stated = model.component("length")
    length = None if stated is None else int(pyo.value(stated))
    edits = checked_edits(model, build(setup, name, length), _BUILDER, _refusal)
    bounds, others = setup.variables.max_variance.copy(), []
    for edit in edits:
        if (edit.component, edit.how) == ("max_variance", "changed"):
            bounds[edit.item.index()] = pyo.value(edit.item)
        elif (edit.component, edit.how) != ("variance", "removed"):
            others.append(edit)
    bounds[[name for name in setup.bounds.limits.index if not _bounds(model, name)]] = np.inf
    setup = replace(setup, variables=setup.variables.assign(max_variance=bounds))
    if not others and (free := setup.unbounded(name)):
        raise InputError(
            f"with your edit of {components(edits)}, {listing(free)} can move without end. "
            "Keep a bound on the variance."
        )
    return OwnModel(model.clone(), setup, length, others)


def _bounds(model: pyo.ConcreteModel, name: str) -> bool:
    variance = model.component("variance")
    return variance is not None and name in variance and variance[name].active


def _refusal(edit: Edit) -> str | None:
    if edit.component in _DEFINITIONS:
        return (
            "That follows from the gains, the noise and the confidence. Change those in the plant, "
            f"and build the model with {_BUILDER}."
        )
    if edit.component == "max_variance" and not (edit.item is not None and edit.item() > 0):
        return "Give a positive variance."
    if edit.component == "variance" and edit.how == "changed":
        return "Set max_variance, or deactivate this bound and add a constraint of your own."
    return None


def _is_broken(item: Any, scale: float) -> bool:
    if item.ctype is pyo.Var and item.fixed:
        return (
            scale != 1 and item.value != 0 and item.parent_component().name in ("factor", "spread")
        )
    if item.ctype not in (pyo.Var, pyo.Constraint) or (value := item(exception=False)) is None:
        return False
    sides = ((item.lb, -1), (item.ub, 1))
    return any(
        bound is not None and sign * (value - bound) > _FEASIBLE * (abs(bound) or 1)
        for bound, sign in sides
    )

"""The four designs, and the certificate that none is better than icmin."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from apcopt.errors import InputError, SolveError
from apcopt.solve.runner import Runner
from apcopt.studies.design import closed_forms
from apcopt.studies.design.criterion import STRICT, triangular
from apcopt.studies.design.model import build, factor_of
from apcopt.studies.design.setup import Setup

DESIGNS = ("icmin", "km", "prbs", "d-optimal")

_LEAST_MULTIPLIER = 1e-20  # of the largest: enough to invert W, and too little to move the bound


@dataclass(frozen=True, eq=False)
class Design:
    """A covariance of the MVs' moves, Q Qᵀ, with its β."""

    name: str
    factor: np.ndarray  # Q, lower triangular
    beta: float
    lower_bound: float = np.nan  # of β, over all designs; only icmin proves one
    solvers: tuple[str, ...] = ()

    def scaled(self, scale: float) -> "Design":
        """The same design for bounds that are scale² times as large."""
        beta, lower_bound = self.beta / scale, self.lower_bound / scale
        return replace(self, factor=self.factor * scale, beta=beta, lower_bound=lower_bound)


def solve_design(
    setup: Setup, name: str, length: int | None = None, solver: str | None = None
) -> Design:
    """With a `length`, the design must guarantee IC within that many samples."""
    setup.check_bounded(name)
    design = _solve(setup, name, None, solver)
    if length is None or setup.criterion.samples(design.beta) <= length:
        return design
    least = _least_beta(setup, design, solver)
    if least > setup.criterion.allowed_beta(length):
        enough = setup.criterion.samples(least * (1 + 2 * STRICT))
        raise InputError(
            f"within these bounds no {name} test guarantees integral controllability in "
            f"{length:,} samples. Give a length of {enough:,} or more, or widen the bounds."
        )
    return _solve(setup, name, length, solver)


def least_budget(setup: Setup, length: int) -> float:
    """The budget with which icmin guarantees IC in this many samples."""
    criterion = setup.criterion
    costs = closed_forms.direction_costs(criterion.singular_values, setup.cv_share)
    allowed = criterion.allowed_beta(length)
    return float(costs @ closed_forms.least_budget(criterion.weights, costs, allowed))


def _solve(setup: Setup, name: str, length: int | None, solver: str | None) -> Design:
    criterion = setup.criterion
    if name == "km":
        return _design(setup, name, criterion.directions / criterion.singular_values)
    if setup.budget is not None and name != "prbs":
        variances = _closed_form(setup, setup.budget, name, length)
        return _design(setup, name, criterion.directions * np.sqrt(variances), np.ones(1))
    with PauseGC():  # the model has n³ terms, which the collector would scan again and again
        model = build(setup, name, length)
        runner = Runner(model, solver=solver)
        multipliers = np.abs(runner.solve().array(model.variance))
    return replace(_design(setup, name, factor_of(model), multipliers), solvers=runner.used)


def _closed_form(setup: Setup, budget: float, name: str, length: int | None) -> np.ndarray:
    criterion = setup.criterion
    costs = closed_forms.direction_costs(criterion.singular_values, setup.cv_share)
    if name == "icmin":
        return closed_forms.least_beta(criterion.weights, costs, budget)
    if length is None:
        return closed_forms.d_optimal(costs, budget)
    allowed = criterion.allowed_beta(length)
    return closed_forms.d_optimal_with_ic(criterion.weights, costs, budget, allowed)


def _design(
    setup: Setup, name: str, factor: np.ndarray, multipliers: np.ndarray | None = None
) -> Design:
    bounds = setup.bounds
    factor = bounds.fill(triangular(factor))  # so that no bound is passed by a solver's tolerance
    beta = setup.criterion.beta(factor)
    if name != "icmin" or multipliers is None:
        return Design(name, factor, beta)
    # Any multipliers give a true bound. The floor keeps W invertible if a solver gives zeros.
    shares = multipliers * bounds.limits.to_numpy()
    shares = np.maximum(shares, _LEAST_MULTIPLIER * shares.max())
    priced = bounds.relative_rows * np.sqrt(shares / shares.sum())[bounds.owners, None]
    lower_bound = setup.criterion.lower_bound(factor, priced)
    if not lower_bound > 0:
        raise SolveError("the icmin design could not be certified. Try fewer MVs and CVs.")
    return Design(name, factor, beta, min(lower_bound, beta))


def _least_beta(setup: Setup, design: Design, solver: str | None) -> float:
    """Among the designs of this one's kind."""
    if design.name == "prbs":
        model = build(setup, "prbs", length=2)
        model.controllable.deactivate()
        model.least_beta = pyo.Objective(expr=model.beta)
        return Runner(model, solver=solver, objective=model.least_beta).solve().objective
    return _solve(setup, "icmin", None, solver).beta if design.name == "d-optimal" else design.beta

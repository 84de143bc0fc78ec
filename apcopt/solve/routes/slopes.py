"""How fast the optimum changes with one Param, wherever in the model it stands.

It is the derivative of the Lagrangian: at the optimal x that suits the change best, and the
multipliers that suit it worst (Mills 1956). Earlier objectives are held at what they reached.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from apcopt.errors import InputError, SolveError, UnboundedError
from apcopt.solve import tolerances as tol
from apcopt.solve.compiling.affine import Affine
from apcopt.solve.compiling.compile import Compiled, Entries
from apcopt.solve.routes.scaled_problem import ScaledAnswers, ScaledProblem
from apcopt.solve.sensitivity.ties import least_among_optima


def slopes(
    compiled: Compiled, form: ScaledProblem, optima: ScaledAnswers, steps: np.ndarray
) -> np.ndarray:
    """How fast the objective worsens as θ moves at the rates `steps`; NaN where that is unknown."""
    scaled, rows = form.scaled, form.scaled.problem.rows
    added = [rows] * (form.held.rows - rows)
    lower, upper = (np.insert(_rate(b, steps), added, 0.0, 1) for b in (scaled.lower, scaled.upper))
    held = np.flatnonzero(compiled.integer) - len(compiled.integer)  # whatever their bounds do
    lower[:, held] = upper[:, held] = 0.0
    earlier = [part for goal in compiled.before for part in (goal.hessian.values, goal.cost)]
    if any(_rate(part, steps).any() for part in earlier):
        return np.full(len(optima.x), np.nan)  # what is held is no longer the same objective
    goal = compiled.goal
    offset = _rate(goal.offset, steps)[:, 0]
    in_matrix = _rate(compiled.matrix.values, steps).any()
    if not (in_matrix or _rate(goal.cost, steps).any() or _rate(goal.hessian.values, steps).any()):
        return form.directional.rates(optima.active, lower, upper) / scaled.goal.boost + offset

    duals = optima.active.multipliers[:, :rows] * scaled.dual_unit * goal.sense
    bend = _times(goal.hessian, steps, scaled.values(optima.x))
    pull = _rate(goal.cost, steps) + bend - _times(compiled.matrix, steps, duals, transposed=True)
    best = _best_optima(form, optima, pull * scaled.span)
    x = scaled.values(best)
    own = ((_rate(goal.cost, steps) + _times(goal.hessian, steps, x) / 2) * x).sum(axis=1)
    shift = np.zeros(optima.instance.lower.shape)
    shift[:, :rows] = np.nan_to_num(_times(compiled.matrix, steps, x) / scaled.unit[:rows])
    rates = form.directional.rates(optima.active, lower - shift, upper - shift) / scaled.goal.boost
    if in_matrix:  # with a choice of both x and the multipliers, this need not be their saddle
        moved = np.abs(best - optima.x).max(axis=1, initial=0.0) > tol.CHECKED
        rates[moved & (~optima.active.unique | bool(compiled.before))] = np.nan
    return rates + own + offset


def _rate(part: Affine, steps: np.ndarray) -> np.ndarray:
    return (part.matrix @ steps.T).T


def _times(part: Entries, steps: np.ndarray, x: np.ndarray, transposed: bool = False) -> np.ndarray:
    """The rate of a matrix, times each sample's vector."""
    rates = _rate(part.values, steps)
    moving = np.flatnonzero(rates.any(axis=0))
    into, out_of = (part.columns, part.rows) if transposed else (part.rows, part.columns)
    product = np.zeros((len(x), part.shape[transposed]))
    np.add.at(product.T, into[moving], (rates[:, moving] * x[:, out_of[moving]]).T)
    return product


def _best_optima(form: ScaledProblem, optima: ScaledAnswers, pull: np.ndarray) -> np.ndarray:
    """For each sample, the optimum with the least `pull`."""
    active, problem, best = optima.active, form.held, optima.x.copy()
    ranks = active.ranks(np.arange(len(best)))
    strict = (np.abs(ranks) > tol.CHECKED).any(axis=1) | (active.at_lower & active.at_upper)
    alone = active.unique & (strict.sum(axis=1) == problem.columns)
    flat = sparse.csr_array(problem.hessian.shape)
    for k in np.flatnonzero(~alone & pull.any(axis=1) & np.isfinite(best).all(axis=1)).tolist():
        best[k] = np.nan
        goals = [(flat, pull[k] / np.abs(pull[k]).max())]
        with suppress(SolveError, InputError, UnboundedError):
            instance = optima.instance.take(k)
            best[k] = least_among_optima(
                problem, form.chain, instance, optima.x[k], ranks[k], goals
            )
    return best

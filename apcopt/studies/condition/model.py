"""The least change of the gains that leaves no pair near-collinear, as a MILP."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from apcopt.errors import located
from apcopt.plant.plant import Plant
from apcopt.studies.condition import scan
from apcopt.studies.condition.choices import ABOVE, BELOW, COLLINEAR, Choices
from apcopt.studies.condition.rules import Rule
from apcopt.studies.condition.task import Task

Gain = tuple[str, str]  # CV, MV
Pair = tuple[str, str, str, str]  # CV 1, CV 2, MV 1, MV 2


def conditioning_model(
    plant: Plant, *, rga: float = 12.0, skip_dv_pairs: bool = False
) -> pyo.ConcreteModel:
    """The model of the method `minimal`. A gain g becomes g·exp(x), with x = change[cv, mv].

    With R the threshold, δ = −ln(1 − 1/R), and c = c₀ + x₁₁ + x₂₂ − x₁₂ − x₂₁ the log
    cross-ratio of a pair, which the bounds on x keep between L and U:

        minimise  Σ (rise + fall)                               total_change
        x = rise − fall,   |exp(x) − 1| ≤ 1 / (2R − 1)          split
        above + below ≤ 1; neither means collinear              one_end
        c ≥ δ·above + L·below                                   ratio_low
        c ≤ U·above − δ·below                                   ratio_high
        what raises c ≥ the way up to the chosen end            least_rise
        what lowers c ≥ the way down to it                      least_fall
        c · sign(c₀) ≥ 0, for a pair that is left out           own_side
        x = 0                                                   lock
        x = x′                                                  ratio
        Σ w g (exp(a) (1 + x − a) + bend) = total               balance
        0 ≤ bend ≤ curvature · (the chord of exp(x) − 1 − x)    bend_limit
        |x − a| ≤ radius                                        trust

    No pair may be reversed, so `below` exists only where c₀ ≤ 0, and `above` where c₀ ≥ 0.

    As built, a = 0 and curvature = 1: the balances are relaxed, so the optimum is a true lower
    bound. With curvature = 0 they are linearised at a = tangent_at, for Newton's method.
    """
    with located(plant.source):
        task = Task.of(plant, rga, skip_dv_pairs).guarded()
    return build(task, Choices.of(task))


def build(task: Task, choices: Choices) -> pyo.ConcreteModel:
    """The model of a task, in which each pair may end only as `choices` allows."""
    model = pyo.ConcreteModel("conditioning")
    pairs = _by_name(task, choices)
    define_changes(model, task)
    define_ends(model, pairs)
    define_forbidden_band(model, pairs, task.separation)
    define_least_effort(model, pairs, task.separation)
    define_own_sides(model, task, choices.left_out)
    define_locks(model, task)
    define_ratios(model, task)
    define_balances(model, task)
    define_objective(model)
    return model


@dataclass(frozen=True, slots=True)
class _PairEnds:
    now: float
    lowest: float
    highest: float
    allowed: list[bool]

    @property
    def is_open(self) -> bool:
        """Whether the pair has a choice of ends."""
        return sum(self.allowed) > 1


def define_changes(model: pyo.ConcreteModel, task: Task) -> None:
    """x for each gain that is not zero, split into its rise and its fall."""
    model.gains = pyo.Set(initialize=_names(task, np.argwhere(task.gains)), dimen=2)
    fall, rise = math.log1p(-task.change_limit), math.log1p(task.change_limit)
    model.change = pyo.Var(model.gains, bounds=(fall, rise))
    model.rise = pyo.Var(model.gains, bounds=(0, rise))
    model.fall = pyo.Var(model.gains, bounds=(0, -fall))
    model.split = pyo.Constraint(
        model.gains, rule=lambda m, *g: m.change[g] == m.rise[g] - m.fall[g]
    )


def define_ends(model: pyo.ConcreteModel, pairs: dict[Pair, _PairEnds]) -> None:
    """Only a pair with more than one end in reach needs binaries."""
    model.pairs = pyo.Set(initialize=list(pairs), dimen=4)
    undecided = {pair: reach.allowed for pair, reach in pairs.items() if reach.is_open}
    model.above = pyo.Var([p for p, may in undecided.items() if may[ABOVE]], domain=pyo.Binary)
    model.below = pyo.Var([p for p, may in undecided.items() if may[BELOW]], domain=pyo.Binary)
    model.one_end = pyo.Constraint(model.pairs)
    for pair, may in undecided.items():
        if may[ABOVE] and may[BELOW]:
            apart = model.above[pair] + model.below[pair]
            model.one_end[pair] = apart <= 1 if may[COLLINEAR] else apart == 1


def define_forbidden_band(
    model: pyo.ConcreteModel, pairs: dict[Pair, _PairEnds], delta: float
) -> None:
    """Big-M constraints that keep each pair's c out of 0 < |c| < δ."""
    model.ratio_low = pyo.Constraint(model.pairs)
    model.ratio_high = pyo.Constraint(model.pairs)
    for pair, reach in pairs.items():
        c = _cross_ratio(model, pair, reach.now)
        below, above = _ends(model, pair, reach)
        if reach.allowed[COLLINEAR] or reach.allowed[ABOVE]:
            model.ratio_low[pair] = c >= delta * above + reach.lowest * below
        if reach.allowed[COLLINEAR] or reach.allowed[BELOW]:
            model.ratio_high[pair] = c <= reach.highest * above - delta * below


def define_least_effort(
    model: pyo.ConcreteModel, pairs: dict[Pair, _PairEnds], delta: float
) -> None:
    """These cut off no solution. Without them, fractional binaries repair every pair for free."""
    model.least_rise = pyo.Constraint(model.pairs)
    model.least_fall = pyo.Constraint(model.pairs)
    for pair, reach in pairs.items():
        if not reach.is_open:
            continue
        g11, g22, g12, g21 = _corners(pair)
        below, above = _ends(model, pair, reach)
        shares = (below, 1 - below - above, above)
        for constraint, way, along, against in (
            (model.least_rise, 1, model.rise, model.fall),
            (model.least_fall, -1, model.fall, model.rise),
        ):
            distances = [way * (end - reach.now) for end in (-delta, 0.0, delta)]
            distances[COLLINEAR - way] = 0.0  # that end stretches on, the other way
            needs = [
                distance * share
                for distance, share, may in zip(distances, shares, reach.allowed, strict=True)
                if may and distance > 0
            ]
            if needs:
                effort = along[g11] + along[g22] + against[g12] + against[g21]
                constraint[pair] = effort >= sum(needs)


def define_own_sides(model: pyo.ConcreteModel, task: Task, pairs: np.ndarray) -> None:
    """A pair that may stay near-collinear still may not be reversed."""
    model.own_side = pyo.ConstraintList()
    sides = scan.side(task.gains, pairs).tolist()
    for side, c in zip(sides, cross_ratios(model, task, pairs), strict=True):
        model.own_side.add(side * c >= 0)


def define_locks(model: pyo.ConcreteModel, task: Task) -> None:
    """Locked gains do not change."""
    locked = _names(task, np.argwhere(task.marked("lock") & (task.gains != 0)))
    model.lock = pyo.Constraint(locked, rule=lambda m, *gain: m.change[gain] == 0)


def define_ratios(model: pyo.ConcreteModel, task: Task) -> None:
    """Gains in a fixed ratio change alike."""
    model.ratio = pyo.ConstraintList()
    for rule in task.having("ratio"):
        first, *others = _names(task, rule.cells)
        for other in others:
            model.ratio.add(model.change[first] == model.change[other])


def define_balances(model: pyo.ConcreteModel, task: Task) -> None:
    """Weighted sums of gains, relaxed or linearised, with a trust region."""
    summed = _names(task, np.argwhere(task.marked("balance") & (task.gains != 0)))
    model.summed = pyo.Set(initialize=summed, dimen=2)
    model.tangent_at = pyo.Param(model.summed, initialize=0.0, mutable=True)
    model.curvature = pyo.Param(initialize=1.0, mutable=True)
    model.radius = pyo.Param(initialize=task.separation, mutable=True)
    model.bend = pyo.Var(model.summed, bounds=(0, task.change_limit))
    model.bend_limit = pyo.Constraint(model.summed)
    model.trust = pyo.Constraint(model.summed)
    for gain in summed:
        x, a = model.change[gain], model.tangent_at[gain]
        up, down = ((math.expm1(end) - end) / abs(end) for end in (x.ub, x.lb))
        chord = up * model.rise[gain] + down * model.fall[gain]
        model.bend_limit[gain] = model.bend[gain] <= model.curvature * chord
        model.trust[gain] = (a - model.radius, x, a + model.radius)
    model.balance = pyo.ConstraintList()
    for rule in task.having("balance"):
        if (rule.weights * rule.of(task.gains)).any():
            model.balance.add(_balance(model, task, rule))


def _balance(model: pyo.ConcreteModel, task: Task, rule: Rule) -> Any:
    terms = rule.weights * rule.of(task.gains)
    size, total = float(np.abs(terms).sum()), 0
    for gain, term in zip(_names(task, rule.cells), terms.tolist(), strict=True):
        if term:
            x, a = model.change[gain], model.tangent_at[gain]
            total += term / size * (pyo.exp(a) * (1 + x - a) + model.bend[gain])
    return total == rule.total / size


def define_objective(model: pyo.ConcreteModel) -> None:
    """The 1-norm of x."""
    model.total_change = pyo.Objective(
        expr=pyo.quicksum(model.rise[gain] + model.fall[gain] for gain in model.gains)
    )


def _ends(model: pyo.ConcreteModel, pair: Pair, reach: _PairEnds) -> tuple[Any, Any]:
    """`below` and `above`: binaries where there is a choice, and otherwise 0 or 1."""
    below, above = reach.allowed[BELOW], reach.allowed[ABOVE]
    if not reach.is_open:
        return int(below), int(above)
    return model.below[pair] if below else 0, model.above[pair] if above else 0


def cross_ratios(model: pyo.ConcreteModel, task: Task, pairs: np.ndarray) -> list[Any]:
    """The expression of each pair's c."""
    ratios = zip(_pair_names(task, pairs), scan.log_cross_ratio(task.gains, pairs), strict=True)
    return [_cross_ratio(model, pair, float(now)) for pair, now in ratios]


def _cross_ratio(model: pyo.ConcreteModel, pair: Pair, now: float) -> Any:
    x11, x22, x12, x21 = (model.change[gain] for gain in _corners(pair))
    return now + x11 + x22 - x12 - x21


def _corners(pair: Pair) -> tuple[Gain, Gain, Gain, Gain]:
    cv1, cv2, mv1, mv2 = pair
    return (cv1, mv1), (cv2, mv2), (cv1, mv2), (cv2, mv1)


def _names(task: Task, cells: np.ndarray) -> list[Gain]:
    return [(task.cvs[row], task.mvs[column]) for row, column in cells.tolist()]


def _pair_names(task: Task, pairs: np.ndarray) -> list[Pair]:
    return [(task.cvs[i], task.cvs[k], task.mvs[j], task.mvs[m]) for i, k, j, m in pairs.tolist()]


def _by_name(task: Task, choices: Choices) -> dict[Pair, _PairEnds]:
    parts = (choices.now, choices.lowest, choices.highest, choices.allowed)
    reaches = (_PairEnds(*reach) for reach in zip(*(part.tolist() for part in parts), strict=True))
    return dict(zip(_pair_names(task, choices.pairs), reaches, strict=True))


def start_from(model: pyo.ConcreteModel, task: Task, choices: Choices, gains: np.ndarray) -> None:
    """Give the Vars the values of a repaired matrix, as the solver's first solution."""
    for gain, x in zip(model.gains, task.changes(gains)[task.gains != 0].tolist(), strict=True):
        for var, value in ((model.change, x), (model.rise, max(x, 0)), (model.fall, max(-x, 0))):
            _start(var[gain], value)
        if gain in model.summed:
            _start(model.bend[gain], math.expm1(x) - x)
    for pair, end in zip(model.pairs, choices.ends(task, gains).tolist(), strict=True):
        for var, meaning in ((model.above, ABOVE), (model.below, BELOW)):
            if pair in var:
                _start(var[pair], int(end == meaning))


def _start(var: Any, value: float) -> None:
    if not var.fixed:  # by the user
        var.set_value(value, skip_validation=True)

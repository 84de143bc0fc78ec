"""Neither a distant bound nor a large coefficient may loosen the check, or tighten it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from apcopt import Runner
from apcopt.errors import InfeasibleError
from apcopt.solve.checking.kkt import Checker, passes
from apcopt.solve.checking.optimal_face import LexicographicChecker
from apcopt.solve.problem import Instance, Problem


def blend(far, quadratic):
    rng = np.random.default_rng(1)
    gains, cost = rng.normal(size=(8, 4)).tolist(), rng.normal(size=4).tolist()
    model = pyo.ConcreteModel()
    model.high = pyo.Param(range(8), initialize=1, mutable=True)
    model.x = pyo.Var(range(4), bounds=(-far, far))
    rows = [sum(k * x for k, x in zip(row, model.x.values(), strict=True)) for row in gains]
    model.below = pyo.Constraint(range(8), rule=lambda m, i: (-far, rows[i], m.high[i]))
    model.above = pyo.Constraint(range(8), rule=lambda _, i: (-1, rows[i], far))
    linear = sum(c * x for c, x in zip(cost, model.x.values(), strict=True))
    model.cost = pyo.Objective(expr=linear + quadratic * rows[0] ** 2)
    return model, {"high": rng.uniform(0.2, 2, (6, 8))}


@pytest.mark.parametrize("quadratic", [0, 1])
@pytest.mark.parametrize("how", [{}, {"solver": "clarabel", "reuse": False}])
def test_a_bound_that_is_never_reached_changes_no_digit(quadratic, how):
    sweeps = []
    for far in (np.inf, 1e10, 3.4e38):
        model, table = blend(far, quadratic)
        sweeps.append(Runner(model, **how).sweep(table))
    assert not sweeps[0].failures
    for sweep in sweeps[1:]:
        np.testing.assert_array_equal(sweep.array("x"), sweeps[0].array("x"))
        assert sweep.asked == sweeps[0].asked


def test_a_distant_bound_still_holds_where_it_is_reached():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1e10))
    model.gain = pyo.Objective(expr=model.x, sense=pyo.maximize)
    assert Runner(model).solve().objective == 1e10


def one_row(entries):
    matrix = sparse.csr_array([entries])
    return Checker(Problem(matrix, sparse.csr_array((2, 2)), np.zeros(2, dtype=bool)))


@pytest.mark.parametrize(
    ("x", "dual", "right"),
    [
        ([2, 0], 1, True),
        ([2 - 1e-6, 0], 1, False),  # breaks the row
        ([2 + 1e-6, 0], 1, False),  # stops short of it
        ([0, 2], 2, False),  # the dearer variable
        ([2, 0], 1 - 1e-6, False),
        ([np.nan, 0], 1, False),
    ],
)
def test_the_quick_check_of_exact_answers_refuses_what_the_full_one_does(x, dual, right):
    checker, x, duals = one_row([1.0, 1.0]), np.array([x], float), np.array([[dual]], float)
    instance = Instance(np.array([[1.0, 2]]), np.array([[2.0, 0, 0]]), np.full((1, 3), np.inf))
    quick = checker.exact_residuals(instance, x, duals, checker.objective(instance, x))
    assert passes(quick, 1e-8) == passes(checker.residuals(instance, x, duals), 1e-8) == right


@pytest.mark.parametrize(("x", "last_dual", "right"), [([0, 2], 2, True), ([2, 0], 1, False)])
def test_an_answer_that_trades_an_earlier_rank_for_a_later_one_is_refused(x, last_dual, right):
    """First the least x[0], then the least x[0] + 2 x[1], where they add up to 2 at least."""
    ranks = LexicographicChecker(one_row([1.0, 1.0]), np.array([[1.0, 0]]), rows=1)
    instance = Instance(np.array([[1.0, 2]]), np.array([[2.0, 0, 0]]), np.full((1, 3), np.inf))
    x, duals, none = np.array([x], float), np.array([[last_dual]], float), np.zeros(0, dtype=int)
    found = ranks.check(instance, x, duals, x @ [1, 2], none, [], keep=False)
    assert passes(found["residuals"], 1e-8) == right


def duty_in_watts(rows):
    """The duty's faint effect is all that can lower the excess. It is scaled as if it were 1."""
    model = pyo.ConcreteModel()
    model.high = pyo.Param(initialize=3e7, mutable=True)
    model.duty = pyo.Var(initialize=0, bounds=(None, None) if rows else (0, model.high))
    if rows:
        model.low_limit = pyo.Constraint(expr=model.duty >= 0)
        model.high_limit = pyo.Constraint(expr=model.duty <= model.high)
    model.excess = pyo.Var(bounds=(0, None))
    model.purity = pyo.Constraint(expr=1 - 1.5e-9 * model.duty <= model.excess)
    model.scaling_factor = pyo.Suffix()
    model.scaling_factor[model.duty] = 1
    return model


@pytest.mark.parametrize("rows", [True, False])
@pytest.mark.parametrize("reuse", [True, False])
def test_a_faint_multiplier_on_a_wide_range_holds_its_rank(rows, reuse):
    model = duty_in_watts(rows)
    runner = Runner(model, objective=[model.excess, 8e-6 * model.duty], reuse=reuse)
    sweep = runner.sweep({"high": [3e7, 4e7]})
    np.testing.assert_allclose(sweep.objectives, [[0.955, 240], [0.94, 320]])
    assert not rows or sweep.priced("high_limit").all()


@pytest.mark.parametrize(("duty", "right"), [(3e7, True), (0, False), (1e7, False)])
def test_the_check_sees_a_faint_reduced_cost_on_a_wide_range(duty, right):
    checker, x, duals = one_row([1.5e-9, 1]), np.array([[duty, 1 - 1.5e-9 * duty]]), np.ones((1, 1))
    bounds = np.array([[1.0, 0, 0]]), np.array([[np.inf, 3e7, np.inf]])
    instance = Instance(np.array([[0.0, 1]]), *bounds)
    quick = checker.exact_residuals(instance, x, duals, checker.objective(instance, x))
    assert passes(quick, 1e-8) == passes(checker.residuals(instance, x, duals), 1e-7) == right


def ramp(miss, curved):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(5))
    x[0].bounds, x[4].bounds = (40 / 11,) * 2, (8 / 11 - miss,) * 2
    model.ramp = pyo.Constraint(range(4), rule=lambda _, k: x[k + 1] - x[k] >= -8 / 11)
    model.cost = pyo.Objective(expr=x[2] + curved * x[1] ** 2)
    return model


@pytest.mark.parametrize("curved", [0, 1])
@pytest.mark.parametrize("miss", [1.5e-9, 1e-7])
def test_a_model_that_misses_by_less_than_the_tolerance_is_solved(miss, curved):
    assert Runner(ramp(miss, curved)).solve().value("x[2]") == pytest.approx(24 / 11, abs=5e-7)
    with pytest.raises(InfeasibleError):
        Runner(ramp(1e-5, curved)).solve()

"""Neither a distant bound nor a large coefficient may loosen the check, or tighten it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from apcopt import Runner
from apcopt.solve.checking.kkt import Checker, passes
from apcopt.solve.checking.optimal_face import RankChecker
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
    ranks = RankChecker(one_row([1.0, 1.0]), np.array([[1.0, 0]]), rows=1)
    instance = Instance(np.array([[1.0, 2]]), np.array([[2.0, 0, 0]]), np.full((1, 3), np.inf))
    x, duals, none = np.array([x], float), np.array([[last_dual]], float), np.zeros(0, dtype=int)
    found = ranks.check(instance, x, duals, x @ [1, 2], none, [], keep=False)
    assert passes(found["residuals"], 1e-8) == right

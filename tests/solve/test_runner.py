"""One model, solved and solved again: answers, prices, ties and refusals."""

import math
from contextlib import suppress

import pyomo.environ as pyo
import pytest

from apcopt import InputError, Runner, SolveError
from apcopt.errors import InfeasibleError, UnboundedError
from tests.solve.models import wyndor


@pytest.mark.parametrize("reuse", [True, False])
@pytest.mark.parametrize("solver", ["highs", "clarabel"])
@pytest.mark.parametrize(("sense", "sign"), [(pyo.maximize, 1), (pyo.minimize, -1)])
def test_duals_follow_the_objective_and_prices_do_not(solver, reuse, sense, sign):
    model = wyndor(sense)
    base = Runner(model, solver=solver, reuse=reuse).solve()
    assert base.objective == pytest.approx(36 * sign)
    assert base.solver == solver
    assert base.value(model.x).to_dict() == pytest.approx({"doors": 2, "windows": 6})
    assert list(base.dual(model.plant)) == pytest.approx([0, 1.5 * sign, sign], abs=1e-8)
    assert list(base.price("plant")) == pytest.approx([0, 1.5, 1])
    assert base.price_tighten("plant[2]") == pytest.approx(1.5)
    assert base.duals["plant[3]"] == pytest.approx(sign)


def test_resolve_leaves_the_base_and_the_model_alone():
    model = wyndor()
    runner = Runner(model)
    base = runner.solve()
    assert runner.resolve({model.hours: {2: 24}}).objective == pytest.approx(45)
    assert runner.resolve([(model.hours[2], 13)]).objective == pytest.approx(37.5)
    assert runner.resolve({"margin": 10}).objective == pytest.approx(55)
    assert runner.resolve({"usage": 4}).objective == pytest.approx(27)
    assert runner.resolve({"usage": 0}).objective == pytest.approx(45)
    assert (base.objective, model.x["doors"].value, model.hours[2].value) == (36, 2, 12)
    assert runner.resolve({}).objective == pytest.approx(36)


def test_a_bound_that_starts_infinite_still_moves():
    model = wyndor()
    model.hours[2] = math.inf
    runner = Runner(model)
    assert runner.solve().objective == pytest.approx(45)
    assert runner.resolve({"hours[2]": 12}).objective == pytest.approx(36)
    assert runner.resolve({"hours[2]": math.inf}).objective == pytest.approx(45)


def test_a_coefficient_that_starts_at_zero_still_moves():
    model = wyndor()
    model.usage = model.margin = 0
    assert Runner(model).resolve({"usage": 2, "margin": 3}).objective == pytest.approx(36)


def test_solve_sees_every_change_to_the_model():
    model = wyndor()
    runner = Runner(model)
    runner.solve()
    model.x["windows"].setub(3)
    assert runner.solve().objective == pytest.approx(27)
    model.extra = pyo.Constraint(expr=model.x["doors"] <= 1)
    assert runner.solve().objective == pytest.approx(18)
    model.x["doors"].fix(0.5)
    assert runner.solve().objective == pytest.approx(16.5)
    assert runner.resolve({"x[doors]": 0}).value(model.x).tolist() == pytest.approx([0, 3])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hour": 1}, "Did you mean 'hours'"),
        ({"hours": {4: 1}}, "no member '4'"),
        ({"hours": [1, 2]}, "takes 3 numbers"),
        ({"x": 1}, "not a mutable Param"),
        ({"margin": math.nan}, "margin has no value"),
        ({"margin": "much"}, "not all numbers"),
    ],
)
def test_bad_changes_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        Runner(wyndor()).resolve(changes)


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_an_unbounded_model_names_the_variable(solver):
    runner = Runner(wyndor(), solver=solver)
    runner.solve()
    with pytest.raises(UnboundedError, match=r"as x\[windows\] rises"):
        runner.resolve({"hours[2]": math.inf, "hours[3]": math.inf})


def test_a_tiny_coefficient_is_not_dropped():
    model = pyo.ConcreteModel()
    model.u, model.y = pyo.Var(bounds=(0, 10)), pyo.Var()
    model.gain = pyo.Constraint(expr=model.y == 1e-10 * model.u)
    model.high = pyo.Constraint(expr=model.y <= 5e-10)
    model.goal = pyo.Objective(expr=-model.u)
    assert Runner(model).solve().value(model.u) == pytest.approx(5)


def test_tiny_costs_still_decide():
    model = wyndor()
    model.goal.expr = 1e-12 * model.goal.expr
    assert Runner(model).solve().value(model.x).tolist() == pytest.approx([2, 6])


def test_ties_are_broken_without_loss():
    model = wyndor()
    model.margin = 7.5  # parallel to the third plant's limit
    runner = Runner(model)
    base = runner.solve()
    assert runner.break_ties(base, model.x["doors"]).array(model.x) == pytest.approx([2, 6])
    nearest = runner.break_ties(base, (model.x["doors"] - 3) ** 2)
    assert nearest.array(model.x) == pytest.approx([3, 4.5])


def test_a_param_that_holds_text_is_passed_over():
    model = wyndor()
    model.label = pyo.Param(initialize="spring", mutable=True, within=pyo.Any)
    assert Runner(model).solve().objective == pytest.approx(36)


def test_an_infeasible_model_raises():
    with pytest.raises(SolveError, match="cannot all hold"):
        Runner(wyndor()).resolve({"hours[1]": -1})


def test_expressions_slacks_bound_prices_and_slopes():
    model = wyndor()
    model.x["doors"].setub(1)
    model.glass = pyo.Expression([1, 2], rule=lambda m, k: k * m.x["windows"] + m.margin)
    base = Runner(model).solve()
    assert base.value(model.x["doors"] ** 2 / model.margin) == pytest.approx(1 / 3)
    assert base.value(model.glass).to_dict() == pytest.approx({1: 9, 2: 15})
    assert (base.value("glass[2]"), base.value(model.goal)) == pytest.approx((15, 33))
    assert base.slack(model.plant).tolist() == pytest.approx([3, 0, 3])
    assert base.price(model.x).tolist() == pytest.approx([3, 0])
    assert base.slopes("margin") == pytest.approx((1, 1))
    assert base.slopes(model.usage) == pytest.approx((-15, -15))  # 5 × 12 / usage
    assert Runner(model).resolve({"hours[2]": 15}).slopes("hours[2]") == pytest.approx((2.5, 1.5))


def test_suffixes_are_never_stale():
    model = wyndor()
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    runner = Runner(model)
    runner.solve()
    model.hours[2] = 24
    model.plant[1].deactivate()
    runner.solve()
    assert {row.index(): dual for row, dual in model.dual.items()} == pytest.approx({2: 0, 3: 2.5})
    assert model.rc[model.x["doors"]] == pytest.approx(3 - 3 * 2.5)
    model.hours[2] = -1
    with pytest.raises(InfeasibleError):
        runner.solve()
    assert not model.dual


def test_ties_outlive_a_change_and_each_other():
    m = pyo.ConcreteModel()
    m.w, m.x = pyo.Var(bounds=(0, 1)), pyo.Var([1, 2, 3], bounds=(0, 10))
    m.c = pyo.Constraint(expr=sum(m.x.values()) <= 10)
    m.o = pyo.Objective(expr=sum(m.x.values()) + m.w, sense=pyo.maximize)
    runner = Runner(m)
    m.x[3].fix(0)
    old = runner.solve()
    m.x[3].unfix()
    m.w.fix(0)
    new = runner.solve()
    assert runner.break_ties(old, -m.x[2]).array(m.x) == pytest.approx([0, 10, 0])
    second = runner.break_ties(new, -m.x[1] - m.x[2])
    assert runner.break_ties(second, -m.x[3]).value(m.x[3]) == pytest.approx(0)


def test_ranked_objectives_keep_their_senses():
    model = wyndor()
    model.margin = 7.5
    runner = Runner(model, objective=[model.goal, model.x["windows"]])
    assert runner.solve().objectives == pytest.approx([45, 3])
    assert runner.sweep({"hours[1]": [5]}).objectives.iloc[0].tolist() == pytest.approx([45, 1.5])


def test_one_large_coefficient_hides_no_violation():
    m = pyo.ConcreteModel()
    m.s, m.y = pyo.Var([0, 1], bounds=(0, None)), pyo.Var(domain=pyo.Binary)
    m.a = pyo.Constraint(expr=m.s[0] + 0.3 <= m.s[1] + 1e9 * m.y)
    m.b = pyo.Constraint(expr=m.s[1] + 0.45 <= m.s[0] + 1e9 * (1 - m.y))
    m.o = pyo.Objective(expr=m.s[0] + m.s[1])
    with suppress(SolveError):  # a refusal is no wrong answer
        assert Runner(m).solve().objective == pytest.approx(0.3)
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=20, mutable=True)
    m.x, m.w, m.z = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1))
    m.total = pyo.Constraint(expr=m.x + m.w <= 10)
    m.c = pyo.Constraint(expr=m.x + 1e10 * m.z <= m.p)
    m.o = pyo.Objective(expr=2 * m.x + m.w, sense=pyo.maximize)
    for reuse in (True, False):
        found = Runner(m, reuse=reuse).sweep({"p": [20, 9.5]}).value("x")
        assert found.tolist() == pytest.approx([10, 9.5])


@pytest.mark.parametrize(
    ("bound", "slopes"),
    [
        (pyo.floor, (math.nan, 0)),
        (lambda p: pyo.Expr_if(p <= 1, 0, p), (0, math.nan)),
        (lambda p: abs(p - 1), (-1, 1)),
        (lambda p: (p - 1) ** 2, (0, 0)),
    ],
)
def test_a_jump_in_a_param_has_no_slope(bound, slopes):
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.least = pyo.Constraint(expr=m.x >= bound(m.p))
    found = Runner(m, objective=m.x).solve().slopes(m.p)
    assert found == pytest.approx(slopes, nan_ok=True, abs=1e-8)


@pytest.mark.parametrize("tolerance", [-1, math.nan])
def test_a_tolerance_that_nothing_can_meet_is_refused(tolerance):
    with pytest.raises(InputError, match="tolerance"):
        Runner(wyndor(), tolerance=tolerance)


def test_a_nested_expression_that_is_edited_after_it_was_read_is_read_again():
    model = pyo.ConcreteModel()
    model.p, model.x = pyo.Param(initialize=3, mutable=True), pyo.Var(bounds=(2, 5))
    model.inner = pyo.Expression(expr=model.p * model.x)
    model.outer = pyo.Expression(expr=pyo.sqrt(model.inner + 10) * model.x)
    solution = Runner(model, objective=model.x).solve()
    assert solution.value("outer") == pytest.approx(8)
    model.inner.set_value(model.p**2 * model.x - 3)
    assert solution.value("outer") == pytest.approx(10)

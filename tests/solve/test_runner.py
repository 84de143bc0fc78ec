import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from apcopt import InputError, Runner, SolveError
from apcopt.errors import InfeasibleError, UnboundedError


def wyndor(sense=pyo.maximize):
    """Hillier and Lieberman's example: optimum 36 at (2, 6), shadow prices 0, 1.5 and 1."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["doors", "windows"], bounds=(0, None))
    model.hours = pyo.Param([1, 2, 3], initialize={1: 4, 2: 12, 3: 18}, mutable=True)
    model.margin = pyo.Param(initialize=3, mutable=True)
    model.usage = pyo.Param(initialize=2, mutable=True)
    doors, windows = model.x["doors"], model.x["windows"]
    use = {1: doors, 2: model.usage * windows, 3: 3 * doors + 2 * windows}
    model.plant = pyo.Constraint([1, 2, 3], rule=lambda m, i: use[i] <= m.hours[i])
    profit = model.margin * doors + 5 * windows
    model.goal = pyo.Objective(expr=profit if sense == pyo.maximize else -profit, sense=sense)
    return model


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


def test_params_may_combine_in_any_way():
    model = pyo.ConcreteModel()
    model.a = pyo.Param(initialize=2, mutable=True)
    model.b = pyo.Param(initialize=3, mutable=True)
    model.x = pyo.Var(bounds=(0, pyo.exp(model.a)), within=pyo.NonNegativeReals)
    model.cap = pyo.Constraint(expr=model.x / model.a <= abs(model.b) * model.a**2)
    model.goal = pyo.Objective(expr=model.x + model.a * model.b, sense=pyo.maximize)
    table = pd.DataFrame({"a": [0.5, 1, 2, 5], "b": [-1, 3, 0.1, 9]})
    expected = np.minimum(np.exp(table.a), table.b.abs() * table.a**3) + table.a * table.b
    assert Runner(model).sweep(table).objective.tolist() == pytest.approx(expected.tolist())


def test_a_sweep_goes_on_past_rows_without_an_answer():
    model = wyndor()
    table = pd.DataFrame({"hours[2]": [12, -1, math.nan, 24]}, index=list("abcd"))
    sweep = Runner(model).sweep(table)
    assert sweep.objective.tolist() == pytest.approx([36, math.nan, math.nan, 45], nan_ok=True)
    assert "cannot all hold" in sweep.errors["b"] and "hours[2]" in sweep.errors["c"]
    assert sweep.value(model.x).loc["d"].tolist() == pytest.approx([0, 9])
    assert sweep[3].price("plant[3]") == pytest.approx(2.5)
    with pytest.raises(InfeasibleError):
        sweep[1]


def test_a_sweep_is_the_same_on_an_executor():
    table = pd.DataFrame({"hours[2]": np.random.default_rng(0).uniform(0, 24, 9000)})
    runner = Runner(wyndor())
    with ThreadPoolExecutor(3) as pool:
        assert runner.sweep(table, executor=pool).objective.equals(runner.sweep(table).objective)
    assert pickle.loads(pickle.dumps(runner.route)).solve(runner.parameters[None]).objective == 36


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


def knapsack():
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(4), within=pyo.Binary)
    model.fill = pyo.Var(bounds=(0, None))
    load = sum(w * model.take[i] for i, w in enumerate([5, 7, 4, 3])) + model.fill
    model.room = pyo.Constraint(expr=load <= 14.5)
    worth = sum(v * model.take[i] for i, v in enumerate([8, 11, 6, 4])) + 0.1 * model.fill
    model.goal = pyo.Objective(expr=worth, sense=pyo.maximize)
    return model


def test_integers_are_fixed_and_the_rest_priced():
    model = knapsack()
    base = Runner(model, time_limit=60).solve()
    assert base.array(model.take).tolist() == [0, 1, 1, 1]
    assert (base.objective, base.bound) == pytest.approx((21.05, 21.05))
    assert (base.status, base.price(model.room)) == ("optimal", pytest.approx(0.1))


def test_a_solver_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match=r"clarabel cannot solve .*MILP.*highs"):
        Runner(knapsack(), solver="clarabel")
    with pytest.raises(InputError, match="Did you mean 'highs'"):
        Runner(knapsack(), solver="hihgs")


@pytest.mark.parametrize("domain", [[1, 3, 8], range(0, 11, 2)])
def test_a_domain_with_holes_is_refused(domain):
    model = wyndor()
    model.sizes = pyo.Set(initialize=domain) if isinstance(domain, list) else pyo.RangeSet(0, 10, 2)
    model.x["doors"].domain = model.sizes
    with pytest.raises(InputError, match="no range of reals or integers"):
        Runner(model)


def test_a_param_that_holds_text_is_passed_over():
    model = wyndor()
    model.label = pyo.Param(initialize="spring", mutable=True, within=pyo.Any)
    assert Runner(model).solve().objective == pytest.approx(36)


def test_an_infeasible_model_raises():
    with pytest.raises(SolveError, match="cannot all hold"):
        Runner(wyndor()).resolve({"hours[1]": -1})

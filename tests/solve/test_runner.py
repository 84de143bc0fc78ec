import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from apcopt import InputError, Runner, SolveError
from apcopt.errors import InfeasibleError, UnboundedError
from apcopt.solve.parallel import chunks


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


def test_a_copy_sweeps_arrays_without_its_model():
    model = wyndor()
    model.made = pyo.Expression(expr=sum(model.x.values()))
    runner = pickle.loads(pickle.dumps(Runner(model)))
    sweep = runner.sweep({"hours": np.array([[4, 12, 18], [4, -1, 18], [4, 6, 18]]), "margin": 3})
    assert sweep.array("made")[:, 0] == pytest.approx([8, math.nan, 7], nan_ok=True)
    assert (list(sweep.failures), sweep.solvers) == ([1], ("highs",))
    assert sweep.body("plant")[0] == pytest.approx([2, 12, 18])
    assert sweep.priced("plant")[0].tolist() == [False, True, True]
    assert sweep.slope("hours[2]", -1) == pytest.approx([1.5, math.nan, 2.5], nan_ok=True)
    assert sweep.price("plant[2]").tolist() == pytest.approx([1.5, math.nan, 1.5], nan_ok=True)
    again = sweep.take([2, 1, 2]).resolve({"hours[2]": [18, 12, 6]})
    assert again.objective.tolist() == pytest.approx([45, 36, 27])
    assert len(sweep.take([]).resolve({"margin": 1})) == 0
    assert runner.constraints_moved_by("hours[2]") == ["plant[2]"]
    assert runner.constraints_moved_by("margin") is None
    with pytest.raises(InputError, match="3 numbers"):
        runner.sweep({"hours": np.ones((2, 2))})
    with pytest.raises(InputError, match="no model"):
        runner.solve()


def test_values_go_by_label():
    m = pyo.ConcreteModel()
    m.p = pyo.Param([1, 2], ["u", "v", "w"], initialize=1, mutable=True)
    m.q = pyo.Param(["a", "b"], initialize=1, mutable=True)
    m.r = pyo.Param(initialize=1, mutable=True)
    runner = Runner(m)
    table = pd.DataFrame({"v": [20, 40], "u": [10, 30]}, index=[1, 2])
    assert runner.resolve({"p": table}).array("p").tolist() == [10, 20, 1, 30, 40, 1]
    assert runner.resolve({"p": np.arange(6).reshape(2, 3)}).value("p[2,u]") == 3
    for wrong in (table.T, np.ones((3, 2))):
        with pytest.raises(InputError, match="member"):
            runner.resolve({"p": wrong})
    q = pd.DataFrame({"b": [1, 2], "a": [3, 4]}, index=["x", "y"])
    sweep = runner.sweep({"q": q, "r": pd.Series({"y": 6, "x": 5})})
    assert np.hstack([sweep.array("q"), sweep.array("r")]).tolist() == [[3, 1, 5], [4, 2, 6]]
    assert sweep.resolve({"r": pd.Series({"y": 8, "x": 7})}).value("r").tolist() == [7, 8]
    for values in ({"b": 9, "a": 0}, [{"b": 9, "a": 0}]):
        assert sweep.resolve({"q": values}).array("q").tolist() == [[0, 9], [0, 9]]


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


def test_integers_are_solved_on_several_threads(monkeypatch):
    monkeypatch.setattr(
        chunks, "split", lambda rows, _: [slice(k, k + 5) for k in range(0, rows, 5)]
    )
    model = knapsack()
    model.size = pyo.Param(initialize=14, mutable=True)
    model.cap = pyo.Constraint(expr=model.room.body <= model.size)
    runner, table = Runner(model), {"size": np.linspace(3, 14, 20)}
    with ThreadPoolExecutor(2) as pool:
        sweep = runner.sweep(table, executor=pool)
    assert sweep.errors.empty and sweep.objective.equals(runner.sweep(table).objective)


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


def test_reuse_stands_aside_on_a_long_sparse_model():
    steps, rng, m = range(1400), np.random.default_rng(0), pyo.ConcreteModel()
    need, cost = rng.uniform(2, 8, 1400).tolist(), rng.uniform(1, 3, 1400).tolist()
    m.k = pyo.Param(initialize=1.0, mutable=True)
    m.u, m.s = pyo.Var(steps, bounds=(0, 10)), pyo.Var(steps, bounds=(0, 20))
    m.c = pyo.Constraint(
        steps, rule=lambda m, t: m.s[t] == (m.s[t - 1] if t else 5) + m.u[t] - m.k * need[t]
    )
    m.o = pyo.Objective(expr=sum(cost[t] * m.u[t] + 0.05 * m.s[t] for t in steps))
    table = {"k": np.linspace(0.95, 1.05, 8)}
    default, plain = (Runner(m, reuse=reuse).sweep(table) for reuse in (True, False))
    assert default.objective.tolist() == pytest.approx(plain.objective.tolist())
    assert default.asked == len(default)


def test_the_bounds_of_a_held_integer_have_no_price():
    m = pyo.ConcreteModel()
    m.most = pyo.Param(initialize=2.5, mutable=True)
    m.pumps = pyo.Var(domain=pyo.Integers, bounds=(0, m.most))
    m.flow = pyo.Objective(expr=4 * m.pumps, sense=pyo.maximize)
    found = Runner(m).sweep({"most": [2.5, 3, -1]})
    assert list(found.price(m.pumps)) == pytest.approx([0, 0, math.nan], nan_ok=True)
    assert list(found.price_tighten(m.pumps))[:2] == [0, math.inf]
    assert found[1].slopes(m.most)[0] == math.inf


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


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pd.DataFrame([[1, 2]], columns=["margin", "margin"]), "more than one column"),
        (pd.DataFrame({"margin": pd.date_range("2026", periods=2)}), "not all numbers"),
        (pd.DataFrame({"margin": pd.to_timedelta([1, 2], "h")}), "not all numbers"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        Runner(wyndor()).sweep(table)


@pytest.mark.parametrize("tolerance", [-1, math.nan])
def test_a_tolerance_that_nothing_can_meet_is_refused(tolerance):
    with pytest.raises(InputError, match="tolerance"):
        Runner(wyndor(), tolerance=tolerance)


def test_a_held_integer_and_a_constant_in_an_earlier_rank_leave_slopes_alone():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=2.5, mutable=True)
    m.n = pyo.Var(within=pyo.Integers, bounds=(0, m.p))
    assert Runner(m, objective=[-m.n]).solve().slopes(m.p) == (0, 0)
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=1, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var()
    m.floor = pyo.Constraint(expr=m.y >= 2 * m.p)
    assert Runner(m, objective=[m.x + m.p, m.y]).solve().slopes(m.p) == pytest.approx((2, 2))

"""Many solves from a table of Params."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from apcopt import InputError, Runner
from apcopt.errors import InfeasibleError
from tests.solve.models import wyndor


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

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

from apcopt import InputError, Runner
from apcopt.errors import InfeasibleError, UnboundedError


def wyndor():
    """Hillier and Lieberman give the ranges 6 to 18 for plant 2, and 0 to 7.5 for the margin."""
    m = pyo.ConcreteModel()
    m.doors, m.windows = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.hours = pyo.Param([1, 2, 3], initialize={1: 4, 2: 12, 3: 18}, mutable=True)
    m.margin = pyo.Param(initialize=3, mutable=True)
    use = {1: m.doors, 2: 2 * m.windows, 3: 3 * m.doors + 2 * m.windows}
    m.plant = pyo.Constraint([1, 2, 3], rule=lambda m, i: use[i] <= m.hours[i])
    m.profit = pyo.Objective(expr=m.margin * m.doors + 5 * m.windows, sense=pyo.maximize)
    return m


def test_the_textbook_ranges_of_a_right_side():
    curve = Runner(wyndor()).curve("hours[2]", -math.inf, math.inf)
    assert curve.value.tolist() == approx([0, 6, 18, math.inf])
    assert curve.objective.tolist() == approx([12, 27, 45, 45])
    assert curve.slope_above[:3].tolist() == approx([2.5, 1.5, 0])
    assert curve.slope_below[1:].tolist() == approx([2.5, 1.5, 0])
    assert curve.binds.tolist() == [[], ["plant[3]"], ["doors"], []]
    assert curve.frees.tolist() == [["windows"], ["plant[1]"], ["plant[2]"], []]


def test_the_textbook_ranges_of_a_cost():
    model = wyndor()
    curve = Runner(model).curve(model.margin, -math.inf, math.inf)
    assert curve.value.tolist() == approx([-math.inf, 0, 7.5, math.inf])
    assert curve.objective.tolist() == approx([30, 30, 45, math.inf])
    assert Runner(model).curve(model.margin, 0, 7.5).objective.tolist() == approx([30, 45])
    assert Runner(model).curve(model.margin, 3, 3).objective.tolist() == approx([36])


def test_the_nearest_breaks_are_the_range_of_a_price():
    runner = Runner(wyndor())
    whole, near = (runner.curve("hours[2]", -math.inf, math.inf, breaks=n) for n in (None, 1))
    pd.testing.assert_frame_equal(near, whole[1:3].reset_index(drop=True))
    assert runner.curve("hours[2]", 12, math.inf, breaks=3).value.tolist() == approx(
        [12, 18, math.inf]
    )


def test_a_small_break_shows_beside_a_large_penalty():
    m = pyo.ConcreteModel()
    m.need, m.short = pyo.Param(initialize=300, mutable=True), pyo.Var(bounds=(0, None))
    m.x = pyo.Var([0, 1], bounds=(0, 300.01))
    m.supply = pyo.Constraint(expr=m.short + m.x[0] + m.x[1] >= m.need + 5)
    m.late = pyo.Constraint(expr=m.x[0] + m.x[1] <= m.need)
    m.cost = pyo.Objective(expr=1e6 * m.short + m.x[0] + 1.001 * m.x[1])
    assert Runner(m).curve("need", 300, 300.03).value.tolist() == approx([300, 300.01, 300.03])


def test_a_curve_ends_where_the_model_turns_unbounded():
    model = wyndor()
    model.plant[1].deactivate()
    model.plant[3].deactivate()
    curve = Runner(model).curve("margin", -5, 5)
    assert curve.value.tolist() == approx([-5, 0])
    with pytest.raises(UnboundedError):
        Runner(model).curve("margin", 1, 5)
    with pytest.raises(InfeasibleError, match="for any 'hours"):
        Runner(model).curve("hours[2]", -9, -1)


def test_a_distant_break_is_found():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(0, 1e9))
    m.y = pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.x + m.y == m.p)
    m.cost = pyo.Objective(expr=m.x + 2 * m.y)
    assert Runner(m).curve("p", 0, math.inf).value.tolist() == approx([0, 1e9, math.inf])


def test_ranks_run_again_or_are_held():
    m = pyo.ConcreteModel()
    m.cap = pyo.Param(initialize=4, mutable=True)
    m.sold, m.spot = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(0, 3))
    m.limit = pyo.Constraint(expr=m.sold + m.spot <= m.cap)
    runner = Runner(m, objective=[6 - m.sold, -m.spot])
    again = runner.curve("cap", 4, 20)
    assert again[["value", "objective_0", "objective"]].to_numpy() == approx(
        np.array([[4, 2, 0], [6, 0, 0], [9, 0, -3], [20, 0, -3]])
    )
    held = runner.curve("cap", 4, math.inf, at=runner.solve(), hold=True)
    assert held[["value", "objective_0", "objective"]].to_numpy() == approx(
        np.array([[4, 2, 0], [7, 2, -3], [math.inf, 2, -3]])
    )


@pytest.mark.parametrize(
    ("body", "words"),
    [(lambda m: m.p * m.doors, "multiplies a Var"), (lambda m: m.doors + m.p**2, "nonlinearly")],
)
def test_a_param_with_no_exact_curve_is_refused(body, words):
    m = wyndor()
    m.p = pyo.Param(initialize=1, mutable=True)
    m.more = pyo.Constraint(expr=body(m) <= 3)
    with pytest.raises(InputError, match=words):
        Runner(m).curve("p", 0, 1)
    with pytest.raises(InputError, match="rising numbers"):
        Runner(m).curve("margin", 1, 0)


def random_case(seed):
    """Small whole numbers and a repeated row, so that ties and degenerate active abound."""
    rng = np.random.default_rng(seed)
    n, rows = rng.integers(2, 7), rng.integers(2, 8)
    in_bounds, in_costs = [(1, 0), (0, 1), (1, 1)][seed % 3]

    def mix(terms):
        return sum(int(rng.integers(-2, 3)) * term for term in terms)

    m = pyo.ConcreteModel()
    m.t = pyo.Param(initialize=0, mutable=True)
    m.x = pyo.Var(range(n), bounds=(-3, 3))
    m.rows = pyo.ConstraintList()
    for row in range(rows):
        body, right = mix(m.x.values()) + 3 * m.x[row % n], int(rng.integers(0, 4))
        for _ in range(1 + (row == 0)):
            m.rows.add(body <= right + in_bounds * mix([m.t]))

    def goal(squares):
        bowl = sum(mix(m.x.values()) ** 2 for _ in range(squares))
        return mix(m.x.values()) + in_costs * m.t * mix(m.x.values()) + bowl

    squares = [0, 1, n][seed // 3 % 3]
    goals = [goal(squares)] if seed % 4 else [goal(min(squares, 1)), goal(squares)]
    return m, goals, rng


def on_curve(curve, t):
    k = np.searchsorted(curve.value, t) - 1
    a, b = curve.iloc[k], curve.iloc[k + 1]
    if math.isinf(a.value) or math.isinf(b.value):
        return math.nan
    bend = (b.slope_below - a.slope_above) / (b.value - a.value)
    return a.objective + a.slope_above * (t - a.value) + bend * (t - a.value) ** 2 / 2


def check_against_solves(seed, ends=(-6, 6), **options):
    model, goals, rng = random_case(seed)
    curve = Runner(model, objective=goals, **options).curve("t", *ends)
    values = rng.uniform(-6, 6, 15)
    solved = Runner(model, objective=goals, reuse=False).sweep(pd.DataFrame({"t": values}))
    for t, objective in zip(values, solved.objective, strict=True):
        if not curve.value.iloc[0] < t < curve.value.iloc[-1]:
            assert math.isnan(objective)
        elif not math.isnan(found := on_curve(curve, t)):
            assert found == approx(objective, rel=1e-6, abs=1e-6)
    return curve


@pytest.mark.parametrize("seed", [185, 235, 318])
def test_a_solve_on_a_break_proves_no_straight_line(seed):
    by_solvers, by_reuse = (check_against_solves(seed, reuse=reuse) for reuse in (False, True))
    assert by_solvers.value.tolist() == approx(by_reuse.value.tolist(), abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_curve_agrees_with_solves(seed):
    curve = check_against_solves(seed)
    assert len(curve) < 30
    if seed % 2:
        whole = check_against_solves(seed, (-math.inf, math.inf))
        assert whole.value[whole.value.abs() < 5.9].tolist() == approx(
            curve.value[curve.value.abs() < 5.9].tolist(), abs=1e-6
        )

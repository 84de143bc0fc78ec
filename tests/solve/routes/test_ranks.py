"""Ranked objectives against SciPy's LP solver, with a row that holds each earlier one."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from apcopt import Runner

ROWS, COLUMNS, RANKS = 9, 4, 3


def controller(seed, squared=False):
    """Limits that cannot all hold. With an odd seed the numbers are whole, so that many tie."""
    rng = np.random.default_rng(seed)
    digits = 0 if seed % 2 else 6
    gains = rng.normal(0, 1.5, (ROWS, COLUMNS)).round(digits)
    weights = np.eye(RANKS)[np.arange(ROWS) % RANKS].T * rng.uniform(1, 3, ROWS).round(digits)
    cost = rng.normal(0, 2, COLUMNS).round(digits)
    model = pyo.ConcreteModel()
    model.high = pyo.Param(range(ROWS), initialize=0, mutable=True)
    model.x, model.over = pyo.Var(range(COLUMNS), bounds=(-1, 1)), pyo.Var(range(ROWS))
    model.over.setlb(0)
    x, over = list(model.x.values()), list(model.over.values())
    model.limit = pyo.Constraint(
        range(ROWS),
        rule=lambda _, i: (
            pyo.sum_product(gains[i], x, index=range(COLUMNS)) - over[i] <= model.high[i]
        ),
    )
    goals = [
        sum(w * s ** (1 + squared) for w, s in zip(row, over, strict=True) if w) for row in weights
    ]
    goals.append(sum(c * v for c, v in zip(cost, x, strict=True)))
    costs = [*np.hstack([np.zeros((RANKS, COLUMNS)), weights]), np.r_[cost, np.zeros(ROWS)]]
    highs = np.cumsum(rng.normal(0, 0.4, (12, ROWS)), axis=0).round(digits)
    return Runner(model, objective=goals), np.hstack([gains, -np.eye(ROWS)]), costs, highs


def least(matrix, costs, high, held, wider=0.0):
    bounds = [(-1 - wider, 1 + wider)] + [(-1, 1)] * (COLUMNS - 1) + [(0, None)] * ROWS
    rows, right = np.vstack([matrix, *costs[: len(held)]]), np.r_[high, np.add(held, 1e-12)]
    found = linprog(costs[len(held)], rows, right, bounds=bounds, options={"presolve": False})
    return found.fun if found.success else np.inf


def in_turn(matrix, costs, high):
    reached = []
    for _ in costs:
        reached.append(least(matrix, costs, high, reached))
    return reached


@pytest.mark.parametrize("seed", range(4))
def test_each_rank_reaches_its_least_and_prices_hold_the_earlier_ones(seed):
    runner, matrix, costs, highs = controller(seed)
    route, step = runner.route, 1e-4
    batch = route.solve(highs)
    wanted = np.array([in_turn(matrix, costs, high) for high in highs])
    assert wanted[:, :-1].max() > 0.1
    np.testing.assert_allclose(np.c_[batch.reached, batch.objective], wanted, atol=1e-7)
    samples = np.array([3, 11])
    for limit in range(ROWS):
        unpriced = samples[~batch.priced[samples, limit]]
        for way in (1, -1):
            rates = route.rates(highs, batch, samples, limit, way)
            for sample, rate in zip(samples, rates, strict=True):
                moved = highs[sample] + way * step * np.eye(ROWS)[limit]
                after = least(matrix, costs, moved, wanted[sample, :-1])
                assert rate == pytest.approx((after - wanted[sample, -1]) / step, abs=1e-3)
                assert way * batch.duals[sample, limit] <= rate + 1e-7
                assert way < 0 or sample not in unpriced or rate == 0
    prices = route.prices(highs, batch, np.array([ROWS]), tighten=False)[:, 0]
    for sample in samples:
        after = least(matrix, costs, highs[sample], wanted[sample, :-1], wider=step)
        assert prices[sample] == pytest.approx((wanted[sample, -1] - after) / step, abs=1e-3)


def test_a_quadratic_rank_shares_the_give_up_and_keeps_it():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-9, 9)), pyo.Var(bounds=(0, 5))
    model.under, model.over = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.low = pyo.Constraint(expr=model.x + model.y + model.under >= 4)
    model.high = pyo.Constraint(expr=model.x + model.y - model.over <= 0)
    solution = Runner(model, objective=[model.under**2 + 3 * model.over**2, model.x]).solve()
    assert solution.batch.reached[0] == pytest.approx([12])
    assert (model.x.value, model.y.value) == pytest.approx((-4, 5))


def test_ranks_with_integers():
    model = pyo.ConcreteModel()
    model.n, model.x = pyo.Var(within=pyo.Integers), pyo.Var(bounds=(0, None))
    model.room = pyo.Constraint(expr=2 * model.n + model.x <= 7.5)
    solution = Runner(model, objective=[-model.n, -model.x]).solve()
    assert (model.n.value, model.x.value) == pytest.approx((3, 1.5))
    assert solution.price(model.room) == pytest.approx(1)


@pytest.mark.parametrize("values", [(1, 1, 4, 1, 1), (1, 1, 4, 2, 3), (2, 0.5, 3, 9, 1.5)])
def test_slopes_of_params_in_costs_coefficients_and_bounds(values):
    """At the first values the optimum is a whole edge, so the slopes differ each way."""
    model = pyo.ConcreteModel()
    model.p = p = pyo.Param(range(5), initialize=dict(enumerate(values)), mutable=True)
    model.x, model.y = pyo.Var(bounds=(0, p[3])), pyo.Var(bounds=(0, 3.5))
    model.room = pyo.Constraint(expr=p[1] * model.x + model.y <= p[2] ** 2 / 4)
    model.gain = pyo.Objective(expr=p[0] * model.x + p[4] * model.y + p[0], sense=pyo.maximize)
    runner = Runner(model)
    base, step = runner.solve(), 1e-6
    for k in range(5):
        for way in (1, -1):
            after = runner.resolve({f"p[{k}]": values[k] + way * step}).objective
            rate = runner.route.rates(base.parameters[None], base.batch, np.array([0]), k, way)
            assert rate[0] == pytest.approx((base.objective - after) / step, abs=1e-4)


def test_a_ranked_price_is_that_of_its_lp_or_is_not_given(monkeypatch):
    from scipy.optimize import linprog

    from apcopt.solve.sensitivity import lexicographic

    rng = np.random.default_rng(0)
    costs = rng.normal(size=(40, 4, 6)) * (rng.random((40, 4, 6)) < 0.6)
    leading = np.take_along_axis(costs, (costs != 0).argmax(axis=1)[:, None], axis=1)
    costs, changes = costs * np.sign(leading), rng.normal(size=(40, 4)) - [1, 0, 0, 0]
    found = [linprog(c[-1], c[:-1], -d[:-1]) for c, d in zip(costs, changes, strict=True)]
    wanted = np.array([lp.fun if lp.success else np.inf for lp in found]) + changes[:, -1]
    assert 3 < np.isinf(wanted).sum() < 30
    assert lexicographic.held_rates(costs, changes) == pytest.approx(wanted)

    def sloppy(table, basis, samples, row, column, pivot=lexicographic._pivot):
        pivot(table, basis, samples, row, column)
        table[samples, -1, -1] += 0.01

    monkeypatch.setattr(lexicographic, "_pivot", sloppy)
    rates = lexicographic.held_rates(costs, changes)
    given = ~np.isnan(rates)
    assert not given.all() and rates[given] == pytest.approx(wanted[given])

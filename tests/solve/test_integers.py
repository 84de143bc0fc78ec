"""Models with integers, and their prices."""

import math
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from apcopt import InputError, Runner
from apcopt.solve.parallel import chunks
from tests.solve.models import knapsack, wyndor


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


def test_the_bounds_of_a_held_integer_have_no_price():
    m = pyo.ConcreteModel()
    m.most = pyo.Param(initialize=2.5, mutable=True)
    m.pumps = pyo.Var(domain=pyo.Integers, bounds=(0, m.most))
    m.flow = pyo.Objective(expr=4 * m.pumps, sense=pyo.maximize)
    found = Runner(m).sweep({"most": [2.5, 3, -1]})
    assert list(found.price(m.pumps)) == pytest.approx([0, 0, math.nan], nan_ok=True)
    assert list(found.price_tighten(m.pumps))[:2] == [0, math.inf]
    assert found[1].slopes(m.most)[0] == math.inf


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


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="Windows has no interval timer")
def test_an_exception_from_a_signal_stops_highs_and_reaches_the_caller():
    """A market split problem, which takes far longer than the timer allows."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist()
    model = pyo.ConcreteModel()
    model.x, model.left = pyo.Var(range(50), within=pyo.Binary), pyo.Var(range(6), bounds=(0, None))
    model.split = pyo.ConstraintList()
    for row, left in zip(weights, model.left.values(), strict=True):
        model.split.add(sum(w * model.x[j] for j, w in enumerate(row)) + left == sum(row) // 2)
    runner = Runner(model, objective=sum(model.left.values()), time_limit=20)

    def stop(*_):
        raise TimeoutError

    before = signal.signal(signal.SIGALRM, stop)
    try:
        with pytest.raises(TimeoutError):
            signal.setitimer(signal.ITIMER_REAL, 0.5)
            runner.solve()
    finally:
        signal.signal(signal.SIGALRM, before)
    assert Runner(knapsack()).solve().objective == pytest.approx(21.05)

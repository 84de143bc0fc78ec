"""Each kind of Pyomo model is solved as Pyomo reads it, or refused with the line that works."""

import math
import re
import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from pytest import approx
from scipy import sparse

from apcopt import InputError, Runner
from apcopt.solve.compiling.compile import is_convex


def three():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], bounds=(0, 10))
    m.worth = pyo.Objective(expr=sum(i * m.x[i] for i in m.x), sense=pyo.maximize)
    return m


def either(m):
    m.extra = Disjunction(expr=[[m.x[1] == 0], [m.x[2] == 0]])


def chosen_mode(m):
    m.extra = Disjunct()
    m.extra.limit = pyo.Constraint(expr=m.x[3] <= 1)
    m.extra.indicator_var.fix(True)


def pipe(m):
    m.made = pyo.Var(bounds=(0, 5))
    m.out, m.into = Port(initialize={"flow": m.made}), Port(initialize={"flow": m.x[3]})
    m.extra = Arc(source=m.out, destination=m.into)


def logic(m):
    m.on = pyo.Var([1, 2], domain=pyo.Binary)
    m.used = pyo.BooleanVar([1, 2])
    for i in m.on:
        m.used[i].associate_binary_var(m.on[i])
    m.only_if = pyo.Constraint([1, 2], rule=lambda m, i: m.x[i] <= 10 * m.on[i])
    m.extra = pyo.LogicalConstraint(expr=m.used[1].implies(~m.used[2]))


def complementary(m):
    m.x[2].setlb(1)
    m.extra = Complementarity(expr=complements(m.x[1] >= 0, m.x[2] >= 0))


def decay(m):
    m.extra = ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.extra)
    m.rate = DerivativeVar(m.y)
    m.ode = pyo.Constraint(m.extra, rule=lambda m, t: m.rate[t] == -m.y[t])
    m.area = Integral(m.extra, wrt=m.extra, rule=lambda m, t: m.y[t])
    m.y[0].fix(1)
    m.end = pyo.Constraint(expr=m.x[1] == m.y[1])


@pytest.mark.parametrize(
    ("add", "optimum"),
    [
        (either, 50),
        (chosen_mode, 33),
        (pipe, 45),
        (logic, 50),
        (complementary, 50),
        (decay, 50 + math.exp(-1)),
    ],
)
def test_a_refusal_names_the_transformation_that_works(add, optimum):
    model = three()
    used = Runner(model)
    assert used.solve().objective == approx(60)
    add(model)
    with pytest.raises(InputError, match="'extra'"):
        Runner(model)
    with pytest.raises(InputError, match="'extra'") as refusal:
        used.solve()
    if add is logic:
        pytest.importorskip("sympy")
    exec(re.search(r"pyo\..*", str(refusal.value))[0], {"pyo": pyo, "model": model})
    assert used.solve().objective == approx(optimum)


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_disjuncts_may_hold_their_own_vars(name):
    m = three()
    m.mode = Disjunct([1, 2])
    for k, mode in m.mode.items():
        mode.bypass = pyo.Var(bounds=(0, k))
        mode.limit = pyo.Constraint(expr=m.x[3] <= mode.bypass)
    m.choice = Disjunction(expr=list(m.mode.values()))
    pyo.TransformationFactory(name).apply_to(m)
    assert Runner(m).solve().objective == approx(36)
    assert m.mode[2].indicator_var.value is True


def test_special_ordered_sets_are_refused_and_piecewise_has_another_form():
    model = three()
    runner = Runner(model)
    model.extra = pyo.SOSConstraint(var=model.x, sos=1)
    with pytest.raises(InputError, match=r"SOSConstraint 'extra'.*pw_repn='INC'"):
        runner.solve()
    model.extra.deactivate()
    shape = {"pw_pts": [0, 4, 7, 10], "f_rule": [0, 1, 9, 2], "pw_constr_type": "EQ"}
    model.curve = pyo.Piecewise(model.x[3], model.x[1], pw_repn="INC", **shape)
    assert runner.solve().objective == approx(7 + 20 + 27)
    model.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.sosno[model.x[1]] = 1
    with pytest.raises(InputError, match="sosno"):
        runner.solve()


def test_a_component_of_an_unknown_kind_is_refused():
    from pyomo.core.base.component import Component

    class Promise(Component):
        def __init__(self):
            super().__init__(ctype=Promise)

    model = three()
    model.extra = Promise()
    with pytest.raises(InputError, match="Promise 'extra'"):
        Runner(model)
    with pytest.raises(InputError, match="create_instance"):
        Runner(pyo.AbstractModel())


def test_blocks_solved_in_turn_keep_their_answers():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2])
    for k, b in m.b.items():
        b.x = pyo.Var(bounds=(0, 10))
        b.c, b.o = pyo.Constraint(expr=b.x >= 3 * k), pyo.Objective(expr=b.x)
    for k in m.b:
        m.b[k].activate()
        m.b[3 - k].deactivate()
        Runner(m).solve()
    assert [b.x.value for b in m.b.values()] == [3, 6]


def test_a_block_may_read_what_is_outside_it():
    m = three()
    m.cap, m.b = pyo.Param(initialize=4, mutable=True), pyo.Block([1])
    m.b[1].c = pyo.Constraint(expr=m.x[1] <= m.cap)
    m.b[1].o = pyo.Objective(expr=-m.x[1])
    runner = Runner(m.b[1])
    assert (runner.solve().objective, m.x[2].value) == (-4, None)
    assert runner.resolve({"cap": 20}).objective == approx(-10)
    m.b[1].stranger = pyo.Constraint(expr=(other := three()).x[1] <= 1)
    with pytest.raises(InputError, match="not part of this model"):
        runner.solve()
    assert other.x[1].value is None


def test_what_nothing_reads_changes_nothing():
    m = pyo.ConcreteModel()
    m.x, m.idle = pyo.Var(), pyo.Var(initialize=7)
    m.switch, m.blank = pyo.Var(domain=pyo.Binary), pyo.Param(mutable=True)
    m.o = pyo.Objective(expr=(m.x - 2) ** 2)
    m.off = pyo.Block()
    m.off.y = pyo.Var(domain=pyo.Binary, bounds=(1, 0))
    m.off.deactivate()
    runner = Runner(m)
    assert runner.solve().objective == approx(0, abs=1e-9)
    assert (runner.kind, m.idle.value, m.off.y.value) == ("qp", 7, None)


def test_an_expression_in_a_deactivated_block_is_followed():
    m = three()
    m.off = pyo.Block()
    m.off.e = pyo.Expression(expr=m.x[3])
    m.off.deactivate()
    m.c = pyo.Constraint(expr=m.off.e <= 1)
    runner = Runner(m)
    assert runner.solve().objective == approx(33)
    m.off.e.expr = m.x[1]
    assert runner.solve().objective == approx(51)


def test_units_count_as_in_pyomo():
    pytest.importorskip("pint")
    u, m = pyo.units, pyo.ConcreteModel()
    m.x, m.p = pyo.Var(units=u.kg), pyo.Param(initialize=500, units=u.g, mutable=True)
    m.c, m.o = pyo.Constraint(expr=m.x <= 2 * u.kg), pyo.Objective(expr=m.x, sense=pyo.maximize)
    runner = Runner(m)
    assert runner.solve().objective == approx(2)
    m.c = m.x <= u.convert(m.p, u.kg)
    assert runner.solve().objective == approx(0.5)
    m.c = pyo.exp(m.x / u.kg) <= m.p / u.g
    assert runner.solve().objective == approx(math.log(500))


@pytest.mark.parametrize(
    ("step", "steps"),
    [(lambda e: e + 0.1 * (0.3 - e * e), 30), (lambda e: e + 0.001 * (0.3 - e), 2000)],
    ids=["nonlinear", "linear"],
)
def test_nested_expressions_are_read_once(step, steps):
    m = pyo.ConcreteModel()
    m.x, m.state = pyo.Var(initialize=0.5, bounds=(0, 1)), pyo.Expression(range(steps))
    last = m.x
    for k in range(steps):
        m.state[k] = step(last)
        last = m.state[k]
    m.o = pyo.Objective(expr=last + (m.x - 0.3) ** 2)
    base = Runner(m).solve()
    x = state = np.linspace(0, 1, 2001)
    for _ in range(steps):
        state = step(state)
    assert base.objective == approx((state + (x - 0.3) ** 2).min(), abs=1e-6)
    assert base.value(last) == approx(base.objective - (m.x.value - 0.3) ** 2)


def test_a_model_with_no_objective_is_solved_for_a_feasible_point():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.root = pyo.Constraint(expr=m.x**3 + abs(m.x) == 10)
    assert Runner(m).solve().value(m.x) == approx(2)


def test_a_param_may_choose_between_linear_terms():
    m = three()
    m.p = pyo.Param(initialize=1, mutable=True)
    m.c = pyo.Constraint(expr=pyo.Expr_if(m.p >= 0, m.x[3] + 4, 2 * m.x[2]) <= 4)
    runner = Runner(m)
    assert runner.kind == "lp"
    assert runner.sweep({"p": [1, -1]}).objective.tolist() == approx([30, 44])


def test_a_large_sparse_qp_needs_no_dense_matrix():
    n, m = 3200, pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=(0, 1))
    bends = pyo.quicksum((m.x[i] - 2 * m.x[i - 1] + m.x[i - 2]) ** 2 for i in range(2, n))
    m.o = pyo.Objective(expr=bends + pyo.quicksum(math.sin(i) * m.x[i] for i in range(n)))
    tracemalloc.start()
    try:
        runner = Runner(m)
        runner.solve()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert runner.kind == "qp" and peak < 8 * n * n / 3


@pytest.mark.parametrize(
    ("shift", "convex"), [(0, True), (1e-3, True), (-1e-6, False), (-3, False)]
)
def test_convexity_of_a_sparse_hessian(shift, convex):
    bends = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(998, 1000))
    assert is_convex(sparse.csr_array(bends.T @ bends + shift * sparse.eye_array(1000))) is convex

"""Smooth nonlinear models, and LPs and QPs, on the Ipopt inside CasADi.

To run them on an Ipopt program instead, set APCOPT_TEST_IPOPT to its folder.
"""

import math
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import casadi
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

from apcopt.errors import InfeasibleError, InputError, SolveError, UnboundedError
from apcopt.solve.compiling.layout import Layout
from apcopt.solve.nonlinear.graph import Graph, Jacobian
from apcopt.solve.nonlinear.inside_casadi import InsideCasadi
from apcopt.solve.nonlinear.walker import read_model
from apcopt.solve.problem import Answer
from apcopt.solve.runner import Runner

PROGRAM = os.environ.get("APCOPT_TEST_IPOPT")
inside_casadi = pytest.mark.skipif(bool(PROGRAM), reason="it is about the Ipopt inside CasADi")


@pytest.fixture(autouse=True)
def no_other_ipopt(monkeypatch, tmp_path):
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    monkeypatch.setenv("PATH", PROGRAM or str(tmp_path))


def hs71(sense=pyo.minimize):
    """Problem 71 of Hock and Schittkowski."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.least = pyo.Param(initialize=25, mutable=True)
    m.radius = pyo.Param(initialize=40, mutable=True)
    x = m.x
    m.cost = pyo.Objective(expr=sense * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]), sense=sense)
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= m.least)
    m.sphere = pyo.Constraint(expr=sum(x[k] ** 2 for k in x) == m.radius)
    return m


def disc(size=1.0, worth=1.0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2 * size, 2 * size)), pyo.Var(bounds=(-2 * size, 2 * size))
    m.area = pyo.Param(initialize=2 * size**2, mutable=True)
    m.inside = pyo.Constraint(expr=m.x**2 + m.y**2 <= m.area)
    m.gain = pyo.Objective(expr=worth * (m.x + m.y), sense=pyo.maximize)
    return m


def test_published_optimum_and_silence(capfd):
    model = hs71()
    runner = Runner(model)
    base = runner.solve()
    assert (runner.kind, base.solver) == ("nlp", "ipopt")
    assert base.objective == approx(17.0140173, abs=1e-6)
    assert base.array(model.x) == approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-6)
    assert max(base.residuals) < 1e-7
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_slope_of_the_objective(sense):
    model = hs71(sense)
    runner = Runner(model)
    base = runner.solve()
    for constraint, name, value in (("product", "least", 25), ("sphere", "radius", 40)):
        up, down = (runner.resolve({name: value + step}).objective for step in (1e-3, -1e-3))
        assert base.dual(constraint) == approx((up - down) / 2e-3, rel=1e-5)
        assert base.price(constraint) == approx(abs(base.dual(constraint)), rel=1e-6)
    assert model.least.value == 25
    assert pyo.value(model.cost) == approx(base.objective)


def test_twin_constraints_gain_nothing_alone():
    model = disc()
    model.twin = pyo.Constraint(expr=model.x**2 + model.y**2 <= 2)
    base = Runner(model).solve()
    assert base.dual("inside") + base.dual("twin") == approx(0.5)
    assert base.price("inside") == approx(0, abs=1e-8)
    assert base.price_tighten("inside") == approx(0.5)


@pytest.mark.parametrize(("size", "worth"), [(1e-6, 1), (1, 1e-10), (1e5, 1), (1, 1e9)])
def test_units_do_not_matter(size, worth):
    base = Runner(disc(size, worth)).solve()
    assert base.value("x") == approx(size, rel=1e-6)
    assert base.dual("inside") == approx(worth / (2 * size), rel=1e-6)


def test_a_sweep_goes_on_past_an_infeasible_row():
    runner = Runner(disc())
    table = pd.DataFrame({"area": [0.5, -1.0, 2.0]})
    with ThreadPoolExecutor(2) as pool:
        sweep = runner.sweep(table, executor=pool)
    assert sweep.objective.tolist() == approx([1, math.nan, 2], nan_ok=True)
    with pytest.raises(InfeasibleError):
        sweep[1]
    copy = pickle.loads(pickle.dumps(runner.route))
    assert copy.solve(np.array([[0.5]])).objective == approx([1])


def test_a_start_at_a_maximum_is_left():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1), initialize=0)
    m.cost = pyo.Objective(expr=-(m.x**2))
    assert Runner(m).solve().objective == approx(-1)


def test_a_recursion_of_expressions():
    m = pyo.ConcreteModel()
    m.seed = pyo.Var(bounds=(0, 1))
    m.grown = pyo.Expression(range(8))
    last = m.seed
    for k in m.grown:
        m.grown[k] = last + 0.1 * last * (1 - last)
        last = m.grown[k]
    m.cost = pyo.Objective(expr=pyo.exp(last) - 2 * last)
    Runner(m).solve()
    assert pyo.value(last) == approx(math.log(2))


def test_the_tape_agrees_with_pyomo():
    m = pyo.ConcreteModel()
    m.x, m.y, m.held = pyo.Var(initialize=0.3), pyo.Var(initialize=-0.6), pyo.Var(initialize=-2)
    m.held.fix()
    m.p = pyo.Param(initialize=3, mutable=True)
    m.shared = pyo.Expression(expr=m.x * m.y + m.p * m.x)
    functions = (pyo.exp, pyo.log, pyo.log10, pyo.sqrt, pyo.sin, pyo.cos, pyo.tan, pyo.atan)
    bodies = [function(m.shared) for function in functions]
    bodies += [m.y**m.p, m.y**2, m.x**m.y, 2**m.x, m.y**m.held, -(m.shared**3), m.x / m.y]
    bodies += [m.x / m.p, abs(m.held) * m.x, pyo.sqrt(m.p) * m.y**2, m.p * m.held, m.x * m.x]
    bodies += [abs(m.y), pyo.Expr_if(m.x < m.y, m.x, m.y**2), pyo.Expr_if(m.p >= 2, m.x**3, m.y)]
    bodies += [pyo.Expr_if(pyo.inequality(0, m.x, 1), m.x * m.y, 2)]
    m.rows = pyo.Constraint(range(len(bodies)), rule=lambda m, k: bodies[k] <= 9)
    m.cost = pyo.Objective(expr=m.shared)
    layout = Layout(m)
    model = read_model(layout, [(m.cost.expr, 1)])
    point = layout.variable_values(), model.inputs(layout.parameter_values())
    values, jacobian = Jacobian(model.tape)(*point)
    assert values[1:] == approx([pyo.value(body) for body in bodies])
    assert model.tape(point[0][None], point[1][None])[0] == approx(values)
    for column, var in enumerate((m.x, m.y)):
        var.value += 1e-8
        slopes = ([pyo.value(body) for body in bodies] - values[1:]) / 1e-8
        var.value -= 1e-8
        assert jacobian.toarray()[1:, column] == approx(slopes, abs=1e-5)

    u, multipliers = casadi.MX.sym("u", 2), casadi.DM(np.linspace(1, 2, len(values)))
    graph = Graph(model.tape, u, casadi.DM([2, 3]), casadi.DM(point[1]))
    both = casadi.Function(
        "both", [u], [graph.hessian(multipliers), multipliers.T @ graph.jacobian]
    )
    here = point[0] / [2, 3]
    bends = [(both(here + step)[1] - both(here - step)[1]) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert both(here)[0].full() == approx(casadi.vertcat(*bends).full(), rel=1e-6)


@pytest.mark.parametrize(
    "lie",
    [
        Answer("optimal", np.array([0.9, 0.9]), np.array([-1.0])),
        Answer("optimal", np.array([1.1, 1.1]), np.array([-1.0])),
        Answer("optimal", np.array([1.0, 1.0]), np.array([0.0])),
        Answer("optimal", np.array([-1.0, -1.0]), np.array([1.0])),
        Answer("optimal", np.array([np.nan, 1.0]), np.array([-1.0])),
    ],
    ids=["inside", "outside", "no dual", "worst point", "nan"],
)
@inside_casadi
def test_a_wrong_answer_is_refused(monkeypatch, lie):
    def solve(self, query, options):
        duals = lie.duals / 2 * abs(query.weights[0]) / query.weights[1:]
        return Answer("optimal", lie.x / query.span, duals)

    monkeypatch.setattr(InsideCasadi, "solve", solve)
    with pytest.raises(SolveError, match="failed the check"):
        Runner(disc()).solve()
    lie = Answer("optimal", np.array([1.0, 1.0]), np.array([-1.0]))  # the truth, by the same way
    assert Runner(disc()).solve().objective == approx(2)


def test_an_unbounded_model_names_the_variable():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, None)), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.y**4 - m.x**2)
    with pytest.raises(UnboundedError, match="x rises"):
        Runner(m).solve()


def test_what_is_not_smooth_is_refused():
    model = disc()
    model.kink = pyo.Constraint(expr=pyo.floor(model.x) <= 1)
    with pytest.raises(InputError, match="kink: 'floor' of a variable"):
        Runner(model)
    model = disc()
    model.x.domain = pyo.Integers
    with pytest.raises(InputError, match=r"integers \(x\)"):
        Runner(model)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ("{no_such_thing: 1}", InputError, "no_such_thing"),
        ("{mu_strategy: sideways}", InputError, "solvers.yaml"),
        ("{max_iter: 1, warm_start_init_point: no}", SolveError, "(?i)maximum .*iterations"),
    ],
)
def test_options_reach_ipopt(monkeypatch, tmp_path, capfd, options, error, words):
    path = tmp_path / "solvers.yaml"
    path.write_text(f"solvers: {{ipopt: {{options: {options}}}}}", encoding="utf-8")
    monkeypatch.setenv("APCOPT_SOLVERS", str(path))
    with pytest.raises(error, match=words):
        Runner(hs71()).solve()
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("curvature", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_lps_and_qps_agree_with_the_default_solvers(seed, curvature):
    rng = np.random.default_rng(seed)
    gains, cost = rng.normal(size=(12, 6)), rng.normal(size=6)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=(-3, 3))
    m.rows = pyo.Constraint(
        range(12), rule=lambda m, i: (-1, sum(gains[i, j] * m.x[j] for j in m.x), 1)
    )
    square = sum((m.x[j] - m.x[(j + 1) % 6]) ** 2 for j in m.x)
    m.cost = pyo.Objective(expr=sum(9 * cost[j] * m.x[j] for j in m.x) + curvature * square)
    ours, theirs = Runner(m, solver="ipopt", reuse=False).solve(), Runner(m).solve()
    assert (ours.solver, theirs.solver != "ipopt") == ("ipopt", True)
    assert ours.objective == approx(theirs.objective, rel=1e-8)
    assert ours.array(m.rows) == approx(theirs.array(m.rows), abs=1e-6)


@pytest.mark.parametrize(("sense", "bound"), [(pyo.maximize, math.inf), (pyo.minimize, -math.inf)])
def test_a_local_optimum_claims_no_bound(sense, bound):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 2))
    m.o = pyo.Objective(expr=-int(sense) * m.x**2, sense=sense)
    base = Runner(m).solve()
    assert (base.bound, base.gap) == (bound, math.inf)
    assert "locally optimal" in repr(base)


def test_slopes_slacks_and_the_price_of_a_bound():
    m = disc()
    m.tilt = pyo.Param(initialize=1, mutable=True)
    m.gain.expr = m.tilt * m.x + m.y
    m.x.setub(0.5)
    base, y = Runner(m).solve(), math.sqrt(1.75)
    assert base.slopes(m.area) == approx((0.5 / y, 0.5 / y))
    assert base.slopes(m.tilt) == approx((0.5, 0.5))
    assert base.price(m.x) == approx(1 - 0.5 / y)
    assert base.slack(m.inside) == approx(0, abs=1e-7)


def test_ranked_objectives_are_solved_in_turn():
    m = disc()
    m.cap = pyo.Param(initialize=0.5, mutable=True)
    m.x.setub(m.cap)
    base, y = Runner(m, objective=[-m.x, m.gain]).solve(), math.sqrt(1.75)
    assert base.objectives == approx([-0.5, 0.5 + y])
    assert base.price(m.inside) == approx(0.5 / y)
    m.cap = 1.2  # now the first objective costs the second something
    base = Runner(m, objective=[-m.x, m.gain]).solve()
    assert base.objectives == approx([-1.2, 1.2 + math.sqrt(0.56)])
    assert base.slopes(m.area)[1] == approx(0.5 / math.sqrt(0.56), rel=1e-5)


@pytest.mark.parametrize(
    ("goal", "start", "least"),
    [(lambda x: x**3, 0, -1), (lambda x: x**3, 0.5, -1), (lambda x: 5 - x**4, 0, 4)],
)
def test_a_flat_point_that_is_no_optimum_is_left(goal, start, least):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1), initialize=start)
    m.goal = pyo.Objective(expr=goal(m.x))
    assert Runner(m).solve().objective == approx(least)


@pytest.mark.parametrize("factors", [(2, 1.5, 5, 5), (100, 0.1, 1, 30)])
def test_scaling_factors_lead_to_the_same_local_optimum(factors):
    """Hock and Schittkowski's problem 71, from a start that has a worse optimum nearby."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 5])))
    model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    model.sphere = pyo.Constraint(expr=sum(x[j] ** 2 for j in x) == 40)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update_values(zip(x.values(), factors, strict=True))
    assert Runner(model).solve().objective == pytest.approx(17.014017)

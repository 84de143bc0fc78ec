"""Each numerical rescue, on a problem that is not solved without it."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import apcopt
from apcopt import Runner, SolveError
from apcopt.solve import registry
from apcopt.solve.backends.highs import Highs
from tests.solve.models import wyndor


def test_an_answer_that_just_fails_the_check_is_finished_by_pivoting(monkeypatch):
    class Rough(Highs):
        def solve(self, instance):
            answer = super().solve(instance)
            return replace(answer, x=answer.x * (1 - 1e-5))

    monkeypatch.setattr(registry, "_registered", {})
    apcopt.register_solver("rough", Rough)
    assert Runner(wyndor(), solver="rough").solve().objective == approx(36, abs=1e-12)
    with pytest.raises(SolveError, match="failed the check"):
        Runner(wyndor(), solver="rough", reuse=False).solve()


def test_a_steep_nonlinear_objective_is_held_with_a_wider_margin():
    model = pyo.ConcreteModel()
    model.x, model.y = x, y = pyo.Var(initialize=0.5), pyo.Var(initialize=0.5)
    solution = Runner(model, objective=[1e6 * (pyo.cosh(x) + y * y - 1), x + y]).solve()
    assert solution.objectives == approx([0, 0], abs=1e-5)


def test_the_curve_of_an_ill_conditioned_qp_stops_chasing_rounding():
    rng = np.random.default_rng(4)
    factor = np.linalg.qr(rng.normal(size=(5, 5)))[0] * 10 ** np.linspace(0, -rng.uniform(2, 5), 5)
    rows, cost = rng.normal(size=(8, 5)), rng.normal(size=5) * 1e-3
    rows[1] = rows[0] + 1e-5 * rng.normal(size=5)
    model = pyo.ConcreteModel()
    model.p, model.x = pyo.Param(initialize=1, mutable=True), pyo.Var(range(5))

    def dot(row):
        return sum(float(row[j]) * model.x[j] for j in range(5))

    model.c = pyo.Constraint(range(8), rule=lambda m, i: (-1, dot(rows[i]), 1 if i else m.p))
    squares = sum(dot(column) ** 2 for column in factor.T)
    model.cost = pyo.Objective(expr=squares + dot(cost) - 3 * dot(rows[0]))
    runner = Runner(model)
    curve = runner.curve("p", -1, 3)
    assert len(curve) < 22  # it has 16 rows, and 29 if rounding is taken for breaks
    solved = runner.sweep({"p": curve.value.to_numpy()}).objective
    assert curve.objective.tolist() == approx(solved.tolist(), abs=1e-7)


def test_duals_of_1e9_may_carry_their_rounding_into_a_column_that_costs_nothing(monkeypatch):
    class Rounded(Highs):
        def solve(self, instance):
            answer = super().solve(instance)
            return replace(answer, duals=answer.duals + 1e-6)

    model = pyo.ConcreteModel()
    model.x, model.y, model.z = pyo.Var(), pyo.Var(), pyo.Var()
    model.need = pyo.Constraint(expr=model.x >= 1)
    model.spare = pyo.Constraint(expr=model.x + model.y + model.z == 0)
    model.cost = pyo.Objective(expr=1e9 * model.x)
    monkeypatch.setattr(registry, "_registered", {})
    apcopt.register_solver("rounded", Rounded)
    assert Runner(model, solver="rounded", reuse=False).solve().objective == approx(1e9)

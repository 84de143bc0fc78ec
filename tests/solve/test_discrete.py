"""SOS constraints, and integers in a nonlinear model, with a solver that the user names."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from apcopt import Answer, Runner, SolveError
from apcopt.solve.backends import pyomo
from apcopt.solve.backends.discrete import DiscreteSolver


def piecewise():
    """The most of a function through (0, 0), (1, 1), (2, 4) and (3, 9), with x up to `most`."""
    model = pyo.ConcreteModel()
    model.most, model.w = pyo.Param(initialize=1.5, mutable=True), pyo.Var(range(4), bounds=(0, 1))
    model.whole = pyo.Constraint(expr=sum(model.w.values()) == 1)
    model.room = pyo.Constraint(expr=sum(k * model.w[k] for k in range(4)) <= model.most)
    model.neighbours = pyo.SOSConstraint(var=model.w, sos=2)
    model.gain = pyo.Objective(expr=sum(k * k * model.w[k] for k in range(4)), sense=pyo.maximize)
    return model


def disc():
    model = pyo.ConcreteModel()
    model.n, model.x = pyo.Var(within=pyo.Integers, bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    model.room = pyo.Constraint(expr=model.n**2 + model.x**2 <= 8)
    model.cost = pyo.Objective(expr=-3 * model.n - model.x)
    return model


CASES = [(piecewise, [0, 0.5, 0.5, 0], 2.5, 3), (disc, [2, 2], -8, 0.25)]


@pytest.fixture
def answering(monkeypatch):
    """Stands in for a vendor's solver, which is still given its Pyomo model."""
    monkeypatch.setattr(pyomo, "_interface", lambda options: pyo.SolverFactory("glpk"))
    monkeypatch.setattr(pyomo.PyomoSolver, "version", classmethod(lambda *_: "any"))

    def answer(x):
        def solve(self, instance):
            model = self._load(instance)
            assert model.component("ordered_0") is not None or model.x[0].is_integer()
            return Answer("optimal", np.array(x, float))

        monkeypatch.setattr(DiscreteSolver, "solve", solve)

    return answer


@pytest.mark.parametrize(("build", "x", "objective", "price"), CASES)
def test_the_choices_are_fixed_and_the_rest_is_priced(answering, build, x, objective, price):
    answering(x)
    solution = Runner(build(), solver="scip").solve()
    assert (solution.objective, solution.price("room")) == approx((objective, price))


@pytest.mark.parametrize(
    ("build", "x"), [(piecewise, [0.5, 0, 0, 0.5]), (disc, [2.7, 0.8]), (disc, [3, 0])]
)
def test_a_solver_that_ignores_the_discrete_part_or_a_row_is_caught(answering, build, x):
    answering(x)
    with pytest.raises(SolveError, match="scip"):
        Runner(build(), solver="scip").solve()


@pytest.mark.parametrize(("build", "x", "objective", "price"), CASES)
def test_with_gurobi(build, x, objective, price):
    pytest.importorskip("gurobipy")
    solution = Runner(build(), solver="gurobi").solve()
    assert (solution.objective, solution.bound) == approx((objective, objective), abs=1e-5)

"""`slopes(param, of=...)` against derivatives that were worked out by hand."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from apcopt import InputError, Runner


def shop(hours):
    """Windows take the first 12 hours, at 2 each, and doors the next 18, at 3 each."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["doors", "windows"], bounds=(0, 6))
    model.hours = pyo.Param(initialize=hours, mutable=True)
    model.wage = pyo.Param(initialize=3, mutable=True)
    model.shop = pyo.Constraint(expr=3 * model.x["doors"] + 2 * model.x["windows"] <= model.hours)
    model.profit = pyo.Objective(expr=-model.wage * model.x["doors"] - 5 * model.x["windows"])
    return model


@pytest.mark.parametrize("reuse", [True, False])
@pytest.mark.parametrize(
    ("hours", "below", "above"),
    [
        (18, [1 / 3, 0], [1 / 3, 0]),
        (12, [0, 1 / 2], [1 / 3, 0]),
        (12.0001, [1 / 3, 0], [1 / 3, 0]),
        (0, [math.nan] * 2, [0, 1 / 2]),
    ],
)
def test_an_lp_on_each_side_of_a_break(hours, below, above, reuse):
    model = shop(hours)
    found = Runner(model, reuse=reuse).solve().slopes(model.hours, of=model.x)
    np.testing.assert_allclose(found, [below, above], atol=1e-7)


def test_a_jump_has_no_slope_but_the_objective_beside_it_has():
    model = shop(12)
    model.wage = 7.5  # doors and windows now pay alike
    solution = Runner(model).solve()
    assert np.isnan(solution.slopes("wage", of="x[doors]")).sum() == 1
    assert solution.slopes("wage", of=model.profit) == approx(solution.slopes("wage"))


@pytest.mark.parametrize("unit", [1, 1e7, 1e-7])
def test_a_nonlinear_steady_state_with_inputs_in_any_units(unit):
    model = pyo.ConcreteModel()
    model.u = pyo.Var(["flow", "heat"], initialize={"flow": 2 * unit, "heat": 0})
    model.u.fix()
    model.c = pyo.Var(initialize=1, bounds=(0, None))
    flow, heat = model.u["flow"] / unit, model.u["heat"] / unit
    model.balance = pyo.Constraint(expr=flow * (1.5 - model.c) == pyo.exp(heat) * model.c**2)
    solution = Runner(model).solve()  # c = 1
    for table in solution.slopes(model.u, of=[model.c, flow * model.c**2]):
        np.testing.assert_allclose(table * unit, [[1 / 8, -1 / 4], [3 / 2, -1]], rtol=1e-6)


@pytest.mark.parametrize("power", [0, 1])
def test_a_weakly_active_bound_in_a_qp_and_in_a_nonlinear_model(power):
    model = pyo.ConcreteModel()
    model.aim, model.x = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(None, 1))
    model.miss = pyo.Objective(expr=(model.x - model.aim) ** 2 + power * (model.x - model.aim) ** 4)
    assert Runner(model).solve().slopes("aim", of=model.x) == approx((1, 0), abs=1e-4)


def test_a_constraint_is_no_expression():
    with pytest.raises(InputError, match="is a Constraint"):
        Runner(shop(18)).solve().slopes("hours", of="shop")

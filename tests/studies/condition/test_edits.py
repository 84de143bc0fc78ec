"""`minimal` on a model that the user has edited."""

import math

import pyomo.environ as pyo
import pytest

import apcopt
from apcopt import InputError
from tests.studies.condition.brute import assert_repaired, frame, ruled

GAINS = frame([[1, 2], [3, 6.1]])


def test_the_analysers_gains_may_not_fall():
    plant = apcopt.load("debutanizer-8x5")
    model = apcopt.conditioning_model(plant)
    for cv, mv in model.gains:
        if cv == "AI-DIST-C5":
            model.fall[cv, mv].setub(0)
    result = apcopt.condition(plant, model=model)
    assert result.multipliers.loc["AI-DIST-C5"].min() >= 1 and result.status == "optimal"
    assert result.total_change == pytest.approx(apcopt.Runner(model).solve().objective, rel=1e-4)
    assert_repaired(result.original, result.gains)


def test_an_objective_of_ones_own_decides_which_gain_moves():
    model = apcopt.conditioning_model(ruled(GAINS))
    model.total_change.deactivate()
    doubt = {gain: 1 if gain == ("a", "B") else 9 for gain in model.gains}
    cost = sum(doubt[gain] * (model.rise[gain] + model.fall[gain]) for gain in model.gains)
    model.trusted = pyo.Objective(expr=-cost, sense=pyo.maximize)
    result = apcopt.condition(ruled(GAINS), model=model)
    assert result.changes[["cv", "mv"]].to_numpy().tolist() == [["a", "B"]]
    assert "your own objective is at its optimum" in repr(result)


def test_a_fixed_change_counts_beside_a_balance_and_with_nothing_to_repair():
    plant = ruled([[1, 2], [3, 9]], balance=[{"gains": [{"cv": "a"}, {"cv": "b"}]}])
    model = apcopt.conditioning_model(plant)
    model.change["a", "A"].fix(math.log(1.03))
    gains = apcopt.condition(plant, model=model).gains
    assert gains.to_numpy().ravel() == pytest.approx([1.03, 2, 2.97, 9], rel=1e-9)


def test_what_cannot_count_is_refused_by_name():
    def refused(words, edit, **options):
        model = apcopt.conditioning_model(ruled(GAINS))
        edit(model)
        with pytest.raises(InputError, match=words):
            apcopt.condition(GAINS, model=model, **options)

    def curved(m):
        m.curved = pyo.Constraint(expr=pyo.exp(m.change["a", "A"]) <= 1)

    def frozen(m):
        m.frozen = pyo.Constraint(expr=m.total_change.expr <= 0.001)

    refused(r"'rise\[a,A\]'", lambda m: m.rise["a", "A"].setub(1))
    refused(r"'curved'.*linear", curved)
    refused(r"no repair that obeys.*'frozen'", frozen)
    refused(r"partial.*'frozen'", frozen, partial=True)
    refused("same rga", lambda m: None, rga=20)
    refused("'bin' solves no model", lambda m: None, method="bin")

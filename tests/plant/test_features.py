"""Multipliers, dynamics, transforms, ranks and states."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from apcopt import InputError, Plant

PLANT = Plant({"y": {"u": 2, "v": 1}, "z": {"u": -1}})
FALLING = [[0, 10], [20, 5], [40, 4]]


def test_multipliers_are_applied_once():
    plant = PLANT.replace(multipliers=pd.DataFrame({"y": [3, np.nan]}, ["u", "v"]))
    assert plant.gains.to_numpy().tolist() == [[6, 1], [-1, 0]]
    assert plant.stated_gains.equals(PLANT.gains)
    for same in (plant.replace({"u": {"low": 0}}), plant.replace(gains=plant.gains)):
        assert same.gains_as_given.equals(plant.gains)


def test_a_lag_brings_its_gain_after_its_delay():
    dynamics = PLANT.replace(
        dynamics={"y": {"u": {"lag": 50, "delay": 27}, "v": {"delay": 9}}}
    ).dynamics
    shares = dynamics.shares([0, 27, 77, dynamics.settling])
    assert shares[:, 0, 0] == approx([0, 0, 1 - 1 / math.e, 0.999])
    assert shares[:, 0, 1].tolist() == [0, 1, 1, 1]
    assert (dynamics.missing, shares[:, 1, 0].tolist()) == ([("z", "u")], [1] * 4)


def test_a_transformed_plant_rises_with_each_variable():
    u = {"transform": "log10", "value": 10, "low": 0, "high": 1000}
    y = {"transform": FALLING, "value": 10, "high": 60, "cost": 3, "setpoint": 20}
    plant = PLANT.replace({"u": u, "y": y}, multipliers={"y": {"v": 5}})
    linear = plant.transformed
    assert linear.mvs.loc["u", ["value", "low", "high"]].tolist() == approx([1, -math.inf, 3])
    fields = ["value", "low", "high", "cost", "setpoint"]
    assert linear.cvs.loc["y", fields].tolist() == approx([-7.5, -math.inf, -3, -3, -5])
    assert linear.gains.loc["y"].tolist() == [-2, -5]
    assert linear.transformed is linear
    for curve in plant.transforms.values():
        x = np.array([1.0, 15, 30])
        assert curve.inverse(curve.forward(x)) == approx(x)
        assert curve.slope(x) == approx((curve.forward(x + 1e-7) - curve.forward(x)) / 1e-7)
        assert curve.valid([-1, 5, np.nan]).tolist() == [False, True, False]


def test_changes_may_be_text():
    plant = PLANT.replace({"y": {"Ideal High": "1e1", "active": "no", "low": "-.inf", "rank": "0"}})
    assert plant.given("y") == {"ideal_high": 10, "active": False, "low": -math.inf, "rank": 0}
    assert "rank" not in plant.replace({"y": {"rank": "null"}}).given("y")


def test_only_the_ranks_of_limits_that_exist_must_agree_in_kind():
    y = {"high": 1, "rank_high": 2, "give_up": "Quadratic"}
    assert PLANT.replace({"y": y, "z": {"low": 0}}).quadratic_ranks == {2}
    with pytest.raises(InputError, match=r"rank 2 .* quadratic for y, and linear for z"):
        PLANT.replace({"y": y, "z": {"low": 0, "rank": 2}})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"changes": {"y": {"transform": "log"}}}, "its value, 0, is outside the domain"),
        ({"changes": {"y": {"transform": "log", "value": 1, "high": 0}}}, "its high, 0"),
        ({"changes": {"y": {"transform": FALLING, "value": 41}}}, "from 0 to 40"),
        ({"changes": {"y": {"transform": [*FALLING, [50, 4]]}}}, "not monotone"),
        ({"changes": {"y": {"transform": "sqrt"}}}, "log, log10, or two or more points"),
        ({"changes": {"y": {"give_up": "square"}}}, "'linear' or 'quadratic'"),
        ({"changes": {"y": {"rank": -1}}}, "rank is -1"),
        ({"multipliers": {"y": {"uu": 2}}}, "'uu' is no MV or DV.*mean 'u'"),
        ({"multipliers": {"y": {"u": "x"}}}, "the multiplier of 'y' to 'u' is 'x'"),
        ({"dynamics": {"y": {"u": {"lag": -1}}}}, "dynamics of 'y' to 'u': lag is -1"),
        ({"dynamics": {"yy": {}}}, "'yy' is no CV"),
        ({"dynamics": "unit.mdl"}, r"load\('unit.mdl'\).dynamics"),
        ({"gain_error": 20}, "such as 0.2 for 20%"),
        ({"states": {"activ": {}}}, "Did you mean 'active'"),
        ({"states": {"active": {"on": ["a"], "off": ["A"]}}}, "both on and off"),
    ],
)
def test_a_bad_feature_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        PLANT.replace(**arguments)

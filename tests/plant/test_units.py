"""Targets and losses do not depend on the units in which a plant is written."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import apcopt
from apcopt import Plant
from tests.plants import hourly, random_plant

pytestmark = pytest.mark.filterwarnings("ignore::apcopt.Notice")

LEVELS = ("value", "low", "high", "ideal_low", "ideal_high", "setpoint")
WIDTHS = ("soft_low", "soft_high", "max_step", "ece")
RATES = ("cost", "move_cost", "weight", "penalty")


def test_a_duty_in_watts_whose_value_is_left_at_0():
    mvs = {
        "DUTY": {"low": 0, "high": 4e7, "ideal_high": 5e7, "cost": -3e-6},
        "FEED": {"value": 100, "low": 90, "high": 110, "cost": -10},
    }
    cvs = {"T": {"value": 100, "low": 80, "high": 400}}
    result = apcopt.target(Plant({"T": {"DUTY": 2e-6, "FEED": -1}}, mvs, cvs))
    assert result.targets[["DUTY", "FEED"]].tolist() == approx([4e7, 110])
    assert result.objective == approx(-1220)


def test_a_weak_gain_in_watts_still_serves_a_limit_that_is_given_up():
    mvs = {
        "DUTY": {"low": 0, "high": 3e7, "ideal_high": 4e7, "cost": 8e-6},
        "REFLUX": {"value": 3, "low": 0, "high": 3, "ideal_high": 4, "cost": 10},
    }
    cvs = {"IMP": {"value": 5e-4, "high": 5e-4, "ece": 1e-4}}
    plant = Plant({"IMP": {"DUTY": -6e-13, "REFLUX": -1e-4}}, mvs, cvs)
    result = apcopt.audit(plant, hourly(range(3), DUTY=3e7, REFLUX=3, IMP=9e-4))
    assert result.joint_loss == approx(-270)
    assert result.totals.set_index("name").loss["DUTY"] == approx(-240)


@pytest.mark.parametrize("give_up", ["linear", "quadratic"])
def test_cvs_of_one_rank_in_units_that_are_1e20_apart(give_up):
    gains = {"A": {"U": 1e-11, "V": 1e-11}, "B": {"U": 1e9, "V": 3e9}}
    mvs = {"U": {"low": 0, "high": 20, "cost": -2}, "V": {"low": 0, "high": 20, "cost": -3}}
    cvs = {"A": {"high": 1e-10, "give_up": give_up}, "B": {"high": 1.8e10, "give_up": give_up}}
    result = apcopt.target(Plant(gains, mvs, cvs))
    assert [*result.targets[["U", "V"]], result.objective] == approx([6, 4, -24])


def varied_plant(seed, optimizer):
    """Some limits are missing. Odd seeds are upset, and half of all have MVs that rest at 0."""
    rng = np.random.default_rng([seed, 1])
    plant = random_plant(seed, optimizer, upset=seed % 2)
    changes = {name: {} for name in plant.span.index}
    for name, fields in changes.items():
        if seed % 4 < 2:
            fields["value"] = 0 if name in plant.mvs.index else plant.cvs.value[name]
            fields |= {"low": 0, "ideal_low": 0} if name[0] == "u" and rng.random() < 0.5 else {}
        if rng.random() < 0.2:
            side = rng.choice(["low", "high"])
            fields |= dict.fromkeys([side, f"ideal_{side}"], np.inf if side == "high" else -np.inf)
    return plant.replace(changes)


def rescaled(plant, seed, scale_ece=True):
    """Each variable times up to 1e8 or 1e-8. An offset moves the values that are not 0."""
    rng = np.random.default_rng([seed, 2])
    names = plant.span.index
    factor = pd.Series(10 ** rng.uniform(-8, 8, len(names)), names)
    offset = factor * rng.uniform(-300, 300, len(names)) * (seed % 4 == 3)
    changes = {name: {} for name in names}
    for name, k in factor.items():
        stated = {"ece": 1.0} | plant.given(name) if name in plant.cvs.index else plant.given(name)
        for field, number in stated.items():
            if field in LEVELS:
                changes[name][field] = k * number + offset[name]
            elif field in RATES:
                changes[name][field] = number / k
            elif field in WIDTHS:
                changes[name][field] = k * number if scale_ece or field != "ece" else 1.0
    gains = plant.gains.mul(factor[plant.cvs.index], axis=0) / factor[plant.mvs.index]
    return plant.replace(changes, gains=gains), factor, offset


def check_units(seed, optimizer):
    """False if the plant has no optimum in its own units."""
    plant = varied_plant(seed, optimizer)
    try:
        expected = apcopt.audit(plant)
    except apcopt.errors.UnboundedError:
        return False
    # Where nothing is given up, equal-concern errors do not matter and may be left at 1.
    holds_all = optimizer == "lp" and seed % 2 == 0 and not len(expected.target.given_up)
    other, factor, offset = rescaled(plant, seed, scale_ece=not holds_all)
    found = apcopt.audit(other)
    targets = (found.target.targets - offset) / factor
    assert targets.to_dict() == approx(expected.target.targets.to_dict(), abs=1e-5)
    assert found.joint_loss == approx(expected.joint_loss, abs=1e-5)
    losses = [it.recommendations.set_index(["name", "side"]).loss for it in (found, expected)]
    assert losses[0].sub(losses[1], fill_value=0).to_numpy() == approx(0, abs=1e-5)
    return True


@pytest.mark.parametrize(("optimizer", "seed"), [("lp", 0), ("lp", 3), ("soft", 1), ("soft", 2)])
def test_rescaled_plants_have_the_same_targets_and_losses(optimizer, seed):
    assert check_units(seed, optimizer)

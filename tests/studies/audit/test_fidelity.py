"""The check of the plant file against the controller, on small logs worked by hand."""

import numpy as np
import pytest
from pytest import approx

import apcopt
from apcopt import Plant
from tests.plants import hourly


def unit(**changes):
    """u earns more for its room in y, so it goes to its limit, and v takes the rest."""
    mvs = {"u": {"low": 0, "high": 4, "cost": -3}, "v": {"low": 0, "high": 10, "cost": -2}}
    return Plant({"y": {"u": 1, "v": 1}}, mvs, {"y": {"low": 0, "high": 10}}).replace(changes)


def log(noise=0.0, u_limit=4, without=()):
    rng = np.random.default_rng(1)
    u, v = u_limit - rng.uniform(0, 0.1, 60), rng.uniform(3, 6, 60)
    y = 10 + rng.uniform(-1, 1, 60)
    targets = {
        "u_target": u_limit + 0 * u,
        "v_target": v + 10 - y - (u_limit - u),
        "y_target": 10 + 0 * y,
    }
    columns = {"u": u, "v": v, "y": y, "y_predicted": y, **targets}
    kept = {k: x + noise * rng.normal(size=60) for k, x in columns.items() if k not in without}
    return hourly(range(60), **kept)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_right_copy_agrees_with_noise_too(noise):
    found = apcopt.audit(unit(), log(noise)).to_dict()["fidelity"]
    assert (found["verdict"], found["basis"], found["suspects"]) == ("agrees", "targets", [])


def test_equal_optima_are_no_difference():
    assert apcopt.audit(unit(u={"cost": -2}), log(u_limit=2)).fidelity.share == 1


def test_a_wrong_gain_is_named_with_the_controllers_own_and_before_any_money():
    result = apcopt.audit(unit().replace(gains={"y": {"u": 1, "v": 1.3}}), log())
    assert result.fidelity.suspects.iloc[0].tolist() == ["gain", "y", "v", 1.3, approx(1)]
    first = result.screen()[0]
    assert first.startswith("Warning: the plant file differs") and "gain of y to v" in first


def test_a_wrong_cost_is_named_and_trying_the_implied_one_settles_it():
    plant = unit(u={"cost": 3})
    found = apcopt.audit(plant, log()).fidelity
    assert (found.verdict, found.share) == ("differs", 0)
    assert found.suspects.iloc[0].tolist() == ["cost", "u", None, 3, -3]
    assert apcopt.audit(plant, log(), changes={"u": {"cost": -3}}).fidelity.verdict == "agrees"


def test_a_limit_that_the_history_lacks_is_named():
    found = apcopt.audit(unit(), log(u_limit=3)).fidelity
    assert found.suspects.drop(columns="mv").iloc[0].tolist() == ["high", "u", 4, 3]


def test_a_what_if_limit_is_not_held_against_the_copy():
    assert apcopt.audit(unit(), log(), changes={"u": {"high": 2}}).fidelity.verdict == "agrees"


def test_without_targets_it_goes_by_where_the_mvs_sat():
    right = apcopt.audit(unit(), hourly(range(9), u=4, v=6, y=10)).fidelity
    wrong = apcopt.audit(unit(), hourly(range(9), u=1, v=6, y=7)).fidelity
    assert (right.basis, right.verdict, wrong.verdict) == ("positions", "agrees", "differs")


@pytest.mark.parametrize(
    "columns",
    [
        {"y": 10},
        {"u": 4, "v": 6, "y": 10, "controller_on": 0},
        {"u": 4, "u_target": 4, "v": 6, "y": 10},
    ],
)
def test_no_evidence_is_never_agreement(columns):
    result = apcopt.audit(unit(), hourly(range(9), **columns))
    assert result.fidelity.verdict == "unchecked"
    assert "v.target" in result.summary()[0] or "controller_on" in columns


@pytest.mark.parametrize("blank", ["u", "uv"])
def test_a_blank_cost_agrees_with_anything_so_it_is_unchecked(blank):
    plant = unit(**{name: {"cost": None} for name in blank})
    result = apcopt.audit(plant, hourly(range(9), u=0, v=10, y=10) if blank == "uv" else log())
    assert result.fidelity.verdict != "agrees"
    assert ("no MV or CV has a cost" in " ".join(result.warnings)) == (blank == "uv")


def test_gains_that_left_no_trace_are_said_to_be_untested():
    still = hourly(range(9), u=4, v=6, y=10, u_target=4, v_target=6, y_target=10, y_predicted=10)
    assert "or the gains of u, v" in apcopt.audit(unit(), still).overview().checks[0].more
    assert apcopt.audit(unit(), log()).fidelity.untested == []

"""A plant that is slow, sometimes off, and not always where the optimizer would put it."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import apcopt
from apcopt import Plant
from tests.plants import START, hourly, textbook


def feed(mv=None, cv=None, **settings):
    """FEED is clamped at 5 and would go on to 10, at 100 for each unit and hour."""
    mvs = {"FEED": {"value": 5, "low": 0, "high": 5, "ideal_high": 10, "cost": -100} | (mv or {})}
    return Plant(
        {"DP": {"FEED": 1}}, mvs, {"DP": {"value": 5, "high": 20} | (cv or {})}, **settings
    )


def causes(result):
    return {row.cause: (row.hours, row.loss) for row in result.causes.itertuples()}


def test_a_limit_is_charged_only_while_the_controller_is_on():
    mv = {"value": 100, "low": 90, "high": 110, "cost": -10}
    plant = Plant({"DP": {"FEED": 1}}, {"FEED": mv}, {"DP": {"high": 70}}, on_tag="ONSTS")
    history = hourly(range(4), FEED=[100] * 3 + [104], FEED_high=104, DP=50, ONSTS=[0, 0, 0, 1])
    result = apcopt.audit(plant, history)
    assert (result.joint_loss, result.on_share) == approx((60, 0.25))
    assert causes(result) == {"limits": approx((1, 60)), "mvs": (0, 0), "off": approx((3, 300))}
    assert result.summary()[0].startswith("Lost 360 in 4 hours")
    assert "3 hours with the controller off cost 300" in result.summary()[0]
    assert result.totals.hours.tolist() == [4]


def test_the_controller_goes_on_stepping_but_target_takes_one_step():
    plant = feed({"max_step": 0.1})
    assert apcopt.audit(plant, hourly(range(24), FEED=5, DP=5)).joint_loss == approx(12_000)
    assert apcopt.audit(plant).joint_loss == approx(500)
    assert apcopt.target(plant, changes={"FEED": {"high": 10}}).targets["FEED"] == approx(5.1)
    assert apcopt.audit(feed({"max_step": 0})).joint_loss == 0


def test_an_mv_that_only_its_step_holds_keeps_that_step():
    result = apcopt.audit(Plant({"DP": {"u": 1}}, {"u": {"cost": -1, "max_step": 2}}))
    assert result.objective == approx(-2) and "only max_step holds u" in result.notices[-1]


def test_an_mv_that_is_wound_up_or_out_of_service_is_its_own_cause():
    history = hourly(
        range(4), FEED=[5, 4, 5, 3], DP=5, FEED_windup=[0, 1, -1, 0], FEED_active=[1, 1, 1, 0]
    )
    result = apcopt.audit(feed(), history)
    assert result.loss.joint_loss.tolist() == approx([500, 0, 500, 0])
    assert causes(result)["mvs"] == approx((3, 600 + 700))
    row = result.service.set_index("name").loc["FEED"]
    assert row[["in_service", "wound_up", "at_high", "at_low"]].tolist() == [0.75, 0.5, 0.5, 0]


def test_a_bad_reading_is_not_an_mv_out_of_service():
    result = apcopt.audit(feed(), hourly(range(3), FEED=[5, "Bad", 5], DP=5), on_bad="drop")
    assert (result.joint_loss, causes(result)["mvs"]) == (approx(1000), (0, 0))


def test_the_start_is_the_prediction_where_there_is_one():
    result = apcopt.audit(feed(), hourly(range(3), FEED=5, DP=5, DP_predicted=[18, 17, "Bad"]))
    assert result.loss.joint_loss.tolist() == approx([200, 300, 500])
    assert "taken as steady" in " ".join(apcopt.audit(feed(), hourly(range(3), FEED=5)).notices)
    assert "taken as steady" not in " ".join(result.notices)


@pytest.mark.parametrize("options", [{}, {"start": "2026-01-05T01:10", "every": "7min"}])
def test_dynamics_add_what_a_past_move_has_yet_to_bring(options):
    """FEED steps by 4 and a DV by 3 in the hour before 01:00; DP ends at 18 whatever it reads."""
    lags = {"FEED": {"lag": 30, "delay": 10}, "AIR": {"lag": 8}}
    mv, cv = feed().given("FEED"), feed().given("DP")
    plant = Plant(
        {"DP": {"FEED": 1, "AIR": 2}}, {"FEED": mv}, {"DP": cv}, {"AIR": {}}, dynamics={"DP": lags}
    )
    minutes = np.arange(240)
    dp = (
        18
        - 4 * np.exp(-np.maximum(minutes - 69.5, 0) / 30)
        - 6 * np.exp(-np.maximum(minutes - 59.5, 0) / 8)
    )
    history = hourly(
        minutes / 60, FEED=np.where(minutes < 60, 1, 5), AIR=3 * (minutes >= 60), DP=dp
    )
    history["time"] = history.time.dt.round("s")
    loss = apcopt.audit(plant, history, **options).loss
    assert loss.joint_loss[loss.time >= START + pd.Timedelta("1h")].to_numpy() == approx(
        200, abs=15
    )


def test_a_limit_that_the_plant_never_reached_draws_a_warning_first():
    result = apcopt.audit(feed(), hourly(range(24), FEED=2, DP=2))
    before_money = repr(result).partition("Lost ")[0]
    assert result.totals.reached.tolist() == [0]
    assert "Warning: the plant never reached the high limit of FEED" in before_money
    result = apcopt.audit(
        feed(), hourly(range(4), FEED=[5, 2, 2, 2], FEED_target=[5, 5, 5, 2], DP=2)
    )
    assert result.totals.reached.tolist() == [0.75]


@pytest.mark.parametrize(
    ("dips", "first"),
    [([92.999], "FEED"), ([90], "FEED"), ([92.999] * 24, "FEED"), ([90] * 6, "STEAM")],
)
def test_a_give_up_comes_first_only_if_it_is_material(dips, first):
    mvs = {
        "FEED": feed().given("FEED"),
        "STEAM": {"low": 0, "high": 5, "ideal_high": 10, "cost": 1},
    }
    cvs = {"DP": {"high": 20}, "TEMP": {"value": 100, "low": 98, "high": 120}}
    plant = Plant({"DP": {"FEED": 1}, "TEMP": {"STEAM": 1}}, mvs, cvs)
    result = apcopt.audit(
        plant, hourly(range(24), FEED=5, STEAM=0, TEMP=[100] * (24 - len(dips)) + dips)
    )
    assert result.totals.name[0] == result.in_force.name[0] == first
    assert result.in_force.action.tolist() == ["move", "move"]


def test_advice_goes_no_further_than_pays_and_by_the_last_hour():
    history = hourly(np.arange(12) / 4, FEED=5, DP=[5] * 8 + [18, 18, 19, 17])
    result = apcopt.audit(feed(), history)
    row = result.in_force.iloc[0]
    assert (row.loss_now, row.loss_last_hour, row.pays_to) == approx((300, 200, 8))
    assert "FEED from 5 to 8: it earns 200 per hour" in result.summary()[0]
    assert "Going further would earn no more" in result.summary()[0]
    assert apcopt.audit(textbook(ideal_high=24)).recommendations.pays_to[0] == approx(18)


def test_much_time_uncovered_is_said_first_with_its_cause():
    result = apcopt.audit(feed(), hourly(range(10), FEED=[5] * 5 + ["Bad"] * 4 + [5], DP=5))
    before_money = repr(result).partition("Lost ")[0]
    assert "only 60% of the period is covered" in before_money and "(4 hours)" in before_money


def test_the_range_is_that_of_the_gain():
    """The loss is 100 × 2 / gain, and the gain is 0.82 to 1.18 nine times in ten."""
    plant, history = feed(cv={"value": 18}), hourly(range(3), FEED=5, DP=18)
    assert apcopt.audit(plant, history).to_dict()["joint_loss_low"] is None
    result = apcopt.audit(plant, history, gain_error=0.2)
    assert (result.joint_loss_low, result.joint_loss_high) == approx(
        (600 / 1.18, 600 / 0.82), rel=0.03
    )
    assert result.totals.loss_low[0] == approx(result.joint_loss_low)
    again, other = (apcopt.audit(plant.replace(gain_error=0.2), history, seed=s) for s in (0, 1))
    assert result.joint_loss_low == again.joint_loss_low != other.joint_loss_low
    assert apcopt.audit(plant, gain_error=0.2).joint_loss_low == approx(result.joint_loss_low / 3)


def test_the_range_settles_on_a_collinear_plant():
    """The figure is that of fixed-point iteration by secant steps, converged tightly."""
    result = apcopt.audit(apcopt.load("shell"), gain_error=0.1)
    assert result.joint_loss_high == approx(0.1518, rel=0.01)


def test_all_of_it_holds_for_an_extended_model():
    model = apcopt.steady_state_model(plant := feed())
    model.steam = pyo.Constraint(expr=2 * model.mv["FEED"] <= 14)
    columns = {"FEED": 5, "DP": 5, "FEED_target": 5, "DP_target": 5, "DP_predicted": 5}
    history = hourly(range(5), controller_on=[1, 1, 1, 1, 0], **columns)
    result = apcopt.audit(plant, history, model=model, gain_error=0.2)
    assert (result.joint_loss, causes(result)["off"][1]) == approx((800, 200))
    assert (result.joint_loss_low, result.in_force.pays_to[0]) == approx((800, 7))
    assert result.fidelity.verdict == "agrees"


def test_a_step_is_kept_where_a_release_would_have_no_end():
    plant = Plant({"DP": {"u": 1}}, {"u": {"cost": -10, "max_step": 1}})
    result = apcopt.audit(plant, hourly(range(4), u=4, u_high=4, u_active=[0, 1, 1, 1]))
    assert (result.skipped, result.joint_loss) == (0, approx(30))


def test_one_sample_without_a_limit_does_not_cut_every_loss_to_a_step():
    cv = {"value": 5, "high": 5, "ideal_high": 9}
    plant = Plant({"DP": {"u": 1}}, {"u": {"cost": -10, "max_step": 1}}, {"DP": cv})
    result = apcopt.audit(plant, hourly(range(6), DP=5, DP_active=[0, 1, 1, 1, 1, 1]))
    assert (result.skipped, result.joint_loss) == (1, approx(5 * 40))


def test_a_clamp_that_has_been_eased_enough_is_no_move():
    history = hourly(range(4), FEED=[5, 5, 7, 7], DP=[18, 18, 20, 20], FEED_high=[5, 5, 8, 8])
    result = apcopt.audit(feed(), history)
    assert result.in_force.action.tolist() == ["idle"] and "Nothing to move" in result.summary()[0]


def test_a_plant_left_alone_may_stand_beyond_an_added_limit():
    model = apcopt.steady_state_model(plant := feed())
    model.steam = pyo.Constraint(expr=model.mv["FEED"] <= 4)
    history = hourly(range(2), FEED=[4, 5], DP=5, controller_on=[1, 0])
    result = apcopt.audit(plant, history, model=model)
    assert causes(result)["off"] == approx((1, -100)) and "A saving is no gain" in repr(result)

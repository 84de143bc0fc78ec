"""Published cases, and small ones that can be worked by hand."""

import math

import pytest
from pytest import approx

import apcopt
from apcopt import InputError, Notice, Plant
from tests.plants import textbook, twins


def prices(result, column="price"):
    return result.limits.set_index(["name", "side"])[column]


def one_mv(mv, cvs, gains=None, optimizer="lp"):
    return Plant(gains or {name: {"u": 1} for name in cvs}, {"u": mv}, cvs, optimizer=optimizer)


@pytest.mark.parametrize("optimizer", ["lp", "soft"])
def test_textbook_lp(optimizer):
    result = apcopt.target(textbook().replace(optimizer=optimizer))
    assert result.objective == approx(-36)
    assert result.targets[["u", "v"]].tolist() == approx([2, 6])
    assert prices(result)[:, "high"].tolist() == approx([0, 1.5, 1])
    assert prices(result, "price_tighten").tolist() == approx(prices(result).tolist())
    assert len(result.limits) == 5


def test_debutanizer():
    result = apcopt.target(apcopt.load("debutanizer"))
    assert result.variables.move[["TC", "FC"]].tolist() == approx([4.2342, 2.1271], abs=5e-5)
    assert prices(result)[:, "low"][["RVP", "C5"]].tolist() == approx([5.4004, 0.6406], abs=5e-5)


def shell(values):
    ends = {"low": 0, "high": 0}
    cvs = {name: {} for name in apcopt.load("shell").cvs.index}
    cvs |= {
        "top_end_point": dict(ends),
        "side_end_point": dict(ends),
        "bottoms_reflux_temp": {"low": -0.5},
    }
    for name, value in zip(
        ["top_end_point", "side_end_point", "bottoms_reflux_temp"], values, strict=True
    ):
        cvs[name]["value"] = value
    gains = apcopt.load("shell").mv_gains
    mvs = {name: {"low": -0.5, "high": 0.5} for name in gains}
    mvs["bottoms_reflux_duty"]["cost"] = 1
    return Plant(gains, mvs, cvs)


@pytest.mark.parametrize(
    ("values", "targets", "limit", "price"),
    [
        ([0, 0, 0], [0.5, -0.0875, -0.3181], ("top_draw", "high"), 0.6361),
        ([1.32, 1.675, 1.2], [0.0059, -0.0356, -0.2178], ("bottoms_reflux_temp", "low"), 0.6535),
    ],
)
def test_shell_fractionator(values, targets, limit, price):
    result = apcopt.target(shell(values))
    assert result.targets[:3].tolist() == approx(targets, abs=5e-5)
    assert prices(result)[limit] == approx(price, abs=5e-5)


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
@pytest.mark.parametrize("optimizer", ["lp", "soft"])
def test_limits_that_bind_together_have_one_sided_prices(optimizer, solver):
    result = apcopt.target(twins(optimizer), solver=solver)
    assert prices(result)[["a", "b"]].tolist() == [0, 0]
    assert prices(result, "price_tighten")[["a", "b"]].tolist() == approx([1, 0.5])


def test_a_tiny_gain_counts():
    plant = one_mv({"low": 0, "high": 10, "cost": -1}, {"y": {"high": 5e-10}}, {"y": {"u": 1e-10}})
    assert apcopt.target(plant).targets["u"] == approx(5)


def test_a_tiny_gain_counts_beside_an_ordinary_one():
    cvs = {"y": {"high": 5e-10}, "z": {"low": 0, "high": 900}}
    plant = one_mv({"low": 0, "high": 10, "cost": -1}, cvs, {"y": {"u": 1e-10}, "z": {"u": 99}})
    assert apcopt.target(plant).targets["u"] == approx(5)


@pytest.mark.parametrize("optimizer", ["lp", "soft"])
@pytest.mark.parametrize("huge", [1e6, 1e9, 1e20, 1e30])
def test_a_huge_limit_that_stands_for_none_changes_nothing(huge, optimizer):
    wide = {name: {"high": huge} for name in "uv"} | {name: {"low": -huge} for name in "abc"}
    result = apcopt.target(textbook().replace(wide, optimizer=optimizer))
    assert result.targets[["u", "v"]].tolist() == approx([2, 6])
    assert prices(result)[:, "high"].tolist() == approx([0, 0, 0, 1.5, 1])
    assert result.limits.binding.sum() == 2


@pytest.mark.parametrize("high", [400, 99999, 1e9])
def test_a_huge_mv_limit_does_not_blur_one_sided_cvs(high):
    cvs = {"impurity": {"value": 0.3, "high": 0.31}, "drop": {"value": 0.25, "high": 0.27}}
    gains = {"impurity": {"u": 0.02}, "drop": {"u": 0.01}}
    result = apcopt.target(
        one_mv({"value": 300, "low": 250, "high": high, "cost": -10}, cvs, gains)
    )
    assert prices(result)[:, "high"].tolist() == approx([0, 500, 0])
    assert result.limits.binding.sum() == 1


def test_the_lesser_rank_is_given_up():
    cvs = {"first": {"low": 6, "rank": 1}, "second": {"high": 4, "rank": 2}}
    result = apcopt.target(one_mv({"low": 0, "high": 10}, cvs))
    assert result.targets["u"] == approx(6)
    assert prices(result, "violation")[["first", "second"]].tolist() == approx([0, 2])
    assert "Given up (rank 2): second ends 2 beyond its high limit of 4" in repr(result)


def test_within_a_rank_the_larger_ece_is_given_up():
    cvs = {"a": {"low": 6, "ece": 3}, "b": {"high": 4, "ece_high": 0.5, "ece_low": 9}}
    assert apcopt.target(one_mv({"low": 0, "high": 10, "cost": -1}, cvs)).targets["u"] == approx(4)


@pytest.mark.parametrize("optimizer", ["lp", "soft"])
def test_a_ramp_is_balanced_and_has_no_limits(optimizer):
    mvs = {"u": {"low": -1, "high": 1, "cost": -1}, "v": {"low": -1, "high": 1}}
    level = {"ramp": True, "value": 55, "low": 20, "high": 50}
    plant = Plant({"level": {"u": 1, "v": -2}}, mvs, {"level": level}, optimizer=optimizer)
    result = apcopt.target(plant)
    assert result.variables.move.tolist() == approx([1, 0.5, 0])
    assert "level" not in set(result.limits.name)

    rising = apcopt.target(plant.replace({"level": {"slope": 3.5}}))
    assert rising.targets[["u", "v"]].tolist() == approx([-1, 1])
    assert rising.given_up.set_index("name").violation.to_dict() == approx({"level": 0.5})
    assert "level keeps a slope of 0.5" in repr(rising)


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_among_equal_optima_the_moves_are_least(solver):
    mvs = {"u": {"low": 0, "high": 10}, "v": {"low": 0, "high": 20}, "w": {"low": -1, "high": 3}}
    plant = Plant({"y": {"u": 1, "v": 1}}, mvs, {"y": {"low": 5}})
    assert apcopt.target(plant, solver=solver).targets.tolist() == approx([1, 4, 0, 5], abs=1e-9)


def test_a_minimum_move_mv_moves_only_when_it_pays():
    mv = {"value": 5, "low": 0, "high": 10, "cost": -1}
    assert apcopt.target(one_mv(mv | {"move_cost": 2}, {"y": {}})).targets["u"] == 5
    result = apcopt.target(one_mv(mv | {"move_cost": 0.25}, {"y": {}}))
    assert (result.targets["u"], result.objective) == approx((10, -10 + 1.25))


@pytest.mark.parametrize("optimizer", ["lp", "soft"])
def test_an_mv_far_outside_moves_one_step(optimizer):
    mv = {"value": 15, "low": 0, "high": 10, "cost": -1, "max_step": 2}
    with pytest.warns(Notice, match="u is more than max_step outside its high limit"):
        result = apcopt.target(one_mv(mv, {"y": {}}, optimizer=optimizer))
    assert result.targets["u"] == approx(13)
    assert prices(result)["u", "high"] == 0
    assert prices(result, "violation")["u", "high"] == approx(3)


def test_variables_out_of_service():
    held = apcopt.target(textbook().replace({"u": {"active": False, "value": -1}}))
    assert held.targets[["u", "v"]].tolist() == approx([-1, 6])
    dropped = apcopt.target(textbook(active=False, cost=100))
    assert (dropped.objective, dropped.targets["b"]) == approx((-45, 18))


def test_soft_zones_slacks_and_weights():
    mv = {"low": 0, "high": 10, "soft_high": 1, "penalty": 2, "cost": -3}
    result = apcopt.target(one_mv(mv, {"y": {}}, optimizer="soft"))
    assert (result.targets["u"], result.objective, result.economics) == approx((10, -28, -30))

    cv = {"high": 4, "soft_high": 1, "penalty_high": 1, "weight": 0.5, "setpoint": 3}
    result = apcopt.target(one_mv(mv, {"y": cv}, optimizer="soft"))
    assert result.targets["u"] == approx(7)  # -3 + 1 + 2 × 0.25 (u - 3) = 0
    assert result.limits.iloc[-1][["violation", "slack", "price"]].tolist() == approx([3, 4, 1])


def test_a_limit_that_cannot_be_tightened_has_no_finite_price_for_it():
    assert (
        prices(apcopt.target(shell([0, 0, 0])), "price_tighten")["top_end_point", "low"] == math.inf
    )


def test_unused_fields_draw_one_notice():
    with pytest.warns(Notice, match="does not use soft_high, penalty") as caught:
        apcopt.target(textbook(penalty=3, soft_high=1).replace({"a": {"penalty": 2}}))
    assert len(caught) == 1


def test_an_unbounded_plant_names_the_mv():
    with pytest.raises(InputError, match=r"as u rises\. Give u a high limit"):
        apcopt.target(one_mv({"low": 0, "cost": -1}, {"y": {"low": 0}}))

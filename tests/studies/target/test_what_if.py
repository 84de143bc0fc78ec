"""--set and --at, on `target` and `audit`."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import apcopt
from apcopt import InputError
from tests.plants import hourly, textbook


def test_target_shows_the_change_against_the_baseline():
    result = apcopt.target(textbook(), changes={"b": {"high": 20}})
    assert (result.objective, result.baseline.objective) == approx((-45, -36))
    assert result.to_dict()["baseline"]["targets"]["v"] == approx(6)
    first, moves = result.summary()[:2]
    assert "gains 9 per hour" in first and "Takes over: u low" in first
    assert "No longer binds: b high" in first and moves.rows.MV.tolist() == ["u", "v"]
    assert apcopt.target(textbook()).to_dict()["baseline"] is None


def test_the_command_takes_any_field_as_text(cli):
    sets = ["--set", "RVP.low=8.5", "--set", " FC.Active = no", "--set", "TC.cost=-2"]
    found = cli("target", "debutanizer", "--json", *sets).json
    assert (found["targets"]["TC"], found["targets"]["FC"]) == approx((302.5, 11))
    assert found["baseline"]["objective"] == approx(-317.3613, abs=1e-4)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("RVp.low=8", "'RVP'"),
        ("TC.hihg=3", "'high'"),
        ("TC=3", "NAME.FIELD=VALUE"),
        ("TC.high=x", "number"),
    ],
)
@pytest.mark.parametrize("study", ["target", "audit"])
def test_a_slip_gets_a_suggestion(study, setting, words, cli):
    run = cli(study, "debutanizer", "--set", setting)
    assert run.status == 2 and words in run.err


def test_a_change_wins_over_the_history_and_leaves_the_ideal_alone():
    plant, history = textbook().replace({"b": {"high": 24}}), hourly(range(2), u=0, b_high=12)
    assert apcopt.audit(plant, history).joint_loss == approx(18)
    result = apcopt.audit(plant, history, changes={"b": {"high": 16}})
    assert result.joint_loss == approx(6) and "What if: b.high = 16." in result.summary()[0]


def test_one_moment_is_a_point():
    plant, history = textbook(ideal_high=24), hourly(range(3), u=0, b_high=[12, 14, 24])
    point = apcopt.audit(plant, history, at="2026-01-05T01:30")
    assert (point.kind, point.joint_loss) == ("audit-point", approx(6))
    result = apcopt.target(
        plant, history=history, at="2026-01-05T01:00", changes={"b": {"high": 16}}
    )
    assert (result.baseline.objective, result.objective) == approx((-39, -42))
    assert result.variables.high["b"] == 16 and "At 2026-01-05 01:00" in repr(result)
    with pytest.raises(InputError, match="Give --at"):
        apcopt.target(plant, history=history)
    with pytest.raises(InputError, match="there is none"):
        apcopt.target(plant, at="2026-01-05")


def test_a_users_model_takes_changed_limits_but_not_changed_costs():
    model = apcopt.steady_state_model(plant := textbook())
    model.steam = pyo.Constraint(expr=model.mv["v"] <= 7)
    assert apcopt.target(plant, model=model, changes={"b": {"high": 20}}).objective == approx(-39)
    with pytest.raises(InputError, match="cost is built into your model"):
        apcopt.target(plant, model=model, changes={"u": {"cost": 1}})


def test_both_sides_of_a_change_are_priced_alike():
    plant = textbook().replace({"a": {"value": 1, "high": 50, "cost": -1}})
    assert apcopt.target(plant, changes={"a": {"active": False}}).gain == approx(0)
    # At 9 for u, (4, 3) earns 51, against 48 at the old targets.
    assert apcopt.target(textbook(), changes={"u": {"cost": -9}}).gain == approx(3)


def test_a_change_that_cannot_be_followed_is_named():
    with pytest.raises(InputError, match="a DV stays where it is"):
        apcopt.target(apcopt.load("fcc"), changes={"TI001-AMBIENT": {"value": 30}})
    with pytest.raises(InputError, match="the change crosses the limits of b at 2026-01-05 01:00"):
        apcopt.audit(textbook(), hourly(range(2), b_low=[0, 9]), changes={"b": {"high": 8}})
    open_ended = textbook().replace({"b": {"high": None}, "c": {"high": None}})
    result = apcopt.target(open_ended, changes={"v": {"high": 1}})
    assert result.baseline is None and "no baseline" in result.notices[0]

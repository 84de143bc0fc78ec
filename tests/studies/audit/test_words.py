"""What a person reads of an audit: the figures, the three checks, and the ranked actions."""

from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

import apcopt
from apcopt import Plant
from apcopt.report.page import page
from apcopt.studies.audit.summary import actions
from tests.plants import hourly, twins
from tests.studies.audit.test_advice import GRADES, accepting, blend, blender
from tests.studies.audit.test_true_costs import tuned


def unit(**settings):
    """Released, FEED gains 100 an hour and DRAW 20. Back in service, AIR gains 50."""
    mv = {"value": 5, "low": 0, "high": 5, "ideal_high": 6}
    mvs = {
        "FEED": mv | {"cost": -100, "description": "Fresh feed", "units": "t/h"},
        "DRAW": mv | {"cost": -20},
        "AIR": mv | {"cost": -50, "high": 6, "active": False, "description": "Blower air"},
    }
    return Plant({"DP": dict.fromkeys(mvs, 1)}, mvs, {"DP": {"high": 99}}, **settings)


@pytest.fixture(scope="module")
def day():
    return apcopt.audit(unit(currency="EUR"), hourly(range(3), FEED=5, FEED_high=5, AIR=5))


def words_on(result):
    html = "".join(page(result, {}, []))
    return html[html.index("<main") : html.index("</main>")]


def test_an_mv_in_manual_is_ranked_among_the_moves(day):
    for result in (day, apcopt.audit(unit(currency="EUR"))):
        assert [action.sentence for action in actions(result)] == [
            "Raise the high limit of Fresh feed (FEED) from 5 to 6 t/h: it earns 100 EUR per hour.",
            "Put Blower air (AIR) back in service: it earns 50 EUR per hour.",
            "Raise the high limit of DRAW from 5 to 6: it earns 20 EUR per hour.",
        ]


def test_the_terminal_and_the_page_keep_one_order(day):
    assert day.summary()[0].startswith(
        "Lost 510 EUR in 3 hours, and 170 EUR per hour as of 2026-01-05 02:00."
    )
    order = ["510", "the controller", "the plant", "as money", "(FEED)", "(AIR)", "of DRAW"]
    for text in (day.summary()[0], words_on(replace(day, warnings=[]))):
        places = [text.index(words) for words in order]
        assert places == sorted(places)


def test_a_limit_with_no_tag_has_no_age(day):
    feed, _, draw = actions(day)
    assert feed.note.startswith("Clamped since at least 2026-01-05 00:00")
    assert "not logged" in draw.note and "since" not in draw.note


@pytest.mark.parametrize(("active", "said"), [([1, 0], "Put Blower air"), ([0, 1], "free again")])
def test_an_mv_that_is_the_loss_is_never_nothing_to_move(active, said):
    plant = unit().replace({name: {"ideal_high": 5} for name in ("FEED", "DRAW")})
    result = apcopt.audit(plant, hourly(range(2), AIR=5, AIR_active=active))
    assert said in repr(result) and "Nothing to move" not in repr(result)
    assert "money" not in (repr(result) + words_on(result)).lower()  # it has no currency


def test_a_controller_that_is_off_is_the_first_thing_to_mend():
    result = apcopt.audit(unit(), hourly(range(3), FEED=5, AIR=5, controller_on=[1, 1, 0]))
    first = actions(result)[0]
    assert (first.what, first.rate) == ("Turn the controller back on", approx(170))


def test_clamps_that_hold_each_other_back_are_one_action():
    (action,) = actions(apcopt.audit(twins()))
    assert (action.kind, action.rate) == ("together", approx(1))
    # A pays alone too, as far as b lets it. It is still not told to go to two places.
    (action,) = actions(apcopt.audit(twins().replace({"b": {"high": 10.5}})))
    assert (action.rate, action.limits) == (approx(1), {("a", "high"), ("b", "high")})
    assert "Alone, a earns 0.25 per hour" in action.note


def test_true_costs_pass_their_check_and_a_clamp_that_saves_stays():
    result = apcopt.audit(tuned())
    assert [check.state for check in result.overview().checks] == ["open", "open", "passed"]
    assert [(action.kind, action.rate) for action in actions(result)] == [
        ("clamp", approx(120)),
        ("costs", approx(100)),
    ]
    assert "They push DRAW up" in repr(result)
    assert "Do not lift the high limit of DRAW, which saves 50 USD per hour" in repr(result)


def test_an_accepted_clamp_shows_the_entry_that_applies():
    old = {"name": "RVP", "side": "high", "reason": "a trial", "until": "2026-01-05 01:00"}
    (new,) = accepting(owner="planning", until="2026-02-01").accepted.to_dict("records")
    del new["start"]
    result = apcopt.audit(blender(accepted=[old, new]), blend([12] * 3))
    assert "Accepted clamps account for 450 USD" in result.summary()[0]
    assert "is accepted by planning, until 2026-02-01 00:00: odour." in result.summary()[0]
    assert not actions(result)


def test_where_the_model_differs_the_measured_figures_lead(day):
    rates = {f"measured_{end}_last_hour": [10.0, float("nan")] for end in ("loss", "low", "high")}
    result = replace(
        day,
        model_check=replace(day.model_check, verdict="differs", gain_error=0.3),
        measured_joint_loss=90.0,
        measured_joint_low=60.0,
        measured_joint_high=120.0,
        in_force=day.in_force.assign(**rates),
    )
    assert result.summary()[0].startswith("Lost 240 EUR in 3 hours, and about 80 EUR per hour")
    assert "90 EUR as measured (60 to 120), where the model says 360" in result.summary()[0]
    assert [action.name for action in actions(result)] == ["AIR", "DRAW", "FEED"]
    assert result.overview().checks[1].state == "failed"


@pytest.mark.parametrize(
    ("safe", "said"),
    [(5.407, "from 5 to 5.4 t/h: it earns about 40 EUR"), (5.0, "Keep the high limit of Fresh")],
)
def test_advice_stops_at_a_back_off(day, safe, said):
    found = {"back_off": [safe, float("nan")], "beyond_now": 0.02, "beyond_after": 0.5}
    words = replace(day, in_force=day.in_force.assign(**found)).summary()[0]
    assert said in words and "for 50% of the time, against 2%" in words
    assert "to 6 t/h" not in words and "per hour is lost to back-offs" in words


def test_a_range_shows_though_most_gains_are_exact():
    shares = pd.DataFrame({"FEED": 0.5, "DRAW": 0.0, "AIR": 0.0}, ["DP"])
    assert "if the gains are off by their" in repr(apcopt.audit(unit(gain_error=shares)))


def test_a_doubt_is_a_warning_that_stands_once_and_stops_a_strict_run():
    history = hourly(range(4), FEED=[5, "Bad", "Bad", 5], AIR=5)
    with pytest.raises(apcopt.StrictError, match="only 50% of the period") as stop:
        apcopt.audit(unit(), history, strict=True)
    for text in (repr(stop.value.result), words_on(stop.value.result)):
        assert text.lower().count("only 50%") == 1
        assert text.lower().index("only 50%") < text.index("Lost")


def test_a_shutdown_is_no_fault_of_coverage():
    history = blend([9] * 4, GRADE=["SUMMER", "DOWN", "DOWN", "SUMMER"])
    result = apcopt.audit(blender(mode_tag="GRADE", modes=GRADES), history)
    assert (result.coverage, result.warnings) == (0.5, [])

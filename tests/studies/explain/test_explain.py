"""Why a target moved: by hand, on random plants, and on a simulated closed loop."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import apcopt
from apcopt import InputError, Plant
from benchmarks import closed_loop
from tests.plants import START, hourly, random_history, random_plant

LATER = START + pd.Timedelta("1h")


def furnace():
    """FEED goes as far as DP lets it, and BYPASS makes room for it, at a cost."""
    mvs = {
        "FEED": {"value": 5, "low": 0, "high": 10, "cost": -10},
        "BYPASS": {"value": 0, "low": 0, "high": 2, "cost": 6},
    }
    gains = {"DP": {"FEED": 2, "BYPASS": -1, "AIR": 3}, "T": {"FEED": 1}}
    return Plant(gains, mvs, {"DP": {"value": 20, "high": 20}, "T": {"high": 99}}, {"AIR": {}})


def why(name="FEED", plant=None, model=None, **columns):
    history = hourly(range(2), **{"FEED": 5, "BYPASS": 0, "DP": 20, "T": 0, "AIR": 0} | columns)
    result = apcopt.explain(plant or furnace(), history, at=LATER, model=model)
    rows = result.causes[result.causes.name == name]
    return result, {(row.source, row.field): row.effect for row in rows.itertuples()}


@pytest.mark.parametrize(
    ("columns", "effects"),
    [
        ({"DP_high": [20, 24], "T": [0, 7], "T_high": [99, 50]}, {("DP", "high"): 2}),
        ({"AIR": [0, 2], "DP": [20, 24]}, {("AIR", "disturbance"): -3, ("DP", "disturbance"): 1}),
        # FEED meets its own limit half way, and from there only that limit counts.
        ({"DP_high": [20, 32], "FEED_high": [7, 9]}, {("DP", "high"): 3, ("FEED", "high"): 1}),
        ({"DP_active": [1, 0]}, {("DP", "active"): 5}),
        ({"FEED_active": 0, "FEED": [5, 3], "DP": [20, 16]}, {("FEED", "active"): -2}),
        ({"BYPASS_cost": [6, 1], "FEED_cost": [-10, -10]}, {("BYPASS", "cost"): 1}),
        # The limit gains 4 before the wind-up, and nothing after it.
        ({"DP_high": [20, 28], "FEED_windup": [0, 1]}, {("DP", "high"): 2, ("FEED", "windup"): -2}),
        ({"FEED": [2, 4], "DP": [14, 18]}, {}),
    ],
)
def test_effects_worked_by_hand(columns, effects):
    result, found = why(**columns)
    assert found == approx(effects, abs=1e-5)
    assert result.moves["FEED"] == approx(sum(effects.values()))


def test_it_says_what_holds_a_target_and_at_what_rate():
    result, _ = why(DP_high=[20, 18])
    assert result.held_by.query("name == 'FEED'").set_index("source").rate.to_dict() == approx(
        {"DP": 0.5, "BYPASS": -0.5}
    )
    assert result.summary()[0].startswith(
        "The high limit of DP was lowered from 20 to 18, so the target of FEED is cut from 5 to 4 "
    )
    assert "No MV's target moved" in why()[0].summary()[0]


def test_an_added_limit_is_a_cause_like_any_other():
    model = apcopt.steady_state_model(plant := furnace())
    model.steam = pyo.Constraint(expr=4 * model.mv["FEED"] <= 16)
    assert why(plant=plant, model=model, steam_high=[16, 12])[1] == approx({("steam", "high"): -1})


def test_a_transformed_variable_is_explained_in_the_engineers_units():
    mvs = {"u": {"value": 1, "low": 0.1, "high": 50, "cost": -1, "transform": "log"}}
    plant = Plant({"y": {"u": 1}}, mvs, {"y": {"high": 1}})
    result = apcopt.explain(plant, hourly(range(2), u=1, y=0, y_high=[1, 2]), at=LATER)
    assert result.causes.effect[0] == result.moves["u"] == approx(np.e**2 - np.e)
    assert result.held_by.rate[0] == approx(np.e**2, rel=1e-6)


def test_a_logged_target_that_moved_otherwise_is_a_warning():
    assert not why(DP_high=[20, 24], FEED_target=[5, 7])[0].warnings
    assert "FEED (-1 logged, 2 here)" in why(DP_high=[20, 24], FEED_target=[5, 4])[0].warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Give --at"),
        ({"at": START}, "--since.*an hour before --at"),
        ({"at": LATER, "since": LATER}, "earlier time"),
        ({"at": LATER, "name": "FEAD"}, "Did you mean 'FEED'"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        apcopt.explain(furnace(), hourly(range(2), FEED=5), **options)


@pytest.mark.parametrize(("seed", "optimizer"), [(2, "lp"), (3, "soft")])
def test_effects_add_up_to_the_move_of_target_in_any_order(seed, optimizer):
    plant = random_plant(seed, optimizer, upset=0.5)
    plant = plant.replace({name: {"max_step": None} for name in plant.mvs.index})
    history = random_history(plant, seed)
    history.loc[25, ["u1.active", "y2.active"]] = 0
    since, at = history.time[[2, 25]]
    result = apcopt.explain(plant, history, since=since, at=at)
    old, new = (apcopt.target(plant, history=history, at=time).targets for time in (since, at))
    assert result.moves.to_dict() == approx((new - old).to_dict(), abs=1e-6)
    sums = result.causes.groupby("name").effect.sum().reindex(result.moves.index, fill_value=0)
    assert sums.to_dict() == approx(result.moves.to_dict(), abs=1e-7)
    mvs, cvs = ({name: plant.given(name) for name in t.index[::-1]} for t in (plant.mvs, plant.cvs))
    other = apcopt.explain(
        Plant(plant.gains, mvs, cvs, optimizer=optimizer), history, since=since, at=at
    )
    ours, theirs = (r.causes.set_index(["name", "source", "field"]).effect for r in (result, other))
    assert len(ours) > 10 and ours.sub(theirs, fill_value=0).abs().max() < 1e-4


def test_in_a_closed_loop_the_change_that_was_made_comes_first():
    case = closed_loop.Case(seed=3, days=0.25, gains="plain", spells=1, slow=0.3, noise=0.005)
    history = pd.DataFrame(closed_loop.simulate(case)[0])
    file = closed_loop.plant_file(case)
    plant = Plant(file["gains"], file["mvs"], file["cvs"], {name: {} for name in file["dvs"]})
    changed, seen = history[closed_loop.LABELS].diff().fillna(0) != 0, 0
    for row in np.flatnonzero(changed.sum(axis=1) == 1):
        result = apcopt.explain(plant, history, since=history.time[row - 3], at=history.time[row])
        if abs(result.moves[result.subject]) > 0.02:
            first = result.causes[result.causes.name == result.subject].iloc[0]
            assert f"{first.source}.{first.field}" == changed.iloc[row].idxmax()
            assert not result.warnings
            seen += 1
    assert seen >= 4


def test_why_fcc_is_cutting_feed(cli):
    words = " ".join(cli("explain", "fcc", "--at", "2026-03-04T01:10").out.split()).partition(
        " between "
    )[0]
    assert "(Air to the regenerator) is wound up" in words and "AI125-OXYGEN" in words
    assert "at its low limit of 1.2" in words and "FC101-FEED" in words and "is cut from" in words

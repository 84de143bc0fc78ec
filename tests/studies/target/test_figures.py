import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.spatial import HalfspaceIntersection

import apcopt
from apcopt import Result
from apcopt.errors import InputError


def traces(chart):
    return {trace.get("name"): trace for trace in chart.figure["data"]}


def points(trace):
    found = np.column_stack([trace["x"], trace["y"]])
    return found[np.isfinite(found).all(axis=1)]


@pytest.fixture(scope="module")
def debutanizer():
    return apcopt.target(apcopt.load("debutanizer"))


def test_the_region_has_the_corners_that_qhull_finds(debutanizer):
    gains = np.array([[1, 0], [0, 1], [-0.2, -0.072], [0.125, -0.954], [0.025, 0.101]])
    up, down = [9, 9, 0.5, 2, 0.4], [9, 9, 1, 1.5, 0.4]
    halves = np.column_stack([np.vstack([gains, -gains]), -np.array(up + down)])
    corners = HalfspaceIntersection(halves, np.zeros(2)).intersections + np.array([300, 11])
    drawn = traces(Result.charts(debutanizer)["region"])
    assert np.array(sorted(points(drawn["Feasible"]).tolist())) == pytest.approx(
        np.array(sorted(corners.tolist())), abs=1e-6
    )
    assert points(drawn["Target"])[0] == pytest.approx([304.2342, 13.1271], abs=1e-4)
    assert points(drawn["Now"])[0] == pytest.approx([300, 11])
    assert set(drawn["Limit that binds"]["text"]) == {"RVP low", "C5 low"}
    assert points(drawn["Equal cost"]).sum(axis=1) == pytest.approx(317.3613, abs=1e-3)


def test_each_line_of_the_fcc_region_lies_on_its_limit():
    result = apcopt.target(plant := apcopt.load("fcc"))
    figure = Result.charts(result)["region"].figure
    fields, checked = pd.concat([plant.mvs, plant.cvs]), 0
    for button in figure["layout"]["updatemenus"][0]["buttons"]:
        pair, view = button["label"].split(" and "), button["args"][0]
        for trace in (1, 2):  # the limits, and those that bind
            for x, y, label in zip(*(view[key][trace] for key in ("x", "y", "text")), strict=True):
                if np.isfinite(x):
                    mvs = result.targets[plant.mvs.index].copy()
                    mvs[pair] = x, y
                    cvs = plant.cvs.value + plant.mv_gains @ (mvs - plant.mvs.value)
                    name, side = label.split()
                    zone = fields.at[name, f"soft_{side}"] * (1 if side == "low" else -1)
                    assert {**mvs, **cvs}[name] == pytest.approx(fields.at[name, side] + zone)
                    checked += 1
        if checked > 100:
            break
    assert checked > 100


def test_a_limit_that_is_given_up_is_marked_and_the_region_keeps_the_target():
    plant = apcopt.Plant(
        {"A": {"u": 1}, "B": {"u": 1}},
        mvs={"u": {"low": 0, "high": 10}, "v": {"low": 0, "high": 1, "cost": -1}},
        cvs={"A": {"low": 6}, "B": {"high": 4, "rank": 2}},
    )
    found = Result.charts(apcopt.target(plant))
    region = traces(found["region"])
    assert points(region["Limit given up"])[:, 0] == pytest.approx(4)
    assert points(region["Feasible"])[:, 0] == pytest.approx(6)
    assert traces(found["places"])["Target beyond a limit"]["y"].tolist() == [3]


def test_places_are_shares_of_the_range(debutanizer):
    drawn = traces(Result.charts(debutanizer)["places"])
    assert drawn["Now"]["x"] == pytest.approx([0.5, 0.5, 1 / 1.5, 1.5 / 3.5, 0.5])
    assert drawn["Target"]["x"][0] == pytest.approx((304.2342 - 291) / 18, abs=1e-5)
    assert points(drawn["Target at a limit"]) == pytest.approx(np.array([[0, 2], [0, 3]]))


def test_prices_are_labelled_per_unit_and_compared_by_range(debutanizer):
    bars, labels = Result.charts(debutanizer)["prices"].figure["data"]
    assert bars["x"] == pytest.approx([5.4004 * 0.015, 0.6406 * 0.035], rel=1e-4)
    assert [label.strip() for label in labels["text"]] == ["5.4 per unit", "0.6406 per unit"]


def test_every_variable_of_a_large_plant_has_a_row():
    names = [f"CV{i}" for i in range(90)]
    plant = apcopt.Plant(pd.DataFrame({"u": 1.0}, names), mvs={"u": {"high": 1, "cost": -1}})
    found = Result.charts(apcopt.target(plant))
    assert list(found) == ["places", "places_2", "places_3", "prices"]
    rows = [
        row for key in list(found)[:3] for row in found[key].figure["layout"]["yaxis"]["ticktext"]
    ]
    assert [row.split()[0] for row in rows] == ["u", *names]


def test_open_limits_ramps_steps_and_variables_out_of_service():
    plant = apcopt.Plant(
        {"level": {"a": 1, "b": -2}, "free": {"a": 1}, "off": {"b": 1}},
        mvs={
            "a": {"low": -1, "high": 1e9, "cost": -1, "max_step": 1},
            "b": {},
            "c": {"active": False},
        },
        cvs={"level": {"ramp": True, "value": 50}, "free": {}, "off": {"active": False}},
    )
    result = apcopt.target(plant)
    found = Result.charts(result)
    places, region = traces(found["places"]), traces(found["region"])
    assert places["Target"]["x"][0] - places["Now"]["x"][0] > 0.3  # 1e9 does not squash the row
    assert places["Out of service"]["y"].tolist() == [2, 4]
    assert set(region["Limit that binds"]["text"]) == {"a step", "level balance"}
    assert points(region["Feasible"]) @ [1, -2] == pytest.approx(0, abs=1e-4)
    assert len(result.figures()) == len(found)


def test_an_added_limit_is_priced_and_the_region_says_that_it_lacks_it(debutanizer):
    model = apcopt.steady_state_model(debutanizer.plant)
    model.steam = pyo.Constraint(expr=model.mv["TC"] + model.mv["FC"] <= 315)
    found = Result.charts(apcopt.target(debutanizer.plant, model=model))
    assert found["prices"].figure["layout"]["yaxis"]["ticktext"] == ["steam high"]
    assert "added to the model are not drawn" in found["region"].caption


def test_plot_gives_the_same_figures_to_a_notebook(debutanizer):
    assert debutanizer.plot().layout.title.text == "Each variable between its limits"
    feasible = debutanizer.plot("region").data[0]
    assert feasible.x == pytest.approx(Result.charts(debutanizer)["region"].figure["data"][0]["x"])
    with pytest.raises(InputError, match="Did you mean 'prices'"):
        debutanizer.plot("price")

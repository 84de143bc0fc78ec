import math
import re

import numpy as np
import pandas as pd
import pytest

import apcopt
from apcopt import Result
from tests.studies.operability.reference import holds, scales, unit_plant


def trace(result, chart, name):
    return next(
        item for item in Result.charts(result)[chart].figure["data"] if item["name"] == name
    )


def test_the_folder(cli, tmp_path):
    run = cli("operability", "lima-3", "--out", tmp_path / "out")
    assert run.status == 0 and "Not operable" in run.out and "71.9%" in run.out
    table = pd.read_csv(tmp_path / "out" / "intervals.csv", index_col="cv")
    assert table.high.tolist() == pytest.approx([1.391304] * 2, abs=1e-6)
    assert "interval sets" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_whole_controller():
    rng = np.random.default_rng(0)
    upsets = 0.2 * rng.normal(size=(12, 14)) * (rng.random((12, 14)) < 0.4)
    plant = unit_plant(rng.normal(size=(12, 6)), upsets)
    result = apcopt.operability(plant, advice=False)
    assert math.isnan(result.withstood)
    assert scales(plant, [result.worst_disturbance])[0] == pytest.approx(result.scale)
    assert scales(plant, rng.choice([-1, 1], (50, 14))).max() <= result.scale + 1e-7


@pytest.mark.parametrize("column", ["Needed", "Tightest"])
def test_the_limits_can_be_held_as_they_are_printed(column):
    plant = apcopt.load("reformer")
    printed = apcopt.operability(plant).summary()[-1].rows[column]
    limits = printed.str.split(" to ", expand=True).astype(float)
    assert holds(plant, limits.set_axis(["low", "high"], axis=1))


def test_a_cv_with_very_wide_limits():
    result = apcopt.operability(unit_plant([[1]], [[1]], y1={"low": -1, "high": 9999, "ece": 1000}))
    assert "0 to 9999" in repr(result)  # rounded outwards alone, it would pass the limit
    assert "(scale 0.9998)" in repr(result) and "makes the scale 0.99976." in repr(result)
    assert "stops at the CV's centre for y1" in repr(result)


def test_no_index_is_quoted_without_an_interval_cv():
    assert "index" not in repr(apcopt.operability(unit_plant([[1]], y1={"high": 4})))


def test_a_long_table_shows_the_cvs_that_need_most():
    plant = unit_plant(np.zeros((25, 1)), np.linspace(0.1, 0.9, 25)[:, None])
    result = apcopt.operability(plant)
    table = result.summary()[-1]
    assert "7 of 25" in table.title and table.rows.CV.iloc[0] == "y25"
    assert len(result.details()[0].rows) == 25


def test_two_cvs_are_drawn_as_in_the_paper():
    result = apcopt.operability(apcopt.load("lima-1"))
    union = trace(result, "sets", "At some disturbance, AOS(d)")
    x, y = union["x"], union["y"]
    assert abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(2 * 2 * 0.66)
    assert np.abs(trace(result, "sets", "Needed (AOIS)")["x"]) == pytest.approx(result.scale)


def test_three_cvs_are_drawn_as_solids():
    result = apcopt.operability(apcopt.load("reformer"))
    edges = trace(result, "sets", "Desired (DOS)")
    assert np.isnan(edges["x"]).sum() == 12
    assert "mesh3d" in {item.type for item in result.plot().data}


def test_larger_plants_have_a_bar_for_each_interval_cv():
    result = apcopt.operability(apcopt.load("shell"))
    assert list(result.figures()) == ["ranges", "mvs"]
    assert trace(result, "ranges", "Needed (AOIS)")["x"] == pytest.approx([100 * result.scale] * 5)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(
    "changes",
    [{"u1": {}, "y2": {"low": 0}}, {"y1": {"low": 5, "high": 5}}, {"u1": {"active": False}}],
)
def test_flat_and_unbounded_sets_are_drawn(size, changes):
    result = apcopt.operability(unit_plant(np.ones((size, 1)), **changes), advice=False)
    for item in result.plot("sets").data:
        assert len(item.x) and not np.isinf(np.array(item.x, dtype=float)).any()


def test_names_stay_text():
    gains, limits = {"<b>a</b>": {"<i>u": 1}, "b": {"<i>u": 2}}, {"low": -1, "high": 1}
    plant = apcopt.Plant(gains, {"<i>u": limits}, dict.fromkeys(gains, limits))
    figures = str([chart.figure for chart in Result.charts(apcopt.operability(plant)).values()])
    assert "&lt;b&gt;a" in figures and not re.search("<[bi]>", figures)

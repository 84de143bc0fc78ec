"""Plants small enough to work by hand."""

import math

import pyomo.environ as pyo
import pytest

import apcopt
from apcopt.errors import InputError, Notice, SolveError
from apcopt.studies.operability import advice, tightest
from apcopt.studies.operability.model import operability_model
from apcopt.studies.operability.search import OutOfTime
from apcopt.studies.operability.workload import workload
from tests.studies.operability.reference import unit_plant


def loop(advice=False, **changes):
    """y1 = u1 + 1.5 d1, which is left 0.5 off at worst."""
    return apcopt.operability(unit_plant([[1]], [[1.5]], **changes), advice=advice)


def test_a_set_point_that_cannot_be_held_is_an_answer():
    result = loop(advice=True, y1={"low": 0, "high": 0}, d1={"low": -0.1, "high": 1})
    answer = result.to_dict()
    assert (answer["scale"], answer["operable"], answer["interval_index"]) == (None, False, None)
    assert answer["worst_disturbance"] == {"d1": 1}
    assert result.withstood == pytest.approx(2 / 3)
    assert result.mvs.widening_needed["u1"] == pytest.approx(0.5)
    assert "y1 is 0.5 above its set point. The MVs stop at u1 low." in repr(result)


def test_set_points_in_conflict_blame_no_mv():
    plant = unit_plant([[1], [1]], y1={"low": 0, "high": 0}, y2={"low": 0.5, "high": 0.5})
    result = apcopt.operability(plant)
    assert set(result.binding.name) == {"y1", "y2"}
    assert result.binding.missed_by.sum() == pytest.approx(0.5)
    assert "No one MV, however wide" in repr(result)


def test_one_limit_is_kept_and_left_out_of_the_index():
    result = apcopt.operability(unit_plant([[1], [1]], [[2], [0]], y2={"low": 0}))
    assert (result.scale, result.interval_index) == pytest.approx((2, 0.5))
    assert result.to_dict()["intervals"]["y2"] == [0, None]


def test_a_ramp_is_balanced_whatever_its_limits():
    ramp = {"ramp": True, "slope": 0.2, "value": 50, "low": 20, "high": 30}
    assert apcopt.operability(unit_plant([[1], [1]], [[0], [0.5]], y2=ramp)).scale == pytest.approx(
        0.7
    )
    lost = apcopt.operability(unit_plant([[1], [1]], [[0], [1]], y2=ramp))
    assert "the ramp y2 has a slope of 0.2" in repr(lost)


def test_uneven_limits_scale_about_the_centre():
    result = loop(advice=True, y1={"low": -2, "high": 0.25, "centre": 0})
    assert result.intervals.loc["y1", ["low", "high"]].tolist() == pytest.approx([-4, 0.5])
    assert result.tightest.loc["y1"].tolist() == pytest.approx([-0.5, 0.5])


def test_a_centre_on_a_limit_makes_that_limit_firm():
    assert loop(y1={"low": -1, "high": 1, "centre": 1}).scale == pytest.approx(0.75)
    assert math.isinf(loop(y1={"low": 0, "high": 1, "centre": 0}).scale)


def test_limits_that_are_just_enough_are_operable():
    assert loop(y1={"low": -0.5, "high": 0.5}).operable
    barely = loop(y1={"low": -0.49999, "high": 0.49999})
    assert not barely.operable and "100.002%" in repr(barely)


def test_inactive_variables():
    assert loop(u1={"active": False, "value": 9, "low": 0, "high": 1}).scale == pytest.approx(1.5)
    plant = unit_plant([[1], [0]], [[1.5], [9]], y2={"low": 0, "high": 0, "active": False})
    assert list(apcopt.operability(plant).intervals.index) == ["y1"]


def test_missing_ranges_are_noticed():
    with pytest.warns(Notice, match="MV may move without end.*u1"):
        free = loop(advice=True, u1={})
    assert (free.scale, free.withstood) == (0, advice.MOST_WITHSTOOD)
    with pytest.warns(Notice, match="DV stays at its value.*d1"):
        still = loop(advice=True, d1={"value": 7})
    assert still.scale == 0 and still.worst_disturbance["d1"] == 7 and math.isnan(still.withstood)
    with pytest.warns(Notice, match="DV stays at its value"):
        assert loop(d1={"high": 1}).scale == pytest.approx(0.5)
    with pytest.warns(Notice, match="outside its expected range: d1"):
        assert loop(d1={"value": 2, "low": -1, "high": 1}).scale == pytest.approx(3.5)


@pytest.mark.parametrize("huge", [1e9, 1e30])
def test_a_huge_limit_does_not_hide_the_real_one(huge):
    assert loop(u1={"low": -1, "high": huge}).scale == pytest.approx(0.5)
    with pytest.warns(Notice, match="taken as none: y1 high"):
        result = loop(advice=True, y1={"low": -0.2, "high": huge}, u1={"low": -huge, "high": 1})
    assert not result.operable and result.withstood == pytest.approx(0.8)


@pytest.mark.parametrize("huge", [99999, 1e9, 1e30])
def test_a_huge_mv_limit_does_not_size_the_advice(huge):
    mv = loop(advice=True, u1={"low": -0.2, "high": huge, "typical_move": 2}).mvs.loc["u1"]
    assert [mv.step, mv.widened_scale, mv.widening_needed] == pytest.approx([0.2, 1.1, 0.3])


def test_a_large_mv_range_that_is_real_sizes_the_advice():
    plant = unit_plant([[1e-4]], [[1.5]], u1={"low": 0, "high": 20_000})
    assert apcopt.operability(plant).mvs.step["u1"] == 2000


def test_a_large_limit_within_reach_is_kept():
    plant = unit_plant([[1e9]], [[2e9]], y1={"low": -2e9, "high": 2e9})
    assert apcopt.operability(plant).scale == pytest.approx(0.5)


def test_very_narrow_limits_still_get_advice():
    result = loop(advice=True, y1={"low": -1e-7, "high": 1e-7})
    assert result.scale == pytest.approx(5e6)
    assert result.tightest.loc["y1"].tolist() == pytest.approx([-0.5, 0.5])


def test_a_users_constraint_counts():
    plant = unit_plant([[1, 1]], [[1.5]])
    model = operability_model(plant)
    model.steam = pyo.Var(bounds=(None, 70))
    model.use = pyo.Constraint(expr=model.steam == 100 * (model.mv["u1"] + model.mv["u2"]))
    result = apcopt.operability(plant, model=model)
    assert result.scale == pytest.approx(0.8)
    assert result.binding.set_index("name").price_tighten["steam"] == pytest.approx(0.01)
    assert model.dv["d1"].fixed
    model.curve = pyo.Constraint(expr=model.steam**2 <= 1)
    with pytest.raises(InputError, match=r"'curve'. It is not linear"):
        apcopt.operability(plant, model=model)


def test_a_model_that_does_not_fit_is_refused():
    plant = unit_plant([[1]], [[1.5]])
    for model in (pyo.ConcreteModel(), operability_model(unit_plant([[1], [1]]))):
        with pytest.raises(InputError, match="not this plant's"):
            apcopt.operability(plant, model=model)
    model = operability_model(plant)
    model.cv_high["y1"].deactivate()
    with pytest.raises(InputError, match=r"cv_high.y1.' .removed"):
        apcopt.operability(plant, model=model)


def test_bad_input():
    with pytest.raises(InputError, match="no active CV has a limit"):
        loop(y1={})
    with pytest.raises(InputError, match="time_limit is 0"):
        apcopt.operability(unit_plant([[1]]), time_limit=0)
    with pytest.raises(InputError, match="expected a Plant"):
        apcopt.operability("shell")


def test_an_unproved_scale_is_no_answer():
    with pytest.raises(SolveError, match="not proved"):
        apcopt.operability(unit_plant([[1]], [[2]]), time_limit=1e-9)


def test_unproved_advice_is_left_out(monkeypatch):
    def late(*_):
        raise OutOfTime

    monkeypatch.setattr(tightest, "tightest_scales", late)
    with pytest.warns(Notice, match="tightest limits is left out"):
        result = loop(advice=True)
    assert result.scale == pytest.approx(0.5) and result.tightest.isna().all(axis=None)
    assert "Tightest" not in repr(result)


def test_the_workload_sweeps_corners():
    model, table = workload(apcopt.load("lima-3"))
    assert apcopt.Runner(model).sweep(table).objective.max() == pytest.approx(1.391304, abs=1e-6)

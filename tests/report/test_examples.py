import warnings

import numpy as np
import pandas as pd
import pytest

import apcopt
from benchmarks import make_fcc


def audit(name, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", apcopt.Notice)
        return apcopt.audit(apcopt.load(name), **options)


def test_shell_has_one_clamp_and_without_it_the_known_optimum():
    first, *others = audit("shell").recommendations.itertuples()
    assert (first.name, first.side, first.action) == ("top_draw", "high", "move")
    assert first.loss == pytest.approx(0.2 * 0.6361, abs=1e-4)
    assert {row.action for row in others} == {"keep"}
    free = apcopt.target(apcopt.load("shell").replace({"top_draw": {"high": 0.5}}))
    assert free.targets.iloc[:3].tolist() == pytest.approx([0.5, -0.0875, -0.3181], abs=1e-4)


def test_the_debutanizer_is_the_teaching_case():
    advice = audit("debutanizer").recommendations
    assert advice.action.tolist() == ["keep", "keep"]
    assert advice.price.tolist() == pytest.approx([5.4004, 0.6406], abs=1e-4)


def test_fcc_has_the_shape_of_the_papers_unit_and_loses_money_not_penalties():
    result = audit("fcc")
    plant = result.plant
    assert (len(plant.cvs), len(plant.mvs), len(plant.dvs)) == (19, 10, 18)
    assert (result.samples, result.skipped, result.synthetic) == (48, 0, True)
    assert result.episodes.in_force.tolist() == [True, True, False]
    assert result.episodes.hours.iloc[-1] == 12
    assert (result.totals.loss > 1000).all()
    np.testing.assert_allclose(result.totals.economic_loss, result.totals.loss, rtol=1e-6)


def test_the_fcc_plant_file_is_the_end_of_its_history_and_near_its_optimum():
    now = audit("fcc", now=True)
    assert now.joint_loss == pytest.approx(audit("fcc").loss.joint_loss.iloc[-1], rel=0.03)
    assert (now.target.variables.move.abs() / now.plant.span).max() < 0.01


def test_the_fcc_history_is_what_its_script_makes(monkeypatch):
    plant, hours = apcopt.load("fcc"), 6  # as far as the second clamp
    whole = make_fcc.disturbances
    monkeypatch.setattr(make_fcc, "disturbances", lambda *given: whole(*given).head(hours))
    shipped = pd.read_csv(plant.history, index_col="time", nrows=hours)
    made = make_fcc.history(plant)
    assert list(made) == list(shipped)
    np.testing.assert_allclose(made, shipped, rtol=1e-4)

"""The warning that a plant has no costs."""

import pytest

import apcopt


@pytest.mark.parametrize("cv", [{}, {"cost": -1}])
def test_a_plant_whose_mvs_have_no_cost_is_audited(cv):
    plant = apcopt.Plant(
        {"y": {"u": 1}},
        mvs={"u": {"value": 1, "low": 0, "high": 1, "ideal_high": 2}},
        cvs={"y": {"value": 1, "low": 0, "high": 5} | cv},
    )
    result = apcopt.audit(plant)
    assert (result.joint_loss > 0) == bool(cv)
    assert any("no MV or CV has a cost" in words for words in result.warnings) == (not cv)

"""The range of the scale when the gains are in doubt."""

import math

import numpy as np
import pytest

import apcopt
from apcopt.studies.operability import spread
from apcopt.studies.operability.rows import read_rows
from apcopt.studies.operability.search import Search
from tests.studies.operability.reference import random_plant, unit_plant, worst_scale


def ranged(plant, error, **options):
    return apcopt.operability(plant, gain_error=error, advice=False, **options)


def test_one_gain_gives_its_own_quantiles():
    """With the MV out of service, the scale is the DV's gain times its distance from its value."""
    plant = unit_plant([[1]], [[0.49]], u1={"active": False}, d1={"value": -1, "low": 0, "high": 1})
    result = ranged(plant, 0.2)
    assert result.operable
    assert [result.scale_low, result.scale_high] == pytest.approx([0.98 * 0.82, 0.98 * 1.18], 2e-3)
    assert result.operable_share == pytest.approx((1 / 0.98 - 0.8) / 0.4, abs=0.005)
    assert "in doubt" in result.summary()[1] and "straddles 1" in result.summary()[1]
    assert "the verdict stands" in ranged(plant, 0.01).summary()[1]


def test_the_range_is_that_of_a_simulation_by_hand(cli):
    """With an MV that has room, h = |det [G, Gd]| / (|g1| + |g2|)."""
    gains = apcopt.load("lima-2").gains.to_numpy()
    true = gains * np.random.default_rng(1).uniform(0.8, 1.2, (20_000, 2, 2))
    scales = np.abs(np.linalg.det(true)) / np.abs(true[:, :, 0]).sum(axis=1)
    answer = cli("operability", "lima-2", "--gain-error", 0.2, "--no-advice", "--json").json
    found = [answer["scale_low"], answer["scale_high"]]
    assert found == pytest.approx(np.quantile(scales, [0.05, 0.95]), rel=0.03)


def test_the_option_wins_over_the_plant_and_the_seed_fixes_the_draws():
    plant = unit_plant([[1]], [[1.5]])
    assert apcopt.operability(plant, advice=False).to_dict()["scale_low"] is None
    own = apcopt.operability(plant.replace(gain_error=0.1), advice=False)
    assert own.scale_high == ranged(plant, 0.1).scale_high != ranged(plant, 0.1, seed=1).scale_high
    exact = ranged(plant.replace(gain_error=0.1), 0)
    assert (exact.scale_low, exact.scale_high) == pytest.approx((0.5, 0.5))
    with pytest.raises(apcopt.InputError, match="gain_error"):
        ranged(plant, 20)


def test_a_set_point_that_a_weaker_gain_would_lose():
    result = ranged(unit_plant([[1], [0]], [[0.95], [0.5]], y1={"low": 0, "high": 0}), 0.2)
    assert result.operable and result.scale_low < 0.5 and math.isinf(result.scale_high)
    assert "in doubt" in repr(result) and 0.5 < result.operable_share < 0.75


@pytest.mark.parametrize("seed", [1, 2])
def test_each_drawn_plant_gets_the_scale_of_its_worst_corner(seed):
    """With too many DVs to try every corner. Some plants of seed 1 lose a firm limit."""
    model = apcopt.operability_model(random_plant(seed, dvs=7))
    rows = read_rows(model)
    plants = spread.drawn_plants(rows, 0 * rows.gains + 0.2, 0)[:3]
    found = spread.worst_scales(Search(rows, None, 60), rows, plants, 2.0)
    assert found == pytest.approx([Search(p, None, 60).worst(p).scale for p in plants], rel=1e-6)


def test_a_drawn_plant_is_the_plant_with_other_gains():
    plant = unit_plant([[1], [2]], [[1.5], [-1]], d1={"value": 0.5, "low": -1, "high": 1})
    rows = read_rows(apcopt.operability_model(plant))
    drawn = spread.drawn_plants(rows, 0 * rows.gains + 0.3, 0)[0]
    factors = np.hstack([drawn.a[:2] / rows.a[:2], drawn.b[:2] / rows.b[:2]])
    assert np.abs(factors - 1).min() > 0 and np.abs(factors - 1).max() < 0.3
    wanted = worst_scale(plant.replace(gains=plant.gains * factors))
    assert spread.worst_scales(Search(rows, None, 60), rows, [drawn], 1) == pytest.approx([wanted])

import math
from itertools import combinations

import numpy as np
import pytest

import apcopt
from apcopt.studies.operability import volume
from apcopt.studies.operability.volume import estimated_share, exact_share
from tests.studies.operability.reference import in_other_units, unit_plant

SET_POINT = {"low": 0, "high": 0}


def servo(gains, upsets=None, seed=0, **changes):
    result = apcopt.operability(unit_plant(gains, upsets, **changes), advice=False, seed=seed)
    return result.servo_index, result.servo_error


@pytest.mark.parametrize(
    ("faces", "bounds", "share"),
    [
        ([[1]], [0.5], 0.75),
        ([[1, 1], [2, 2], [1, 1], [1, 0], [0, 0], [1, -1]], [0, 0, 5, 1, 0, 2], 0.5),  # redundant
        ([[1, 1], [-1, -1]], [0, 0], 0),  # flat
        ([[1, 1], [-1, -1]], [-0.5, -0.5], 0),  # empty
        ([[1, 1]], [-2], 0),  # touches one corner
        ([[0, 0]], [-1], 0),
        ([[1, 0, 0], [-1, 0, 0]], [1e-6, 1e-6], 1e-6),  # a sliver
        ([[1] * 6], [-4], 1 / 720),  # a simplex
        (
            np.array(np.meshgrid(*[[-1, 1]] * 5)).reshape(5, -1).T,
            [1] * 32,
            1 / 120,
        ),  # 16 at a corner
    ],
)
def test_volumes_that_are_known(faces, bounds, share):
    found = exact_share(np.array(faces, dtype=float), np.array(bounds, dtype=float))
    assert found == pytest.approx(share, rel=1e-7, abs=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_degenerate_volumes_agree_with_counting(seed):
    rng = np.random.default_rng(seed)
    size = 2 + seed % 4
    faces, bounds = rng.integers(-1, 2, (7, size)) * 1.0, rng.integers(0, 3, 7) * 1.0
    counted, error = estimated_share(lambda y: (y @ faces.T <= bounds).all(axis=1), size, 40000, 0)
    assert exact_share(faces, bounds) == pytest.approx(counted, abs=2 * error)


@pytest.mark.parametrize("size", [1, 3, 5, 6])
def test_a_reach_inside_the_limits_has_the_volume_of_its_determinant(size):
    gains = np.random.default_rng(size).normal(size=(size, size))
    gains /= 1.01 * np.abs(gains).sum(axis=1, keepdims=True)
    assert servo(gains) == (pytest.approx(abs(np.linalg.det(gains)), rel=1e-8), 0)


@pytest.mark.parametrize(
    ("gains", "changes", "index"),
    [
        ([[1, 0], [0, 1]], {}, 1),
        ([[1, 2], [2, 4]], {}, 0),  # singular
        ([[1, 0], [0, 1]], {"u1": SET_POINT}, 0),  # an MV that cannot move
        ([[1, 0], [0, 1]], {"y1": {"value": 5, "low": -1, "high": 1}}, 0),  # out of reach
        ([[1, 0], [0, 1]], {"y1": {"low": 0, "high": 4, "centre": 0}}, 0.25),
        ([[0.1, 0], [0, 0.1]], {"u1": {}, "u2": {"low": 0}}, 0.5),
        ([[0.2, 0.3], [1, -1]], {"y2": SET_POINT}, 0.5),  # along u1 = u2
        ([[0.2, 0.3], [1, -1]], {"y2": {"ramp": True}}, 0.5),
        ([[0.2, 0.3], [1, 1]], {"y2": {"high": 0}}, 0.3),  # y1 from -0.5 to 0.1
        ([[0.2, 0.3], [1, 1]], {"y2": {}}, 0.5),
        ([[1, 0], [0, 0]], {"y2": {"low": 1, "high": 1}}, 0),
        ([[1]], {"y1": SET_POINT}, 1),
        ([[1]], {"y1": {"low": 2, "high": 2}}, 0),
    ],
)
def test_odd_sets(gains, changes, index):
    assert servo(gains, **changes) == (pytest.approx(index, abs=1e-9), 0)


def test_the_dvs_stay_at_their_values():
    assert servo([[0.5]], [[1]], d1={"value": 0, "low": 0, "high": 10})[0] == pytest.approx(0.5)


def test_it_needs_as_many_active_mvs_as_cvs_to_place():
    assert math.isnan(servo([[0.5], [1]])[0])
    assert servo([[0.5], [1]], y2={"high": 0})[0] == pytest.approx(0.25)
    assert servo([[0.5, 0.25]])[0] == pytest.approx(0.75)
    assert servo([[0.5, 1]], u2={"active": False})[0] == pytest.approx(0.5)


@pytest.mark.parametrize("shape", [(2, 3), (2, 7), (3, 6), (4, 6), (6, 8)])
def test_more_mvs_than_cvs_reach_the_volume_of_their_zonotope(shape):
    gains = np.random.default_rng(0).normal(size=shape) + 3 * np.eye(*shape)
    gains /= 1.01 * np.abs(gains).sum(axis=1, keepdims=True)
    parts = combinations(range(shape[1]), shape[0])
    index, error = servo(gains)
    volume = sum(abs(np.linalg.det(gains[:, part])) for part in parts)
    assert index == pytest.approx(volume, rel=1e-8, abs=2 * error)
    assert error < index / 20


def test_a_part_frees_the_other_cvs_and_holds_the_other_mvs(cli):
    plant = unit_plant([[0.5, 1], [9, 9], [1, 0]], [[1], [0], [0]])
    whole = apcopt.operability(plant, advice=False)
    part = apcopt.operability(plant, cvs=["y1"], mvs="u1", advice=False)
    assert (part.servo_index, part.scale) == pytest.approx((0.5, whole.scale))
    assert "Servo index 0.5 for y1 with u1" in repr(part)
    with pytest.warns(apcopt.Notice, match="1 MVs cannot place 2 CVs"):
        assert not apcopt.operability(plant, cvs=["y1,y3"], mvs=["u1"], advice=False).servo_cvs
    answer = cli("operability", "lima-1", "--cvs", "y2", "--no-advice", "--json").json
    assert (answer["servo_index"], answer["servo_cvs"]) == (pytest.approx(0.66), ["y2"])
    assert "Did you mean 'y2'" in cli("operability", "lima-1", "--cvs", "y22").err


def test_units_do_not_change_it():
    plant = unit_plant(np.random.default_rng(0).normal(size=(4, 4)), y4={"high": 0.2})
    indices = [
        apcopt.operability(case, advice=False).servo_index
        for case in (plant, in_other_units(plant, 0, decades=7)[0])
    ]
    assert 0.01 < indices[0] == pytest.approx(indices[1], rel=1e-7)


def test_many_dimensions_give_a_seeded_estimate():
    gains = np.kron(np.eye(5), [[1, 0.3], [-0.4, 1]])
    index, error = servo(gains)
    assert 0 < error < 0.002
    assert index == pytest.approx(servo(gains[:2, :2])[0] ** 5, abs=2 * error)
    assert servo(gains)[0] == index != servo(gains, seed=1)[0]


def test_an_estimate_of_zero_still_has_an_error_bar():
    index, error = servo(0.1 * np.eye(9))
    assert index == 0 and error > 0.1**9


def test_points_are_tested_one_by_one_where_a_shadow_is_too_large(monkeypatch):
    gains = np.random.default_rng(3).normal(size=(4, 4))
    changes = {"y3": {"high": -0.5}, "y4": {"low": 0.5}}
    exact = servo(gains, **changes)[0]
    monkeypatch.setattr(volume, "_MOST_FACES", 1)
    monkeypatch.setattr("apcopt.studies.operability.servo._SAMPLES_BY_LP", 600)
    index, error = servo(gains, **changes)
    assert 0.1 < exact < 0.9 and error > 0
    assert index == pytest.approx(exact, abs=1.5 * error)

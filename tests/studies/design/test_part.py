"""The square part that is chosen of a plant that is not square."""

import pytest

import apcopt
from apcopt.errors import InputError
from apcopt.studies.design.part import square_part


@pytest.fixture(scope="module")
def plant():
    """At the optimum C is at its limit, and A and B hold x and z at theirs."""
    gains = {
        "w": {"A": 0.5, "B": 0.5, "C": 1},
        "x": {"A": 1, "B": 0.2, "C": 0.1},
        "y": {"A": 1, "B": -1, "C": 0},
        "z": {"A": 0.3, "B": 1, "C": 0.1},
    }
    mv = {"low": -9, "high": 9, "cost": -1, "typical_move": 1}
    cvs = {"w": {"high": 50}, "x": {"high": 2}, "y": {"low": -0.8, "high": 0.8}, "z": {"high": 2}}
    return apcopt.Plant(gains, {"A": mv, "B": mv, "C": mv | {"high": 1}}, cvs)


def test_the_held_cvs_are_tested_and_the_others_keep_their_limits(plant):
    result = apcopt.design(plant, fit=True, length=15, runs=1)
    assert (result.cvs, result.mvs) == (["x", "z"], ["A", "B"])
    assert "CVs: x, z (held at the high limit). MVs: A, B (free to move)" in repr(result)
    assert result.response.y.abs().max() == pytest.approx(0.8, rel=1e-4)


@pytest.mark.parametrize(
    ("cvs", "mvs", "expected"),
    [
        ("w,y", "B,C", "wy BC"),
        ("z", None, "z B"),
        ("w,x,z", None, "wxz ABC"),
        (None, "A,B,C", "xyz ABC"),
    ],
)
def test_what_the_user_names_wins(plant, cvs, mvs, expected):
    part = square_part(plant, cvs, mvs)
    assert f"{''.join(part.cvs)} {''.join(part.mvs)}" == expected


def test_with_nothing_held_the_cvs_nearest_a_limit_are_taken(plant):
    idle = plant.replace({name: {"cost": 0} for name in "ABC"})
    assert square_part(idle, None, None).cvs == ["x", "y", "z"]


def test_cvs_that_cannot_be_moved_apart_are_refused():
    twins = apcopt.Plant({"x": {"A": 1, "B": 1, "C": 2}, "y": {"A": 2, "B": 2, "C": 4}})
    with pytest.raises(InputError, match="can move only 1 of x, y"):
        square_part(twins, "x,y", None)


def test_a_plant_with_19_cvs_and_10_mvs_needs_no_option(cli):
    document = cli("design", "fcc", "--runs", 20, "--length", 31, "--json").json
    limits = apcopt.target(apcopt.load("fcc")).limits.query("kind == 'CV' and binding")
    assert set(document["cvs"]) == set(limits.name)
    assert set(document["chosen"]) == {*document["cvs"], *document["mvs"]}

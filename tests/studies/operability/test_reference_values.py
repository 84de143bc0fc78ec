"""Lima and Georgakis's cases, the Shell fractionator and the Wood–Berry column."""

import pytest

import apcopt
from tests.studies.operability.reference import unit_plant

HALF = {"low": -0.5, "high": 0.5}


def shell(cvs=None, dvs=True):
    gains = apcopt.load("shell").gains
    gains = gains.iloc[cvs or slice(None), : 5 if dvs else 3]
    return apcopt.Plant(
        gains,
        mvs=dict.fromkeys(gains.columns[:3], HALF),
        cvs=dict.fromkeys(gains.index, HALF),
        dvs=dict.fromkeys(gains.columns[3:], HALF),
    )


@pytest.mark.parametrize(
    ("example", "scale", "index"),
    [
        ("lima-1", 0.318841, 1),
        ("lima-2", 0.463768, 1),
        ("lima-3", 1.391304, 0.516602),
        ("reformer", 0.384208, 1),
    ],
)
def test_the_papers_cases(cli, example, scale, index):
    answer = cli("operability", example, "--json").json
    assert answer["kind"] == "operability"
    assert answer["scale"] == pytest.approx(scale, abs=1e-6)
    assert answer["interval_index"] == pytest.approx(index, abs=1e-6)
    assert answer["operable"] is (scale <= 1)
    assert answer["servo_index"] is None
    assert answer["intervals"]["y2"] == pytest.approx([-scale, scale], abs=1e-6)
    assert abs(answer["worst_disturbance"]["w1"]) == (3 if example == "lima-3" else 1)


def test_shell():
    assert apcopt.operability(shell(), advice=False).scale == pytest.approx(0.166192, abs=1e-6)


def test_shell_with_both_end_points_held():
    plant = shell()
    ends = list(plant.cvs.index[:2])
    result = apcopt.operability(plant.replace({cv: {"low": 0, "high": 0} for cv in ends}))
    assert result.scale == pytest.approx(0.339288, abs=1e-6)
    assert (result.intervals.loc[ends, ["low", "high"]] == 0).all(axis=None)


def test_shell_servo():
    result = apcopt.operability(shell([0, 1, 6], dvs=False))
    assert (result.servo_index, result.servo_error) == (pytest.approx(0.798262, abs=1e-6), 0)
    names = shell().cvs.index[[0, 1, 6]]
    part = apcopt.operability(shell(), cvs=names, advice=False)
    assert part.servo_index == pytest.approx(0.798262, abs=1e-6)


def test_wood_berry_servo():
    tenth = {"low": -0.1, "high": 0.1}
    plant = unit_plant([[12.8, -18.9], [6.6, -19.4]], u1=tenth, u2=tenth)
    assert apcopt.operability(plant).servo_index == pytest.approx(0.541137, abs=1e-6)

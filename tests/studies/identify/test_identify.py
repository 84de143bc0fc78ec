"""Models from synthetic plant tests. Accuracy over many seeds is in benchmarks/identify.py."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import apcopt
from apcopt import InputError
from benchmarks.step_tests import disturbance, response, step_test, steps

MINUTES = 1500
TIMES = pd.date_range("2026-03-02", periods=MINUTES, freq="min")
RNG = np.random.default_rng(0)
A, B = steps(RNG, MINUTES, 15, 90), steps(RNG, MINUTES, 15, 90)
NOISE = disturbance(RNG, MINUTES, 0.02, 0.1)
Y = 2 * response("inverse", 8, 6, A - A[0]) - response("two lags", 6, 0, B - B[0]) + NOISE


def identified(columns, cvs=None, mvs=None, rows=slice(None)):
    inputs = [name for name in columns if name != "y"]
    mvs = {name: (mvs or {}).get(name) for name in inputs}
    plant = apcopt.Plant({"y": dict.fromkeys(inputs, 7.0)}, mvs=mvs, cvs=cvs)
    return apcopt.identify(plant, pd.DataFrame({"time": TIMES, **columns}).iloc[rows])


@pytest.fixture(scope="module")
def case():
    test = step_test(0, cvs=2, inputs=3, minutes=3000, lags=(5, 20))
    return test, apcopt.identify(test.plant, test.data)


def test_the_gains_are_within_their_errors_and_beat_least_squares(case):
    test, result = case
    missed = (result.gains - test.gains).abs()
    assert (missed < 3 * result.standard_errors).all(axis=None)
    assert (result.standard_errors / test.gains.abs()).median(axis=None) < 0.1
    good = test.data[(test.data[["y1", "y2"]] > 0).all(axis=1)]
    plain = np.linalg.lstsq(good[list(test.gains)].assign(one=1), good[["y1", "y2"]])[0][:-1].T
    assert missed.mean(axis=None) < np.abs(plain - test.gains.to_numpy()).mean() / 3
    assert (result.fit.explained > 0.9).all()
    assert (result.samples, result.warnings) == (3000, [])


def test_the_plant_serves_the_other_studies(case, tmp_path):
    _, result = case
    result.write(tmp_path)
    plant = apcopt.load(tmp_path / "plant.yaml")
    assert plant.gains.to_numpy() == approx(result.gains.to_numpy())
    shares = np.sqrt(3) * result.standard_errors / result.gains.abs()
    assert plant.gain_errors.to_numpy() == approx(shares.to_numpy())
    assert 30 < plant.dynamics.settling < 600
    assert apcopt.condition(plant).gains.shape[0] == 2
    document = result.to_dict()
    assert document["gains"]["y2"]["DV_feed"] == result.gains.loc["y2", "DV_feed"]
    assert [row["name"] for row in document["fit"]] == ["y1", "y2"]
    assert list(result.figures()) == ["responses", "fit", "gains"]


def test_dead_time_and_inverse_response_from_uneven_samples_with_spikes():
    y, b = Y.copy(), B.copy()
    y[[300, 900]], b[700:703] = y[[300, 900]] + [50, 2], -40
    kept = (RNG.random(MINUTES) < 0.7) | (np.diff(A, prepend=0) != 0) | (np.diff(B, prepend=0) != 0)
    kept[[300, 700, 900]] = True
    result = identified({"A": A, "B": b, "y": y}, rows=np.flatnonzero(kept))
    assert result.gains.loc["y"].tolist() == approx([2, -1], rel=0.05)
    found = result.plant.dynamics.shares(np.arange(60))[:, 0, 0]
    assert found == approx(response("inverse", 8, 6, np.ones(60)), abs=0.08)
    assert [words[:5] for words in result.notices] == ["B has", "y has", "y has"]


def test_a_frozen_reading_is_left_out():
    y = Y.copy()
    y[400:800] = y[399]
    result = identified({"A": A, "B": B, "y": y})
    assert result.gains.loc["y"].tolist() == approx([2, -1], rel=0.05)


def test_a_ramp_has_slopes_per_minute():
    level = np.cumsum(0.05 * response("two lags", 4, 3, A - A[0]) + 0.002) + 5 * NOISE
    result = identified({"A": A, "y": level}, cvs={"y": {"ramp": True}})
    assert result.gains.loc["y", "A"] == approx(0.05, rel=0.05)
    assert result.fit.explained[0] > 0.9
    assert "ramp: true" in identified({"A": A, "y": level}).warnings[0]


def test_gains_are_in_transformed_units():
    falling = {"B": {"transform": [[-5, 10], [5, -10]]}}
    cvs = {"y": {"transform": "log", "value": 1}}
    result = identified({"A": A, "B": B, "y": np.exp(Y)}, cvs, falling)
    assert result.gains.loc["y"].tolist() == approx([2, 0.5], rel=0.05)


def test_inputs_that_cannot_be_told_get_no_gain():
    meter = 0.02 * RNG.standard_normal((2, MINUTES))
    columns = {"A": A, "B": B, "with_B": 3 * B + meter[0], "still": 1.0, "noisy": 5 + meter[1]}
    result = identified(columns | {"y": Y})
    assert result.unknown == {
        "still": "never moved",
        "B": "moved only with with_B",
        "with_B": "moved only with B",
        "noisy": "moved by no more than noise",
    }
    assert all(name in result.warnings[0] for name in result.unknown)
    assert result.to_dict()["gains"]["y"]["B"] is None
    assert result.plant.gains.loc["y"].tolist() == approx([2, 7, 7, 7, 7], rel=0.05)


@pytest.mark.parametrize(
    ("columns", "words"),
    [({"A": 1.0, "y": Y}, "no MV or DV moves"), ({"A": A, "y": 3.0}, "y never changes")],
)
def test_data_that_tell_nothing(columns, words):
    with pytest.raises(InputError, match=words):
        identified(columns)


def test_without_data_it_learns_from_limit_moves(cli):
    assert "nothing to identify from" in cli("identify", "shell").err
    assert "limit moves give no gain" in cli("identify", "evaporator", "--last", "3h").out
    result = apcopt.identify(apcopt.load("evaporator"))
    found = result.pairs.dropna(subset="gain")
    assert ((found.gain - found.stated).abs() > 3 * found.standard_error).any()
    assert result.plant.gains.equals(result.gains.fillna(result.stated.gains))
    assert result.method == "limit moves" and result.experiments > 10


def test_the_whole_way_round_on_a_column():
    """Skogestad's LV column, whose condition number is 142. The first model is not safe."""
    true = pd.DataFrame([[87.8, -86.4], [108.2, -109.6]], ["top", "bottom"], ["L", "V"])
    first = apcopt.Plant(
        pd.DataFrame([[87.0, -88.0], [109.0, -108.0]], *true.axes),
        mvs={name: {"value": 3, "typical_move": 0.1} for name in true},
        cvs={name: {"noise_variance": 0.0025, "max_variance": 0.25} for name in true.index},
    )
    assert not apcopt.integral_controllability(first, true)
    schedule = apcopt.design(first, length=31, hold=60, runs=1).schedule
    data = schedule.loc[schedule.index.repeat(60), ["L", "V"]].reset_index(drop=True)
    rng, settled = np.random.default_rng(1), (data - 3) @ true.T
    for name, lag in ("top", 25), ("bottom", 20):  # neither settles within a hold
        data[name] = response("two lags", lag, 2, settled[name]) + disturbance(
            rng, 1860, 0.02, 0.05
        )
    data["time"] = pd.date_range("2026-03-02", periods=1860, freq="min")
    model = apcopt.identify(first, data).plant
    assert model.gains.to_numpy() == approx(true.to_numpy(), rel=0.05)
    assert apcopt.integral_controllability(apcopt.condition(model, rga=50).plant, true)
    assert apcopt.design(first, data=data, runs=1).guaranteed

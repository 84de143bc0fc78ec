"""The signals, the schedule, and the command's output."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.signal import max_len_seq

import apcopt
from apcopt.errors import InputError, Notice
from apcopt.studies.design.signals import maximum_length_sequence, signals


@pytest.fixture
def column():
    gains = {"top": {"reflux": 12.8, "steam": -18.9}, "bottom": {"reflux": 6.6, "steam": -19.4}}
    mvs = {
        "reflux": {"value": 20, "typical_move": 0.5, "low": 10, "high": 30},
        "steam": {"value": 17, "typical_move": 0.4},
    }
    cvs = {"top": {"value": 96, "max_variance": 4, "high": 97}, "bottom": {"value": 50}}
    return apcopt.Plant(gains, mvs, cvs)


def test_a_five_bit_sequence():
    sequence = maximum_length_sequence(5)
    assert len(sequence) == 31
    assert set(sequence) == {-1, 1}
    assert [sequence @ np.roll(sequence, lag) for lag in range(31)] == [31] + [-1] * 30


def test_the_sequences_are_scipys():
    for bits in range(2, 18):
        assert np.array_equal(maximum_length_sequence(bits), 2.0 * max_len_seq(bits)[0] - 1)


def test_signals_are_uncorrelated():
    whole = signals(5, 31, seed=3)
    assert whole.T @ whole == approx(32 * np.eye(5) - 1)
    for length in (20, 40, 100):
        correlation = np.corrcoef(signals(5, length, seed=3).T)
        assert np.abs(correlation - np.eye(5)).max() < 1 / np.sqrt(length)


def test_one_seed_gives_one_schedule(column):
    first, again, other = (apcopt.design(column, seed=seed, runs=50) for seed in (4, 4, 5))
    assert first.schedule.equals(again.schedule)
    assert first.to_dict() == again.to_dict()
    assert not first.schedule.equals(other.schedule)


def test_the_figures_are_those_of_the_schedule(column):
    with pytest.warns(Notice, match=r"takes top to 9\d.* \(high 97\). Add --fit"):
        result = apcopt.design(column, length=127, hold=45, runs=50)
    assert list(result.schedule.time) == list(range(0, 127 * 45, 45))
    moves = result.schedule[["reflux", "steam"]] - [20, 17]
    assert moves.mean().abs().max() < 0.01
    assert result.schedule_covariance.to_numpy() == approx(moves.cov(ddof=0).to_numpy())
    assert result.schedule_covariance.to_numpy() == approx(result.covariance.to_numpy(), rel=0.02)
    top = 96 + moves @ [12.8, -18.9]
    assert result.response.top.to_numpy() == approx(top.to_numpy())
    table = result.excursions.set_index("name")
    assert (table.lowest.top, table.highest.top) == approx((top.min(), top.max()))
    assert table.peak.steam == approx(moves.steam.abs().max())
    assert list(table.index[table.crosses]) == ["top"]


def test_fit_scales_the_test_and_its_figures(column):
    free, fitted = (apcopt.design(column, length=31, fit=fit, runs=50) for fit in (False, True))
    assert "bounds, scaled alike, has less" in " ".join(map(str, fitted.summary()))
    assert 96.9999 < fitted.response.top.max() <= 97
    assert not fitted.excursions.crosses.any()
    assert fitted.beta == approx(free.beta / fitted.scale)
    assert fitted.covariance.to_numpy() == approx(free.covariance.to_numpy() * fitted.scale**2)
    assert fitted.samples > free.samples
    assert 0 <= fitted.gap < 1e-7


def test_noise_left_to_default_is_warned_of(column):
    with pytest.warns(Notice, match="No noise_variance is given for bottom,"):
        apcopt.design(column.replace({"top": {"noise_variance": 0.1}}), runs=1)


def test_a_ramp_is_left_out_and_warned_of(column):
    gains = pd.concat([column.gains, pd.DataFrame({"reflux": -0.1, "steam": 0.2}, ["level"])])
    cvs = {name: column.given(name) for name in ("top", "bottom")} | {"level": {"ramp": True}}
    plant = column.replace(gains=gains, cvs=cvs)
    with pytest.warns(Notice, match="moves the ramp level"):
        assert apcopt.design(plant, runs=10).cvs == ["top", "bottom"]
    with pytest.raises(InputError, match="level is a ramp"):
        apcopt.design(plant, cvs=["top", "level"])


def test_the_command(cli, tmp_path):
    run = cli("design", "fcc-regenerator-b", "--runs", 200, "--json", "--out", tmp_path)
    document = run.json
    assert (document["kind"], document["samples"]) == ("design", 2256)
    assert (document["beta"], document["lower_bound"]) == approx((81.6368, 81.6368), rel=1e-5)
    assert np.diag(document["covariance"]).max() == approx(0.5)
    assert document["probability"] >= 0.95
    schedule = pd.read_csv(tmp_path / "schedule.csv")
    assert list(schedule) == ["time", "u1", "u2", "u3", "u4", "u5"]
    assert len(schedule) == document["length"]
    assert "How long to test" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_command_for_a_person(cli):
    part = "--cvs", "y3,y4", "--mvs", "u3", "--mvs", "u4"
    run = cli("design", "fcc-regenerator-b", *part, "--design", "km", "--budget", 1, "--runs", 20)
    assert "samples of the km design" in run.out
    assert "takes a budget of" in run.out
    assert cli("design", "fcc-regenerator-b", "--cvs", "y1", "--mvs", "u1,u2").status == 2
    assert "cannot solve" in cli("design", "fcc-regenerator-b", "--solver", "highs").err


def test_a_large_plant_fits_one_screen_and_the_page_has_the_rest(cli, tmp_path):
    run = cli("design", "fcc", "--runs", 20, "--length", 31, "--out", tmp_path)
    assert len(run.out.splitlines()) <= 24 and "do not run it" in run.out
    assert "Samples to guarantee" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_every_figure_is_valid(column):
    figures = apcopt.design(column, true=column, runs=20).figures()
    assert list(figures) == ["probability", "gain_error", "schedule", "response", "signals", "loop"]


def test_a_schedule_about_no_value_says_so(column):
    def words(plant):
        return " ".join(map(str, apcopt.design(plant, length=15, fit=True, runs=1).summary()))

    assert "about 0" not in words(column)
    unplaced = column.replace({"steam": {"value": 0, "low": -9}})
    assert "moves steam about 0" in words(unplaced)

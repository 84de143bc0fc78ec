"""All the files of a history are put on one clock, or refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import apcopt
from apcopt import InputError, Plant, read_history
from apcopt.errors import listening

CASES = Path(__file__).parents[2] / "fixtures" / "cases" / "layouts"


def text(*times):
    return "time,TC\n" + "".join(f"{time},{300 + k}\n" for k, time in enumerate(times))


def test_unix_times_beside_local_ones_need_the_zone():
    plant = apcopt.load(CASES / "column.yaml")
    with pytest.raises(InputError, match="timezone"):
        read_history(CASES / "unix-beside-local", plant)
    result = apcopt.audit(plant.replace(timezone="America/Chicago"), CASES / "unix-beside-local")
    assert result.joint_loss == approx(480)


def test_times_are_shown_in_the_zone_with_its_summer_time():
    plant = Plant(
        {"RVP": {"C4": 0.5}},
        mvs={"C4": {"value": 27, "low": 0, "high": 40, "cost": -50}},
        cvs={"RVP": {"value": 9, "high": 13.5}},
    )
    times = pd.date_range("2026-03-29 01:00", "2026-03-30 06:00", freq="10min", tz="Europe/Berlin")
    high = np.where(times >= "2026-03-30 03:10+02:00", 9, 13.5)
    frame = pd.DataFrame({"time": times.map(pd.Timestamp.isoformat), "RVP": 9, "RVP.high": high})
    for zone, start in (("Europe/Berlin", "03:10+02:00"), (None, "02:10+01:00")):
        assert f"2026-03-30 {start}" in str(apcopt.audit(plant, frame, timezone=zone).summary())


@pytest.mark.parametrize(
    ("zone", "step"), [("America/Chicago", -1), ("Europe/Dublin", 1), ("Australia/Lord_Howe", 1)]
)
def test_a_year_of_local_times_is_the_year_that_passed(plant, warned, zone, step):
    times = pd.date_range("2025-01-01", "2026-01-01", freq="30min", tz=zone)
    frame = pd.DataFrame({"TC": range(len(times))}, times.tz_localize(None))
    with warned() as warnings:
        history = read_history(frame[::step], plant, timezone=zone)
    assert history.times.equals(times) and not warnings
    assert list(history.columns["TC", "value"]) == list(frame.TC)


def test_the_second_pass_of_an_hour_shows_as_a_step_back(read):
    clock = ["01:45", "02:05", "02:40", "02:15", "02:50", "03:20"]
    history = read(text(*(f"2026-10-25 {time}" for time in clock)), timezone="Europe/Berlin")
    assert list(history.minutes) == [0, 20, 55, 90, 125, 155]


def test_a_time_that_the_zone_skips_is_a_warning(read, warned):
    with warned() as warnings:
        read(text("2026-03-29 01:30", "2026-03-29 02:30"), timezone="Europe/Berlin")
    assert "summer time skips" in warnings[0]


@pytest.mark.parametrize(
    ("times", "zone"),
    [
        (("2026-03-29 00:30 GMT", "2026-03-29 02:30 BST"), None),
        (("2026-11-01 01:30 CDT", "2026-11-01 01:30 CST"), None),
        (("2026-03-02 08:30 CST", "2026-03-02 01:30Z"), "Asia/Shanghai"),
        (("2026-03-02 06:00 IST", "2026-03-02 07:00"), "Asia/Kolkata"),
        (("2026-03-02 06:00 Uhr", "2026-03-02 07:00"), None),
        (("2026-03-02T06:00+01:00[Europe/Berlin]", "2026-03-02 07:00:00 +0100 CET"), None),
        (("2026-03-02T23:00", "2026-03-02T24:00"), None),
    ],
)
def test_times_that_are_an_hour_apart(read, times, zone):
    assert list(read(text(*times), timezone=zone).minutes) == [0, 60]


@pytest.mark.parametrize(
    "other", ["2026-03-02 07:00", "2026-03-02 07:00 CST", "2026-03-02 07:00 XYZ"]
)
def test_zones_that_nothing_settles_are_refused(write, plant, other):
    files = [write("a.csv", text("2026-03-02 06:00Z")), write("b.csv", text(other))]
    assert read_history(files[1], plant).times[0] == pd.Timestamp("2026-03-02 07:00")
    with pytest.raises(InputError, match="timezone"):
        read_history(files, plant)


def test_a_file_in_a_zone_of_its_own_and_options_in_the_plants(write, plant):
    utc = {"file": write("a.csv", text("2026-03-02 12:00")), "timezone": "UTC"}
    files = [utc, write("b.csv", text("2026-03-02 07:00", "2026-03-02 08:00"))]
    history = read_history(files, plant, timezone="America/Chicago", end="2026-03-02 08:00")
    assert [str(time)[11:] for time in history.times] == ["06:00:00-06:00", "07:00:00-06:00"]


@pytest.mark.parametrize(("heading", "hour"), [("Time (UTC)", 6), ("Date GMT-05:00", 11)])
def test_a_zone_in_the_heading_of_the_times(read, heading, hour):
    history = read(f"{heading},TC\n2026-03-02 12:00,300\n", timezone="America/Chicago")
    assert history.times[0].hour == hour


def test_dates_with_no_time_of_day_are_not_taken_for_the_end_of_summer_time(read):
    with listening() as heard:
        read(text(*["2026-10-24"] * 3, *["2026-10-25"] * 3))
    assert "daylight" not in " ".join(heard) and "lack their time of day" in " ".join(heard)

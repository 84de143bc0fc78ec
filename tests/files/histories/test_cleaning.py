import warnings

import numpy as np
import pandas as pd
import pytest

from apcopt import InputError, Notice
from apcopt.files.histories.history import read_history


@pytest.fixture
def hourly(plant):
    """Read columns given as keywords, with _ for the point; or at other `times`."""

    def hourly(times=None, options=None, **columns):
        frame = pd.DataFrame({name.replace("_", "."): cells for name, cells in columns.items()})
        if times is None:
            times = pd.date_range("2026-03-02", periods=len(frame), freq="h")
        return read_history(frame.set_axis(pd.DatetimeIndex(times)), plant, **(options or {}))

    return hourly


def minutes(*counts, start="2026-03-02"):
    return pd.Timestamp(start) + pd.to_timedelta(list(counts), unit="min")


@pytest.mark.parametrize(
    "bad",
    [
        "I/O Timeout",
        "[-11059] No Good Data",
        "#N/A",
        "Off",
        "-9999",
        "-10000.0",
        "-1e29",
        "inf",
    ],
)
def test_a_bad_reading_is_never_a_number(read, bad):
    rows = [f"2026-03-02 0{k}:00,{cell},305" for k, cell in enumerate([10, bad, -9998])]
    history = read("\n".join(["time,FC,TC.high", *rows]))
    assert list(history.columns["FC", "value"]) == [10, -9998]
    assert (list(history.hours), len(history.skipped)) == ([1, 1], 1)


def test_coverage_and_the_tags_that_cost_it(hourly):
    history = hourly(TC=["Bad", 300, 300, 300], RVP=[None, None, 9, 9])
    assert list(history.bad_tags.items()) == [("RVP", 2), ("TC", 1)]
    assert history.coverage == 0.5
    assert history.uncovered.to_dict() == {"bad or missing reading of RVP": 2}


def test_drop_takes_the_variable_out_of_service(hourly):
    history = hourly(TC=[300] * 3, RVP=[8, "Comm Fail", 7], options={"on_bad": "drop"})
    assert list(history.columns["RVP", "active"]) == [1, 0, 1]
    assert list(history.columns["RVP", "value"]) == [8, 8, 7]
    assert list(history.columns["RVP", "dropped"]) == [0, 1, 0]
    assert ("TC", "active") not in history.columns
    assert (history.coverage, history.bad_tags.to_dict()) == (1, {"RVP": 1})


def test_faults_of_a_variable_out_of_service_skip_nothing(hourly):
    history = hourly(RVP=["Bad", None, 7], RVP_active=["off", None, "ON"], RVP_low=[99, None, 2])
    assert (len(history), history.bad_tags.empty) == (3, True)
    assert list(history.columns["RVP", "value"]) == [9, 9, 7]
    assert list(history.columns["RVP", "low"]) == [1, 1, 2]


def test_a_limit_is_in_force_until_its_next_reading_and_so_is_a_bad_one(hourly):
    history = hourly(TC=[300] * 6, TC_high=[None, 305, -9999, None, np.inf, None])
    assert list(history.columns["TC", "high"]) == [309, 305, np.inf, np.inf]
    assert list(history.skipped.reason) == ["bad or missing reading of TC.high"] * 2


def test_a_limit_with_no_reading_at_the_start_is_said(hourly):
    columns = {"TC": [300] * 2, "FC": [11] * 2, "RVP": [9] * 2, "TC_high": [None, 305]}
    with pytest.warns(Notice, match=r"starts without a reading of TC\.high"):
        hourly(**columns)
    with warnings.catch_warnings():
        warnings.simplefilter("error", Notice)
        hourly(**columns, options={"start": "2026-03-02 01:00"})


@pytest.mark.parametrize(("seconds", "highs"), [(3, [305, 301]), (120, [309, 305, 305, 301])])
def test_a_limit_scanned_just_after_the_values_belongs_to_their_sample(plant, seconds, highs):
    values = pd.DataFrame({"time": minutes(0, 60), "tag": "TC", "value": 300})
    later = values.time + pd.Timedelta(seconds=seconds)
    limits = pd.DataFrame({"time": later, "tag": "TC.high", "value": [305, 301]})
    history = read_history(pd.concat([values, limits]), plant)
    assert list(history.columns["TC", "high"]) == highs


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_cut_in_its_last_line_is_said(write, plant, encoding):
    text = "time,TC,FC,RVP,TC.high,FC.high\r\n2026-03-02 06:00,300,11,9,305,20\r\n"
    text += "2026-03-02 07:00,300,11,9,305,20"
    with pytest.warns(Notice, match="fewer cells"):
        read_history(write("cut.csv", text[:-4], encoding), plant)
    with warnings.catch_warnings():
        warnings.simplefilter("error", Notice)
        for whole in (text, text[:-3] + "\r\n"):
            read_history(write("whole.csv", whole, encoding), plant)


def test_a_wide_frame_with_periods_for_an_index(plant):
    columns = [
        pd.Series([300.0, 301.0], name=name) for name in ["TC", *map("x{}".format, range(120))]
    ]
    frame = pd.concat(columns, axis=1).set_axis(pd.period_range("2026-03-02", periods=2, freq="h"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.PerformanceWarning)
        assert list(read_history(frame, plant).times) == list(minutes(0, 60))


def test_a_limit_that_crosses_the_plant_files_other_one(hourly):
    history = hourly(TC=[300] * 3, TC_high=[305, 290, 291])
    assert list(history.skipped.reason) == ["crossed limits of TC"]
    assert list(history.columns["TC", "high"]) == [305, 291]


def test_no_usable_sample_names_the_tag(hourly):
    with pytest.raises(InputError, match=r"reading of RVP in 2.*--on-bad drop"):
        hourly(TC=[300, 300], RVP=["Scan Off"] * 2)


def test_dvs_cost_no_sample_unless_wanted(hourly):
    columns = {"TC": [300] * 2, "FC": [1] * 2, "RVP": [9] * 2}
    with warnings.catch_warnings():
        warnings.simplefilter("error", Notice)
        assert len(hourly(**columns)) == len(hourly(**columns, FEED=[None, 5])) == 2
    wanted = hourly(**columns, FEED=[None, 5], options={"with_dvs": True})
    assert list(wanted.columns["FEED", "value"]) == [5]


def test_an_added_limit_starts_from_its_first_good_reading(hourly):
    history = hourly(TC=[1] * 3, steam_high=[None, 40, 50], options={"extra": [("steam", "high")]})
    assert list(history.columns["steam", "high"]) == [40, 40, 50]


def test_a_ramp_may_have_a_slope(plant):
    frame = pd.DataFrame({"time": minutes(0, 1), "RVP.slope": [0.5, -9999]})
    history = read_history(frame, plant.replace({"RVP": {"ramp": True}}))
    assert list(history.columns["RVP", "slope"]) == [0.5]


@pytest.mark.parametrize(
    ("starts", "lengths"),
    [((0, 10, 20, 35, 600, 610), (10, 10, 15, 10, 10, 10)), ((0, 10, 600), (10, 10, 10))],
)
def test_a_gap_is_never_counted(hourly, starts, lengths):
    history = hourly(minutes(*starts), TC=[300] * len(starts))
    np.testing.assert_allclose(60 * history.hours, lengths)
    assert list(history.ends) == list(minutes(*np.add(starts, lengths)))
    assert 60 * history.period_hours == pytest.approx(starts[-1] + 10)


def test_a_tag_logged_when_it_moves_holds_until_the_next_reading(plant):
    fast = pd.DataFrame({"time": minutes(*range(0, 100, 10)), "tag": "TC", "value": 300})
    moves = pd.DataFrame({"time": minutes(0, 3, 12, 75), "tag": "FC", "value": [1, 2, 3, 4]})
    history = read_history(pd.concat([fast, moves]), plant)
    assert list(history.columns["FC", "value"]) == [1, 2, 2, 3, 3, 3, 3, 3, 3, 3, 4, 4, 4]
    assert list(history.times[:4]) == list(minutes(0, 3, 10, 12))


@pytest.mark.parametrize("step", ["1h", "20min"])
@pytest.mark.parametrize("order", ["logged", "newest first", "sorted"])
def test_both_passes_of_the_repeated_hour_count(hourly, step, order):
    zoned = pd.date_range("2025-11-02", "2025-11-02 03:00", freq=step, tz="America/Chicago")
    local = pd.Series(range(len(zoned)), zoned.tz_localize(None))
    local = {
        "logged": local,
        "newest first": local[::-1],
        "sorted": local.sort_index(kind="stable"),
    }[order]
    with pytest.warns(Notice, match="2025-11-02 01:00 comes twice"):
        history = hourly(local.index, TC=local.to_numpy())
    assert list(history.columns["TC", "value"]) == list(range(len(zoned)))
    np.testing.assert_allclose(history.hours, hourly(zoned, TC=local.to_numpy()).hours)
    assert history.times.is_unique and history.times.is_monotonic_increasing
    assert history.times[-1] == pd.Timestamp("2025-11-02 03:00")
    assert list(history.ends[:-1]) == list(history.times[1:])


def test_the_hour_skipped_in_spring_is_not_counted(hourly):
    history = hourly(minutes(0, 60, 180, 240, start="2026-03-08"), TC=[300] * 4)
    assert list(history.hours) == [1, 1, 1, 1]


def test_of_two_readings_at_one_time_the_later_is_used(hourly):
    with pytest.warns(Notice, match="two different readings at one time for TC"):
        history = hourly(minutes(0, 60, 60, 120), TC=[1, 2, 3, 4])
    assert (list(history.columns["TC", "value"]), history.hours.sum()) == ([1, 3, 4], 3)


@pytest.mark.parametrize("zone", [None, "Australia/Sydney"])
def test_start_and_end_select_and_keep_earlier_limits(hourly, zone):
    times = pd.date_range("2026-03-02", periods=6, freq="h", tz=zone)
    window = {"start": "2026-03-02 02:00", "end": "2026-03-02T03:30"}
    history = hourly(times, window, TC=range(6), TC_high=[305, *[None] * 5])
    assert list(history.times) == list(times[2:4])
    assert list(history.columns["TC", "high"]) == [305, 305]
    assert (list(history.hours), history.period_hours) == ([1, 0.5], 1.5)


def test_every_takes_a_periods_first_usable_sample_and_only_its_usable_time(hourly):
    values = ["Bad", 1, 2, "Bad", None, None, 6, 7, 8]
    history = hourly(minutes(*range(0, 160, 20), 600), {"every": "1h"}, TC=values)
    assert list(history.columns["TC", "value"]) == [1, 6, 8]
    np.testing.assert_allclose(60 * history.hours, [40, 40, 20])
    assert list(history.skipped.time) == list(minutes(60))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": "15"}, "--every '15' is no period"),
        ({"every": "0min"}, "is no period"),
        ({"start": "soon"}, "--start: 'soon' is no time"),
        ({"start": "2027-01-01"}, "runs from 2026-03-02 00:00 to 2026-03-02 01:00"),
        ({"on_bad": "dorp"}, "Did you mean 'drop'"),
        ({"strat": None}, "Did you mean 'start'"),
    ],
)
def test_bad_options(hourly, options, message):
    with pytest.raises(InputError, match=message):
        hourly(options=options, TC=[300, 300])


def test_options_are_not_ignored_for_a_history_already_read(hourly, plant):
    history = hourly(TC=[300, 300])
    assert read_history(history, plant, every=None) is history
    with pytest.raises(InputError, match="already read"):
        read_history(history, plant, every="2h")

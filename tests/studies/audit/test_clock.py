import numpy as np
import pandas as pd
import pytest

from apcopt.plant.history import History
from apcopt.studies.audit.figures.clock import CELLS, TimeAxis


def history(times, minutes=1):
    return History(
        times=times,
        hours=np.full(len(times), minutes / 60),
        columns={},
        skipped=pd.DataFrame({"time": times[:0], "reason": []}),
        bad_tags=pd.Series(dtype=int),
        period_hours=(times[-1] - times[0]).total_seconds() / 3600 + minutes / 60,
    )


def shown_at(points, time):
    """The height of a step line at a time; NaN where none is drawn."""
    return points["y"][np.searchsorted(points["x"], np.datetime64(time), side="right") - 1]


def test_a_short_history_is_drawn_whole_with_its_gap():
    times = pd.date_range("2026-03-02", periods=8, freq="min").delete([3, 4])
    values = np.array([1, 1, 2, 2, np.inf, 3.0])
    clock = TimeAxis(history(times))
    points = clock.extremes(values)
    half_past = pd.date_range("2026-03-02 00:00:30", periods=9, freq="min")
    expected = [1, 1, 2, np.nan, np.nan, 2, np.nan, 3, np.nan]
    np.testing.assert_array_equal([shown_at(points, time) for time in half_past], expected)
    starts, lengths = clock.gaps()
    assert (starts.tolist(), lengths.tolist()) == ([pd.Timestamp("2026-03-02 00:03")], [120_000])


@pytest.mark.parametrize("seed", range(3))
def test_thinning_keeps_peaks_and_gaps(seed):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2026-01-01", periods=100_000, freq="min")
    kept = rng.random(len(times)) > 0.05
    kept[40_000:42_000] = False
    kept[[0, 41_000, -1]] = True
    times = times[kept]
    values = rng.normal(size=len(times))
    lone, dip = times.get_loc("2026-01-29 11:20"), rng.integers(30_000)
    values[[lone, dip]] = 50, -60
    clock = TimeAxis(history(times))
    extremes, peaks = clock.extremes(values), clock.peaks(values)

    assert len(extremes["x"]) < 2.1 * CELLS
    assert (shown_at(extremes, times[lone]), shown_at(extremes, times[dip])) == (50, -60)
    under = peaks["y"][np.searchsorted(peaks["x"], times.to_numpy(), side="right") - 1]
    assert (under >= values - 1e-5).all()
    for points in (extremes, peaks):
        assert (np.diff(points["x"]) >= np.timedelta64(0, "s")).all()
        assert shown_at(points, times[lone] + pd.Timedelta("1h")) == 50  # wide enough to see
        for hours in (-10, 10):
            assert np.isnan(shown_at(points, times[lone] + pd.Timedelta(hours=hours)))


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2026-10-25", [0, 0.5, 1, 1.5, 2, 2, 2, 2.5, 3, 3.5]),
        ("2026-03-29", [0, 0.5, 1, 1.5, 3, 3.5]),
    ],
)
def test_the_axis_keeps_the_plants_clock_and_never_runs_backwards(day, hours):
    times = pd.date_range(day, periods=len(hours), freq="30min", tz="Europe/Oslo")
    clock = TimeAxis(history(times, minutes=30))
    x = clock.peaks(np.arange(float(len(hours))))["x"][: len(hours)]
    assert ((x - np.datetime64(day)) / np.timedelta64(1, "h")).tolist() == hours
    assert clock.axis()["title"]["text"] == "Time (Europe/Oslo)"

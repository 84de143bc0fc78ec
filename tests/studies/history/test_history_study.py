"""apcopt history, on a synthetic export."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import apcopt

PLANT = """
gains: {DP: {FEED: 1}}
history: export.csv
mvs:
  FEED: {value: 104, low: 90, high: 104, cost: -10, high_tag: "FC1<b>.HI"}
cvs:
  DP: {value: 54, low: 0, high: 70}
"""


@pytest.fixture(autouse=True)
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).normal(size=(2, 48))
    times = pd.date_range("2026-03-02", periods=48, freq="h", name="time")
    table = pd.DataFrame({"FEED": 104 + noise[0] / 20, "DP": 54 + noise[1] / 9, "WIND": 3}, times)
    table = table.astype(object).assign(**{"FC1<b>.HI": [104] + [None] * 47})
    table.iloc[5:8, 1] = "I/O Timeout"
    table.drop(times[20:30]).to_csv("export.csv")
    Path("plant.yaml").write_text(PLANT, encoding="utf-8")


def test_it_shows_each_tag_the_time_that_counts_and_what_is_missing(cli):
    found = cli("history", "plant.yaml", "--json").json
    rows = {row["tag"]: row for row in found["tags"]}
    assert [(row["name"], row["field"], row["readings"], row["bad"]) for row in rows.values()] == [
        ("FEED", "value", 38, 0),
        ("FEED", "high", 1, 0),
        ("DP", "value", 38, 3),
    ]
    assert (rows["DP"]["last"], rows["DP"]["longest_wait"]) == ("2026-03-03T23:00:00", 11)
    assert [(row["start"][11:], row["hours"]) for row in found["uncovered_spells"]] == [
        ("05:00:00", 3),
        ("20:00:00", 10),
    ]
    assert [(row["tag"], row["state"], row["hours"]) for row in found["tag_spells"]] == [
        ("DP", "bad", 3)
    ]
    assert found["unused"] == ["WIND"]
    assert {*found["missing"]} == {*found["wanted"]} - {*rows} > {"DP.high", "controller.on"}


def test_tags_prints_only_the_tags_and_reads_no_history(cli):
    Path("export.csv").unlink()
    lines = cli("history", "plant.yaml", "--tags").out.splitlines()
    assert lines[:4] == ["controller.on", "FEED", "FEED.low", "FC1<b>.HI"]
    assert "DP.predicted" in lines and "DP.true_cost" not in lines


def test_a_window_with_no_usable_sample_is_shown_too(cli):
    window = ["--start", "2026-03-02 05:00", "--end", "2026-03-02 08:00"]
    run = cli("history", "plant.yaml", *window, "--timezone", "Europe/Berlin", "--out", "out")
    assert "0 usable samples cover 0%" in run.out and "bad or missing reading of DP" in run.out
    assert list(pd.read_csv("out/tags.csv").readings) == [3, 1, 3]
    assert "FC1<b>" not in Path("out/report.html").read_text(encoding="utf-8")


def test_the_picture_marks_the_bad_hours_and_the_outage():
    picture = apcopt.history(apcopt.load("plant.yaml")).charts()["coverage"].figure["data"][0]
    counted, _, limit, pressure = picture["z"]
    assert list(np.flatnonzero(counted != counted[0])) == [5, 6, 7, *range(20, 30)]
    assert len({*pressure[[0, 6, 25]]}) == 3 and limit[1] == pressure[25]

import csv
import io

import numpy as np
import pandas as pd
import pytest

from apcopt.report import spreadsheet
from apcopt.report.spreadsheet import csv_blocks


def saved(table):
    return "".join(csv_blocks(table)).encode("utf-8")


def read(table):
    return pd.read_csv(io.BytesIO(saved(table)))


def cells(table, delimiter=","):
    lines = io.StringIO(saved(table).decode("utf-8-sig"), newline="")
    return [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]


def test_numbers_read_back_exactly_across_blocks(monkeypatch):
    monkeypatch.setattr(spreadsheet, "_BLOCK_CELLS", 100)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(203, 6)) * 10.0 ** rng.integers(-300, 300, (203, 6))
    values[rng.random(values.shape) < 0.7] = 0
    values[:60, 0] = 0
    values[7, 2] = np.nan
    table = pd.DataFrame(values, columns=list("abcdef")).assign(
        count=rng.integers(-5, 5, 203), flag=rng.random(203) < 0.5
    )
    pd.testing.assert_frame_equal(read(table), table, rtol=1e-12, atol=0)
    written = np.reshape(cells(table), (204, 8))[1:, :6]
    np.testing.assert_array_equal(np.where(written == "", "nan", written).astype(float), values)


def test_what_json_calls_null_is_blank():
    table = pd.DataFrame(
        {
            "floats": [np.inf, -np.inf, np.nan],
            "mixed": pd.Series([None, -np.inf, pd.NA], dtype=object),
            "counts": pd.array([None] * 3, dtype="Int64"),
            "times": pd.to_datetime([None] * 3),
            "zoned": pd.to_datetime([None] * 3, utc=True),
        }
    )
    assert saved(table).splitlines()[1:] == [b",,,,"] * 3


@pytest.mark.parametrize(
    "words",
    ["=1+1", "+SUM(A1)", "-2+3", "@A1", " =1", "\t=1", "\r=1", "a\n=1", "a;=1", 'a,"=1', "＝1"],
)
@pytest.mark.parametrize("delimiter", [",", ";"])
def test_text_cannot_become_a_formula(words, delimiter):
    table = pd.DataFrame({"number": [1.5], words: [words], "kinds": pd.Categorical([words])})
    assert not [cell for cell in cells(table, delimiter) if cell.strip()[:1] in set("=+-@＝")]
    assert read(table).shape == (1, 3)


def test_negative_numbers_stay_numbers_among_text():
    table = pd.DataFrame({"mixed": ["-x", -2.5, -3], "plain": [-1.0, -0.0, -1e-9]})
    assert cells(table)[2:] == ["'-x", "-1.0", "-2.5", "0", "-3", "-1e-9"]


def test_ordinary_text_is_unchanged():
    words = ["FC-101.SP", 'the 6" line, north; south', "Température °C", "流量"]
    assert read(pd.DataFrame({"name": words})).name.tolist() == words


def test_only_a_file_beyond_ascii_gets_the_mark_that_excel_needs():
    assert saved(pd.DataFrame({"name": ["TC"]})) == b"name\nTC\n"
    assert saved(pd.DataFrame({"name": ["TC", "ΔP"]})).startswith(b"\xef\xbb\xbfname")
    assert saved(pd.DataFrame({"ΔP": [1.0]})).startswith(b"\xef\xbb\xbf")


@pytest.mark.parametrize("step", ["30min", "1500ms"])
@pytest.mark.parametrize("zone", [None, "Europe/Bratislava", "America/St_Johns"])
def test_times_read_back_through_a_repeated_hour(step, zone):
    times = pd.date_range("2026-10-25", periods=12, freq=step, tz=zone)
    back = pd.to_datetime(read(pd.DataFrame({"time": times})).time, utc=zone is not None)
    assert back.tolist() == times.tolist()


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_an_empty_table_keeps_its_header(zone):
    table = pd.DataFrame({"time": pd.DatetimeIndex([], tz=zone), "reason": []})
    assert saved(table) == b"time,reason\n"

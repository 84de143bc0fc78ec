from datetime import datetime

import pandas as pd
import pytest

from apcopt import InputError
from apcopt.files.histories.dates import is_time
from apcopt.files.histories.times import parse_times


def parse(*cells, order=None):
    return parse_times(pd.Series(cells, dtype=object), order)


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-14T15:30:00",
        "2026/03/14 15:30",
        "14/03/2026 15:30",
        "3/14/2026 3:30:00 PM",
        "3/14/26 3:30 p.m.",
        "14.03.2026 15:30:00,000",
        "14.3.2026 15.30",
        "14-MAR-26 15:30:00.0",
        "14-Mrz-26 15:30",
        "14 März 2026 15:30 MEZ",
        "sam. 14 mars 2026 15:30",
        "Saturday, March 14, 2026 3:30 PM",
        "Sat 14/03/2026 15:30",
        "14 марта 2026 15:30",
        "2026年3月14日 下午3:30",
        "2026. 3. 14. 오후 3:30",
        "20260314T153000",
        "20260314153000",
        "20260314 15:30",
        46095.645833,
        "46095,645833",
        1773502200,
        "1773502200000",
        1773502200000000,
        "1773502200000000000",
        "14. maaliskuuta 2026 klo 15.30",
        datetime(2026, 3, 14, 15, 30),
    ],
)
def test_spellings_of_one_time(cell):
    assert list(parse(cell)) == [pd.Timestamp("2026-03-14 15:30")]


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("3/14/2026 12:05 AM", "2026-03-14 00:05"),
        ("3/14/2026 12:05 PM", "2026-03-14 12:05"),
        ("14/03/2026 24:00", "2026-03-15 00:00"),
        ("02.03.2026", "2026-03-02"),
        ("03/03/2026", "2026-03-03"),
        ("16-déc.-97", "1997-12-16"),
        ("1 juil. 2026", "2026-07-01"),
        ("2 marraskuuta 2026", "2026-11-02"),
        ("2026-03-14T24:00:00", "2026-03-15 00:00"),
        ("1 мая 2026", "2026-05-01"),
    ],
)
def test_edges(cell, meant):
    assert list(parse(cell)) == [pd.Timestamp(meant)]


@pytest.mark.parametrize("cell", ["20-TI-10-01", "10.5", "Total", "31/02/2026", "2026-03-14 25:00"])
def test_what_is_no_time(cell):
    assert not is_time(cell)


def test_day_and_month_that_cannot_be_told_apart(read):
    text = "time,TC\n01/02/2026 00:00,300\n01/02/2026 01:00,300\n"
    with pytest.raises(
        InputError, match=r"--dates dmy for 01 February 2026, or --dates mdy for 02"
    ):
        read(text)
    assert read(text, dates="dmy").times[0] == pd.Timestamp("2026-02-01")
    assert read(text, dates="MDY").times[0] == pd.Timestamp("2026-01-02")


def test_one_date_settles_the_order_of_all():
    assert list(parse("01/02/2026", "13/02/2026").month) == [2, 2]
    with pytest.raises(InputError, match="does not fit the order"):
        parse("02/13/2026", "13/02/2026")
    with pytest.raises(InputError, match="--dates mdy"):
        parse("13/02/2026", order="mdy")


def test_a_short_year_in_front_is_not_taken_for_the_day():
    with pytest.raises(InputError, match="--dates ymd for 14 March 2026"):
        parse("26-03-14", "26-03-15")


def test_dates_that_excel_half_swapped_are_refused():
    with pytest.raises(InputError, match="swapped day and month"):
        parse(datetime(2026, 12, 3), "13/03/2026")


def test_offsets_from_utc_count():
    times = parse("2026-04-05T02:30:00+11:00", "2026-04-05T02:30:00+10:00", "2026-04-04 17:30Z")
    assert [time.isoformat()[11:] for time in times] == [f"0{h}:30:00+11:00" for h in (2, 3, 4)]

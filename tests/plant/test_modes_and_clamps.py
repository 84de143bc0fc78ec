"""What a plant makes of true costs, gain errors, shifts, modes and accepted clamps."""

import math
import re
import zoneinfo
from datetime import date, time

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx

from apcopt import InputError, Plant

PLANT = Plant(
    {"y": {"u": 2, "v": 1, "d": 1}, "z": {"u": -1}},
    {"u": {"low": 1, "high": 5}, "v": {}},
    {"y": {"value": 1, "transform": "log"}, "z": {"transform": [[0, 10], [10, -10]]}},
    {"d": {}},
    mode_tag="GRADE",
)


def test_true_costs_are_zero_where_not_given():
    assert not PLANT.has_true_costs
    priced = PLANT.replace({"u": {"true_cost": "-3"}})
    assert priced.has_true_costs and [*priced.mvs.true_cost, *priced.cvs.true_cost] == [-3, 0, 0, 0]
    assert PLANT.replace({"y": {"true_cost": 0}}).has_true_costs
    assert PLANT.replace({"y": {"true_cost_tag": "PRICE"}}).has_true_costs
    assert PLANT.replace(modes={"A": {"u": {"true_cost": 1}}, "B": "shutdown"}).has_true_costs


def test_gain_error_is_the_median_over_gains_that_are_not_zero():
    plant = PLANT.replace(gain_error={"y": {"u": 3, "v": "20%"}, "z": {"u": 0.4, "v": 9, "d": 9}})
    assert plant.gain_errors.to_numpy().tolist() == [[3, 0.2, 0], [0.4, 9, 9]]
    assert plant.gain_error == approx(0.3)  # of 3, 0.2, 0 and 0.4
    assert PLANT.replace(gain_error=plant.gain_errors.T).gain_errors.equals(plant.gain_errors)
    assert plant.replace(gain_error=0.1).gain_errors.equals(0 * PLANT.gains + 0.1)
    assert PLANT.gain_errors is None


@pytest.mark.parametrize(
    "written",
    [
        yaml.safe_load("[18:00, 06:00]"),
        yaml.safe_load("[6:00, 18:00]"),
        ["360", "1080"],
        ["0600", "1800"],
        [6, 18],
        "6 am; 6:00 PM",
        [time(6), "18:00:00"],
    ],
)
def test_shifts_however_they_are_spelt(written):
    assert PLANT.replace(shifts=written).shifts == (time(6), time(18))


def test_a_zone_is_found_where_the_system_has_none():
    zoneinfo.reset_tzpath([])  # as on Windows
    zoneinfo.ZoneInfo.clear_cache(only_keys=["America/Regina"])
    try:
        assert PLANT.replace(timezone="America/Regina").timezone == "America/Regina"
    finally:
        zoneinfo.reset_tzpath()


def test_modes_keep_their_order_and_their_names():
    plant = PLANT.replace(modes=yaml.safe_load("{2: , OFF: Shutdown, ON: {}, Summer: {}}"))
    assert list(plant.modes.items()) == [("2", {}), ("OFF", "shutdown"), ("ON", {}), ("Summer", {})]
    readings = [2.0, "2.0", "off", " SUMMER ", 0, math.nan, "Spring"]
    assert list(map(plant.mode_named, readings)) == ["2", "2", "OFF", "Summer", None, None, None]


def test_a_transform_applies_to_them():
    plant = PLANT.replace(
        {"y": {"valid_low": 0, "valid_high": math.e}, "z": {"true_cost": 2}},
        modes={"A": {"y": {"ideal_low": 0, "ideal_high": 1e30}, "z": {"ideal_high": 6, "cost": 1}}},
        accepted=[{"name": "y", "side": "high", "value": math.e}],
    ).transformed
    assert plant.cvs.loc["y", ["valid_low", "valid_high"]].tolist() == [-math.inf, approx(1)]
    assert plant.cvs.true_cost["z"] == -2  # its curve falls, and is negated
    assert plant.modes["A"]["y"] == {"ideal_low": -math.inf, "ideal_high": math.inf}
    assert plant.modes["A"]["z"] == {"ideal_high": 2, "cost": -1}
    assert plant.accepted.value.tolist() == [approx(1)]


def test_a_clamp_is_accepted_until_it_lapses_or_tightens():
    clamp = {"name": "u", "side": "high", "value": 4.7, "start": date(2026, 3, 2)}
    plant = PLANT.replace(accepted=[clamp | {"until": "2026-04-01"}], timezone="Europe/Berlin")
    times = pd.to_datetime(
        ["2026-03-01 23:59", "2026-03-02 00:00", "2026-03-31 23:59", "2026-04-01 00:00"]
    )
    for clock in (times, times.tz_localize("Europe/Berlin").tz_convert("UTC")):
        assert plant.accepts("u", "high", 4.7, clock).tolist() == [False, True, True, False]
    settings = [4.69, float(np.float32(4.7)), 4.8]
    assert plant.accepts("u", "high", settings, times[[1] * 3]).tolist() == [False, True, True]
    assert not plant.accepts("u", "low", 4.7, times).any()
    low = PLANT.replace(accepted=[{"name": "u", "side": "low", "value": 2}])
    assert low.accepts("u", "low", [1.9, 2.1], times[:2]).tolist() == [True, False]


def test_a_plant_with_no_accepted_clamp_has_an_empty_table():
    assert PLANT.accepted.empty
    assert " ".join(PLANT.accepted) == "name side value start until reason owner"


def clamp(**fields):
    return {"accepted": [{"name": "y", "side": "high"} | fields]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"changes": {"d": {"valid_low": 2, "valid_high": 1}}}, "Make valid_low the smaller"),
        ({"changes": {"d": {"true_cost": 2}}}, "DV 'd': unknown field 'true_cost'"),
        ({"changes": {"u": {"true_cost": "dear"}}}, "MV 'u': true_cost is 'dear'"),
        ({"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'?"),
        ({"timezone": "Europe"}, "Give an IANA name"),
        ({"timezone": "+01:00"}, "Give an IANA name"),
        ({"shifts": ["25:00"]}, "'25:00' is not clearly a time of day"),
        ({"shifts": ["600"]}, "'600' is not clearly a time of day"),  # 06:00, or YAML's 10:00
        ({"shifts": ["00:00", "24:00"]}, "00:00 appears twice"),
        ({"modes": {"A": {}}, "mode_tag": ""}, "Name it, as mode_tag"),
        ({"modes": ["A"]}, "with no dash before it"),
        ({"modes": {"1": {}, "1.0": {}}}, "'1.0' appears twice"),
        ({"modes": {"A": "down"}}, "or shutdown; found 'down'"),
        ({"modes": {"A": {"d": {"cost": 1}}}}, "mode 'A': 'd' is no MV or CV"),
        ({"modes": {"A": {"u": {"high": 1}}}}, "a mode cannot set 'high'"),
        ({"modes": {"A": {"u": {"ideal_high": 0}}}}, "mode 'A', 'u': its limits are crossed"),
        (clamp(side="upper"), "it should be 'low' or 'high'"),
        (clamp(name="d"), "'d' is no MV or CV"),
        (clamp(value=0), "outside the domain"),
        (clamp(start="2026-03-02", until="2026-03-02"), "A bare date is the midnight"),
        (clamp(until="01/04/2026"), "as in 2026-03-02"),
        ({"gain_error": 1.5}, "from 0 to under 1"),
        ({"gain_error": {"y": {"u": -0.1}}}, "the share of 'y' to 'u' is '-0.1'"),
        ({"gain_error": {"y": {"w": 0.1}}}, "gain_error: 'w' is no MV or DV"),
        ({"gain_error": {"y": 0.1}}, "gain_error of 'y': expected {MV: share, ...}"),
    ],
)
def test_a_bad_value_is_named(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        PLANT.replace(**arguments)

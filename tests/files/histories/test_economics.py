"""Prices, ideals and the operating mode as tags of a history, and --last."""

import numpy as np
import pandas as pd
import pytest

from apcopt import InputError, read_history
from apcopt.errors import AnswerWarning


def read(plant, options=None, **columns):
    frame = pd.DataFrame({name.replace("__", "."): cells for name, cells in columns.items()})
    times = pd.date_range("2026-03-02", periods=len(frame), freq="h")
    return read_history(frame.set_axis(times), plant, **options or {})


def test_prices_and_ideals_rest_like_limits_and_are_unknown_before_their_first_reading(plant):
    plant = plant.replace({"TC": {"true_cost_tag": "PRICE"}})
    history = read(
        plant,
        TC=[300] * 4,
        PRICE=[None, -2, None, "Bad"],
        RVP__ideal_high=[9, None, 1e30, None],
    )
    np.testing.assert_array_equal(history.columns["TC", "true_cost"], [np.nan, -2, -2])
    assert list(history.columns["RVP", "ideal_high"]) == [9, 9, np.inf]
    assert history.uncovered.to_dict() == {"bad or missing reading of PRICE": 1}


def test_a_mode_is_its_position_and_neither_a_shutdown_nor_an_unknown_one_is_covered(plant):
    modes = {"Summer": {}, 2: {"RVP": {"ideal_high": 13}}, "Shutdown": "shutdown"}
    plant = plant.replace(mode_tag="GRADE", modes=modes)
    grades = [None, "SUMMER", "2.0", "shutdown", None, "SPRING", None, "summer"]
    with pytest.warns(AnswerWarning, match="GRADE shows modes .* 'SPRING'"):
        history = read(plant, TC=[300, 300, 300, "Bad", 0, 300, 300, 300], GRADE=grades)
    assert list(history.columns["controller", "mode"]) == [-1, 0, 1, 0]
    assert history.uncovered.to_dict() == {"shutdown": 2, "bad or missing reading of GRADE": 2}
    with pytest.warns(AnswerWarning, match="no column for GRADE"):
        read(plant, TC=[300, 300])


def test_last_counts_back_from_the_end(plant):
    flow = {"FC": [3, 4, 5, 6, 7]}
    assert list(read(plant, {"last": "2h"}, **flow).columns["FC", "value"]) == [6, 7]
    history = read(plant, {"last": "90min", "end": "2026-03-02 03:00"}, **flow)
    assert (list(history.columns["FC", "value"]), history.period_hours) == ([4, 5], 1.5)
    assert len(read(plant, {"last": "7d"}, **flow)) == 5
    with pytest.raises(InputError, match="--start and --last exclude"):
        read(plant, {"last": "1h", "start": "2026-03-02"}, **flow)

"""Seeded histories with faults: the money is right, and a window sees what the whole does."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import apcopt
from apcopt import read_history
from apcopt.files.histories.pauses import LOOK_AHEAD, LOOK_BACK
from tests.files.histories import faulty


@pytest.mark.parametrize("seed", range(8))
def test_the_money_is_right_or_a_warning_names_the_cause(seed):
    readings, truth, ways = faulty.history(seed)
    result = apcopt.audit(faulty.UNIT, readings)
    said = " ".join(result.warnings)
    assert result.joint_loss == approx(truth, rel=0.01) or ("dead" in ways and "T stops" in said)
    if "deadband" not in ways:  # stored on change, both are outages
        assert ("frozen" in said, "zeros" in said) == ("frozen" in ways, "zeros" in ways)


@pytest.mark.filterwarnings("error::apcopt.errors.AnswerWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_clean_history_is_all_covered_and_draws_no_warning(seed):
    assert read_history(faulty.history(seed, faults=())[0], faulty.UNIT).uncovered.empty


def compare_windows(seed, count):
    readings = faulty.history(seed)[0]
    whole = read_history(readings, faulty.UNIT)
    shares = np.sort(np.random.default_rng(seed).uniform(size=count + 1))
    cuts = (whole.times[0] + (whole.ends[-1] - whole.times[0]) * pd.Index(shares)).round("s")
    for start, end in pairwise(cuts):
        options = {"start": start, "end": end, "may_be_empty": True}
        expected = read_history(readings, faulty.UNIT, **options)
        part = faulty.window(readings, start - LOOK_BACK, end + LOOK_AHEAD)
        found = read_history(part, faulty.UNIT, lapsed=whole.lapsed_at(start), **options)
        assert list(found.times) == list(expected.times)
        assert list(found.hours) == list(expected.hours)
        pd.testing.assert_frame_equal(found.uncovered_spells, expected.uncovered_spells)
        for key, column in expected.columns.items():
            np.testing.assert_array_equal(found.columns[key], column)


@pytest.mark.parametrize("seed", range(4))
def test_a_window_with_its_margins_gives_the_samples_of_the_whole(seed):
    compare_windows(seed, 5)

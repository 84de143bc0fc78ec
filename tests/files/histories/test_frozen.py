import warnings

import numpy as np
import pytest

import apcopt
from tests.plants import hourly, textbook


def test_a_frozen_historian_draws_a_notice_and_a_still_plant_does_not():
    u, v = np.random.default_rng(0).normal(size=(2, 60))
    u[10:31], v[10:31] = u[10], v[10]
    with pytest.warns(apcopt.Notice, match="stands still for 20 hours from 2026-01-05 10:00"):
        apcopt.read_history(hourly(range(60), u=u, v=v), textbook())
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        apcopt.read_history(hourly(range(60), u=1, v=2), textbook())
    assert not any("stands still" in str(warning.message) for warning in heard)

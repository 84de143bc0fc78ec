"""A guarantee is claimed only where the data can carry it."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import signal

import apcopt

GAINS = pd.DataFrame([[12.8, -18.9], [6.6, -19.4]], ["top", "bottom"], ["R", "S"])
PLANT = apcopt.Plant(
    GAINS,
    mvs={name: {"typical_move": 0.1} for name in GAINS},
    cvs={name: {"noise_variance": 0.01} for name in GAINS.index},
)


@pytest.fixture(scope="module")
def schedule():
    return apcopt.design(PLANT, length=15, runs=1).schedule


def after(schedule, lag, seed, plant=PLANT):
    """Wood and Berry's column, read at the end of each hour. One pair has this time constant."""
    kept, moves = np.exp(-60 / lag), schedule[["R", "S"]]
    readings = moves @ GAINS.T + 0.1 * np.random.default_rng(seed).normal(size=moves.shape)
    readings["top"] += 12.8 * (signal.lfilter([1 - kept], [1, -kept], moves.R) - moves.R)
    return apcopt.design(plant, data=schedule.join(readings), length=15, runs=1)


def test_a_sound_test_earns_it(schedule):
    result = after(schedule, 1, 0)
    assert (result.guaranteed, result.estimate.method) == (True, "settled")


@pytest.mark.parametrize(("lag", "seed"), [(240, 0), (600, 1), (600, 100), (1500, 2)])
def test_a_slow_pair_does_not(schedule, lag, seed):
    result = after(schedule, lag, seed)
    assert not result.guaranteed
    assert "can stop" not in result.summary()[0]


def test_the_stated_dynamics_count_though_the_data_look_settled(schedule):
    slow = PLANT.replace(dynamics={"top": {"R": {"lag": 600}}})
    result = after(schedule, 1, 0, slow)
    assert (result.guaranteed, result.remaining, result.estimate.unsettled) == (
        False,
        None,
        ("top",),
    )
    assert "top to R takes more than a third" in result.summary()[0]
    assert result.settling == approx(apcopt.design(slow, length=15, runs=1).settling)

"""When an alert opens and clears, on losses that are given minute by minute."""

import numpy as np
import pandas as pd
import pytest

from apcopt.monitor.conditions import Condition, LossRates, events
from apcopt.monitor.site import Threshold


def happenings(rates, accepted=False, cuts=()):
    """(minute, opens) for a threshold of 100 for 30 minutes, with a round ending at each cut."""
    rates, condition, found, after = np.asarray(rates, float), Condition(), [], -1
    for count in [*cuts, len(rates)]:
        times, hours = 60.0 * np.arange(count), np.full(count, 1 / 60)
        flags = np.broadcast_to(accepted, len(rates))[:count]
        own = LossRates(times, times + 60, hours, rates[:count], np.ones(count), flags)
        told = events(condition, own, Threshold(100, pd.Timedelta("30min")), after)
        found += [(event.sample + 1, event.opens) for event in told]
        after = times[-1]
    return found


def test_it_opens_after_the_waiting_time_and_clears_after_as_long():
    assert happenings([0] * 10 + [500] * 60 + [0] * 60) == [(40, True), (100, False)]


@pytest.mark.parametrize(
    "rates", [[1e6] * 29, [99] * 300, [1e6] + [0] * 28 + [1e6]], ids=["short", "small", "spikes"]
)
def test_what_is_short_or_small_gives_none(rates):
    assert happenings([0] * 40 + rates + [0] * 40) == []


def test_noise_about_the_threshold_neither_puts_it_off_nor_clears_it():
    rates = 120 + 30 * np.random.default_rng(0).normal(size=2000)
    ((minute, opens),) = happenings(rates)
    assert opens and minute < 60


@pytest.mark.parametrize("minutes", [1, 5, 20, 35, 60])
def test_a_limit_that_flickers_for_three_days_gives_a_few(minutes):
    found = happenings(np.resize([500] * minutes + [0] * minutes, 3 * 1440))
    assert 1 <= len(found) <= 5 and found[-1][1]


def test_an_alert_ends_in_silence_when_its_clamp_is_accepted():
    assert happenings([500] * 60 + [0] * 90, accepted=np.arange(150) >= 60) == [(30, True)]


def test_it_does_not_matter_where_the_rounds_fall():
    rng = np.random.default_rng(1)
    rates = np.repeat(rng.choice([0, 70, 400], 60), rng.integers(5, 200, 60))
    cuts = np.unique(rng.integers(1, len(rates), 50))
    assert happenings(rates, cuts=cuts) == happenings(rates) and len(happenings(rates)) > 3

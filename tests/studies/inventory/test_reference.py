"""The three tanks of Kumaraswamy, Turan and Jäschke, doi 10.1016/j.jprocont.2025.103557."""

import numpy as np
import pandas as pd
import pytest

import apcopt
from apcopt.studies.inventory.closed_loop import simulate

PUBLISHED = {
    22: [0.23, 2.4107, 2.88],
    39: [0.23, 0.28, 2.8335],
    60: [0.23, 0.28, 0.555],
    80: [2.07, 2.52, 1.305],
}


def deep_cut(network):
    events = network.events
    events.loc[0, "max"] = 0.5
    return network.replace(events=events)


@pytest.mark.parametrize("objective", ["throughput", "setpoint"])
def test_published_levels(example, objective):
    result = apcopt.inventory(example("three-tanks"), objective=objective)
    assert np.allclose(result.flows.F3, 1)
    assert np.allclose(result.levels.loc[list(PUBLISHED)], list(PUBLISHED.values()), atol=5e-5)
    assert result.violations.empty


def test_unknown_faults_leave_no_offset(example):
    result = apcopt.inventory(example("unknown-faults"))
    assert (result.production, result.bound) == pytest.approx((80, 80))
    assert np.allclose(result.levels.loc[60], PUBLISHED[60])
    assert (result.commanded.F0[55], result.flows.F0[55]) == pytest.approx((1.667, 0.833))
    assert np.allclose(result.disturbances.loc[55], [0.833 - 1.667, 0, -0.05])
    assert np.allclose(result.estimates.loc[55], result.disturbances.loc[55])
    spells = result.bottlenecks
    assert spells[["flow", "start", "end"]].to_numpy().tolist() == [
        ["F3", 0, 10],
        ["F0", 10, 60],
        ["F3", 60, 80],
    ]
    assert np.allclose(spells.price, 1.5)
    assert (spells.named >= 0.9).all()


def test_known_deep_cut_reaches_the_bound(example):
    result = apcopt.inventory(deep_cut(example("three-tanks")))
    assert (result.production, result.bound) == pytest.approx((63.82, 63.82))


def test_unknown_deep_cut_keeps_99_percent(example):
    network = deep_cut(example("unknown-faults"))
    result = apcopt.inventory(network)
    assert result.production == pytest.approx(63.27)
    assert result.share > 0.99
    assert (result.levels / network.tanks.height).min().min() > 0.09
    assert np.allclose(result.levels.loc[60], network.tanks.low)


def test_output_observer_runs_the_first_tank_dry(example):
    with pytest.warns(apcopt.Notice, match="not detectable"):
        result = apcopt.inventory(example("unknown-faults"), observer="output")
    assert np.allclose(result.levels.T1.loc[30:60], 0)
    assert result.steps_dry > 30


def test_input_observer_keeps_oscillating(example):
    leak = [{"tank": "T3", "leak": 0.05, "start": 5}]
    network = example("unknown-faults").replace(events=leak)
    with pytest.warns(apcopt.Notice, match="pole of size 1,"):
        level = apcopt.inventory(network, observer="input").levels.T3
    assert np.ptp(level.loc[60:]) > 0.9 * np.ptp(level.loc[10:30]) > 0.02


@pytest.mark.parametrize("controller", ["mpc", "bidirectional"])
@pytest.mark.parametrize(("flow", "tanks_before"), [("F1", 1), ("F2", 2)])
def test_levels_end_high_before_a_bottleneck_and_low_after(example, controller, flow, tanks_before):
    events = [{"flow": flow, "max": 0.6, "start": 3}]
    network = example("unknown-faults").replace(events=events, steps=60)
    result = apcopt.inventory(network, controller=controller)
    high, low = network.tanks.high, network.tanks.low
    if controller == "bidirectional":
        high, low = (
            result.pi_tuning.setpoint[result.pi_tuning.side == side] for side in ("high", "low")
        )
    expected = [*high[:tanks_before], *low[tanks_before:]]
    assert np.allclose(result.levels.iloc[-1], expected, atol=1e-4)
    assert np.allclose(result.flows.iloc[-1], 0.6, atol=1e-4)


def test_a_minimum_flow_needs_a_reserve(example):
    """The findings in docs/inventory.md."""
    network = example("minimum-flow")
    pi = apcopt.inventory(network, controller="bidirectional")
    plain, reserve = (
        pd.Series(simulate(network, apcopt.InventoryMPC(tuned), 0).scores())
        for tuned in (network, network.replace(controller={"reserve": 0.4}))
    )
    assert (plain.production / pi.bound, plain.shortfall) == pytest.approx((1, 2.5))
    assert reserve.shortfall == pi.shortfall == 0
    assert (reserve.production / pi.bound, pi.share) == pytest.approx((0.968, 0.966), abs=1e-3)
    assert plain.steps_outside == reserve.steps_outside == pi.steps_outside == 0

import numpy as np
import pytest

import apcopt
from apcopt.studies.inventory.bidirectional import BidirectionalControl
from apcopt.studies.inventory.simulation import SimulatedTanks, faults


def test_a_full_tank_spills(one_tank):
    plant = SimulatedTanks(one_tank(119))
    outcome = plant.advance(np.array([9.0, 1]), np.array([5.0, 2]), np.array([0.5]))
    assert (*outcome.delivered, *outcome.spilled, *plant.levels) == (5, 1, 2.5, 120)


def test_empty_tanks_in_a_recycle_deliver_what_enters():
    empty = {"height": 1, "level": 0}
    flows = {
        "In": {"to": "A", "max": 1},
        "On": {"from": "A", "to": "B", "max": 100},
        "Back": {"from": "B", "to": "A", "max": 30},
        "Out": {"from": "B", "max": 10},
    }
    network = apcopt.Network({"A": empty, "B": empty}, flows)
    most = network.flows["max"].to_numpy()
    outcome = SimulatedTanks(network).advance(most, most, np.array([0, 0.2]))
    assert np.allclose(outcome.delivered, [1, 3.4, 2.4, 0.8])


def test_overlapping_events(one_tank):
    events = [
        {"flow": "In", "max": 7, "start": 1, "end": 4, "known": True},
        {"flow": "In", "max": 1, "start": 3, "end": 5},
        {"tank": "T", "leak": 1, "start": 2},
        {"tank": "T", "leak": 2, "end": 3, "known": True},
    ]
    network = one_tank(events=events)
    (capacity, leak), (told_capacity, told_leak) = faults(network), faults(network, known_only=True)
    assert (list(capacity.In), list(leak["T"])) == ([5, 7, 7, 1, 1, 5], [2, 2, 3, 1, 1, 1])
    assert list(told_capacity.In) == [5, 7, 7, 7, 5, 5]
    assert list(told_leak["T"]) == [2, 2, 2, 0, 0, 0]


def test_noise_is_seeded_and_only_in_the_measurement(one_tank):
    first, again, other = (apcopt.inventory(one_tank(100), noise=0.1, seed=s) for s in (1, 1, 2))
    assert first.levels.equals(again.levels)
    assert not np.allclose(first.levels, other.levels)
    assert np.allclose(np.diff(first.levels["T"]), first.flows.In - first.flows.Out)


def test_pi_tuning_is_simc(one_tank):
    """A response time of 3.5 and half a step give a gain of area / 4, an integral time of 16."""
    controller = BidirectionalControl(one_tank(area=2, controller={"response_time": 3.5}))
    feeds = [controller.step([level]).In for level in (100, 101, 101)]
    assert feeds == pytest.approx([4, 4 - 0.5, 4 - 0.5 - 0.5 / 16])


def test_pi_does_not_wind_up_during_a_long_fill(one_tank):
    network = one_tank(20, steps=70, controller={"type": "bidirectional", "margin": 0.1})
    result = apcopt.inventory(network)
    assert result.levels["T"].max() == pytest.approx(92, abs=1e-3)


def test_pi_is_refused_on_a_branched_network(example):
    with pytest.raises(apcopt.InputError, match="split or merge at Blend, Heavy"):
        apcopt.inventory(example("branched"), controller="bidirectional")

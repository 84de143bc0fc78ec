from pathlib import Path

import pytest

import apcopt

TANKS = {"A": {"height": 2}, "B": {"height": 2}}
FLOWS = {
    "In": {"to": "A", "max": 1},
    "On": {"from": "A", "to": "B", "max": 1},
    "Out": {"from": "B", "max": 1},
}
LOOP = {"from": "B", "to": "A", "max": 1}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flows": FLOWS | {"Out": {"from": "A", "max": 1}}}, "tank 'B' has no way out"),
        ({"flows": FLOWS | {"Out": LOOP}}, "tanks 'A', 'B' have no way out"),
        ({"flows": FLOWS | {"X": {"max": 1}}}, "flow 'X': it goes from nowhere to nowhere"),
        ({"flows": FLOWS | {"X": {"to": "b", "max": 1}}}, "'X' goes to 'b'.*Did you mean 'B'"),
        ({"flows": FLOWS | {"X": LOOP | {"to": "B"}}}, "to the same tank"),
        ({"flows": FLOWS | {"X": {"to": "A"}}}, "'max' is missing"),
        ({"flows": FLOWS | {"X": LOOP | {"min": 2}}}, "limits are crossed"),
        ({"flows": FLOWS | {"X": LOOP | {"value": 2}}}, "Only a product"),
        ({"flows": FLOWS | {"X": LOOP | {"delay": 1.5}}}, "flow 'X': delay is 1.5"),
        ({"flows": FLOWS | {"X": {"form": "A", "max": 1}}}, "Did you mean 'from'"),
        ({"flows": FLOWS | {"A": LOOP}}, "'A' is used twice"),
        ({"flows": FLOWS | {"time": LOOP}}, "Choose another name"),
        ({"tanks": None}, "has no tank"),
        ({"tanks": TANKS | {"A": {}}}, "tank 'A': it has no size"),
        ({"tanks": TANKS | {"A": {"height": 2, "high": 90}}}, "high 90 is above its height"),
        ({"tanks": TANKS | {"A": {"low": 2, "high": 1}}}, "leave no room"),
        ({"tanks": TANKS | {"A": {"height": 2, "area": "nan"}}}, "tank 'A': area"),
        ({"events": [{"flow": "Inn", "max": 0}]}, "event 1: 'Inn' is no flow. Did you mean 'In'"),
        ({"events": [{"flow": "In", "leak": 1}]}, "give either"),
        ({"events": [{"tank": "A", "leak": 1, "start": 5, "end": 5}]}, "Make end the larger"),
        ({"events": {"tank": "A", "leak": 1}}, "expected a list"),
        ({"controller": {"observer": "yula"}}, r"Did you mean 'youla'\?$"),
        ({"controller": {"observer": {"Bd": 1}}}, "observer: the field 'Cd' is missing"),
        ({"controller": {"q": [[1, 2], [3]]}}, "rows of equal length"),
        ({"controller": {"horizon": 2, "moves": 3}}, "do not fit"),
        ({"controller": {"discount": 1}}, "less than 1"),
        ({"events": [{"flow": "In", "inflow": 1}]}, "'tank' and 'leak' or 'inflow'"),
        ({"tanks": TANKS | {"A": {"height": 2, "true_area": 0}}}, "tank 'A': true_area"),
        ({"steps": 10**9}, "steps is 1,000,000,000, and the limit is 1,000,000"),
        ({"controller": {"horizon": 10**7}}, "horizon is 10,000,000, and the limit is 10,000"),
        ({"controller": {"moves": 10**7}}, "moves is 10,000,000"),
        ({"flows": FLOWS | {"X": LOOP | {"true_delay": 10**9}}}, "true_delay is 1,000,000,000"),
        ({"flows": FLOWS | {"X": LOOP}, "steps": 10**6}, "Give at most 833,333 steps"),
        ({"tanks": {f"T{i}": {} for i in range(2000)}}, "2,003 tanks and flows"),
        ({"stepps": 5}, "Did you mean 'steps'"),
        ({"tank": TANKS}, "Did you mean 'tanks'"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(apcopt.InputError, match=rf"^site\.yaml: .*{words}"):
        apcopt.Network(**{"tanks": TANKS, "flows": FLOWS, **changes}, source=Path("site.yaml"))


def test_a_network_can_be_made_from_its_own_tables(example):
    network = example("branched")
    copy = apcopt.Network(network.tanks, network.flows.reset_index(), events=network.events)
    for table in ("tanks", "flows", "events"):
        assert getattr(copy, table).equals(getattr(network, table))


def test_a_network_cannot_be_changed(example):
    network = example("three-tanks")
    tanks = network.tanks
    tanks.loc["T1", "area"] = 7
    changed = network.replace({"T1": {"area": 9}}, controller={"q": 0.5}, steps="7")
    assert (network.tanks.area.T1, network.controller.q, network.steps) == (1, 1.1, 80)
    assert (changed.tanks.area.T1, changed.controller.q, changed.steps) == (9, 0.5, 7)
    assert changed.controller.horizon == 10


def test_a_horizon_must_outlast_the_delays(example):
    with pytest.raises(apcopt.InputError, match="Make it at least 3"):
        apcopt.inventory(example("branched").replace(controller={"horizon": 2}))


@pytest.mark.parametrize(
    ("delay", "steps", "words"), [(5000, 6, ": horizon × "), (100, 10**6, ": steps × horizon")]
)
def test_work_without_end_is_refused(one_tank, delay, steps, words):
    with pytest.raises(apcopt.InputError, match=words):
        apcopt.inventory(one_tank(steps=steps, source=Path("a")).replace({"In": {"delay": delay}}))


def test_an_event_after_the_end_draws_a_notice(one_tank):
    with pytest.warns(apcopt.Notice, match="Event 1 starts after the last of the 6 steps"):
        apcopt.inventory(one_tank(events=[{"tank": "T", "leak": 1, "start": 6}]))

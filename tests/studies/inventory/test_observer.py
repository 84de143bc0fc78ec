import numpy as np
import pytest

import apcopt
from apcopt.studies.inventory.observer import Observer


@pytest.fixture
def observer(example):
    return lambda **settings: Observer(example("three-tanks").replace(controller=settings))


@pytest.mark.parametrize("q", [0.05, 1, 1.1, 1.95])
def test_youla_has_its_poles_at_one_minus_q(observer, q):
    youla = observer(q=q)
    assert np.allclose(sorted(abs(youla.poles)), [0] * 3 + [abs(1 - q)] * 3, atol=1e-6)
    assert youla.detectable and not youla.fault


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"observer": "output"}, "not detectable"),
        ({"observer": "input"}, "never dies away"),
        ({"q": 0}, "not detectable"),
        ({"q": 2}, "never dies away"),
        ({"q": [1, 2.5, 1]}, "size 1.5"),
        ({"q": -0.5}, "grows"),
        ({"observer": {"Bd": [[1], [0], [0]], "Cd": 0, "Kx": 1, "Kd": 1}}, "fewer disturbances"),
    ],
)
def test_a_bad_choice_is_explained(observer, settings, words):
    assert words in observer(**settings).fault


def test_no_observer_takes_the_measurement(observer):
    none = observer(observer="none")
    none.correct(np.ones(3))
    none.predict(np.ones(3))
    assert np.allclose(none.correct(np.full(3, 5.0)), [[5] * 3, [0] * 3])
    assert not none.fault


def test_a_spill_is_not_taken_for_a_leak():
    """The product stops while the pipe is full, so one spill cannot be helped."""
    tanks = {"T": {"height": 10, "low": 1, "high": 9, "level": 9}}
    feed = {"to": "T", "max": 4, "delay": 2, "initial": 3}
    stop = {"flow": "Out", "max": 0, "start": 2, "end": 12, "known": True}
    flows = {"In": feed, "Out": {"from": "T", "max": 3}}
    result = apcopt.inventory(apcopt.Network(tanks, flows, events=[stop], steps=16))
    assert result.spill == pytest.approx(2 * 3 - 1)
    assert np.allclose(result.estimates, 0)


def test_four_matrices_can_spell_youla(example):
    network = example("unknown-faults").replace(steps=35)
    matrices = {"Bd": 1.1, "Cd": [-0.1] * 3, "Kx": (1.1 * np.eye(3)).tolist(), "Kd": "1"}
    own = apcopt.inventory(network.replace(controller={"observer": matrices}))
    assert np.allclose(own.levels, apcopt.inventory(network).levels)
    assert "custom" in own.controller


def test_a_wrong_shape_is_named(observer):
    with pytest.raises(apcopt.InputError, match="Kx should be 3 x 3, but is 2 x 2"):
        observer(observer={"Bd": 1, "Cd": 0, "Kx": [1, 1], "Kd": 1})

import functools

import pytest

import apcopt


@pytest.fixture(scope="session")
def example():
    return functools.cache(apcopt.load)


@pytest.fixture(scope="session")
def one_tank():
    """A tank with limits of 20 and 100, a feed of at most 5 and a product of at most 2."""

    def make(level=60, area=1, **arguments):
        tanks = {"T": {"area": area, "height": 120, "low": 20, "high": 100, "level": level}}
        flows = {"In": {"to": "T", "max": 5 * area}, "Out": {"from": "T", "max": 2 * area}}
        return apcopt.Network(tanks, flows, **{"steps": 6, **arguments})

    return make

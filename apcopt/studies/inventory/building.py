"""What the study's three Pyomo models share."""

from collections.abc import Sequence

import pyomo.environ as pyo

from apcopt.plant.network import Network
from apcopt.studies.inventory.tuning import flow_size


def flows_by_tank(network: Network, end: str) -> dict[str, list[str]]:
    """For each tank, the flows that name it as their "from", or as their "to"."""
    ends = network.flows[end].to_dict()
    return {i: [j for j in ends if ends[j] == i] for i in network.tanks.index}


def scale(
    model: pyo.ConcreteModel, network: Network, flows: Sequence[str], levels: Sequence[str] = ()
) -> None:
    """Give the Vars of these names their sizes, so that no answer depends on the units.

    A level's size is its change in one step of the largest flow. Every balance then has
    coefficients of 1, however large the tank.
    """
    largest = flow_size(network)
    rise = (network.step * largest / network.tanks.area).to_dict()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for name in flows:
        for var in model.component(name).values():
            model.scaling_factor[var] = 1 / largest
    for name in levels:
        for (tank, _), var in model.component(name).items():
            model.scaling_factor[var] = 1 / rise[tank]

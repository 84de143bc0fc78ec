"""The simulated plant. Unlike the controller's model, it has true capacities and real tanks."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcopt.plant.network import Network
from apcopt.studies.inventory.pipes import Pipes

_OF_A_SUM = 1e-13  # a tank that is short by a smaller share of its demand is so only by rounding


def faults(network: Network, known_only: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The capacity of each flow and the leak of each tank, with a row for each step.

    Where events overlap, the least capacity holds and leaks add up.
    """
    tanks, flows = network.tanks, network.flows
    capacity = _in_force(network, "max", flows.index, np.fmin, np.nan, known_only)
    leak = _in_force(network, "leak", tanks.index, np.add, 0.0, known_only)
    capacity = np.where(np.isnan(capacity), flows["max"].to_numpy(), capacity)
    return pd.DataFrame(capacity, columns=flows.index), pd.DataFrame(leak, columns=tanks.index)


def inflows(network: Network, known_only: bool = False) -> pd.DataFrame:
    """The flow into each tank that no one controls, with a row for each step. They add up."""
    tanks = network.tanks.index
    return pd.DataFrame(_in_force(network, "inflow", tanks, np.add, 0.0, known_only), columns=tanks)


def losses(network: Network, known_only: bool = False) -> pd.DataFrame:
    """Leaks less inflows, which is how a controller and a steady state take them."""
    return faults(network, known_only)[1] - inflows(network, known_only)


def _in_force(
    network: Network, field: str, names: pd.Index, join: np.ufunc, usual: float, known_only: bool
) -> np.ndarray:
    table = np.full((network.steps, len(names)), usual)
    for event in _events(network):
        if not np.isnan(event[field]) and (event["known"] or not known_only):
            during = slice(event["start"], int(min(event["end"], network.steps)))
            column = table[:, names.get_loc(event["flow"] or event["tank"])]
            column[during] = join(column[during], event[field])
    return table


@lru_cache(maxsize=16)
def _events(network: Network) -> list[dict[Any, Any]]:
    return network.events.to_dict("records")


class Delivery(NamedTuple):
    """What happened in one step, all as flows."""

    delivered: np.ndarray
    leaked: np.ndarray
    spilled: np.ndarray


class SimulatedTanks:
    """Cuts each flow to its capacity. An empty tank delivers what enters it; a full one spills."""

    def __init__(self, network: Network) -> None:
        tanks = network.actual.tanks
        self.levels = tanks.level.to_numpy()
        self._height = tanks.height.to_numpy()
        self._rise = network.step / tanks.area.to_numpy()
        self._pipes = Pipes(network.actual)

    def advance(
        self,
        commanded: np.ndarray,
        capacity: np.ndarray,
        leak: np.ndarray,
        inflow: np.ndarray | float = 0.0,
    ) -> Delivery:
        """Simulate one step. Gives the flows delivered, the leaks and the spills."""
        delivered = self._deliverable(np.clip(commanded, 0, capacity), leak - inflow)
        # Each tank's content is reckoned as the flow that would empty it in one step.
        content = np.maximum(self.levels / self._rise + self._pipes.send(delivered) + inflow, 0)
        leaked = np.minimum(leak, content)
        levels = (content - leaked) * self._rise
        self.levels = np.minimum(levels, self._height)
        return Delivery(delivered, leaked, (levels - self.levels) / self._rise)

    def _deliverable(self, wanted: np.ndarray, leak: np.ndarray) -> np.ndarray:
        """A leak takes its part first; the outflows of a tank share the rest in proportion."""
        entering, leaving = self._pipes.entering, self._pipes.leaving
        at_once, is_feed = wanted * (self._pipes.delay == 0), 1 - leaving.sum(axis=0)
        supply = self.levels / self._rise + entering @ (self._pipes.due() + at_once * is_feed)
        share = _shares(supply - leak, (entering * at_once) @ leaving.T, leaving @ wanted)
        return wanted * (is_feed + share @ leaving)


def _shares(supply: np.ndarray, transfer: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """The largest share of its `demand` that each tank can meet; tank j sends `transfer[i, j]`.

    Empty tanks depend on each other, in a recycle even on themselves. So grow the set of tanks
    that fall short, and solve the balances of those among them that have anything to give.
    """
    tolerance = _OF_A_SUM * demand
    share, short = np.ones(len(supply)), np.zeros(len(supply), dtype=bool)
    while (new := ~short & (demand > 0) & (supply + transfer @ share < demand - tolerance)).any():
        short |= new
        share[short] = 0
        received, giving = supply + transfer @ share, np.zeros_like(short)
        while (more := short & ~giving & (supply + transfer @ share > tolerance)).any():
            giving |= more
            balances = (np.diag(demand) - transfer)[np.ix_(giving, giving)]
            share[giving] = np.linalg.lstsq(balances, received[giving])[0]
    return share.clip(0, 1)

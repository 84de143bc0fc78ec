"""Bidirectional inventory control (Shinskey; Zotică, Forsman and Skogestad), the MPC's rival."""

import numpy as np

from apcopt.errors import InputError, listing, located
from apcopt.plant.network import Network
from apcopt.studies.inventory.controller import InventoryController

RESERVE = 0.4


def branch_points(network: Network) -> list[str]:
    """The tanks that keep a network from being in series."""
    incidence = network.incidence
    branched = ((incidence > 0).sum(axis=1) > 1) | ((incidence < 0).sum(axis=1) > 1)
    return list(incidence.index[branched])


class BidirectionalControl(InventoryController):
    """PI controllers and selectors for tanks in series. Each flow is

        min(capacity, H, L, max(minimum flow, min(MH, ML)))

    H holds the tank after the flow at its high setpoint, and L the tank before it at its low
    one. Only a flow with a minimum has MH and ML. Their setpoints lie further in, and so keep a
    reserve that is spent on the minimum flow alone.

    The tuning is SIMC's for an integrator: gain area / (τ + θ) and integral time 4 (τ + θ),
    where θ is half a step plus any delay, and the response time τ is θ unless it is given.
    Against windup, each controller starts every step from the flow that the selectors chose.
    This velocity form takes over before the level reaches its setpoint, and so overshoots less.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        if branched := branch_points(network):
            with located(network.source):
                raise InputError(
                    "bidirectional control is for tanks in series, but flows split or merge at "
                    f"{listing(branched)}. Use the controller type mpc."
                )
        tuning, tanks, flows = network.controller, network.tanks, network.flows
        # Row 0 is for the tank after each flow, and row 1 for the tank before it.
        self._tank = np.array([tanks.index.get_indexer(flows[end]) for end in ("to", "from")])
        low, high, area = (tanks[name].to_numpy()[self._tank] for name in ("low", "high", "area"))
        limit, inward = np.array([high[0], low[1]]), np.array([[-1.0], [1.0]])
        reserve = RESERVE if tuning.reserve is None else tuning.reserve
        shares = (tuning.margin, max(reserve, tuning.margin))  # H and L, then MH and ML
        self._setpoints = np.array([limit + inward * (high - low) * share for share in shares])
        dead_time = network.step * (0.5 + np.outer([1, 0], flows.delay))
        closed_loop = dead_time + (tuning.response_time or dead_time)
        self._gain = inward * area / closed_loop
        self._reset = network.step / (4 * closed_loop)
        self._min = flows["min"].to_numpy()
        # Where no flow is given, start from the most that the line can keep up.
        self._integral = flows.initial.fillna(_line_rates(network)).to_numpy()

    @property
    def label(self) -> str:
        return "bidirectional PI"

    def decide(self, levels: np.ndarray, capacity: np.ndarray, leak: np.ndarray) -> np.ndarray:
        proportional = self._gain * (levels[self._tank] - self._setpoints)
        outputs = np.where(self._tank >= 0, self._integral + proportional, np.inf)
        outer, inner = outputs.min(axis=1)
        inner = np.where(self._min > 0, np.maximum(self._min, inner), np.inf)
        flows = np.clip(np.minimum(outer, inner), 0, capacity)
        self._integral = flows - proportional + self._reset * proportional
        return flows


def _line_rates(network: Network) -> dict[str, float]:
    """For each flow, the least capacity in its line of tanks."""
    flows, rates = network.flows, {}
    for product in network.products:
        line = flows["max"][flows.to.isin(network.distances(product)) | (flows.index == product)]
        rates.update(dict.fromkeys(line.index, line.min()))
    return rates

"""Bidirectional inventory control (Shinskey; Zotică, Forsman and Skogestad), the MPC's rival."""

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, located
from apcopt.plant.network import Network
from apcopt.studies.inventory.controller import InventoryController
from apcopt.studies.inventory.simulation import inflows

PI = "bidirectional PI"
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
    Known leaks and inflows are fed forward.

    `backoff` has a row for the high and one for the low setpoints: each tank's distance from the
    limit, as a share of its range; by default the `margin`. `slowness` multiplies τ.
    """

    def __init__(
        self, network: Network, backoff: np.ndarray | None = None, slowness: float = 1.0
    ) -> None:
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
        self.backoff = np.full((2, len(tanks)), tuning.margin) if backoff is None else backoff
        self.slowness = slowness
        outer = np.take_along_axis(self.backoff, self._tank, axis=1)
        shares = (outer, np.maximum(reserve, outer))  # H and L, then MH and ML
        self._setpoints = np.array([limit + inward * (high - low) * share for share in shares])
        dead_time = network.step * (0.5 + np.outer([1, 0], flows.delay))
        closed_loop = dead_time + slowness * (tuning.response_time or dead_time)
        self._inward, self._gain = inward, inward * area / closed_loop
        self._loss: np.ndarray | None = None
        self._reset = network.step / (4 * closed_loop)
        self._min = flows["min"].to_numpy()
        # Where no flow is given, start from the most that the line can keep up.
        self._integral = flows.initial.fillna(_line_rates(network)).to_numpy()

    @property
    def label(self) -> str:
        return PI

    @property
    def loops(self) -> pd.DataFrame:
        """A row for each H and L: its flow, tank, side, setpoint, gain and integral time."""
        side, flow = np.nonzero(self._tank >= 0)
        table = {
            "flow": self._flows[flow],
            "tank": self._tanks[self._tank[side, flow]],
            "side": np.array(["high", "low"])[side],
            "setpoint": self._setpoints[0, side, flow],
            "gain": self._gain[side, flow],
            "integral_time": self.network.step / self._reset[side, flow],
        }
        return pd.DataFrame(table)

    def decide(self, levels: np.ndarray, capacity: np.ndarray, leak: np.ndarray) -> np.ndarray:
        if self._loss is not None:
            self._integral = self._integral - self._inward * (leak - self._loss)[self._tank]
        self._loss = leak
        proportional = self._gain * (levels[self._tank] - self._setpoints)
        outputs = np.where(self._tank >= 0, self._integral + proportional, np.inf)
        outer, inner = outputs.min(axis=1)
        inner = np.where(self._min > 0, np.maximum(self._min, inner), np.inf)
        flows = np.clip(np.minimum(outer, inner), 0, capacity)
        self._integral = flows - proportional + self._reset * proportional
        return flows


def _line_rates(network: Network) -> dict[str, float]:
    """For each flow, the least capacity in its line of tanks; with no feed, its first inflow."""
    flows, inflow, rates = network.flows, inflows(network), {}
    for product in network.products:
        tanks = list(network.distances(product))
        line = flows[flows.to.isin(tanks) | (flows.index == product)]
        rate = line["max"].min()
        if (line["from"] != "").all() and inflow[tanks].any(axis=None):
            rate = min(rate, inflow[tanks].iloc[0].sum())
        rates.update(dict.fromkeys(line.index, rate))
    return rates

"""Runs a controller against the simulated plant, and scores the run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apcopt.plant.network import Network
from apcopt.studies.inventory.controller import InventoryController
from apcopt.studies.inventory.pipes import Pipes
from apcopt.studies.inventory.simulation import SimulatedTanks, faults, inflows, losses
from apcopt.studies.inventory.tuning import ROUNDING, flow_size

_UNDAMPED = 0.8  # of its swing that a flow keeps from one third of the quiet spell to the next
_LEAST_SWING = 0.01  # of the largest flow; a smaller one is no concern


@dataclass(frozen=True, eq=False)
class Run:
    """Tables by time. `levels` has a row more than the rest, which hold for the step after."""

    network: Network
    levels: pd.DataFrame
    commanded: pd.DataFrame
    flows: pd.DataFrame
    leaks: pd.DataFrame
    spills: pd.DataFrame

    def disturbances(self) -> pd.DataFrame:
        """The net flow into each tank that the controller's model and known events leave out."""
        network, pipes = self.network, Pipes(self.network)
        explained = np.array([pipes.send(flows) for flows in self.commanded.to_numpy()])
        explained -= losses(network, known_only=True).to_numpy()
        net = np.diff(self.levels, axis=0) * network.tanks.area.to_numpy() / network.step
        return pd.DataFrame(net - explained, index=self.flows.index, columns=self.levels.columns)

    def violations(self) -> pd.DataFrame:
        """A row for each level limit or minimum flow that was broken."""
        tanks, flows = self.network.tanks, self.network.flows
        checks = [
            ("low", tanks.low, tanks.low - self.levels, tanks.high - tanks.low),
            ("high", tanks.high, self.levels - tanks.high, tanks.high - tanks.low),
            ("low", flows["min"], flows["min"] - self.flows, flows["min"]),
        ]
        rows = []
        for side, limits, beyond, span in checks:
            for name, excess in beyond.items():
                times = excess.index[excess > ROUNDING * span[name]]
                if len(times):
                    when = (len(times), times[0], times[-1])
                    rows.append((name, side, limits[name], excess.max(), *when))
        columns = ["name", "side", "limit", "violation", "steps", "first", "last"]
        return pd.DataFrame(rows, columns=columns)

    def scores(self) -> dict[str, Any]:
        """The run's totals, by their names in `InventoryResult`."""
        network, step = self.network, self.network.step
        tanks, flows = network.tanks, network.flows
        levels, delivered, spills = (t.to_numpy() for t in (self.levels, self.flows, self.spills))
        low, high, least = (column.to_numpy() for column in (tanks.low, tanks.high, flows["min"]))
        outside = _significant(np.abs(levels - levels.clip(low, high)) / (high - low), ROUNDING)
        short = _significant(least - delivered, ROUNDING * least)
        least_flow = ROUNDING * flow_size(network)
        # A tank whose low limit is 0 may be empty, as long as it still feeds its leak.
        empty = levels[1:] < ROUNDING * low
        starved = faults(network)[1].to_numpy() - self.leaks.to_numpy() > least_flow
        return {
            "production": step * float(delivered[:, (flows.to == "").to_numpy()].sum()),
            "revenue": step * float(delivered.sum(axis=0) @ flows.value.to_numpy()),
            "steps_outside": int((outside > 0).any(axis=1).sum()),
            "worst_violation": float(outside.max()),
            "steps_dry": int((empty | starved).any(axis=1).sum()),
            "shortfall": step * float(short.sum()),
            "spill": step * float(_significant(spills, least_flow).sum()),
            "movement": float(np.abs(np.diff(self.commanded, axis=0)).sum()),
        }

    def swinging(self) -> list[str]:
        """The flows whose commands still go to and fro, undamped, after the last event."""
        network, events = self.network, self.network.events
        changes = [step for step in (0, *events.start, *events.end) if step < network.steps]
        quiet = self.commanded.iloc[int(max(changes)) :]
        third = len(quiet) // 3
        if third < 4 or network.tanks.noise.any():
            return []
        before = _to_and_fro(quiet.iloc[-2 * third : -third])
        last = _to_and_fro(quiet.iloc[-third:])
        return list(
            last.index[(last > _UNDAMPED * before) & (before > _LEAST_SWING * flow_size(network))]
        )


def _to_and_fro(flows: pd.DataFrame) -> pd.Series:
    """The movement of each flow beyond that of crossing its range once."""
    return flows.diff().abs().sum() - (flows.max() - flows.min())


def _significant(amounts: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    return np.where(amounts > least, amounts, 0.0)


def simulate(
    network: Network,
    controller: InventoryController,
    seed: int,
    watch: Callable[[], None] = lambda: None,
) -> Run:
    """`watch` is called after each decision. One seed gives every controller the same noise."""
    tanks, flows, plant = network.tanks, network.flows, SimulatedTanks(network)
    capacity, leak = (table.to_numpy() for table in faults(network))
    inflow = inflows(network).to_numpy()
    told = [faults(network, known_only=True)[0].to_numpy(), losses(network, True).to_numpy()]
    noise = np.random.default_rng(seed).standard_normal(leak.shape) * tanks.noise.to_numpy()
    levels, commands, outcomes = [plant.levels], [], []
    for t in range(network.steps):
        commands.append(controller.step(plant.levels + noise[t], told[0][t], told[1][t]).to_numpy())
        watch()
        outcomes.append(plant.advance(commands[t], capacity[t], leak[t], inflow[t]))
        levels.append(plant.levels)
    times = pd.Index((network.step * np.arange(network.steps + 1)).round(12), name="time")

    def table(rows: Any, names: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(np.array(rows), index=times[: len(rows)], columns=list(names))

    delivered, leaked, spilled = zip(*outcomes, strict=True)
    return Run(
        network,
        levels=table(levels, tanks.index),
        commanded=table(commands, flows.index),
        flows=table(delivered, flows.index),
        leaks=table(leaked, tanks.index),
        spills=table(spilled, tanks.index),
    )

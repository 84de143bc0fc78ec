"""The MPC as a controller: an observer, and one model that is re-solved at every step."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import InputError, SolveError, notice
from apcopt.plant.network import Network
from apcopt.solve.edits import leave_out
from apcopt.solve.runner import Runner
from apcopt.studies.inventory.bottleneck import Bottlenecks
from apcopt.studies.inventory.controller import InventoryController
from apcopt.studies.inventory.edits import UNCARRIED, Edits, read_edits
from apcopt.studies.inventory.model import inventory_model
from apcopt.studies.inventory.observer import Observer
from apcopt.studies.inventory.pipes import Pipes
from apcopt.studies.inventory.tuning import NO_LIMIT, flow_size, level_limits


class InventoryMPC(InventoryController):
    """Model predictive control of a network, as its `controller` section sets it.

    `model` is compiled at the first step; until then, constraints can be added to it. After
    each step, `solution` has the plan and its duals.
    """

    def __init__(self, network: Network, *, solver: str | None = None) -> None:
        super().__init__(network)
        self.model = inventory_model(network)
        self.observer = Observer(network)
        self.solution: Any = None
        self._edits: Edits | None = None
        if fault := self.observer.fault:
            notice(fault)
        tanks, flows = network.tanks, network.flows
        self._solver, self._pipes = solver, Pipes(network)
        self._low, self._high = (limits.to_numpy() for limits in level_limits(network))
        self._rise = network.step / tanks.area.to_numpy()  # of the level, per unit of net flow
        self._most = NO_LIMIT * flow_size(network)  # a more distant bound upsets QP solvers
        self._previous = flows.initial.to_numpy()

    @property
    def edits(self) -> Edits:
        """How `model` differs from the network's own; from the first step on, as it was then."""
        return self._edits or read_edits(self.model, self.network)

    @cached_property
    def runner(self) -> Runner:
        """The runner that re-solves `model` at each step."""
        # The plan shifts by a step each time. The default LP solver follows that more quickly
        # from its last basis than the runner does from its active set; other solvers do not.
        has_basis = self._solver is None and all(
            goal.polynomial_degree() == 1
            for goal in self.model.component_data_objects(pyo.Objective, active=True)
        )
        return Runner(self.model, solver=self._solver, reuse=not has_basis)

    @property
    def label(self) -> str:
        tuning = self.network.controller
        reserve = ", reserve" if len(self.model.reserves) else ""
        observer = "no observer" if self.observer.name == "none" else self.observer.name
        return f"MPC ({tuning.objective}, {observer}{reserve})"

    def decide(self, levels: np.ndarray, capacity: np.ndarray, leak: np.ndarray) -> np.ndarray:
        if self._edits is None:
            self._take_edits()
        capacity = np.minimum(capacity, self._most)
        start, drift = self.observer.correct(levels)
        loss = leak - drift / self._rise
        # By name: Pyomo works out a component's name anew each time, and a step is short.
        changes = {
            "start": start,
            "loss": loss,
            "capacity": capacity,
            "floor": np.minimum(self._low, start),
            "ceiling": np.maximum(self._high, start),
        }
        if len(self.model.sent):
            changes["sent"] = self._pipes.contents()
        if self.network.controller.move_penalty:
            changes["previous"] = np.nan_to_num(self._previous)
            changes["leeway"] = capacity * np.isnan(self._previous)
        self.solution = self.runner.resolve(changes)
        plan = self.solution.array("flow").reshape(len(capacity), -1)
        flows = self._previous = np.clip(plan[:, 0], 0, capacity)
        self.observer.predict(self._rise * (self._pipes.send(flows) - leak))
        self._capacity, self._loss, self._disturbance = capacity, loss, leak - loss
        return flows

    def _take_edits(self) -> None:
        self._edits = self.edits
        if "runner" in vars(self) and self._edits != Edits():  # it may be older than an edit
            with suppress(SolveError):
                self.runner.solve()

    @property
    def disturbance(self) -> pd.Series:
        """The estimated net flow into each tank that commands and known events do not explain."""
        self._require_step()
        return pd.Series(self._disturbance, index=self._tanks)

    @property
    def violation(self) -> pd.Series:
        """How far outside its limits each level is expected to be after this step."""
        self._require_step()
        planned = self.solution.array(self.model.level).reshape(len(self._tanks), -1)[:, 0]
        tanks = self.network.tanks
        return np.maximum(tanks.low - planned, planned - tanks.high).clip(lower=0).rename(None)

    @property
    def bottleneck(self) -> dict[str, float]:
        """The flows and added limits that hold production back now, with their shadow prices."""
        self._require_step()
        if self.edits.uncarried:
            leave_out("the bottleneck", self.edits.uncarried, UNCARRIED)
        return self._bottlenecks.find(self._capacity, self._loss)

    @cached_property
    def _bottlenecks(self) -> Bottlenecks:
        return Bottlenecks(self.network, self._solver, self.edits)

    def _require_step(self) -> None:
        if self.solution is None:
            raise InputError("the controller has seen no levels yet. Call step() first.")

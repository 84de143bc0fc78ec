"""Names the bottleneck from the duals of the steady state that the flows are heading for."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.plant.network import Network
from apcopt.solve.runner import Runner
from apcopt.studies.inventory.building import scale
from apcopt.studies.inventory.tuning import flow_size


def sustained_model(network: Network) -> pyo.ConcreteModel:
    """The best flows that can be kept up once the buffers are used up.

        maximise    Σ value F − penalty Σ unmet
        subject to  Σ M[i,j] F[j] + unmet[i] ≥ loss[i],   0 ≤ F ≤ capacity,   unmet ≥ 0

    The balance is an inequality because an inflow can always be turned down. `unmet` is a loss
    that no supply can cover; it costs just more than the best product earns.
    """
    flows, incidence = network.flows, network.incidence
    model = pyo.ConcreteModel(name=network.name)
    model.tanks = pyo.Set(initialize=list(incidence.index))
    model.flows = pyo.Set(initialize=list(flows.index))
    model.capacity = pyo.Param(model.flows, initialize=flows["max"].to_dict(), mutable=True)
    model.loss = pyo.Param(model.tanks, initialize=0.0, mutable=True)
    model.flow = pyo.Var(model.flows, within=pyo.NonNegativeReals)
    model.unmet = pyo.Var(model.tanks, within=pyo.NonNegativeReals)

    @model.Constraint(model.tanks)
    def balance(model: Any, i: str) -> Any:
        net = sum(sign * model.flow[j] for j, sign in incidence.loc[i].items() if sign)
        return net + model.unmet[i] >= model.loss[i]

    @model.Constraint(model.flows)
    def flow_max(model: Any, j: str) -> Any:
        return model.flow[j] <= model.capacity[j]

    sold = sum(value * model.flow[j] for j, value in flows.value.items())
    penalty = 1.0001 * flows.value.abs().max()
    unmet = sum(model.unmet.values())
    model.objective = pyo.Objective(expr=sold - penalty * unmet, sense=pyo.maximize)
    scale(model, network, flows=["flow", "unmet"])
    return model


class Bottlenecks:
    def __init__(self, network: Network, solver: str | None = None) -> None:
        self._model = sustained_model(network)
        self._runner = Runner(self._model, solver=solver)
        self._least_price = 1e-3 * network.flows.value.abs().where(lambda v: v > 0).min()
        self._size = flow_size(network)
        self._found: dict[bytes, dict[str, float]] = {}

    def find(self, capacity: np.ndarray, loss: np.ndarray) -> dict[str, float]:
        """The flows whose capacity binds, with the value that a unit more of each would add.

        Of two equal limits in series both are named, and neither has a price on its own.
        """
        key = (np.concatenate([capacity, loss]) / self._size).round(7) + 0.0
        if key.tobytes() not in self._found:
            if len(self._found) > 1000:  # with noise, no two steps are the same
                self._found.clear()
            self._found[key.tobytes()] = self._solve(capacity, loss)
        return dict(self._found[key.tobytes()])

    def _solve(self, capacity: np.ndarray, loss: np.ndarray) -> dict[str, float]:
        model = self._model
        solution = self._runner.resolve({model.capacity: capacity, model.loss: loss})
        gain, harm = solution.price(model.flow_max), solution.price_tighten(model.flow_max)
        # A flow that is shut cannot be tightened, so only opening it tells whether it binds.
        binds = np.where(capacity > 0, harm, gain) > self._least_price
        return pd.Series(gain)[binds].to_dict()

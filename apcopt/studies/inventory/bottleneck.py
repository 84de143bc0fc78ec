"""Names the bottleneck from the duals of the steady state that the flows are heading for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from apcopt.errors import InfeasibleError, listing, warn
from apcopt.plant.network import Network
from apcopt.solve.runner import Runner
from apcopt.studies.inventory.building import scale
from apcopt.studies.inventory.edits import AddedLimit, Edits
from apcopt.studies.inventory.tuning import flow_size

_JUST_MORE = 1.0001  # times the best product's value: the cost of a loss that is not covered
_NO_PRICE = 1e-3  # of the least product's value; ten times what that margin can add to a price
_DIGITS = 7  # steps whose faults agree to the solvers' tolerance share one solve
_MOST_KEPT = 1000  # of those solves: with noise, no two steps are the same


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

    @model.Expression(model.tanks)
    def net(model: Any, i: str) -> Any:
        return sum(sign * model.flow[j] for j, sign in incidence.loc[i].items() if sign)

    @model.Constraint(model.tanks)
    def balance(model: Any, i: str) -> Any:
        return model.net[i] + model.unmet[i] >= model.loss[i]

    @model.Constraint(model.flows)
    def flow_max(model: Any, j: str) -> Any:
        return model.flow[j] <= model.capacity[j]

    sold = sum(value * model.flow[j] for j, value in flows.value.items())
    penalty = _JUST_MORE * flows.value.abs().max()
    unmet = sum(model.unmet.values())
    model.objective = pyo.Objective(expr=sold - penalty * unmet, sense=pyo.maximize)
    scale(model, network, flows=["flow", "unmet"])
    return model


def define_added_limits(
    model: pyo.ConcreteModel, network: Network, limits: Sequence[AddedLimit]
) -> None:
    """A user's limits may forbid turning an inflow down, so the balances are closed from above:
    only an inflow that no one controls may be left over. Levels are free within their limits."""
    tanks = network.tanks
    model.level = pyo.Var(model.tanks, bounds=lambda _, i: (tanks.low[i], tanks.high[i]))
    model.leak = pyo.Param(model.tanks, initialize=0.0, mutable=True)
    model.no_surplus = pyo.Constraint(model.tanks, rule=lambda m, i: m.net[i] <= m.leak[i])

    @model.Constraint(range(len(limits)))
    def added_limit(model: Any, n: int) -> Any:
        return limits[n].constraint(lambda kind, name: model.component(kind)[name])


class Bottlenecks:
    """Finds the limits that have a shadow price in `sustained_model`, a user's among them."""

    def __init__(self, network: Network, solver: str | None, edits: Edits) -> None:
        self._model, self._edits = sustained_model(network), edits
        if edits.limits:
            define_added_limits(self._model, network, edits.limits)
        self.names = [*network.flows.index, *(limit.name for limit in edits.limits)]
        self._runner = Runner(self._model, solver=solver)
        self._least_price = _NO_PRICE * network.flows.value.abs().where(lambda v: v > 0).min()
        self._size = flow_size(network)
        self._found: dict[bytes, dict[str, float]] = {}

    def find(self, capacity: np.ndarray, loss: np.ndarray) -> dict[str, float]:
        """The limits that bind, with the value that a unit more of each would add.

        Of two equal limits in series both are named, and neither has a price on its own.
        """
        if self._edits.uncarried:
            return {}
        key = (np.concatenate([capacity, loss]) / self._size).round(_DIGITS) + 0.0
        if key.tobytes() not in self._found:
            if len(self._found) > _MOST_KEPT:
                self._found.clear()
            self._found[key.tobytes()] = self._solve(capacity, loss)
        return dict(self._found[key.tobytes()])

    def _solve(self, capacity: np.ndarray, loss: np.ndarray) -> dict[str, float]:
        model, limits = self._model, self._edits.limits
        changes = {model.capacity: capacity, model.loss: loss}
        try:
            solution = self._runner.resolve(
                changes | ({model.leak: loss.clip(min=0)} if limits else {})
            )
        except InfeasibleError:
            if not limits:
                raise
            warn(
                "no bottleneck is named at the steps in which no steady state can keep your "
                f"model's {listing(repr(limit.name) for limit in limits)}."
            )
            return {}
        rows = [model.flow_max, *([model.added_limit] if limits else [])]
        gain = np.concatenate([solution.price(row) for row in rows])
        harm = np.concatenate([solution.price_tighten(row) for row in rows])
        # A flow that is shut cannot be tightened, so only opening it tells whether it binds.
        is_shut = np.append(capacity <= 0, np.isinf(harm[len(capacity) :]))
        # An added limit has units of its own: its price is judged per unit of its largest term.
        units = [1.0] * len(capacity) + [max(abs(k) for *_, k in it.terms) for it in limits]
        binds = np.where(is_shut, gain, harm) * units > self._least_price
        return pd.Series(gain, self.names)[binds].to_dict()

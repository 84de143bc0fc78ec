"""The most that any controller could produce, knowing the whole future."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from apcopt.plant.network import Network
from apcopt.solve.runner import Runner
from apcopt.studies.inventory.building import flows_by_tank, scale
from apcopt.studies.inventory.edits import AddedLimit
from apcopt.studies.inventory.simulation import faults, inflows
from apcopt.studies.inventory.tuning import ROUNDING


@dataclass(frozen=True)
class Bound:
    """The optimum of the whole run with perfect foresight. NaN and None where it is left out."""

    production: float
    revenue: float
    limits_can_hold: bool | None  # False where even perfect foresight breaks a level limit


def foresight_model(network: Network, limits: Sequence[AddedLimit] = ()) -> pyo.ConcreteModel:
    """The whole run as one LP, with the true areas, delays and events of every step t.

        h[i,t+1] = h[i,t] + step (Σ M[i,j] F[j,t] + inflow − leak + dry − spill) / area[i]
        low − s ≤ h ≤ high + s,   0 ≤ h ≤ height,   0 ≤ F ≤ capacity

    The objective is the breach of the limits, which is 0 if they can hold; `production` and
    `revenue` are then maximised among its optima. Minimum flows are soft, and do not bind it.
    """
    network = network.actual
    inflow = inflows(network).to_dict("list")
    tanks, flows = network.tanks.to_dict("index"), network.flows.fillna(0.0).to_dict("index")
    capacity, leak = (table.to_dict("list") for table in faults(network))
    entering, leaving = flows_by_tank(network, "to"), flows_by_tank(network, "from")
    model = pyo.ConcreteModel(name=network.name)
    model.tanks, model.flows = pyo.Set(initialize=list(tanks)), pyo.Set(initialize=list(flows))
    model.steps = pyo.RangeSet(0, network.steps - 1)
    each = (model.tanks, model.steps)
    model.flow = pyo.Var(model.flows, model.steps, bounds=lambda _, j, t: (0, capacity[j][t]))
    model.level = pyo.Var(*each, bounds=lambda _, i, t: (0, tanks[i]["height"]))  # after step t
    model.dry = pyo.Var(*each, bounds=lambda _, i, t: (0, leak[i][t]))
    model.spill = pyo.Var(*each, within=pyo.NonNegativeReals)
    model.violation = pyo.Var(*each, within=pyo.NonNegativeReals)

    def arriving(j: str, t: int) -> Any:
        left = t - flows[j]["delay"]
        return model.flow[j, left] if left >= 0 else flows[j]["initial"]

    @model.Constraint(*each)
    def balance(model: Any, i: str, t: int) -> Any:
        net = sum(arriving(j, t) for j in entering[i]) - sum(model.flow[j, t] for j in leaving[i])
        net += model.dry[i, t] - model.spill[i, t] + inflow[i][t] - leak[i][t]
        before = model.level[i, t - 1] if t else tanks[i]["level"]
        return model.level[i, t] == before + network.step / tanks[i]["area"] * net

    @model.Constraint(*each)
    def level_low(model: Any, i: str, t: int) -> Any:
        return model.level[i, t] + model.violation[i, t] >= tanks[i]["low"]

    @model.Constraint(*each)
    def level_high(model: Any, i: str, t: int) -> Any:
        return model.level[i, t] - model.violation[i, t] <= tanks[i]["high"]

    @model.Constraint(range(len(limits)), model.steps)
    def added_limit(model: Any, n: int, t: int) -> Any:
        return limits[n].constraint(lambda kind, name: model.component(kind)[name, t])

    outside = sum(tanks[i]["area"] * s for (i, _), s in model.violation.items())
    lost = network.step * (sum(model.spill.values()) + sum(model.dry.values()))
    # Spilling must cost more than staying too high for the whole run.
    model.breach = pyo.Objective(expr=outside + (network.steps + 1) * lost)
    sold = {j: network.step * sum(model.flow[j, :]) for j in network.products}
    model.production = pyo.Expression(expr=sum(sold.values()))
    model.revenue = pyo.Expression(expr=sum(flows[j]["value"] * sold[j] for j in sold))
    scale(model, network, flows=["flow", "dry", "spill"], levels=["level", "violation"])
    return model


def foresight_bound(
    network: Network, solver: str | None = None, limits: Sequence[AddedLimit] = ()
) -> tuple[Bound, list[str]]:
    """The bound, and the solvers that found it."""
    model = foresight_model(network, limits)
    runner = Runner(model, solver=solver)
    safest = runner.solve()
    tanks, flows = network.actual.tanks, network.flows

    def most(goal: Any, weights: np.ndarray) -> float:
        plan = runner.break_ties(safest, -goal).array(model.flow).reshape(len(flows), -1)
        return float(network.step * weights @ plan.sum(axis=1))

    production = most(model.production, (flows.to == "").to_numpy(dtype=float))
    values = flows.value[network.products]
    if values.nunique() == 1 and values.iloc[0] >= 0:
        revenue = production * float(values.iloc[0])
    else:
        revenue = most(model.revenue, flows.value.to_numpy())
    can_hold = safest.objective <= ROUNDING * (tanks.area * (tanks.high - tanks.low)).min()
    return Bound(production, revenue, bool(can_hold)), list(runner.used)

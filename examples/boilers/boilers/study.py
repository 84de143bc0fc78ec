"""The builder, the public function, and the result with its summary and its figure."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import apcopt

HOUSE = pd.DataFrame(
    {"fuel": [18, 22, 30], "curvature": [0.02, 0.05, 0.01], "capacity": [60, 80, 100]},
    index=["B1", "B2", "B3"],
)


def boiler_model(house: pd.DataFrame, demand: float) -> pyo.ConcreteModel:
    """Minimise Σ (fuel × steam + curvature × steam²), with Σ steam ≥ demand."""
    m = pyo.ConcreteModel()
    m.BOILER = pyo.Set(initialize=list(house.index))
    m.steam = pyo.Var(m.BOILER, bounds=(0, None))
    m.supply = pyo.Constraint(expr=sum(m.steam.values()) >= demand)
    m.firing = pyo.Constraint(m.BOILER, rule=lambda m, b: m.steam[b] <= house.capacity[b])
    m.cost = pyo.Objective(
        expr=sum((house.fuel[b] + house.curvature[b] * m.steam[b]) * m.steam[b] for b in m.BOILER)
    )
    return m


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BoilerResult(apcopt.Result):
    kind = "boilers"
    heading = "Steam sharing"

    cost: float
    steam_price: float
    boilers: pd.DataFrame  # name, steam, capacity, price

    def content(self) -> dict[str, Any]:
        return {"cost": self.cost, "steam_price": self.steam_price, "boilers": self.boilers}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"boilers": self.boilers}

    def summary(self) -> list[str | apcopt.Table]:
        answer = f"Fuel costs {self.cost:,.0f} per hour; one more t/h costs {self.steam_price:.2f}."
        return [answer, apcopt.Table("Price: what one more t/h of capacity saves", self.boilers)]

    def charts(self) -> dict[str, apcopt.Chart]:
        table = self.boilers
        bars = [
            {"type": "bar", "name": c, "x": table.name, "y": table[c]} for c in table.columns[1:3]
        ]
        figure = {"data": bars, "layout": {"yaxis": {"title": {"text": "t/h"}}}}
        return {"steam": apcopt.Chart("Each boiler's load", "Only a full one has a price.", figure)}


def boilers(demand: float, solver: str | None = None) -> BoilerResult:
    model = boiler_model(HOUSE, demand)
    solution = apcopt.Runner(model, solver=solver).solve()
    found = HOUSE.assign(steam=solution.value(model.steam), price=solution.price(model.firing))
    return BoilerResult(
        name="boiler house",
        synthetic=True,
        solvers=(solution.solver,),
        cost=solution.objective,
        steam_price=solution.price(model.supply),
        boilers=found[["steam", "capacity", "price"]].reset_index(names="name"),
    )

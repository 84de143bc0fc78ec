"""A new study: share the steam demand between boilers at the least fuel cost.

Only the builder is new. Prices, re-solves, sweeps and the solver comparison come with the runner.
The boilers are synthetic.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import apcopt


def boiler_model(boilers: pd.DataFrame, demand: float) -> pyo.ConcreteModel:
    """Minimise Σ (fuel × steam + curvature × steam²), with Σ steam ≥ demand."""
    model = pyo.ConcreteModel(name="boiler house")
    model.BOILER = pyo.Set(initialize=list(boilers.index))
    model.demand = pyo.Param(initialize=demand, mutable=True)
    model.capacity = pyo.Param(model.BOILER, initialize=boilers.capacity.to_dict(), mutable=True)
    model.steam = pyo.Var(model.BOILER, bounds=(0, None))

    model.supply = pyo.Constraint(expr=sum(model.steam.values()) >= model.demand)

    @model.Constraint(model.BOILER)
    def firing(m, name):
        return m.steam[name] <= m.capacity[name]

    model.cost = pyo.Objective(
        expr=sum(
            boiler.fuel * model.steam[name] + boiler.curvature * model.steam[name] ** 2
            for name, boiler in boilers.iterrows()
        )
    )
    return model


boilers = pd.DataFrame(
    {"fuel": [18, 22, 30], "curvature": [0.02, 0.05, 0.01], "capacity": [60, 80, 100]},
    index=["B1", "B2", "B3"],
)
model = boiler_model(boilers, demand=120)
runner = apcopt.Runner(model)

base = runner.solve()
print(f"Cost {base.objective:.0f}; one more t/h of steam costs {base.price(model.supply):.2f}.")
print(base.price(model.firing), end="\n\n")

larger = runner.resolve({"capacity[B1]": 70})
print(f"With 10 t/h more from B1 the cost falls by {base.objective - larger.objective:.2f}.\n")

demands = pd.DataFrame({"demand": np.linspace(40, 220, 10)})
sweep = runner.sweep(demands)
print(demands.join(sweep.value(model.steam)).assign(price=sweep.dual(model.supply)), end="\n\n")

comparison = apcopt.bench(model, demands, solver=["clarabel", "highs"])
print(comparison)

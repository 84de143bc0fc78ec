"""Add a steam limit across two MVs, and get its price and its loss from the ordinary audit.

The steam rates and the history are synthetic.
"""

import pandas as pd
import pyomo.environ as pyo

import apcopt

plant = apcopt.load("debutanizer")
model = apcopt.steady_state_model(plant)
steam = 20 + 0.5 * (model.mv["TC"] - 300) + 0.8 * (model.mv["FC"] - 11)
model.steam = pyo.Constraint(expr=steam <= 22, doc="Reboiler steam, t/h")

point = apcopt.audit(plant, model=model, ideals={"steam.high": 25})
print(point, end="\n\n")

# The header is short of steam for six hours, and the plant sits at its targets under that limit.
# The limit is a column like any other.
history = pd.DataFrame(
    {
        "time": pd.date_range("2026-03-02", periods=6, freq="h"),
        **apcopt.target(plant, model=model).targets,
        "steam.high": 22,
    }
)
period = apcopt.audit(plant, history, model=model, ideals={"steam.high": 25})
print(period)

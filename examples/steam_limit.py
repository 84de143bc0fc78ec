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

# The header is short of steam for six hours. Its limit is a column like any other.
history = pd.DataFrame(
    {
        "time": pd.date_range("2026-03-02", periods=12, freq="h"),
        **pd.concat([plant.mvs, plant.cvs]).value,
        "steam.high": [25] * 6 + [22] * 6,
    }
)
period = apcopt.audit(plant, history, model=model, ideals={"steam.high": 25})
print(period)

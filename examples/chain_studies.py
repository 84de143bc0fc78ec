"""Chain four studies on one plant, all in DataFrames: condition, target, audit, operability.

The gains are three rows of the debutanizer of O'Connor, Lim and Elnawawi (2022). The limits,
costs and history are synthetic.
"""

import pandas as pd

import apcopt

gains = pd.DataFrame(
    [[-0.1942, -0.0029, 0.0013], [0.1843, -0.0288, 0.007], [0.922, -0.1477, 0.0371]],
    index=["RVP", "C5", "TOP"],
    columns=["REBOIL", "REFLUX", "FEED"],
)
mvs = pd.DataFrame(
    {"value": [300, 100], "low": [290, 60], "high": [310, 140], "cost": [-40, 2]},
    index=["REBOIL", "REFLUX"],
).assign(ideal_low=lambda table: table.low, ideal_high=[310, 140], typical_move=[2, 10])
cvs = pd.DataFrame(
    {"value": [9, 2, 140], "low": [7.5, 0.5, 130], "high": [10, 2.4, 150]},
    index=["RVP", "C5", "TOP"],
).assign(ideal_low=lambda table: table.low, ideal_high=[10, 3, 150])
dvs = pd.DataFrame({"low": [-30], "high": [30], "typical_move": [10]}, index=["FEED"])
plant = apcopt.Plant(gains, mvs, cvs, dvs, name="debutanizer", synthetic=True)

repair = apcopt.condition(plant)
plant = repair.plant  # the same plant, with the repaired gains
print(repair.pairs, plant.gains, sep="\n\n", end="\n\n")

targets = apcopt.target(plant)
print(targets.variables[["value", "target", "status"]], end="\n\n")

history = pd.DataFrame(
    {"REBOIL": 300, "REFLUX": 100, "RVP": 9, "C5": [2.0, 2.1, 2.2, 2.1], "TOP": 140},
    index=pd.date_range("2026-03-02", periods=4, freq="h"),
)
losses = apcopt.audit(plant, history)
print(losses.totals[["name", "side", "loss", "hours"]], end="\n\n")

held = apcopt.operability(plant)
print(held)

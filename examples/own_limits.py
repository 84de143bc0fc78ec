"""Audit the limits of your own Pyomo model: what each one cost, and how far to move it.

The model blends two crudes. Its numbers and its history are synthetic.
"""

import pandas as pd
import pyomo.environ as pyo

import apcopt

ideal = pd.Series({"throughput": 110.0, "sulphur": 130.0, "furnace": 240.0})
model = pyo.ConcreteModel()
model.crude = pyo.Var(["sweet", "sour"], bounds=(0, 80))
model.high = pyo.Param(ideal.index, initialize=ideal.to_dict(), mutable=True)
sweet, sour = model.crude.values()
use = {"throughput": sweet + sour, "sulphur": sweet / 2 + 2 * sour, "furnace": 2 * sweet + 2 * sour}
model.limit = pyo.Constraint(ideal.index, rule=lambda m, name: use[name] <= m.high[name])
model.margin = pyo.Objective(expr=4 * sweet + 7 * sour, sense=pyo.maximize)

# Where the operators had set each limit, hour by hour.
history = pd.DataFrame({"throughput": 110, "sulphur": [130, 100, 100], "furnace": [240, 240, 180]})
runner = apcopt.Runner(model)
actual = runner.sweep({"high": history})
audit = pd.DataFrame({"price_now": actual.price(model.limit).iloc[-1]})
for name, best in ideal.items():
    released = actual.resolve({f"high[{name}]": best})
    audit.loc[name, "loss"] = (released.objective - actual.objective).sum()
    curve = runner.curve(model.high[name], history[name].iloc[-1], best, at=actual[-1])
    audit.loc[name, "pays_to"] = curve.value[~(curve.slope_above > 0)].iloc[0]

joint_loss = (actual.resolve({"high": ideal}).objective - actual.objective).sum()
print(audit.sort_values("loss", ascending=False), f"\n\nAll limits together lost {joint_loss:g}.")

"""Replace the linear slack penalty with a quadratic one, on the synthetic FCC unit.

A linear penalty holds a limit exactly while its price is below the penalty. A quadratic one
always lets the CV a little into its soft zone.
"""

import pandas as pd

import apcopt

plant = apcopt.load("fcc")
model = apcopt.steady_state_model(plant)
model.penalties.expr = sum(1e3 * slack**2 for slack in model.slack.values())

linear = apcopt.target(plant).limits.set_index(["name", "side"])
quadratic = apcopt.target(plant, model=model).limits.set_index(["name", "side"])
both = pd.concat({"linear": linear, "quadratic": quadratic}, axis=1)[linear.binding]
print(both.loc[:, (slice(None), ["price", "slack"])].round(4), end="\n\n")

# The logged controller had the linear penalty, so the audit rightly warns that this one differs.
losses = apcopt.audit(plant, model=model)
print(losses)

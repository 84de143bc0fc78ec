"""The notices that a planned test draws."""

import math

import numpy as np
import pandas as pd

from apcopt.errors import listing, notice, warn
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.report.words import number
from apcopt.studies.design.estimate import Estimate
from apcopt.studies.design.plan import NoFitError, Plan
from apcopt.studies.design.response import SETTLED
from apcopt.studies.design.setup import Setup

_NOTABLE = 1.1  # a variance this far over its bound is more than a short sequence's ripple
_SHORTER = 0.9  # of the spacing so far: a hold under this is not the same one, rounded


def of_limits(plan: Plan, solver: str | None) -> None:
    """Limits that the test crosses, and ramps whose level cannot be checked."""
    table = plan.excursions
    if table.crosses.any():
        ways = [
            f"{name} to {number(row.highest)} (high {number(row.high)})"
            if row.highest - row.high > row.low - row.lowest
            else f"{name} to {number(row.lowest)} (low {number(row.low)})"
            for name, row in table[table.crosses].sort_values("fit", kind="stable").iterrows()
        ]
        warn(f"The test crosses limits: it takes {listing(ways, 3)}. {_fix(plan, solver)}")
    if len(ramps := table.index[~plan.response.predicted & (table.peak > 0)]):
        slopes = pd.Series(plan.setup.response @ plan.offsets[-1], table.index)[ramps]
        tilted = [f"{name} by {number(slope)}" for name, slope in slopes.items() if slope]
        notice(
            f"The test moves the ramp {listing(ramps)}, whose level is not predicted without "
            "dynamics. Watch it."
            + (f" The centre changes the slope of {listing(tilted)}." if tilted else "")
        )


def _fix(plan: Plan, solver: str | None) -> str:
    try:
        fitted = plan.fitted(solver)
    except NoFitError as error:
        return f"--fit will not help, as {error}"
    steps = [f"scale the test by {number(fitted.scale, 3)}"] * (fitted.scale < 1)
    steps += ["move its centre"] * (not np.array_equal(fitted.offsets, plan.offsets))
    return f"Add --fit to {' and '.join(steps)}, so that it stays inside."


def of_dynamics(plant: Plant, plan: Plan, settling: float) -> None:
    """A hold that is too short to settle, and what the stated dynamics leave out."""
    if plant.dynamics is None:
        return
    if plan.response.hold < settling:
        warn(
            f"A hold of {number(plan.response.hold)} min is too short to settle: the CVs take "
            f"{math.ceil(settling):,} min to come within {SETTLED:.0%}. "
            f"Give --hold {hold_for(settling)}."
        )
    if instant := [f"{cv} to {mv}" for cv, mv in plant.dynamics.missing if mv in plan.setup.mvs]:
        notice(f"No dynamics are given for {listing(instant)}, so they are taken as instant.")
    if len(ramps := plan.setup.variables.index[plan.response.lasting.any(axis=1)]):
        notice(f"The level of {listing(ramps)} is predicted with its gains as slopes per minute.")


def hold_for(settling: float) -> int:
    """A round number of minutes that is long enough."""
    unit = 10 if settling > 30 else 1
    return unit * math.ceil(settling / unit)


def of_design(plan: Plan, prior: Setup, guarantee: bool) -> None:
    """Variance bounds that the schedule passes, and a guarantee that it has lost."""
    setup, table = plan.setup, plan.excursions
    if len(over := table.index[table.variance > _NOTABLE * table.max_variance]):
        fix = (
            "A budget takes the place of max_variance; lower it."
            if setup.budget
            else "A length of a whole period (15, 31, 63, ...) keeps closer to the design."
        )
        notice(f"The schedule exceeds the max_variance of {listing(over)}. {fix}")
    if guarantee and setup.criterion.samples(plan.design.beta) > len(plan):
        warn("Scaled down to fit the limits, this length no longer gives the guarantee.")
    if setup is not prior:
        expected = np.square(prior.response @ plan.design.factor).sum(axis=1)
        if len(doubted := table.index[expected > 2 * table.max_variance]):
            warn(
                f"The next stretch trusts the estimated gains. By the plant file's gains it gives "
                f"{listing(doubted)} over twice the max_variance. If the estimate is still rough, "
                "repeat the first design instead."
            )


def of_data(plant: Plant, history: History, estimate: Estimate, hold: float) -> None:
    """A next hold that is shorter than the data call for."""
    if plant.dynamics is None and estimate.settling > hold:
        warn(
            f"By the data the CVs take about {number(estimate.settling, 2)} min to settle, and the "
            f"next stretch holds each sample for {number(hold)}. Its limits are checked only at "
            "steady state. Design it from the plant that `apcopt identify` writes."
        )
    so_far = history.times.to_series().diff().min() / pd.Timedelta(minutes=1)
    if hold < _SHORTER * so_far:
        notice(
            f"The samples so far are {number(so_far)} min apart, but the next stretch holds each "
            f"for {number(hold)}. If the plant needs the longer time to settle, give it as --hold."
        )

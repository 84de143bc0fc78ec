"""Which plant test gives a model that is safe to close the loop on?"""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from apcopt.errors import InputError, SolveError, check_seed, listing, located, notice, suggest
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.report.words import number
from apcopt.solve.parallel import Progress
from apcopt.studies.design import simulation
from apcopt.studies.design.adaptive import simulate_loop
from apcopt.studies.design.controllability import integral_controllability
from apcopt.studies.design.data import learn
from apcopt.studies.design.designs import DESIGNS, Design, least_budget, solve_design
from apcopt.studies.design.plan import Plan, plan_test, shortest_likely
from apcopt.studies.design.result import DesignResult
from apcopt.studies.design.setup import Setup

_LONGEST = 100_000
_MOST_RUNS = 20_000
_NOTABLE = 1.1  # a variance this far over its bound is more than a short sequence's ripple


@dataclass(frozen=True)
class Request:
    """The options of `apcopt.design` that say which test is wanted."""

    design: str
    length: int | None
    hold: float
    guarantee: bool
    fit: bool
    runs: int
    seed: int
    solver: str | None

    def check(self, size: int) -> None:
        if self.design not in DESIGNS:
            raise InputError(f"unknown design '{self.design}'. {suggest(self.design, DESIGNS)}")
        if self.length is not None:
            _check_count("length", self.length, size + 2, _LONGEST)
        elif self.guarantee:
            raise InputError("--guarantee needs a test length. Give --length.")
        if not 0 < self.hold < math.inf:
            raise InputError(f"hold is {self.hold}. Give a positive number of minutes.")
        _check_count("runs", self.runs, 1, _MOST_RUNS)
        check_seed(self.seed)


def design_test(
    plant: Plant,
    setup: Setup,
    request: Request,
    history: History | None,
    true: pd.DataFrame | None,
    progress: Progress | None,
) -> DesignResult:
    report = progress or (lambda done, total: None)
    request.check(len(setup.mvs))
    prior, estimate = setup, None
    if history is not None:
        with located(history.source or "data"):
            setup, estimate = learn(plant, setup, history)
        _warn_of_shorter_hold(history, request.hold)
    with located(plant.source):
        designs = _designs(setup, request)
        report(1, 3)
        plan = _plan(setup, designs[request.design], request)
    _warn(plan, prior, request)
    guessed = [name for name in setup.cvs if "noise_variance" not in plant.given(name)]
    if guessed and estimate is None:
        notice(
            f"No noise_variance is given for {listing(guessed)}, so it is taken as 1. "
            "Test lengths and probabilities depend on it."
        )

    designs = {name: design.scaled(plan.scale) for name, design in designs.items()}
    factors = {name: design.factor for name, design in designs.items()}
    curves = simulation.against_length(setup.criterion, factors, request.runs, request.seed)
    report(2, 3)
    known: dict[str, Any] = {}
    if true is not None:
        known["check"] = integral_controllability(setup.gains.loc[setup.cvs], true)
        known["loop"] = simulate_loop(setup, plan, true, request.fit, request.seed, request.solver)
    report(3, 3)
    return DesignResult(
        **plant.origin,
        solvers=tuple(dict.fromkeys(name for found in designs.values() for name in found.solvers)),
        plan=plan,
        hold=float(request.hold),
        runs=int(request.runs),
        probability=plan.probability(request.runs, request.seed),
        lower_bound=designs["icmin"].lower_bound if "icmin" in designs else math.nan,
        least_budget=least_budget(setup, len(plan)) if setup.budget else math.nan,
        designs=_comparison(setup, designs, curves),
        factors=factors,
        simulation=curves,
        estimate=estimate,
        **known,
    )


def _check_count(name: str, count: Any, least: int, most: int) -> None:
    if not isinstance(count, Integral) or not least <= int(count) <= most:
        raise InputError(f"{name} is {count}. Give a whole number from {least} to {most:,}.")


def _designs(setup: Setup, request: Request) -> dict[str, Design]:
    """The design asked for, and as many of the others as exist, to compare it with."""
    setup.criterion  # noqa: B018 (a singular matrix is the first thing to tell of)
    length = request.length if request.guarantee else None
    found = {request.design: solve_design(setup, request.design, length, request.solver)}
    for name in DESIGNS:
        if name not in found and not setup.unbounded(name):
            try:
                found[name] = solve_design(setup, name, solver=request.solver)
            except SolveError as error:
                notice(f"The {name} design is left out of the comparison: {error}")
    return {name: found[name] for name in DESIGNS if name in found}


def _plan(setup: Setup, design: Design, request: Request) -> Plan:
    if request.length is None:
        return shortest_likely(setup, design, request.fit, request.runs, request.seed)
    return plan_test(setup, design, int(request.length), request.fit, request.seed)


def _comparison(setup: Setup, designs: dict[str, Design], curves: pd.DataFrame) -> pd.DataFrame:
    likely = curves[curves.probability >= setup.confidence].groupby("design").samples.min()
    table = pd.DataFrame({"design": list(designs), "beta": [d.beta for d in designs.values()]})
    table["samples"] = [setup.criterion.samples(beta) for beta in table.beta]
    return table.assign(likely_samples=table.design.map(likely).astype("Int64"))


def _warn(plan: Plan, prior: Setup, request: Request) -> None:
    setup, table = plan.setup, plan.excursions
    if table.crosses.any():
        notice(_crossing(table[table.crosses]))
    if len(over := table.index[table.variance > _NOTABLE * table.max_variance]):
        fix = (
            "A budget takes the place of max_variance; lower it."
            if setup.budget
            else "A length of a whole period (15, 31, 63, ...) keeps closer to the design."
        )
        notice(f"The schedule exceeds the max_variance of {listing(over)}. {fix}")
    if len(ramps := table.index[(table.kind == "ramp") & (table.peak > 0)]):
        notice(f"The test moves the ramp {listing(ramps)}, whose level is not predicted. Watch it.")
    if request.guarantee and setup.criterion.samples(plan.design.beta) > len(plan):
        notice("Scaled down to fit the limits, this length no longer gives the guarantee.")
    if setup is not prior:
        expected = np.square(prior.response @ plan.design.factor).sum(axis=1)
        if len(doubted := table.index[expected > 2 * table.max_variance]):
            notice(
                f"The next stretch trusts the estimated gains. By the plant file's gains it gives "
                f"{listing(doubted)} over twice the max_variance. If the estimate is still rough, "
                "repeat the first design instead."
            )


def _warn_of_shorter_hold(history: History, hold: float) -> None:
    so_far = history.times.to_series().diff().min() / pd.Timedelta(minutes=1)
    if hold < 0.9 * so_far:
        notice(
            f"The samples so far are {number(so_far)} min apart, but the next stretch holds each "
            f"for {number(hold)}. If the plant needs the longer time to settle, give it as --hold."
        )


def _crossing(crossed: pd.DataFrame) -> str:
    ways = [
        f"{name} to {number(row.highest)} (high {number(row.high)})"
        if row.highest > row.high
        else f"{name} to {number(row.lowest)} (low {number(row.low)})"
        for name, row in crossed.sort_values("fit").iterrows()
    ]
    scale = crossed.fit.min()
    fix = (
        f"Add --fit to scale the test by {number(scale, 3)}, so that it stays inside."
        if scale > 0
        else f"No scale fits, as {listing(crossed.index[crossed.fit <= 0])} starts at or beyond it."
    )
    return f"The test crosses limits: it takes {listing(ways)}. {fix}"

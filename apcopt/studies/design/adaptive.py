"""The loop of the paper's section 3, run in simulation: design, test, estimate, and again."""

import numpy as np
import pandas as pd

from apcopt.studies.design.controllability import integral_controllability, true_part
from apcopt.studies.design.designs import solve_design
from apcopt.studies.design.estimate import estimate_gains
from apcopt.studies.design.plan import Plan, Planner
from apcopt.studies.design.response import steady_response
from apcopt.studies.design.setup import Setup

_MOST_SAMPLES = 20_000
_MOST_STRETCHES = 25


def simulate_loop(
    start: Setup, first: Plan, true: pd.DataFrame, fit: bool, seed: int, solver: str | None
) -> pd.DataFrame:
    """A row for each stretch, until IC is guaranteed. The noise is that of `start`.

    A stretch is at most as long as the test so far, so a poor early estimate is not run for long.
    Later stretches are fitted at steady state, from the scale that the dynamics left the first.
    """
    square = true_part(true, start.cvs, start.mvs)
    settling = start.gains.index[start.variables.kind[start.gains.index] == "CV"]
    gains = true.loc[[name for name in settling if name in true.index], start.mvs]
    deviation, rng = np.sqrt(start.noise[gains.index].to_numpy()), np.random.default_rng(seed)
    limits = start.variables.max_variance[gains.index]
    plan, inputs, outputs, rows = first, [], [], []
    shrunk = first.scale if first.response.dynamic else 1.0
    for stretch in range(1, _MOST_STRETCHES + 1):
        inputs.append(plan.moves[start.mvs])
        settled = inputs[-1] @ gains.T
        outputs.append(settled + deviation * rng.standard_normal(settled.shape))
        estimate = estimate_gains(start, pd.concat(inputs), pd.concat(outputs))
        model = estimate.gains.loc[start.cvs]
        rows.append(
            {
                "stretch": stretch,
                "samples": estimate.samples,
                "ratio": estimate.ratio,
                "guaranteed": estimate.ratio < 1,
                "controllable": integral_controllability(model, square).controllable,
                "gain_error": _gain_error(model, square, start.noise),
                "worst_variance": (settled.var(ddof=0) / limits)[np.isfinite(limits)].max(),
            }
        )
        if estimate.ratio < 1 or estimate.samples >= _MOST_SAMPLES:
            break
        setup = estimate.applied_to(start)
        design = solve_design(setup, first.design.name, solver=solver)
        wanted = estimate.remaining(design.factor * plan.scale * (1.0 if plan is first else shrunk))
        length = max(len(first), min(wanted, estimate.samples))
        design = design.scaled(shrunk)
        response = steady_response(setup, first.response.hold)
        planner = Planner(setup, design, response, first.asked, fit, solver)
        plan = planner.plan(length, seed + stretch)
    return pd.DataFrame(rows)


def _gain_error(model: pd.DataFrame, true: pd.DataFrame, noise: pd.Series) -> float:
    weights = 1 / np.sqrt(noise[true.index].to_numpy()[:, None])
    return float(np.linalg.norm(weights * (model - true)) / np.linalg.norm(weights * true))

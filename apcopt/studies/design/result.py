"""The result of `apcopt design`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apcopt.report.result import Result
from apcopt.studies.design.controllability import Controllability
from apcopt.studies.design.estimate import Estimate
from apcopt.studies.design.plan import Plan

_MOST_MOMENTS = 20_000
_KEYS = (
    *("design", "mvs", "cvs", "beta", "lower_bound", "gap", "samples", "confidence"),
    *("length", "hold", "probability", "runs", "scale", "least_budget", "guaranteed", "remaining"),
    *("designs", "excursions", "simulation", "loop"),
    *("centre", "lead_in", "dynamic", "settling", "chosen"),
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DesignResult(Result):
    """A plant test. Every figure is for the schedule as it stands, after any `fit`."""

    kind = "design"
    heading = "Plant test design"
    package = __package__

    plan: Plan
    hold: float  # minutes
    settling: float  # minutes until the CVs of the square part are within 2%; NaN without dynamics
    runs: int
    probability: float  # simulated, that this schedule gives an integral controllable model
    lower_bound: float  # no design within the bounds has a smaller β
    least_budget: float  # that guarantees IC at this length; NaN without a budget
    designs: pd.DataFrame  # design, beta, samples, likely_samples
    factors: Mapping[str, np.ndarray]  # Q of each design
    simulation: pd.DataFrame  # design, samples, probability, gain_error, and its _low and _high
    estimate: Estimate | None = None  # with `data`
    check: Controllability | None = None  # with `true`: of the model that the test starts from
    loop: pd.DataFrame | None = None  # with `true`: a row for each simulated stretch

    @property
    def design(self) -> str:
        return self.plan.design.name

    @property
    def mvs(self) -> list[str]:
        return self.plan.setup.mvs

    @property
    def cvs(self) -> list[str]:
        return list(self.plan.setup.cvs)

    @property
    def beta(self) -> float:
        return self.plan.design.beta

    @property
    def gap(self) -> float:
        """The most by which any design could lower β, as a share of it."""
        return 1 - self.lower_bound / self.beta

    @property
    def confidence(self) -> float:
        return self.plan.setup.confidence

    @property
    def samples(self) -> int:
        """The length that guarantees integral controllability."""
        return self.plan.setup.criterion.samples(self.beta)

    @property
    def length(self) -> int:
        return len(self.plan)

    @property
    def scale(self) -> float:
        """By which `fit` shrank the test. Every figure is for the test as shrunk."""
        return self.plan.scale

    @property
    def centre(self) -> dict[str, float]:
        """For each MV, the value about which the schedule moves."""
        offsets = pd.DataFrame(self.plan.offsets[-1:], columns=self.mvs)
        return {str(k): float(v) for k, v in self.plan.setup.placed(offsets).iloc[0].items()}

    @property
    def lead_in(self) -> int:
        """The rows at the top of the schedule that only make room. They are not in `length`."""
        return self.plan.lead

    @property
    def dynamic(self) -> bool:
        """Whether the limits were checked at all times, and not only at steady state."""
        return self.plan.response.dynamic

    @property
    def chosen(self) -> dict[str, str]:
        """Why each CV and MV is in the square part, where apcopt chose it."""
        return dict(self.plan.setup.reasons)

    @property
    def guaranteed(self) -> bool | None:
        """Whether the data so far guarantee integral controllability; None without data."""
        return self.estimate.guaranteed if self.estimate else None

    @property
    def remaining(self) -> int | None:
        """How many more samples should give the guarantee; None if the data cannot tell."""
        if self.estimate is None or not self.estimate.is_sound:
            return None
        return self.estimate.remaining(self.plan.design.factor)

    @property
    def covariance(self) -> pd.DataFrame:
        factor = self.plan.design.factor
        return pd.DataFrame(factor @ factor.T, self.mvs, self.mvs)

    @property
    def schedule_covariance(self) -> pd.DataFrame:
        """That of the setpoints themselves, which a finite sequence only brings near the design."""
        moves = self.plan.moves[self.mvs]
        centred = (moves - moves.mean()).to_numpy()
        return pd.DataFrame(centred.T @ centred / self.length, self.mvs, self.mvs)

    @property
    def schedule(self) -> pd.DataFrame:
        """`time` in minutes from the start, and each MV's setpoint from then on."""
        return self._timed(self.mvs)

    @property
    def response(self) -> pd.DataFrame:
        """Where each CV should have settled by the end of the hold that starts at `time`."""
        variables = self.plan.setup.variables
        return self._timed(list(variables.index[variables.kind == "CV"]))

    @property
    def transient(self) -> pd.DataFrame | None:
        """Each CV from moment to moment, until at rest after the test; None without dynamics.

        A long test has fewer moments, but always those at which a CV peaks in a hold.
        """
        if not self.dynamic:
            return None
        plan, setup = self.plan, self.plan.setup
        holds = plan.lead + len(plan) + len(plan.response)
        path = plan.path[:holds, :, len(self.mvs) :]
        kept = np.zeros(path.shape[:2], bool)
        kept[:, :: 1 + kept.size // _MOST_MOMENTS] = True
        np.put_along_axis(kept, np.hstack([path.argmin(axis=1), path.argmax(axis=1)]), True, 1)
        table = setup.placed(pd.DataFrame(path[kept], columns=setup.gains.index))
        table.insert(0, "time", plan.response.minutes(holds)[kept], allow_duplicates=True)
        return table

    @property
    def excursions(self) -> pd.DataFrame:
        return self.plan.excursions.drop(columns="fit").rename_axis("name").reset_index()

    def _timed(self, names: list[str]) -> pd.DataFrame:
        table = self.plan.setup.placed(self.plan.all_moves[names])
        table.insert(0, "time", self.hold * np.arange(len(table)), allow_duplicates=True)
        return table

    def content(self) -> Mapping[str, Any]:
        return {
            **{key: getattr(self, key) for key in _KEYS},
            "covariance": self.covariance.to_numpy(),
            "schedule_covariance": self.schedule_covariance.to_numpy(),
            "estimate": None if self.estimate is None else _estimate_content(self.estimate),
            "check": None if self.check is None else _check_content(self.check),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "schedule": self.schedule,
            "response": self.response,
            "excursions": self.excursions,
            "designs": self.designs,
            "simulation": self.simulation,
            "covariance": _labelled(self.covariance, "mv"),
            "schedule_covariance": _labelled(self.schedule_covariance, "mv"),
        }
        if (transient := self.transient) is not None:
            tables["transient"] = transient
        if self.estimate is not None:
            tables["estimated_gains"] = _labelled(self.estimate.gains, "cv")
            tables["standard_errors"] = _labelled(self.estimate.standard_errors, "cv")
        if self.loop is not None:
            tables["loop"] = self.loop
        return tables


def _labelled(matrix: pd.DataFrame, heading: str) -> pd.DataFrame:
    return matrix.rename_axis(heading).reset_index(allow_duplicates=True)


def _estimate_content(estimate: Estimate) -> dict[str, Any]:
    return {
        "samples": estimate.samples,
        "ratio": estimate.ratio,
        "guaranteed": estimate.guaranteed,
        **{key: getattr(estimate, key) for key in ("unsettled", "method", "doubt", "settling")},
        "gains": estimate.gains.to_dict("index"),
        "standard_errors": estimate.standard_errors.to_dict("index"),
        "noise_variance": estimate.noise_variance,
    }


def _check_content(check: Controllability) -> dict[str, Any]:
    eigenvalues = np.column_stack([check.eigenvalues.real, check.eigenvalues.imag])
    return {"controllable": check.controllable, "margin": check.margin, "eigenvalues": eigenvalues}

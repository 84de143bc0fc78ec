"""The results of `audit`: at one point, and over a history. `columns` declares their tables."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from apcopt.controller.targets.result import TargetResult
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.report.result import Result
from apcopt.studies.audit import columns
from apcopt.studies.audit.fidelity.result import Fidelity
from apcopt.studies.audit.measured.check import ModelCheck
from apcopt.studies.audit.wording import give_up_text

_NO_TIME = 1e-9  # hours: the rounding of a sum over a year


def _no_rows(names: Iterable[str]) -> Callable[[], pd.DataFrame]:
    """Makes the empty table that stands for one that is not given."""
    return lambda: pd.DataFrame(columns=list(names))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AuditResult(Result):
    """What the audits of a point and of a history share. A range is NaN without `gain_error`."""

    heading = "Limit audit"
    package = __package__

    plant: Plant
    changes: Mapping[str, Mapping[str, Any]]  # those that the audit was asked to assume
    fidelity: Fidelity
    joint_shifts: np.ndarray  # from the joint loss, and the economic one, to the ends of its range
    # What each MV that was out of service or wound up cost, worst first.
    mv_losses: pd.DataFrame = field(default_factory=_no_rows(columns.MV_LOSSES))
    # With true costs: each MV, and the `way` that the LP's costs push it.
    wrong_way: pd.DataFrame = field(default_factory=_no_rows(["name", "way", "hours"]))

    @property
    def joint_loss_low(self) -> float:
        return self.range_of("joint_loss")[0]

    @property
    def joint_loss_high(self) -> float:
        return self.range_of("joint_loss")[1]

    def range_of(self, key: str) -> list[float]:
        """The 5% and 95% points of "joint_loss" or "joint_economic_loss"."""
        return (getattr(self, key) + self.joint_shifts[int(key != "joint_loss")]).tolist()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PointAudit(AuditResult):
    """The limit audit at one operating point. Losses are per hour, and a limit's label is
    "NAME.side"."""

    kind = "audit-point"

    target: TargetResult  # the optimum with the limits as they are
    recommendations: pd.DataFrame  # in the order to act on
    joint_loss: float
    joint_economic_loss: float
    joint_give_up: dict[int, float]
    costs_loss: float = math.nan  # what true costs in the LP would add to all else
    together: list[str]  # limits that have to move together
    by_price: list[str]  # the binding tightened limits, in the paper's two orders
    by_nonlocal_price: list[str]
    edit_distance: int

    @property
    def accepted_loss(self) -> float:
        """The sum of the losses to the clamps that are accepted."""
        return float(self.recommendations.loss[self.recommendations.accepted].sum())

    @property
    def at(self) -> pd.Timestamp | None:
        return self.target.at

    @property
    def objective(self) -> float:
        return self.target.objective

    def content(self) -> Mapping[str, Any]:
        keys = ["objective", "joint_loss", "joint_economic_loss", "joint_give_up", "together"]
        keys += ["edit_distance", "by_price", "by_nonlocal_price", "recommendations"]
        keys += ["joint_loss_low", "joint_loss_high", "fidelity", "changes", "at"]
        keys += ["accepted_loss", "mv_losses", "costs_loss", "wrong_way"]
        return {key: getattr(self, key) for key in keys}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"recommendations": _flat(self.recommendations)}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HistoryAudit(AuditResult):
    """The limit audit of a history. `loss` is per hour; the other tables are summed over time."""

    kind = "audit-history"

    history: History
    hours: np.ndarray  # how long each row of `loss` lasts
    # time, objective, joint_loss, joint_economic_loss, edit_distance, then each "NAME.side"
    loss: pd.DataFrame
    totals: pd.DataFrame  # by limit, worst first
    episodes: pd.DataFrame  # each unbroken clamp, by its start
    in_force: pd.DataFrame  # the episodes of the last sample, those to move first at the top
    skipped_samples: pd.DataFrame  # time, reason
    causes: pd.DataFrame
    causes_over_time: pd.DataFrame  # the money per hour of each cause, by time
    periods: pd.DataFrame | None = None  # with `by`
    on_share: float
    on_now: bool  # in the last sample
    has_switch: bool  # without its switch in the history, the controller is taken as on
    service: pd.DataFrame  # where each MV and CV stood, as shares of the time
    own_model: bool  # the user extended the model, so `fidelity` is of more than the plant file
    targets_over_time: pd.DataFrame  # ("copy" or "logged", MV), at the samples of the check
    # Where it `differs`, the measured money orders the tables.
    model_check: ModelCheck = field(default_factory=ModelCheck)
    measured_joint_loss: float = math.nan  # the joint economic loss with learnt gains, if tested
    measured_joint_low: float = math.nan  # its 5% point
    measured_joint_high: float = math.nan  # and its 95% point
    # Each change of a limit, and what it gained per hour.
    limit_changes: pd.DataFrame = field(default_factory=_no_rows(columns.LIMIT_CHANGES))
    recovered: float = 0.0  # what the releases in the period have gained since, by the model
    solves: int  # optima found for the losses
    asked: int  # those of them that a solver had to give, and not the warm path

    @property
    def samples(self) -> int:
        return len(self.loss)

    @property
    def skipped(self) -> int:
        return len(self.skipped_samples)

    @property
    def accepted_loss(self) -> float:
        """The sum of the limits' losses while their clamps were accepted. It stays in `loss`."""
        return float(self.totals.accepted_loss.sum())

    @property
    def bad_tags(self) -> pd.Series:
        return self.history.bad_tags

    @property
    def uncovered(self) -> pd.Series:
        """Hours of the period for which no loss is counted, by cause, worst first."""
        unsolved = pd.Series({"no verified solution": self.history.hours.sum() - self.hours.sum()})
        hours = pd.concat([self.history.uncovered.astype(float), unsolved])
        return hours[hours > _NO_TIME].sort_values(ascending=False, kind="stable")

    @property
    def coverage(self) -> float:
        """The share of the period that the analysed samples last."""
        return float(self.hours.sum() / self.history.period_hours)

    @property
    def joint_loss(self) -> float:
        return float(self.loss.joint_loss @ self.hours)

    @property
    def joint_economic_loss(self) -> float:
        return float(self.loss.joint_economic_loss @ self.hours)

    def content(self) -> Mapping[str, Any]:
        keys = ["samples", "skipped", "coverage", "joint_loss", "joint_economic_loss"]
        keys += ["totals", "in_force", "episodes", "bad_tags", "uncovered"]
        keys += ["joint_loss_low", "joint_loss_high", "causes", "on_share", "fidelity", "service"]
        keys += ["changes", "solves", "asked", "accepted_loss", "mv_losses", "wrong_way", "periods"]
        keys += ["model_check", "measured_joint_loss", "measured_joint_low", "measured_joint_high"]
        keys += ["limit_changes", "recovered"]
        return {key: getattr(self, key) for key in keys}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "totals": _flat(self.totals),
            "episodes": _flat(self.episodes),
            "loss": self.loss,
            "skipped": self.skipped_samples,
            "causes": self.causes,
            "service": self.service,
            **({"limit_changes": self.limit_changes} if len(self.limit_changes) else {}),
            **({"mv_losses": self.mv_losses} if len(self.mv_losses) else {}),
            **({} if self.periods is None else {"periods": self.periods}),
        }


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(give_up=table.give_up.map(give_up_text))

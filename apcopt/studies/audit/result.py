"""The results of `audit`: at one point, and over a history."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.report.result import Result
from apcopt.studies.audit.wording import give_up_text
from apcopt.studies.target.result import TargetResult


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PointAudit(Result):
    """Losses are per hour. A limit's label is "NAME.side"."""

    kind = "audit-point"
    heading = "Limit audit"
    package = __package__

    plant: Plant
    target: TargetResult  # the optimum with the limits as they are
    # In the order to act on: name, side, real, ideal, price, nonlocal_price, loss, economic_loss,
    # give_up, action, holds_to, price_there, takes_over, together, violation, units,
    # description, advice.
    recommendations: pd.DataFrame
    joint_loss: float
    joint_economic_loss: float
    joint_give_up: dict[int, float]
    together: list[str]  # limits that have to move together
    by_price: list[str]  # the binding tightened limits, in the paper's two orders
    by_nonlocal_price: list[str]
    edit_distance: int

    @property
    def objective(self) -> float:
        return self.target.objective

    def content(self) -> Mapping[str, Any]:
        keys = ["objective", "joint_loss", "joint_economic_loss", "joint_give_up", "together"]
        keys += ["edit_distance", "by_price", "by_nonlocal_price", "recommendations"]
        return {key: getattr(self, key) for key in keys}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"recommendations": _flat(self.recommendations)}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HistoryAudit(Result):
    """`loss` is per hour; the other tables are summed over time."""

    kind = "audit-history"
    heading = "Limit audit"
    package = __package__

    plant: Plant
    history: History
    hours: np.ndarray  # how long each row of `loss` lasts
    # time, objective, joint_loss, joint_economic_loss, edit_distance, then each "NAME.side"
    loss: pd.DataFrame
    # Worst first: name, side, loss, economic_loss, give_up, hours (clamped), hours_costing,
    # loss_beyond (the part of loss from times when it was looser than ideal), units, description.
    totals: pd.DataFrame
    # By start: name, side, kind (tightened or beyond), start, end, may_be_older, in_force,
    # real (at its end), ideal, loss, economic_loss, hours, give_up.
    episodes: pd.DataFrame
    # The episodes of the last sample, those to move first at the top. Also: action, loss_now,
    # economic_loss_now (per hour), together, units, description.
    in_force: pd.DataFrame
    skipped_samples: pd.DataFrame  # time, reason

    @property
    def samples(self) -> int:
        return len(self.loss)

    @property
    def skipped(self) -> int:
        return len(self.skipped_samples)

    @property
    def bad_tags(self) -> pd.Series:
        return self.history.bad_tags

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
        keys += ["totals", "in_force", "episodes", "bad_tags"]
        return {key: getattr(self, key) for key in keys}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "totals": _flat(self.totals),
            "episodes": _flat(self.episodes),
            "loss": self.loss,
            "skipped": self.skipped_samples,
        }


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(give_up=table.give_up.map(give_up_text))

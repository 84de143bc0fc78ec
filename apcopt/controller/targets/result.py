"""The result of `target`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from apcopt.controller.limits import label
from apcopt.plant.plant import Plant
from apcopt.report.result import Record, Result


@dataclass(frozen=True, eq=False)
class Baseline(Record):
    """The optimum without the changes."""

    objective: float
    economics: float
    targets: pd.Series
    binding: list[str]  # "NAME.side"
    given_up: list[str]

    @classmethod
    def of(cls, result: "TargetResult") -> "Baseline":
        binding, given_up = (
            list(map(label, rows.name, rows.side))
            for rows in (result.limits[result.limits.binding], result.given_up)
        )
        return cls(result.objective, result.economics, result.targets, binding, given_up)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TargetResult(Result):
    """Where the optimizer will drive the plant. The objective and the prices are per hour."""

    kind = "target"
    heading = "Steady-state targets"
    package = __package__

    plant: Plant
    objective: float
    economics: float  # the objective without slack penalties
    # By name: kind, value, target, move, low, high, status, slope (ramps), units, description.
    variables: pd.DataFrame
    # Each finite limit: name, side, limit, price, price_tighten, violation, slack (how far into
    # the soft zone), binding, target, kind (MV, CV or added), units.
    limits: pd.DataFrame
    # Limits, ramps and setpoints not held: name, side, limit, target, violation, rank, ramp.
    given_up: pd.DataFrame
    baseline: Baseline | None = None  # with `changes`
    changes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    gain: float = math.nan  # of the new targets over the baseline's; at true costs, if any
    at: pd.Timestamp | None = None  # the sample of the history, with `at`

    @property
    def targets(self) -> pd.Series:
        return self.variables.target

    @property
    def moves(self) -> pd.Series:
        return self.variables.move

    def content(self) -> Mapping[str, Any]:
        return {
            "objective": self.objective,
            "economics": self.economics,
            "targets": self.targets,
            "moves": self.moves,
            "limits": self.limits,
            "given_up": self.given_up,
            "baseline": self.baseline,
            "changes": self.changes,
            "gain": self.gain,
            "at": self.at,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"targets": self.variables.reset_index(), "limits": self.limits}

"""The result of `target`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from apcopt.plant.plant import Plant
from apcopt.report.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TargetResult(Result):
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
    # CV limits and ramps that could not be held: name, side, limit, target, violation, rank, ramp.
    given_up: pd.DataFrame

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
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"targets": self.variables.reset_index(), "limits": self.limits}

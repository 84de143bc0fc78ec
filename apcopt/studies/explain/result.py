"""The result of `explain`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from apcopt.plant.plant import Plant
from apcopt.report.result import Result

SIZEABLE = 0.01  # of a span: a smaller move is not what anyone calls about


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ExplainResult(Result):
    """Why the controller's targets moved between two moments, and what holds them at the second.

    `causes` has a row for each change that moved a target: the `effect` on the target `name` of
    the `field` of the variable `source`. `held_by` has one for each binding limit that holds an
    MV's target: the `rate` at which that moves, per unit that the limit is relaxed, and the
    `pressure`: by what share of its span it would be broken, had the free MVs kept their targets.
    """

    kind = "explain"
    heading = "Why the targets moved"
    package = __package__

    plant: Plant
    at: pd.Timestamp  # the two samples that are compared
    since: pd.Timestamp
    asked: str | None  # the variable that the user asked about
    variables: pd.DataFrame  # by name: the `old` and `new` targets, their `move`, and labels
    causes: pd.DataFrame
    held_by: pd.DataFrame

    @property
    def moves(self) -> pd.Series:
        """The change of each target."""
        return self.variables.move

    @property
    def logged_moves(self) -> pd.Series:
        """The change of each target that the controller itself logged."""
        return self.variables.logged_move.dropna()

    @property
    def subject(self) -> str:
        """The variable that was asked about, or else the MV whose move turns over most money."""
        mvs = self.variables[self.variables.kind == "MV"]
        share = (mvs.move / mvs.scale).abs()
        order = pd.DataFrame(
            {"sizeable": share > SIZEABLE, "worth": mvs.worth.abs(), "share": share}
        )
        return self.asked or str(order.sort_values(list(order), ascending=False).index[0])

    def content(self) -> Mapping[str, Any]:
        keys = ["at", "since", "subject", "moves", "logged_moves", "causes", "held_by"]
        return {key: getattr(self, key) for key in keys}

    def tables(self) -> dict[str, pd.DataFrame]:
        moves = self.variables[["kind", "old", "new", "move", "logged_move", "units"]]
        return {"moves": moves.reset_index(), "causes": self.causes, "held_by": self.held_by}

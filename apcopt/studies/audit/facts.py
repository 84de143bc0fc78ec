"""The facts of an audit: the tables between evaluating samples and summing them.

Each row rests on its own sample alone. So the facts of adjoining stretches of a history, put
together, are the facts of the whole, and every sum of them is too.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

# Rates are per hour. `samples` and `clamps` also have, for each rank r of a ranked LP, `give_up_r`:
# by how much the release would lessen that rank's give-up. `clamps` has `material_r` beside it,
# which says whether that is enough to matter.
COLUMNS = {
    "limits": {
        "label": "NAME.side",
        "name": "The variable, or the constraint that a user added",
        "side": "low or high",
        "units": "Of the limit",
        "description": "Of the variable",
    },
    "samples": {
        "time": "When the sample starts; the rows are in this order",
        "end": "When it ends; before the next one starts, if time was lost between",
        "hours": "How long it counts for",
        "on": "Whether the controller was on",
        "objective": "The optimum with the limits as they were",
        "loss": "The joint loss: to all tightened limits together",
        "economic_loss": "The part of it that is money, and not slack penalties",
        "controller_loss": "The joint loss in the controller's own objective",
        "edit_distance": "Between the clamps' orders by local and by non-local price",
        "tightened": "Whether any limit was tighter than its ideal",
        "mvs_stuck": "Whether any MV was out of service or wound up",
        "other_loss": "What the controller on, with every MV free, would add; NaN if unknown",
        "other_economic_loss": "The part of that which is money",
        "costs_loss": "What true costs in the LP would add to all that; NaN if unknown, or none",
    },
    "clamps": {
        "sample": "Its row in `samples`",
        "limit": "Its row in `limits`; the rows are ordered by this, and then by sample",
        "real": "The limit's setting",
        "ideal": "Its ideal",
        "tightened": "Whether it is tighter than the ideal, and not looser",
        "loss": "To this clamp alone",
        "economic_loss": "The part of it that is money",
        "controller_loss": "The loss in the controller's own objective",
        "accepted": "Whether the clamp was accepted then, and no tighter than was agreed",
        "costing": "Whether its release would be an improvement, compared lexicographically",
        "reached": "1 if the variable or its target was at the limit, else 0; NaN if unknown",
    },
    "mvs": {
        "sample": "Its row in `samples`, with the controller on",
        "name": "An MV that could not move freely",
        "state": "out of service, or wound up",
        "loss": "Its share of the sample's `other_loss`",
        "economic_loss": "The part of it that is money",
    },
    "service": {
        "name": "An MV or CV",
        "kind": "MV or CV",
        "hours": "In all. This and all the later columns are hours, which add up",
        "in_service": "With its own flag on",
        "at_low": "At its low limit; NaN if its value is not logged",
        "at_high": "At its high limit; likewise",
        "outside": "Beyond a limit; likewise",
        "wound_up": "Wound up either way",
        "pushed_up": "With the LP's costs putting the MV higher than the true costs would",
        "pushed_down": "With them putting it lower",
    },
    "unsolved": {"time": "Of a sample with no verified solution", "reason": "Why it has none"},
}
_BY_RANK = ("give_up_", "material_")


@dataclass(frozen=True, eq=False)
class Facts:
    """What the audit found in each sample of a stretch. `COLUMNS` declares the tables."""

    limits: pd.DataFrame
    samples: pd.DataFrame
    clamps: pd.DataFrame
    mvs: pd.DataFrame
    service: pd.DataFrame
    unsolved: pd.DataFrame

    @classmethod
    def of(cls, limits: pd.DataFrame, **tables: Mapping[str, Any]) -> "Facts":
        """From the columns of each table, among which there may be others."""
        return cls(
            limits,
            **{
                name: pd.DataFrame({c: found[c] for c in _declared(name, found)}, copy=False)
                for name, found in tables.items()
            },
        )

    def __post_init__(self) -> None:
        for name in COLUMNS:
            table = getattr(self, name)
            present = table.columns.tolist()
            wanted = _declared(name, present)
            table = table if present == wanted else table[wanted]
            object.__setattr__(self, name, table.reset_index(drop=True))

    @property
    def give_ups(self) -> list[str]:
        """The columns `give_up_r`, the most important rank first."""
        return [column for column in self.samples.columns.tolist() if column.startswith("give_up_")]

    @classmethod
    def join(cls, parts: Sequence["Facts"]) -> "Facts":
        """The facts of stretches that follow one another. Limits are matched by their labels."""
        if len(parts) == 1:
            return parts[0]
        every = pd.concat([part.limits for part in parts])
        limits = every.drop_duplicates("label", keep="last").set_index("label", drop=False)
        limits = limits.loc[every.label.unique()]
        firsts = np.cumsum([0, *(len(part.samples) for part in parts)])
        clamps = _stacked(
            [
                part.clamps.assign(
                    sample=part.clamps["sample"] + first,
                    limit=limits.index.get_indexer(part.limits.label)[part.clamps.limit],
                )
                for part, first in zip(parts, firsts, strict=False)
            ]
        )
        mvs = [
            part.mvs.assign(sample=part.mvs["sample"] + first)
            for part, first in zip(parts, firsts, strict=False)
        ]
        service = pd.concat([part.service for part in parts])
        return cls(
            limits,
            _stacked([part.samples for part in parts]),
            clamps.iloc[np.argsort(clamps.limit.to_numpy(), kind="stable")],
            _stacked(mvs),
            service.groupby(["name", "kind"], sort=False, as_index=False).sum(min_count=1),
            _stacked([part.unsolved for part in parts]),
        )


def _declared(table: str, present: Iterable[str]) -> list[str]:
    """A table's columns in their order, with those by rank that are `present`."""
    return [*COLUMNS[table], *sorted((c for c in present if c.startswith(_BY_RANK)), key=_rank)]


def _rank(column: str) -> int:
    return int(column.rpartition("_")[2])


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """A rank that one stretch lacks gave nothing up there."""
    ranked = {
        name: kind for t in tables for name, kind in t.dtypes.items() if name.startswith(_BY_RANK)
    }
    filled = [
        table.assign(**{name: kind.type(0) for name, kind in ranked.items() if name not in table})
        if ranked
        else table
        for table in tables
    ]
    return pd.concat([table for table in filled if len(table)] or filled[:1], ignore_index=True)

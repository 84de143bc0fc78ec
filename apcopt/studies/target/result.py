"""The result of `target`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from apcopt.plant.plant import Plant
from apcopt.studies.result import Block, Result, amount, first_rows, number


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TargetResult(Result):
    kind = "target"
    heading = "Steady-state targets"
    figures_module = "target"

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

    def content(self) -> Mapping[str, Any]:
        return {
            "objective": self.objective,
            "economics": self.economics,
            "targets": self.targets,
            "moves": self.variables.move,
            "limits": self.limits,
            "given_up": self.given_up,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"targets": self.variables.reset_index(), "limits": self.limits}

    def summary(self) -> list[Block]:
        blocks: list[Block] = [self._headline(), *self._losses()]
        for kind in ("MV", "CV"):
            rows = self.variables[self.variables.kind == kind].reset_index()
            rows = rows[["name", "value", "target", "move", "low", "high", "units", "status"]]
            rows = rows.rename(columns=str.capitalize).rename(
                columns={"Name": kind, "Value": "Now"}
            )
            if kind == "CV" and len(rows) > 12:
                rows = rows[rows.Status != "free"]
            free = (self.variables.kind == kind).sum() - len(rows)
            title = f"{kind}s" + (f" ({free} more are inside their limits)" if free else "")
            blocks += first_rows(title, rows, 15, "targets.csv", digits=6)
        return blocks + self._prices()

    def _headline(self) -> str:
        words = f"The optimum is {amount(self.objective, self.plant.currency, 6)} per hour"
        penalties = self.objective - self.economics
        if abs(penalties) > 1e-7 * (1 + abs(self.objective)):
            words += f", of which {number(penalties)} is slack penalties, not money"
        return words + (". Nothing is given up." if self.given_up.empty else ".")

    def _losses(self) -> list[Block]:
        lines: list[Block] = []
        for row in self.given_up.head(8).itertuples():
            rank = f" (rank {row.rank})" if row.rank else ""
            if row.ramp:
                lines.append(f"Given up{rank}: {row.name} keeps a slope of {number(row.target)}.")
            else:
                by = amount(row.violation, self.variables.units[row.name])
                limit = f"{row.side} limit of {number(row.limit, 6)}"
                lines.append(f"Given up{rank}: {row.name} ends {by} beyond its {limit}.")
        if len(self.given_up) > 8:
            lines.append(f"{len(self.given_up) - 8} more limits are given up; see limits.csv.")
        return lines

    def _prices(self) -> list[Block]:
        rows = self.limits[self.limits.binding].sort_values("price", ascending=False, kind="stable")
        if rows.empty:
            return ["No limit binds."]
        table = rows[["name", "side", "limit", "price"]].rename(columns=str.capitalize)
        notes: list[Block] = []
        if ((rows.price_tighten - rows.price).abs() > 1e-6 * rows.price + 1e-12).any():
            words = [number(p) if p < float("inf") else "give-up" for p in rows.price_tighten]
            table["To tighten"] = words
            table.attrs["right"] = ["To tighten"]
            notes.append(
                "Where the two differ, limits bind together: relaxing one alone gains less."
            )
        title = "Binding limits (price: gain per hour for each unit that the limit is relaxed)"
        return first_rows(title, table, 15, "limits.csv", digits=6) + notes

"""The result of an inventory study."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from apcopt.plant.network import Network
from apcopt.report.result import Result
from apcopt.studies.inventory.bidirectional import PI

_KEYS = (
    *("controller", "production", "bound", "share", "revenue", "revenue_bound", "limits_can_hold"),
    *("steps_outside", "worst_violation", "steps_dry", "shortfall", "spill", "movement"),
    *("violations", "bottlenecks", "comparison", "swinging", "pi_tuning", "pi_as_good"),
)
_AS_GOOD = 0.01  # of the revenue, and of a tank's range


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class InventoryResult(Result):
    """A closed-loop run. The tables by time have a column for each tank, or for each flow."""

    kind = "inventory"
    heading = "Inventory control"
    package = __package__

    network: Network
    controller: str
    production: float  # the volume of all products
    bound: float  # the most that perfect foresight produces within the level limits
    share: float  # production / bound
    revenue: float  # production, with each product weighted by its value
    revenue_bound: float
    limits_can_hold: bool | None  # False where even perfect foresight breaks a level limit
    steps_outside: int  # with any level outside its limits
    worst_violation: float  # of a level limit, as a share of the range between the limits
    steps_dry: int  # that end with a tank run dry
    shortfall: float  # the volume by which minimum flows were missed
    spill: float  # the volume that overflowed
    movement: float  # the sum of the sizes of all changes of commanded flows
    levels: pd.DataFrame  # true, not measured; steps + 1 rows
    flows: pd.DataFrame  # as delivered
    commanded: pd.DataFrame
    leaks: pd.DataFrame
    inflows: pd.DataFrame  # that no one controls
    spills: pd.DataFrame
    disturbances: pd.DataFrame  # net inflow that commands and known events do not explain
    estimates: pd.DataFrame | None  # the MPC's estimate of that
    violations: pd.DataFrame  # a row for each limit that was broken
    prices: pd.DataFrame  # of each capacity and added limit while it is a bottleneck; else NaN
    controller_prices: pd.DataFrame | None  # the same, from what the MPC knew
    comparison: pd.DataFrame | None  # a row for each controller, this one first
    swinging: list[str]  # flows that still go to and fro at the end, long after the last event
    pi_tuning: pd.DataFrame | None  # where PI ran: flow, tank, side, setpoint, gain, integral_time

    @property
    def pi_and_mpc(self) -> tuple[pd.Series, pd.Series] | None:
        """The rows of `comparison` for PI and for the MPC: the one chosen, or else the default."""
        if self.comparison is None or PI not in set(self.comparison.controller):
            return None
        rows = self.comparison.set_index("controller", drop=False)
        mpc = rows[rows.controller.str.startswith("MPC (")]
        return rows.loc[PI], mpc.iloc[0]

    @property
    def pi_as_good(self) -> bool | None:
        """Whether PI is within 1% of the MPC in revenue and in limits; None if not compared."""
        if self.pi_and_mpc is None:
            return None
        pi, mpc = self.pi_and_mpc
        return bool(
            pi.revenue >= mpc.revenue - _AS_GOOD * abs(mpc.revenue)
            and pi.worst_violation <= mpc.worst_violation + _AS_GOOD
            and all(pi[key] <= (1 + _AS_GOOD) * mpc[key] for key in ("shortfall", "spill"))
        )

    @property
    def bottlenecks(self) -> pd.DataFrame:
        """A row for each spell of a flow or an added limit as a bottleneck at one price.

        It lasts for start <= time < end. `named` is the share of its steps in which the MPC saw it.
        """
        times, rows = self.levels.index, []
        for flow, prices in self.prices.round(9).fillna(-1).items():
            start = 0
            for price, spell in itertools.groupby(prices):
                end = start + len(list(spell))
                seen = self.controller_prices
                named = float("nan") if seen is None else seen[flow].iloc[start:end].notna().mean()
                if price >= 0:
                    rows.append((flow, times[start], times[end], price, named))
                start = end
        table = pd.DataFrame(rows, columns=["flow", "start", "end", "price", "named"])
        return table.sort_values("start", kind="stable", ignore_index=True)

    def content(self) -> Mapping[str, Any]:
        return {key: getattr(self, key) for key in _KEYS}

    def tables(self) -> dict[str, pd.DataFrame]:
        by_time = (
            "levels",
            "flows",
            "commanded",
            "leaks",
            "inflows",
            "spills",
            "disturbances",
            "estimates",
        )
        return {
            name: table.reset_index() if name in by_time else table
            for name in (*by_time, "violations", "bottlenecks", "comparison", "pi_tuning")
            if (table := getattr(self, name)) is not None
        }

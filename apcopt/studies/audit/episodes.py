"""Sums the clamps of a history: by limit, by episode, and those still in force."""

import numpy as np
import pandas as pd

from apcopt.plant.history import History
from apcopt.studies.audit.auditor import Auditor
from apcopt.studies.audit.ordering import costs_something, give_ups, worst_first


def totals(auditor: Auditor, history: History, clamps: pd.DataFrame) -> pd.DataFrame:
    """A row for each limit that was ever clamped, worst first."""
    gains = auditor.gain_columns
    amounts = _over_time(auditor, history, clamps)
    amounts["hours_costing"] = amounts.hours * costs_something(clamps[gains].to_numpy())
    amounts["loss_beyond"] = amounts.loss.where(~clamps.tightened, 0.0)
    table = worst_first(amounts.groupby(clamps.limit).sum(), gains)
    table = table.join(auditor.limits[["name", "side", "units", "description"]])
    columns = ["name", "side", "loss", "economic_loss", "give_up", "hours"]
    columns += ["hours_costing", "loss_beyond", "units", "description"]
    return table.assign(give_up=give_ups(table, gains))[columns].reset_index(drop=True)


def episodes(
    auditor: Auditor, history: History, clamps: pd.DataFrame, analysed: np.ndarray
) -> pd.DataFrame:
    """A row for each unbroken run of samples in which a limit was tightened, or else looser.

    A gap or a skipped sample does not break a run, and adds no hours to it. `clamps` must be
    sorted by limit and then by sample.
    """
    place = analysed.searchsorted(clamps["sample"])
    key = clamps[["limit", "tightened"]].to_numpy(int)
    starts = np.ones(len(clamps), dtype=bool)
    starts[1:] = (np.diff(key, axis=0) != 0).any(axis=1) | (np.diff(place) != 1)
    first, last = np.flatnonzero(starts), np.flatnonzero(np.roll(starts, -1))
    # Whether the time just before each sample went unseen.
    unwatched = np.append(True, history.ends[analysed[:-1]] < history.times[analysed[1:]])
    closing = clamps.iloc[last].reset_index(drop=True)
    limits = auditor.limits.iloc[closing.limit].reset_index(drop=True)
    table = pd.DataFrame(
        {
            "name": limits.name,
            "side": limits.side,
            "kind": np.where(closing.tightened, "tightened", "beyond"),
            "start": history.times[clamps["sample"].to_numpy()[first]],
            "end": history.ends[closing["sample"].to_numpy()],
            "may_be_older": unwatched[place[first]],
            "in_force": place[last] == len(analysed) - 1,
            "real": closing.real,
            "ideal": closing.ideal,
            "limit": closing.limit,
        }
    )
    table = table.join(_over_time(auditor, history, clamps).groupby(starts.cumsum() - 1).sum())
    table["give_up"] = give_ups(table, auditor.gain_columns)
    return table.sort_values("start", kind="stable", ignore_index=True)


def in_force(
    auditor: Auditor, spells: pd.DataFrame, clamps: pd.DataFrame, together: list[int]
) -> pd.DataFrame:
    """The clamps of the last sample, those to move first at the top."""
    gains = auditor.gain_columns
    now = clamps.drop_duplicates("limit", keep="last").set_index("limit")
    now = now[[*gains, "economic_loss"]].add_suffix("_now")
    table = spells[spells.in_force].set_index("limit").join(now)
    table = table.join(auditor.limits[["units", "description"]])
    table["together"] = table.index.isin(together)

    gains_now = [f"{column}_now" for column in gains]
    costly = costs_something(table[gains_now].to_numpy()) | costs_something(table[gains].to_numpy())
    table["action"] = np.select([table.kind == "beyond", costly], ["beyond", "move"], "idle")
    table = worst_first(table, [*gains_now, *gains, "together"])
    order = {"move": 0, "idle": 1, "beyond": 2}
    table = table.sort_values("action", key=lambda action: action.map(order), kind="stable")
    columns = ["name", "side", "real", "ideal", "action", "start", "may_be_older", "hours"]
    columns += ["loss", "economic_loss", "give_up", "loss_now", "economic_loss_now", "together"]
    return table[[*columns, "units", "description"]].reset_index(drop=True)


def _over_time(auditor: Auditor, history: History, clamps: pd.DataFrame) -> pd.DataFrame:
    hours = history.hours[clamps["sample"].to_numpy()]
    return clamps[[*auditor.gain_columns, "economic_loss"]].mul(hours, axis=0).assign(hours=hours)

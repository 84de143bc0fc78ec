"""Sums the clamps of a history: by limit, by episode, and those still in force."""

import numpy as np
import pandas as pd

from apcopt.plant.history import History
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.ordering import costs_something, give_ups, sizeable, worst_first

COLUMNS = ["name", "side", "kind", "start", "end", "may_be_older", "in_force", "real", "ideal"]
COLUMNS += ["loss", "economic_loss", "hours", "give_up"]
# A give-up comes before money only if it is material for so much of the clamp, and for so long.
_MATERIAL_SHARE, _MATERIAL_HOURS = 0.1, 0.25


def totals(model: AuditModel, history: History, clamps: pd.DataFrame) -> pd.DataFrame:
    """A row for each limit that was ever clamped, under its number, worst first."""
    gains = model.gain_columns
    amounts = _over_time(model, history, clamps)
    amounts["loss_beyond"] = amounts.loss.where(~clamps.tightened, 0.0)
    table = amounts.groupby(clamps.limit).sum()
    table = worst_first(table, _urgency(model, table), ["loss", *gains])
    table = table.join(model.limits[["name", "side", "units", "description"]])
    columns = ["name", "side", "loss", "economic_loss", "give_up", "hours"]
    columns += ["hours_costing", "loss_beyond", "units", "description"]
    return table.assign(give_up=give_ups(table, gains))[columns]


def episodes(
    model: AuditModel, history: History, clamps: pd.DataFrame, analysed: np.ndarray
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
    limits = model.limits.iloc[closing.limit].reset_index(drop=True)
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
    table = table.join(_over_time(model, history, clamps).groupby(starts.cumsum() - 1).sum())
    table["give_up"] = give_ups(table, model.gain_columns)
    return table.sort_values("start", kind="stable", ignore_index=True)


def in_force(
    model: AuditModel,
    history: History,
    spells: pd.DataFrame,
    clamps: pd.DataFrame,
    analysed: np.ndarray,
    together: list[int],
) -> pd.DataFrame:
    """The clamps of the last sample, under their numbers, the most urgent first."""
    gains, money = model.gain_columns, ["loss", "economic_loss"]
    now = clamps[clamps["sample"] == analysed[-1]].set_index("limit")
    table = spells[spells.in_force].set_index("limit").join(now[money].add_suffix("_now"))
    table = table.join(_last_hour(history, clamps, analysed)[money].add_suffix("_last_hour"))
    table = table.join(model.limits[["units", "description"]])
    table["together"] = table.index.isin(together)
    costly = (table.hours_costing > 0) & (
        costs_something(now.loc[table.index, gains].to_numpy())
        | costs_something(table[gains].to_numpy())
        | (table.loss > 0)
    )
    table["action"] = np.select([table.kind == "beyond", costly], ["beyond", "move"], "idle")
    urgency = _urgency(model, table)
    table["urgent"] = urgency.any(axis=1)
    table = worst_first(table, urgency, ["loss_last_hour", "loss", *gains, "together"])
    columns = ["name", "side", "real", "ideal", "action", "start", "may_be_older", "hours"]
    columns += ["loss", "economic_loss", "give_up", "loss_now", "economic_loss_now", "together"]
    columns += ["units", "description", "loss_last_hour", "economic_loss_last_hour", "urgent"]
    return table[columns]


def _last_hour(history: History, clamps: pd.DataFrame, analysed: np.ndarray) -> pd.DataFrame:
    """By limit, the mean loss per hour over the last hour that was analysed."""
    hours = history.hours[analysed]
    weights = np.zeros(len(history))
    weights[analysed] = np.clip(1 - (hours.sum() - hours.cumsum()), 0, hours)
    rows = clamps[weights[clamps["sample"]] > 0]
    shares = weights[rows["sample"]] / weights.sum()
    return rows[["loss", "economic_loss"]].mul(shares, axis=0).groupby(rows.limit).sum()


def _over_time(model: AuditModel, history: History, clamps: pd.DataFrame) -> pd.DataFrame:
    hours = history.hours[clamps["sample"].to_numpy()]
    amounts = clamps[[*model.gain_columns, "economic_loss"]].mul(hours, axis=0)
    material = sizeable(model, clamps).mul(hours, axis=0).add_prefix("hours_")
    return pd.concat([amounts, material], axis=1).assign(
        hours=hours, hours_costing=hours * costs_something(clamps[model.gain_columns].to_numpy())
    )


def _urgency(model: AuditModel, amounts: pd.DataFrame) -> pd.DataFrame:
    """The give-up of each rank where it is material in size and in duration; elsewhere 0."""
    ranks = model.gain_columns[:-1]
    hours = amounts[[f"hours_{rank}" for rank in ranks]].to_numpy()
    least = np.maximum(_MATERIAL_SHARE * amounts.hours.to_numpy(), _MATERIAL_HOURS)
    return amounts[ranks].clip(lower=0) * (hours >= least[:, None])

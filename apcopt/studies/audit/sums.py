"""The audit's second step: sums the `Facts` by limit, by episode and by cause. It solves nothing.

A table by limit keeps each limit's row of `facts.limits` as its index, or in the column `limit`.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from apcopt.controller.outcome import lexicographically_positive
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.ordering import give_ups, worst_first
from apcopt.studies.audit.service import STATES

_MONEY = ["loss", "economic_loss"]
# A give-up comes before money only if it is material for so much of the clamp, and for so long.
_MATERIAL_SHARE, _MATERIAL_HOURS = 0.1, 0.25


def episodes(facts: Facts) -> pd.DataFrame:
    """A row for each unbroken run of samples in which a limit was tightened, or else looser.

    A gap or a skipped sample does not break a run, and adds no hours to it.
    """
    samples, clamps = facts.samples, facts.clamps
    sample, limit, tightened = (clamps[key].to_numpy() for key in ("sample", "limit", "tightened"))
    starts = np.ones(len(clamps), dtype=bool)
    starts[1:] = (np.diff(limit) != 0) | np.diff(tightened) | (np.diff(sample) != 1)
    first, last = np.flatnonzero(starts), np.flatnonzero(np.roll(starts, -1))
    times, ends = samples.time.array, samples.end.array
    unseen_before = np.append(True, ends[:-1] < times[1:])
    table = clamps.iloc[last][["limit", "real", "ideal", "accepted"]].reset_index(drop=True)
    table = table.join(facts.limits, on="limit").assign(
        kind=np.where(tightened[last], "tightened", "beyond"),
        start=times[sample[first]],
        end=ends[sample[last]],
        may_be_older=unseen_before[sample[first]],
        in_force=sample[last] == len(samples) - 1,
        **_over_time(facts, first),
    )
    table["give_up"] = give_ups(table, facts.give_ups)
    return table.sort_values("start", kind="stable", ignore_index=True)


def _over_time(facts: Facts, first: np.ndarray) -> dict[str, np.ndarray]:
    """The clamps' rates times their hours, summed over the runs that start at these rows."""
    clamps = facts.clamps
    rates = {name: clamps[name] for name in [*_MONEY, "controller_loss", *facts.give_ups]}
    rates["accepted_loss"] = clamps.loss * clamps.accepted
    rates |= {f"hours_{name}": clamps[name] for name in clamps if name.startswith("material_")}
    rates |= {"hours": 1.0, "hours_costing": clamps.costing}
    rates["hours_reached"] = clamps.reached.fillna(0.0) * clamps.costing
    rates["hours_seen"] = clamps.reached.notna() * clamps.costing
    hours = facts.samples.hours.to_numpy()[clamps["sample"].to_numpy()]
    return {name: np.add.reduceat(np.asarray(rate) * hours, first) for name, rate in rates.items()}


def totals(facts: Facts, runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each limit that has `episodes`, worst first."""
    amounts = runs[[*_MONEY, "controller_loss", "accepted_loss", *facts.give_ups]]
    amounts = amounts.join(runs.filter(like="hours"))
    amounts["loss_beyond"] = runs.loss.where(runs.kind == "beyond", 0.0)
    table = amounts.groupby(runs.limit).sum()
    urgency = _urgency(facts, table)
    table = worst_first(
        table.assign(urgent=urgency.any(axis=1)), urgency, ["loss", *facts.give_ups]
    )
    return table.join(facts.limits).assign(
        give_up=give_ups(table, facts.give_ups), reached=table.hours_reached / table.hours_seen
    )


def in_force(facts: Facts, runs: pd.DataFrame, together: Collection[int] = ()) -> pd.DataFrame:
    """The `episodes` that last to the last sample, the most urgent first."""
    clamps, ranks = facts.clamps, facts.give_ups
    now = clamps[clamps["sample"] == len(facts.samples) - 1].set_index("limit")
    table = runs[runs.in_force].set_index("limit").join(now[_MONEY].add_suffix("_now"))
    table = table.join(last_hour(facts, clamps, "limit").add_suffix("_last_hour"))
    table["together"] = table.index.isin(together)
    costs_now = now.costing[table.index] > 0
    in_all = lexicographically_positive(table[[*ranks, "loss"]].to_numpy())
    costly = (table.hours_costing > 0) & (costs_now | in_all | (table.loss > 0))
    # Only at true costs can a release lose money and win nothing back. The latest prices decide.
    recent = table.loss_last_hour.where(table.loss_last_hour != 0, table.loss)
    wins_back = table[ranks].any(axis=1) | (costs_now & (table.loss_now <= 0))
    actions = {
        "beyond": table.kind == "beyond",
        "accepted": table.accepted,
        "saves": (recent < 0) & ~wins_back,
        "move": costly | (recent > 0),
    }
    table["action"] = np.select(list(actions.values()), list(actions), "idle")
    urgency = _urgency(facts, table)
    table["urgent"] = urgency.any(axis=1)
    return worst_first(table, urgency, ["loss_last_hour", "loss", *ranks, "together"])


def last_hour(facts: Facts, rates: pd.DataFrame, by: str | list[str]) -> pd.DataFrame:
    """The mean of the `rates`, which have a column `sample`, over the last hour of the facts."""
    hours = facts.samples.hours.to_numpy()
    weights = np.clip(1 - (hours.sum() - hours.cumsum()), 0, hours)
    rows = rates[weights[rates["sample"].to_numpy()] > 0].set_index(by)
    shares = weights[rows["sample"].to_numpy()] / weights.sum()
    return rows[_MONEY].mul(shares, axis=0).groupby(by).sum()


def _urgency(facts: Facts, amounts: pd.DataFrame) -> pd.DataFrame:
    """The give-up of each rank where it is material in size and in duration; elsewhere 0."""
    hours = amounts.filter(like="hours_material_").to_numpy()
    least = np.maximum(_MATERIAL_SHARE * amounts.hours.to_numpy(), _MATERIAL_HOURS)
    return amounts[facts.give_ups].clip(lower=0) * (hours >= least[:, None])


def rates_by_cause(facts: Facts, column: str) -> pd.DataFrame:
    """For each sample, the "loss" or "economic_loss" per hour of each cause."""
    samples = facts.samples
    other = samples[f"other_{column}"].fillna(0.0)
    rates = {"limits": samples[column], "mvs": other * samples.on, "off": other * ~samples.on}
    if samples.costs_loss.notna().any():
        rates["costs"] = samples.costs_loss.fillna(0.0)
    return pd.DataFrame(rates)


def causes(facts: Facts) -> pd.DataFrame:
    """The hours and losses of each cause. They add up to all that was lost."""
    samples, hours = facts.samples, facts.samples.hours.to_numpy()
    times = {
        "limits": samples.on & samples.tightened,
        "mvs": samples.on & samples.mvs_stuck,
        "off": ~samples.on,
        "costs": samples.costs_loss.fillna(0.0) != 0,
    }
    table = {column: hours @ rates_by_cause(facts, column) for column in _MONEY}
    found = pd.DataFrame(table)
    found.insert(0, "hours", hours @ pd.DataFrame(times))
    return found.reset_index(names="cause")


def mv_losses(facts: Facts) -> pd.DataFrame:
    """The cause `mvs`, by MV and state, worst first."""
    samples, mvs, keys = facts.samples, facts.mvs, ["name", "state"]
    sample = mvs["sample"].to_numpy()
    hours = samples.hours.to_numpy()[sample]
    amounts = mvs[_MONEY].mul(hours, axis=0).assign(hours=hours, **mvs[keys])
    table = amounts.groupby(keys).sum()
    rates = last_hour(facts, mvs, keys).reindex(table.index, fill_value=0.0)
    # Among the samples with the controller on: while it is off, no MV is to blame.
    place = (samples.on.cumsum() - 1).to_numpy()[sample]
    runs = mvs[keys].assign(place=place).groupby(keys)
    starts = mvs[runs.place.diff() != 1].groupby(keys)["sample"].last()
    table = table.join(rates.add_suffix("_last_hour")).assign(
        in_force=runs.place.last() == samples.on.sum() - 1,
        start=samples.time.array[starts.to_numpy(int)],
    )
    return table.sort_values("loss", ascending=False, kind="stable").reset_index()


def wrong_way(service: pd.DataFrame) -> pd.DataFrame:
    """The MVs that the LP's costs push the wrong way, longest first, from the facts' `service`."""
    ways = service[["name", "pushed_up", "pushed_down"]].set_axis(["name", "up", "down"], axis=1)
    table = ways.melt("name", var_name="way", value_name="hours")
    return table[table.hours > 0].sort_values("hours", ascending=False, ignore_index=True)


def service(facts: Facts) -> pd.DataFrame:
    """For each MV and CV, the shares of the time that it spent in each state."""
    table = facts.service
    return table[["name", "kind"]].join(table[STATES].div(table.hours, axis=0).round(12))


def loss_table(facts: Facts) -> pd.DataFrame:
    """The losses per hour in each sample: the joint ones, and then a column for each limit."""
    samples, clamps = facts.samples, facts.clamps
    limits = clamps.limit.unique()
    losses = np.zeros((len(samples), len(limits)), order="F")
    losses[clamps["sample"], limits.searchsorted(clamps.limit)] = clamps.loss
    table = pd.DataFrame(losses, columns=list(facts.limits.label[limits]), copy=False)
    head = samples[["time", "objective", *_MONEY, "edit_distance"]]
    return pd.concat(
        [head.rename(columns={name: f"joint_{name}" for name in _MONEY}), table], axis=1
    )

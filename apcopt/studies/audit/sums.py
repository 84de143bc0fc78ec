"""The audit's second step: sums the `Facts` by limit, by episode and by cause. It solves nothing.

A table by limit keeps each limit's row of `facts.limits` as its index, or in the column `limit`.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from apcopt.controller.outcome import lexicographically_positive
from apcopt.plant.frames import by_column, matrix
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.ordering import give_ups, worst_first
from apcopt.studies.audit.service import STATES

_MONEY = ["loss", "economic_loss"]
# A give-up comes before money only if it is material for so much of the time that the limit
# was tightened, and for so long.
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
    columns = {key: clamps[key].to_numpy()[last] for key in ("limit", "real", "ideal", "accepted")}
    columns |= by_column(facts.limits, limit[last]) | {
        "kind": np.where(tightened[last], "tightened", "beyond"),
        "start": times[sample[first]],
        "end": ends[sample[last]],
        "may_be_older": unseen_before[sample[first]],
        "in_force": sample[last] == len(samples) - 1,
    }
    table = pd.DataFrame(columns | _over_time(facts, first))
    table["give_up"] = give_ups(table, facts.give_ups)
    return table.sort_values("start", kind="stable", ignore_index=True)


def _over_time(facts: Facts, first: np.ndarray) -> dict[str, np.ndarray]:
    """The clamps' rates times their hours, summed over the runs that start at these rows."""
    clamps = by_column(facts.clamps)
    rates = {name: clamps[name] for name in [*_MONEY, "controller_loss", *facts.give_ups]}
    rates["accepted_loss"] = clamps["loss"] * clamps["accepted"]
    rates |= {f"hours_{name}": clamps[name] for name in clamps if name.startswith("material_")}
    rates |= {"hours": 1.0, "hours_tightened": clamps["tightened"]}
    rates["hours_costing"] = clamps["costing"]
    rates["hours_reached"] = np.nan_to_num(clamps["reached"]) * clamps["costing"]
    rates["hours_seen"] = ~np.isnan(clamps["reached"]) * clamps["costing"]
    hours = facts.samples.hours.to_numpy()[clamps["sample"]]
    return {name: np.add.reduceat(rate * hours, first) for name, rate in rates.items()}


def totals(facts: Facts, runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each limit that has `episodes`, worst first."""
    names = [*_MONEY, "controller_loss", "accepted_loss", *facts.give_ups]
    names += [name for name in runs.columns.tolist() if "hours" in name]
    beyond = np.where(runs.kind == "beyond", runs.loss, 0.0)
    amounts = np.column_stack([matrix(runs, names), beyond])
    table = pd.DataFrame(amounts, runs.index, [*names, "loss_beyond"]).groupby(runs.limit).sum()
    urgency, limits = _urgency(facts, table), table.index
    columns = by_column(table) | {"urgent": urgency.any(axis=1)}
    columns |= by_column(facts.limits, limits.to_numpy()) | {
        "give_up": give_ups(table, facts.give_ups),
        "reached": (table.hours_reached / table.hours_seen).to_numpy(),
    }
    return worst_first(pd.DataFrame(columns, limits), urgency, ["loss", *facts.give_ups])


def in_force(facts: Facts, runs: pd.DataFrame, together: Collection[int] = ()) -> pd.DataFrame:
    """The `episodes` that last to the last sample, the most urgent first."""
    clamps, ranks, lasting = facts.clamps, facts.give_ups, runs.in_force.to_numpy()
    own, each = by_column(runs, lasting), clamps.limit.to_numpy()
    limits = own.pop("limit")
    now = by_column(clamps, each.searchsorted(limits, "right") - 1)
    own |= {f"{name}_now": now[name] for name in _MONEY}
    own |= {name: rate[limits] for name, rate in _last_hour(facts, clamps, each).items()}
    own["together"] = np.isin(limits, list(together))
    costs_now, given_up = now["costing"] > 0, matrix(runs, ranks)[lasting]
    in_all = lexicographically_positive(np.column_stack([given_up, own["loss"]]))
    costly = (own["hours_costing"] > 0) & (costs_now | in_all | (own["loss"] > 0))
    # Only at true costs can a release lose money and win nothing back. The latest prices decide.
    recent = np.where(own["loss_last_hour"] != 0, own["loss_last_hour"], own["loss"])
    wins_back = given_up.any(axis=1) | (costs_now & (own["loss_now"] <= 0))
    actions = {
        "beyond": np.asarray(own["kind"] == "beyond", bool),
        "accepted": own["accepted"],
        "saves": (recent < 0) & ~wins_back,
        "move": costly | (recent > 0),
    }
    own["action"] = np.select(list(actions.values()), list(actions), "idle")
    urgency = _urgency(facts, runs)[lasting]
    table = pd.DataFrame(own | {"urgent": urgency.any(axis=1)}, pd.Index(limits, name="limit"))
    return worst_first(table, urgency, ["loss_last_hour", "loss", *ranks, "together"])


def _last_hour(facts: Facts, rates: pd.DataFrame, groups: np.ndarray) -> dict[str, np.ndarray]:
    """The mean money of each group of the `rates`, over the last hour of the facts.

    The rates have a column `sample`, and `groups` numbers their rows' groups from 0.
    """
    hours = facts.samples.hours.to_numpy()
    weights = np.clip(1 - (hours.sum() - hours.cumsum()), 0, hours)
    shares = weights[rates["sample"].to_numpy()] / weights.sum()
    return {
        f"{name}_last_hour": np.bincount(groups, rates[name].to_numpy() * shares).astype(float)
        for name in _MONEY
    }


def _urgency(facts: Facts, amounts: pd.DataFrame) -> np.ndarray:
    """The give-up of each rank where it is material in size and in duration; elsewhere 0."""
    ranks = facts.give_ups
    hours = matrix(amounts, [rank.replace("give_up_", "hours_material_") for rank in ranks])
    least = np.maximum(_MATERIAL_SHARE * amounts.hours_tightened.to_numpy(), _MATERIAL_HOURS)
    return matrix(amounts, ranks).clip(min=0) * (hours >= least[:, None])


def rates_by_cause(facts: Facts, column: str) -> pd.DataFrame:
    """For each sample, the "loss" or "economic_loss" per hour of each cause."""
    return pd.DataFrame(_rates(facts, column))


def _rates(facts: Facts, column: str) -> dict[str, np.ndarray]:
    names, on = [column, f"other_{column}", "costs_loss"], facts.samples.on.to_numpy()
    limits, other, costs = matrix(facts.samples, names).T
    rates = {"limits": limits, "mvs": np.nan_to_num(other) * on, "off": np.nan_to_num(other) * ~on}
    return rates if np.isnan(costs).all() else rates | {"costs": np.nan_to_num(costs)}


def causes(facts: Facts) -> pd.DataFrame:
    """The hours and losses of each cause. They add up to all that was lost."""
    samples = by_column(facts.samples)
    hours, on = samples["hours"], samples["on"]
    times = {
        "limits": on & samples["tightened"],
        "mvs": on & samples["mvs_stuck"],
        "off": ~on,
        "costs": np.nan_to_num(samples["costs_loss"]) != 0,
    }
    rates = {column: _rates(facts, column) for column in _MONEY}
    names = list(rates["loss"])
    amounts = {
        column: [hours @ each[name] for name in names]
        for column, each in ({"hours": times} | rates).items()
    }
    return pd.DataFrame({"cause": names} | amounts)


def mv_losses(facts: Facts) -> pd.DataFrame:
    """The cause `mvs`, by MV and state, worst first."""
    samples, mvs, keys = facts.samples, facts.mvs, ["name", "state"]
    if mvs.empty:  # as it mostly is, and grouping nothing takes as long as grouping a day
        money = [*_MONEY, "hours", *(f"{name}_last_hour" for name in _MONEY)]
        none = {key: mvs[key] for key in keys} | dict.fromkeys(money, np.zeros(0))
        return pd.DataFrame(none | {"in_force": np.zeros(0, bool), "start": samples.time.array[:0]})
    sample = mvs["sample"].to_numpy()
    hours = samples.hours.to_numpy()[sample]
    amounts = mvs[_MONEY].mul(hours, axis=0).assign(hours=hours, **mvs[keys])
    table = amounts.groupby(keys).sum()
    # Among the samples with the controller on: while it is off, no MV is to blame.
    place = (samples.on.cumsum() - 1).to_numpy()[sample]
    runs = mvs[keys].assign(place=place).groupby(keys)
    starts = mvs[runs.place.diff() != 1].groupby(keys)["sample"].last()
    table = table.assign(
        **_last_hour(facts, mvs, runs.ngroup().to_numpy()),
        in_force=runs.place.last() == samples.on.sum() - 1,
        start=samples.time.array[starts.to_numpy(int)],
    )
    return table.sort_values("loss", ascending=False, kind="stable").reset_index()


def wrong_way(service: pd.DataFrame) -> pd.DataFrame:
    """The MVs that the LP's costs push the wrong way, longest first, from the facts' `service`."""
    hours = matrix(service, ["pushed_up", "pushed_down"]).T
    way, row = (hours > 0).nonzero()
    found = {"name": service.name.array[row], "way": np.array(["up", "down"])[way]}
    table = pd.DataFrame(found | {"hours": hours[way, row]})
    return table.sort_values("hours", ascending=False, ignore_index=True)


def service(facts: Facts) -> pd.DataFrame:
    """For each MV and CV, the shares of the time that it spent in each state."""
    table = facts.service
    shares = {state: (table[state] / table.hours).round(12) for state in STATES}
    return pd.DataFrame({"name": table.name, "kind": table.kind} | shares)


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

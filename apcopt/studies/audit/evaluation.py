"""The audit of some samples: which limits are clamped, and what each and all of them cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from apcopt.controller.optimizer import Optima
from apcopt.controller.state import Readings
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.ordering import edit_distances
from apcopt.studies.audit.releases import Releases


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some samples of a history, as they go to a worker."""

    readings: Readings
    on: np.ndarray  # the controller
    unread: np.ndarray  # variables that are out of service only because their reading was bad


@dataclass(frozen=True, eq=False)
class Findings:
    """`samples` has a row for each sample, and `clamps` one for each limit clamped in it.

    Both have the columns loss, economic_loss and, for each rank, give_up_1 and so on; in
    `samples` they are those of releasing all tightened limits together.
    """

    # Also: objective, edit_distance; on, tightened, mvs_held; other_loss, other_economic_loss.
    samples: pd.DataFrame
    clamps: pd.DataFrame  # also: sample, limit, real, ideal, tightened, binding, price
    errors: dict[int, Exception]  # samples that neither table holds
    solvers: set[str]
    asked: int  # answers that a solver had to give
    solves: int  # all answers


def examine(model: AuditModel, stretch: Stretch, base: Optima | None = None) -> Findings:
    """The findings depend on these samples alone."""
    optimizer = model.optimizer
    optimizer.asked = optimizer.solves = 0
    releases = Releases(model, stretch.readings, stretch.on, base)
    clamps = _clamp_table(releases)
    samples = _gain_table(model, releases.jointly())
    other, held = releases.beyond_limits(stretch.unread)
    if failed := list(releases.errors):
        clamps = clamps[~clamps["sample"].isin(failed)].reset_index(drop=True)
    clamps["price"] = _prices(releases, clamps)
    samples = samples.assign(
        objective=releases.base.objective,
        edit_distance=edit_distances(clamps, len(samples)),
        on=stretch.on,
        tightened=np.bincount(clamps["sample"], clamps.tightened, len(samples)) > 0,
        mvs_held=held,
        other_loss=other[:, -2],
        other_economic_loss=other[:, -1],
    )
    return Findings(
        samples.drop(failed),
        clamps,
        releases.errors,
        optimizer.solvers,
        optimizer.asked,
        optimizer.solves,
    )


def _gain_table(model: AuditModel, gains: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(gains, columns=[*model.gain_columns, "economic_loss"])


def _clamp_table(releases: Releases) -> pd.DataFrame:
    limit, sample, gains = releases.alone()
    real, ideal = (
        releases.readings.limits[sample, limit],
        releases.model.limits.ideal.to_numpy()[limit],
    )
    binding = releases.optimizer.binding(releases.base)[sample, limit] & releases.on[sample]
    table = _gain_table(releases.model, gains).assign(
        sample=sample,
        limit=limit,
        real=real,
        ideal=ideal,
        tightened=releases.tightened[sample, limit],
        binding=binding,
        nonlocal_price=np.where(
            releases.model.no_ideal[limit], 0.0, np.abs(gains[:, -2] / (real - ideal))
        ),
    )
    unreal = releases.model.neither_is_a_limit(limit, real) & ~gains.any(axis=1)
    return table[~unreal].reset_index(drop=True) if unreal.any() else table


def _prices(releases: Releases, clamps: pd.DataFrame) -> np.ndarray:
    """Local prices, where an ordering needs them: two or more tightened limits bind."""
    optimizer, base, readings = releases.optimizer, releases.base, releases.readings
    sample, limit = clamps["sample"].to_numpy(), clamps.limit.to_numpy()
    ordered = (clamps.binding & clamps.tightened).to_numpy()
    ordered = ordered & (np.bincount(sample, ordered, len(readings))[sample] > 1)
    holding = (base.limits == readings.columns.forward(readings.limits))[sample, limit]
    units = np.where(
        holding & ordered, readings.columns.price_units(readings.limits)[sample, limit], 0.0
    )
    prices, far = optimizer.duals(base)[sample, limit] * units, clamps.nonlocal_price.to_numpy()
    # The price lies between the dual and the non-local price, which often settles the order.
    steady = ~clamps[releases.model.gain_columns[:-1]].to_numpy().any(axis=1)
    least = np.where(steady & optimizer.alone[limit] & (units == 1), far, 0.0)
    known = (least > 0) & np.isclose(prices, far, rtol=1e-7, atol=0)
    most = np.where(optimizer.alone[limit], prices, np.inf)
    unsure = ordered & holding & ~known
    unsure[ordered] &= _overlaps(sample[ordered], least[ordered], most[ordered])
    for k in np.unique(limit[unsure]):
        rows = np.flatnonzero(unsure & (limit == k))
        prices[rows] = optimizer.prices(base.take(sample[rows]), k) * units[rows]
    # A price that cannot be found is no disagreement between the two orders.
    return np.where(ordered, np.where(np.isnan(prices), far, prices), np.nan)


def _overlaps(sample: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """For each interval: does it come near another one of its sample?"""
    order = np.lexsort((-most, sample))
    table = pd.DataFrame({"least": least[order] * (1 - 1e-5), "most": most[order]})
    rows = table.groupby(sample[order])
    above, below = rows.least.cummin().groupby(sample[order]).shift(), rows.most.shift(-1)
    found = np.empty(len(order), dtype=bool)
    found[order] = (table.most >= above) | (table.least <= below)
    return found

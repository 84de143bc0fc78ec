"""The local shadow prices of clamps, found exactly only where the paper's ordering needs them."""

import numpy as np
import pandas as pd

from apcopt.controller.tolerances import SAME_PRICE
from apcopt.plant.frames import matrix
from apcopt.studies.audit.releases import Releases

_APART = 1e-5  # of a price: bounds that are nearer than this do not settle an order


def local_prices(releases: Releases, clamps: pd.DataFrame) -> np.ndarray:
    """For each clamp; NaN unless it is one of two or more tightened limits that bind."""
    optimizer, base, state = releases.optimizer, releases.base, releases.state
    sample, limit = clamps["sample"].to_numpy(), clamps.limit.to_numpy()
    ordered = clamps.binding.to_numpy() & clamps.tightened.to_numpy()
    ordered = ordered & (np.bincount(sample, ordered, len(state))[sample] > 1)
    holding = base.limits[sample, limit] == state.columns.forward(state.limits)[sample, limit]
    units = np.where(holding & ordered, state.columns.price_units(state.limits)[sample, limit], 0.0)
    prices, far = optimizer.duals(base)[sample, limit] * units, clamps.nonlocal_price.to_numpy()
    # The price lies between the dual and the non-local price, which often settles the order.
    steady = ~matrix(clamps, releases.model.give_ups).any(axis=1)
    least = np.where(steady & optimizer.alone[limit] & (units == 1), far, 0.0)
    known = (least > 0) & np.isclose(prices, far, rtol=SAME_PRICE, atol=0)
    most = np.where(optimizer.alone[limit], prices, np.inf)
    unsure = ordered & holding & ~known
    if len(rows := np.flatnonzero(ordered & (np.bincount(sample, unsure) > 0)[sample])):
        unsure[rows] &= _overlaps(sample[rows], least[rows], most[rows])
    for k in np.unique(limit[unsure]):
        rows = np.flatnonzero(unsure & (limit == k))
        prices[rows] = optimizer.prices(base.take(sample[rows]), k) * units[rows]
    # A price that cannot be found is no disagreement between the two orders.
    return np.where(ordered, np.where(np.isnan(prices), far, prices), np.nan)


def _overlaps(sample: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """For each interval: does it come near another one of its sample?"""
    order = np.lexsort((-most, sample))
    table = pd.DataFrame({"least": least[order] * (1 - _APART), "most": most[order]})
    rows = table.groupby(sample[order])
    above, below = rows.least.cummin().groupby(sample[order]).shift(), rows.most.shift(-1)
    found = np.empty(len(order), dtype=bool)
    found[order] = (table.most >= above) | (table.least <= below)
    return found

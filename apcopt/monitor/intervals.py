"""Merges the audit's facts into the rows that are stored.

An interval is a run of samples within one quarter of an hour, in which no clamp and no state
comes or goes. Its rates are their means over time. So it can stand for them as one long sample:
every sum of the audit gives the same on intervals as on samples, and a year stays small.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from apcopt.monitor.schema import FLAGS
from apcopt.monitor.times import HOUR, seconds
from apcopt.studies.audit.facts import Facts
from apcopt.studies.audit.service import STATES, Service

QUARTER = HOUR / 4  # every zone's hours begin on one, and so do shifts
_SETTINGS = ["real", "ideal"]  # an interval has the last of these, as an episode does


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Samples, cut where a block of the clock ends."""

    sample: np.ndarray
    block: np.ndarray
    time: np.ndarray
    end: np.ndarray
    hours: np.ndarray


def _cut(
    times: np.ndarray, ends: np.ndarray, hours: np.ndarray, start: float, size: float
) -> _Pieces:
    """What lies before `start` is left out."""
    begins = np.maximum(times, start)
    first = np.floor(begins / size)
    counts = np.where(ends > begins, np.ceil(ends / size) - first, 0).astype(int)
    sample, place = _repeated(counts)
    block = first[sample] + place
    time = np.maximum(begins[sample], block * size)
    end = np.minimum(ends[sample], (block + 1) * size)
    return _Pieces(sample, block, time, end, hours[sample] * (end - time) / (ends - times)[sample])


def _repeated(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number so many times, and 0, 1, ... beside it."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)


def merged(facts: Facts, start: float, moves: np.ndarray) -> dict[str, pd.DataFrame]:
    """The tables `intervals`, `clamps` and `mvs`, from `start` on.

    One opens at each time at which a limit `moves`, since a release counts from then on.
    """
    samples = facts.samples
    pieces = _cut(
        seconds(samples.time), seconds(samples.end), samples.hours.to_numpy(), start, QUARTER
    )
    if not len(pieces.sample):
        return {}
    opens = np.ones(len(pieces.sample), dtype=bool)
    opens[1:] = (np.diff(pieces.block) != 0) | (pieces.time[1:] != pieces.end[:-1])
    opens |= _changes(facts)[pieces.sample] | np.isin(pieces.time, moves)
    times = pieces.time[opens][opens.cumsum() - 1]  # of each piece's interval
    own = samples.drop(columns=["time", "end", "hours"]).assign(sample=np.arange(len(samples)))
    intervals = _means(own, [], pieces, times).assign(
        end=pieces.end[np.roll(opens, -1)],
        hours=np.add.reduceat(pieces.hours, np.flatnonzero(opens)),
    )
    clamps = _means(facts.clamps, ["limit"], pieces, times)
    clamps["reached"] /= clamps.costing  # it is a share of the costly time
    named = clamps.join(facts.limits[["name", "side"]], on="limit").drop(columns="limit")
    mvs = _means(facts.mvs, ["name", "state"], pieces, times)
    return {"intervals": intervals, "clamps": named, "mvs": mvs}


def _changes(facts: Facts) -> np.ndarray:
    """The samples that differ from the one before in something that a mean would blur."""
    samples = facts.samples
    states = samples[_flags(samples)].assign(costs=samples.costs_loss.fillna(0.0) != 0).to_numpy()
    changed = np.r_[False, (states[1:] != states[:-1]).any(axis=1), False]
    for table, keys in ((facts.clamps, ["limit"]), (facts.mvs, ["name", "state"])):
        group = table.groupby([*keys, *_flags(table)]).ngroup().to_numpy()
        order = np.lexsort((table["sample"], group))
        sample = table["sample"].to_numpy(int)[order]
        begins = np.ones(len(sample), dtype=bool)
        begins[1:] = (np.diff(group[order]) != 0) | (np.diff(sample) != 1)
        changed[sample[begins]] = changed[sample[np.roll(begins, -1)] + 1] = True
    return changed[:-1]


def _flags(table: pd.DataFrame) -> list[str]:
    return [column for column in table if column in FLAGS]


def _means(
    table: pd.DataFrame, keys: list[str], pieces: _Pieces, times: np.ndarray
) -> pd.DataFrame:
    """A row for each interval and each of the `keys`. An unknown rate adds nothing, as in a sum."""
    sample = table["sample"].to_numpy()
    first = pieces.sample.searchsorted(sample)
    rows, place = _repeated(pieces.sample.searchsorted(sample, side="right") - first)
    piece = first[rows] + place
    table = table.iloc[rows].drop(columns="sample").assign(time=times[piece])
    keys = [*keys, "time"]
    groups = table.groupby(keys).ngroup().to_numpy()
    kept = [*keys, *_flags(table), *table.columns.intersection(_SETTINGS)]
    lasts = np.zeros(groups.max(initial=-1) + 1, dtype=int)
    np.maximum.at(lasts, groups, np.arange(len(groups)))
    weights = pieces.hours[piece] / np.bincount(groups, pieces.hours[piece])[groups]
    means = {}
    for column in table.columns.difference(kept, sort=False):
        rates = table[column].to_numpy(float)
        total = np.bincount(groups, np.where(np.isnan(rates), 0.0, rates) * weights)
        means[column] = np.where(np.bincount(groups, ~np.isnan(rates)) > 0, total, np.nan)
    return table[kept].iloc[lasts].assign(**means).reset_index(drop=True)


def with_starts(tables: dict[str, pd.DataFrame], before: pd.DataFrame) -> pd.DataFrame:
    """The merged `clamps`, each with the start of its episode.

    `before` has those of the last stored interval, with its `end`. So no round looks further back.
    """
    clamps, intervals = tables["clamps"], tables["intervals"]
    place = intervals.time.searchsorted(clamps.time)
    keys = ["name", "side", "tightened"]
    own = clamps[keys].to_numpy()
    begins = np.ones(len(clamps), dtype=bool)
    begins[1:] = (own[1:] != own[:-1]).any(axis=1) | (np.diff(place) != 1)
    ends = np.append(before.end.max() if len(before) else -np.inf, intervals.end[:-1])
    since, unseen = clamps.time.to_numpy().copy(), (ends < intervals.time.to_numpy())[place]
    earlier = {(row.name, row.side, row.tightened): row for row in before.itertuples()}
    for k in np.flatnonzero(place == 0):
        if row := earlier.get(tuple(own[k])):
            since[k], unseen[k] = row.since, row.may_be_older
    run = np.flatnonzero(begins)[begins.cumsum() - 1]
    return clamps.assign(since=since[run], may_be_older=unseen[run])


def hourly_service(
    service: Service, kinds: pd.Series, spans: pd.DataFrame, rows: slice, start: float
) -> pd.DataFrame:
    """The table `service`, from `start` on. `spans` has the time, end and hours of the `rows`."""
    pieces = _cut(spans.time.to_numpy(), spans.end.to_numpy(), spans.hours.to_numpy(), start, HOUR)
    if not len(pieces.sample):
        return pd.DataFrame()
    opens = np.diff(pieces.block, prepend=-np.inf) != 0
    firsts, count = np.flatnonzero(opens), len(kinds)
    hours = [
        np.add.reduceat(
            np.array(service.states(name, rows))[:, pieces.sample] * pieces.hours, firsts, axis=1
        )
        for name in kinds.index
    ]
    return pd.DataFrame(np.hstack(hours).T, columns=STATES).assign(
        time=np.tile(pieces.time[firsts], count),
        end=np.tile(pieces.end[np.roll(opens, -1)], count),
        hours=np.tile(np.add.reduceat(pieces.hours, firsts), count),
        name=kinds.index.repeat(len(firsts)),
        kind=kinds.to_numpy().repeat(len(firsts)),
    )

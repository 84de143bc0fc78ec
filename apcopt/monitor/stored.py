"""Writes a controller's facts to the store, and reads those of a period back as the audit's."""

import numpy as np
import pandas as pd

from apcopt.controller.limits import label
from apcopt.monitor.intervals import with_starts
from apcopt.monitor.schema import FLAGS, TEXTS
from apcopt.monitor.store import Standing, Store
from apcopt.monitor.times import HOUR, labels
from apcopt.studies.audit.facts import COLUMNS, Facts
from apcopt.studies.audit.service import STATES

_BY_TIME = ("intervals", "clamps", "mvs", "service", "limit_changes")
_WITHIN = "controller = ? AND time >= ? AND time < ?"
_LAST_CLAMPS = """
    SELECT end, name, side, clamps.tightened, since, may_be_older
    FROM (SELECT * FROM intervals WHERE controller = ? ORDER BY time DESC LIMIT 1)
    LEFT JOIN clamps USING (controller, time)"""


def replace_from(
    store: Store, controller: int, start: float, tables: dict[str, pd.DataFrame]
) -> None:
    """Put these tables in place of all that is stored from `start` on.

    In a first fill, `older` dates the clamps that were set before it begins.
    """
    for table in _BY_TIME:
        store.run(f"DELETE FROM {table} WHERE controller = ? AND time >= ?", controller, start)
    store.run(
        "DELETE FROM gaps WHERE controller = ?1 AND end > ?2 AND time >= ?2", controller, start
    )
    _shorten(store, controller, start)
    tables, before = dict(tables), store.frame(_LAST_CLAMPS, controller)
    older = tables.pop("older", before)
    if "clamps" in tables:
        tables["clamps"] = with_starts(tables, before if len(before) else older)
    if "advice" in tables:
        store.run("DELETE FROM advice WHERE controller = ?", controller)
    for table, rows in tables.items():
        if len(rows):
            store.extend(table, controller, rows)


def _shorten(store: Store, controller: int, start: float) -> None:
    """Cut back the rows that run on past `start`."""
    hourly = f"AND time >= ?2 - {HOUR}"  # so that the key finds them
    for table, amounts, recent in (
        ("gaps", ["hours"], ""),
        ("intervals", ["hours"], hourly),
        ("service", ["hours", *STATES], hourly),
    ):
        shares = ", ".join(f"{name} = {name} * (?2 - time) / (end - time)" for name in amounts)
        store.run(
            f"UPDATE {table} SET {shares}, end = ?2 WHERE controller = ?1 AND end > ?2 {recent}",
            controller,
            start,
        )


def read_advice(store: Store, controller: int) -> pd.DataFrame:
    """The advice on the clamps that are in force, in the order to act on."""
    table = store.frame("SELECT * FROM advice WHERE controller = ? ORDER BY place", controller)
    return _typed(table.drop(columns="controller"))


def read_losses(store: Store, standing: Standing, start: float, end: float) -> dict[str, float]:
    """The covered `hours` of a period, and its `loss` and `economic_loss` to all causes."""
    amounts = ", ".join(
        f"sum(hours * ({name} + ifnull(other_{name}, 0) + ifnull(costs_loss, 0))) AS {name}"
        for name in ("loss", "economic_loss")
    )
    query = f"SELECT sum(hours) AS hours, {amounts} FROM intervals WHERE {_WITHIN}"
    return dict(store.run(query, standing.id, start, end)[0])


def read_facts(
    store: Store, standing: Standing, start: float, end: float
) -> tuple[Facts, pd.DataFrame]:
    """The facts of the intervals that start in a period, and its clamps as they are stored."""

    def read(table: str) -> pd.DataFrame:
        query = f"SELECT * FROM {table} WHERE {_WITHIN} ORDER BY time"
        return _typed(store.frame(query, standing.id, start, end))

    samples, clamps, mvs = read("intervals"), read("clamps"), read("mvs")
    limits = store.frame("SELECT * FROM limits WHERE controller = ?", standing.id)
    limits["label"] = list(map(label, limits.name, limits.side))
    places = {key: k for k, key in enumerate(zip(limits.name, limits.side, strict=True))}
    keys = zip(clamps.name.tolist(), clamps.side.tolist(), strict=True)
    clamps = clamps.assign(
        sample=samples.time.searchsorted(clamps.time),
        limit=np.array([places[key] for key in keys], dtype=int),
    ).sort_values("limit", kind="stable")
    # A rank is known to a table only once it has had a row.
    ranks = {c for c in (*samples, *clamps) if c.startswith("give_up_")}
    material = {rank.replace("give_up_", "material_") for rank in ranks}
    facts = Facts(
        limits=limits,
        samples=_with_zeros(samples, ranks).assign(
            time=labels(samples.time, standing.zone), end=labels(samples.end, standing.zone)
        ),
        clamps=_with_zeros(clamps, ranks | material),
        mvs=mvs.assign(sample=samples.time.searchsorted(mvs.time)),
        service=_service(store, standing, start, end),
        unsolved=pd.DataFrame(columns=list(COLUMNS["unsolved"])),
    )
    return facts, clamps.assign(logged=limits.logged.to_numpy(bool)[clamps.limit])


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    """SQLite has no flags, and a column with no value in it has no type at all."""
    columns = {
        name: column if name in TEXTS else column.to_numpy(bool if name in FLAGS else float)
        for name, column in table.items()
    }
    return pd.DataFrame(columns)


def _with_zeros(table: pd.DataFrame, ranked: set[str]) -> pd.DataFrame:
    """The columns by rank are shared by all controllers; one that lacks a rank gives nothing up."""
    return table.assign(**{c: table[c].fillna(0.0) if c in table else 0.0 for c in ranked})


def _service(store: Store, standing: Standing, start: float, end: float) -> pd.DataFrame:
    """Of the whole hours that the period touches."""
    sums = ", ".join(f"sum({name}) AS {name}" for name in ("hours", *STATES))
    query = f"SELECT name, kind, {sums} FROM service WHERE {_WITHIN} GROUP BY kind, name"
    first = start // HOUR * HOUR
    table = _typed(store.frame(f"{query} ORDER BY kind DESC, name", standing.id, first, end))
    return table.reindex(columns=list(COLUMNS["service"]))


def read_changes(store: Store, standing: Standing, start: float, end: float) -> pd.DataFrame:
    """The changes of limits within a period. One at its very start was made before it."""
    query = f"SELECT * FROM limit_changes WHERE {_WITHIN} AND time > ?2 ORDER BY time"
    table = _typed(store.frame(query, standing.id, start, end))
    return table.assign(time=labels(table.time, standing.zone))


def read_gaps(store: Store, standing: Standing, start: float, end: float) -> pd.DataFrame:
    """The hours of a period that no usable sample covers, by cause, worst first."""
    return store.frame(
        "SELECT cause, sum(hours * (min(end, ?3) - max(time, ?2)) / (end - time)) AS hours "
        "FROM gaps WHERE controller = ?1 AND end > ?2 AND time < ?3 GROUP BY cause "
        "ORDER BY hours DESC",
        standing.id,
        start,
        end,
    )

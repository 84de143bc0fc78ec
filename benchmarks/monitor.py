"""What `watch` costs: a round with a week or a year in the store, that store's size, and memory.

    python -m benchmarks.monitor rounds [--source sql|file] [--repeat 5]
    python -m benchmarks.monitor memory [--rounds 1000]

Each controller is the synthetic reference workload: 19 CVs, 10 MVs and a sample each minute.
One week of one controller is really filled. The other controllers, and the earlier weeks of the
year, are copies of its rows, since a round cannot tell the difference.
"""

import argparse
import json
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack, closing
from pathlib import Path

import pandas as pd
import psutil
import yaml

import apcopt
from apcopt.monitor import plants
from apcopt.monitor.rounds import Watcher
from apcopt.monitor.site import Site, load_site
from apcopt.monitor.store import opened
from apcopt.process import tune_process
from benchmarks import workload

WEEK, STEP, MINUTE = map(pd.Timedelta, ("7D", "5min", "1min"))
START = pd.Timestamp("2026-03-02")
TIMED = ("intervals", "clamps", "mvs", "service", "gaps", "limit_changes")
QUERY = "select tag, time, value from readings where time >= :start and time < :end"
BEFORE = """select tag, time, value from readings where rowid in (select (
    select rowid from readings where tag = tags.tag and time < :start order by time desc limit 1
) from tags)"""
TABLES = """create table readings (time, tag, value);
create table tags as select distinct tag from future;
create index by_time on readings (time); create index by_tag on readings (tag, time)"""
CATCH_UP = """insert into readings select * from future
    where time > (select ifnull(max(time), '') from readings) and time < ?"""


def write_site(folder: Path, count: int, **settings: object) -> Path:
    plant = yaml.safe_load((folder / "plant.yaml").read_text("utf-8"))
    for k in range(1, count + 1):
        own = plant | {"name": f"unit {k}", "currency": "USD", "synthetic": True}
        (folder / f"unit{k}.yaml").write_text(json.dumps(own), "utf-8")
    site = {"controllers": [f"unit{k}.yaml" for k in range(1, count + 1)], **settings}
    (folder / "site.yaml").write_text(json.dumps(site | {"alert": {"above": 50}}), "utf-8")
    return folder / "site.yaml"


class Historian:
    """Holds the readings up to a time: in a long table of SQLite, or as an export of two days."""

    def __init__(self, folder: Path, source: str) -> None:
        self._folder, self._source = folder, source
        self._head, *self._lines = (folder / "history.csv").read_text("utf-8").splitlines(True)
        if source == "sql":
            wide = pd.read_csv(folder / "history.csv", index_col="time")
            limits = wide.filter(like=".")
            wide[limits.columns] = limits.where(limits.diff() != 0)  # stored on change
            long = wide.rename_axis(columns="tag").stack().dropna().rename("value").reset_index()
            with closing(sqlite3.connect(folder / "historian.db")) as connection:
                long.to_sql("future", connection, index=False)
                connection.executescript(TABLES)
            plant = yaml.safe_load((folder / "plant.yaml").read_text("utf-8"))
            plant["history"] = [{"sql": "sqlite:///historian.db", "query": QUERY, "before": BEFORE}]
            (folder / "plant.yaml").write_text(json.dumps(plant), "utf-8")

    def run_to(self, until: pd.Timestamp) -> None:
        if self._source == "file":
            rows = self._lines[: (until - START) // MINUTE][-2880:]
            (self._folder / "history.csv").write_text("".join([self._head, *rows]), "utf-8")
            return
        with closing(sqlite3.connect(self._folder / "historian.db")) as connection, connection:
            connection.execute("delete from readings where time >= ?", [str(until)])
            connection.execute(CATCH_UP, [str(until)])


def copy_rows(store: Path, table: str, where: str, **changed: str) -> None:
    with closing(sqlite3.connect(store)) as connection, connection:
        names = [row[1] for row in connection.execute(f"pragma table_info({table})")]
        values = ", ".join(changed.get(name, f'"{name}"') for name in names)
        connection.execute(f"insert into {table} select {values} from {table} where {where}")


def multiply(folder: Path, count: int) -> None:
    """Give every controller the first one's rows and audit page."""
    store, site = folder / "site.sqlite", load_site(write_site(folder, count))
    for k in range(2, count + 1):
        digest = plants.load(site.members[k - 1], site, None, None).fingerprint
        own = {"name": f"'unit {k}'", "plant": f"'unit{k}.yaml'", "fingerprint": f"'{digest}'"}
        copy_rows(store, "controllers", "id = 1", id=str(k), **own)
        for table in (*TIMED, "limits", "advice", "checks", "conditions"):
            copy_rows(store, table, "controller = 1", controller=str(k), fingerprint=f"'{digest}'")
        shutil.copy(site.out / "1-unit-1-audit.html", site.out / f"{k}-unit-{k}-audit.html")


def add_earlier_weeks(store: Path, weeks: int) -> None:
    real = f"controller in (select id from controllers) and time >= {START.timestamp()}"
    for week in range(1, weeks + 1):
        back = {
            name: f"{name} - {week * WEEK.total_seconds()}" for name in ("time", "end", "since")
        }
        for table in TIMED:
            copy_rows(
                store,
                table,
                real,
                **back,
            )
    with closing(sqlite3.connect(store)) as connection, connection:
        connection.execute(
            "update controllers set first = first - ?", [weeks * WEEK.total_seconds()]
        )


def cpu_seconds() -> float:
    return sum(psutil.Process().cpu_times()[:4])


def timed_command(site: Path, until: pd.Timestamp) -> float:
    """A whole `apcopt watch --once`, with Python's start and the compiling of the plants."""
    before = cpu_seconds()
    command = [sys.executable, "-m", "apcopt", "watch", str(site), "--until", str(until), "--json"]
    done = subprocess.run(command, capture_output=True, check=True)
    assert {row["status"] for row in json.loads(done.stdout)["controllers"]} == {"ok"}, done.stderr
    return cpu_seconds() - before


def timed_rounds(
    sites: list[Site], historian: Historian, times: list[pd.Timestamp]
) -> list[list[float]]:
    """The rounds of a `watch` on each site that keeps running, but for its first. The sites take
    turns, so that a drift in the machine's speed falls on all alike."""
    found, steps = [[] for _ in sites], []
    with ExitStack() as stack:
        stores = [stack.enter_context(opened(site.store)) for site in sites]
        watchers = list(map(Watcher, sites, stores))
        for store in stores:  # unlike a time, this count does not depend on the machine
            store._connection.set_progress_handler(lambda: steps.append(None), 1000)
        for until in times:
            historian.run_to(until)
            for watcher, own in zip(watchers, found, strict=True):
                steps.clear()
                before = time.process_time()
                assert set(watcher.round(until).controllers.status) == {"ok"}
                own.append(time.process_time() - before)
                if until == times[-1]:
                    print(f"SQLite took {len(steps):,} thousand steps in {watcher.site.store.name}")
    return [own[1:] for own in found]


def rounds(folder: Path, source: str, repeat: int, count: int = 12) -> None:
    workload.write(folder, samples=10_080 + 5 * (repeat + 2))
    historian = Historian(folder, source)
    if source == "sql":
        historian.run_to(START + WEEK)
    before = time.process_time()
    apcopt.watch(write_site(folder, 1, start=str(START)), until=START + WEEK)
    print(f"First fill of one week, with its checks: {time.process_time() - before:.1f} s")
    multiply(folder, count)
    shutil.copy(folder / "site.sqlite", folder / "year.sqlite")
    add_earlier_weeks(folder / "year.sqlite", 51)
    stores = {"week": "site.sqlite", "year": "year.sqlite"}
    sites = [load_site(write_site(folder, count, store=store)) for store in stores.values()]
    times = [START + WEEK + k * STEP for k in range(1, repeat + 3)]
    found = timed_rounds(sites, historian, times[:-1])
    historian.run_to(times[-1])
    for (name, store), running in zip(stores.items(), found, strict=True):
        site = write_site(folder, count, store=store)
        once = timed_command(site, times[-1])
        print(
            f"A {name} stored ({(folder / store).stat().st_size / 1e6:.0f} MB): a round takes "
            f"{statistics.median(running):.1f} CPU s ({min(running):.1f} to {max(running):.1f}), "
            f"and {once:.1f} as a command of its own"
        )


def memory(folder: Path, count: int) -> None:
    """One small controller, whose pages cover a day, so that the rounds soon become alike."""
    workload.write(folder, cvs=5, mvs=3, samples=2880 + 5 * count)
    historian = Historian(folder, "file")
    site = load_site(write_site(folder, 1, period="1d"))
    with opened(site.store, create=True) as store:
        watcher = Watcher(site, store)
        for k in range(count + 1):
            historian.run_to(until := START + pd.Timedelta(days=2) + k * STEP)
            result = watcher.round(until)
            assert set(result.controllers.status) == {"ok"}
            if k % (count // 10) == 0:
                print(f"round {k}: {psutil.Process().memory_info().rss / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["rounds", "memory"])
    parser.add_argument("--source", choices=["sql", "file"], default="sql")
    parser.add_argument("--repeat", type=int, default=5)
    parser.add_argument("--rounds", type=int, default=1000)
    options = parser.parse_args()
    tune_process()  # as the command line does
    warnings.simplefilter("ignore", apcopt.Notice)
    with tempfile.TemporaryDirectory() as scratch:
        if options.what == "rounds":
            rounds(Path(scratch), options.source, options.repeat)
        else:
            memory(Path(scratch), options.rounds)

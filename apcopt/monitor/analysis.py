"""apcopt.watch and apcopt.fleet"""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from apcopt.errors import InputError, notice, warn
from apcopt.files.histories.history import read_period
from apcopt.monitor import delivery
from apcopt.monitor.intervals import QUARTER
from apcopt.monitor.reports import assembled, reports
from apcopt.monitor.result import FleetResult
from apcopt.monitor.rounds import Watcher
from apcopt.monitor.site import load_site
from apcopt.monitor.store import StoreError, only_writer, opened
from apcopt.monitor.times import on_clock, option_time
from apcopt.report.result import with_notices
from apcopt.report.words import cell
from apcopt.solve.parallel import Progress, processes
from apcopt.studies.audit.periods import PERIODS, check_period

Listener = Callable[[FleetResult | InputError], None]


@with_notices
def watch(
    site: str | Path,
    *,
    once: bool = False,
    until: str | datetime | None = None,
    redo: str | datetime | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
    on_round: Listener | None = None,
    solver: str | None = None,
) -> FleetResult:
    """Bring a site's store up to date, send its alerts and write its pages, round after round.

    With `once` it returns after one round, with the fleet as it then is. So it does with `until`,
    which replays a history as if that time were now. Otherwise it goes on until it is
    interrupted, and gives `on_round` each round's result, or the error that stopped that round.

    `redo` works the store out again from that time on, with today's plant files. `jobs`
    processes, or any `executor`, share the samples of the first round.
    """
    found, times = load_site(site), (option_time("--until", until), option_time("--redo", redo))
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs is {jobs!r}. Give a number of processes, 1 or more.")
    delivery.check(found)
    with only_writer(found.store), opened(found.store, create=True) as store:
        watcher, begun = Watcher(found, store, solver), time.monotonic()
        with nullcontext(executor) if executor else processes(jobs) as pool:
            result = watcher.round(*times, pool, progress)
        if not once and until is None:
            _go_on(watcher, result, begun, on_round or (lambda outcome: None))
    return _told(result)


def _go_on(watcher: Watcher, first: FleetResult, begun: float, tell: Listener) -> None:
    """Rounds for ever. Neither a full disk nor a slip in the site file ends them."""
    tell(first)
    is_stuck = False
    while True:
        time.sleep(max(begun + watcher.site.every.total_seconds() - time.monotonic(), 0))
        begun = time.monotonic()
        try:
            watcher.follow(replace(load_site(watcher.site.source), store=watcher.site.store))
        except InputError as error:
            tell(error)
        try:
            tell(watcher.round())
            is_stuck = False
        except StoreError as error:
            tell(error)
            # This one alert cannot go through the store.
            for destination in () if is_stuck else watcher.site.notify:
                delivery.send(destination, watcher.site.name, f"Nothing is being watched. {error}")
            is_stuck = True


@with_notices
def fleet(
    site: str | Path,
    *,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    last: str | timedelta | None = None,
    by: str | None = None,
) -> FleetResult:
    """Report on a site's controllers, from the store that `watch` keeps.

    The period runs from `start` to `end`, or is the `last` so much, as in "30d". By default it is
    the site's `period`, up to the newest data. `by` is "hour", "shift", "day", "week" or "month",
    and gives the losses of those `periods`.
    """
    found = load_site(site)
    if start is not None and last is not None:
        raise InputError("--start and --last exclude each other. Leave one out.")
    if by not in PERIODS:
        check_period(by, ())
    asked = option_time("--start", start), option_time("--end", end)
    with opened(found.store) as store, store.transaction(writing=False):
        parts = reports(store, found, *asked, read_period(last, "--last"), by)
    result = assembled(found, parts, by)
    if any(moment and on_clock(moment, None) % QUARTER for moment in asked):
        notice(
            "The store keeps quarters of an hour, so the period was widened to run from "
            f"{cell(result.start)} to {cell(result.end)}."
        )
    return _told(result)


def _told(result: FleetResult) -> FleetResult:
    for words in result.warnings:
        warn(words)
    return result

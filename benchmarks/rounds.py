"""Cuts a closed loop into random rounds of `watch`, and holds the store against one audit.

    python -m benchmarks.rounds [--seeds 10] [--first 0]

The history arrives as a historian's would: some tags late, one stretch never, and a long one
only after the collector is back. Some rounds find no historian, and some are killed at a random
statement of SQL. All data are synthetic.
"""

import argparse
import json
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import count, groupby
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import apcopt
from apcopt.monitor.store import Store
from benchmarks import closed_loop

ABOVE, WAIT = 40.0, pd.Timedelta(minutes=30)
MINUTE = pd.Timedelta(minutes=1)
SUMS = {  # the tables to compare, and the columns that identify a row
    "totals": ["name", "side"],
    "episodes": ["name", "side", "start"],
    "causes": ["cause"],
    "mv_losses": ["name", "state"],
    "service": ["name"],
    "periods": ["start"],
    "limit_changes": ["time", "name", "side"],
}


class Webhook(HTTPServer):
    """A receiver on loopback. `lines` has what it took; it answers with `status`."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.messages = 200, []
        self.url = f"json://127.0.0.1:{self.server_port}/hook"

    @property
    def lines(self) -> list[str]:
        return [line for message in self.messages for line in message.splitlines()]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.status == 200:
            self.server.messages.append(body["message"])
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *ignored: object) -> None:
        pass


@contextmanager
def webhook() -> Iterator[Webhook]:
    with Webhook() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class Killed(BaseException):
    """Nothing in a round catches this."""


@contextmanager
def killed_at(statement: int) -> Iterator[None]:
    """From this statement on, the store hears nothing more: not even a rollback."""
    run, counter = Store.run, count()

    def dying(*arguments: object) -> object:
        if next(counter) >= statement:
            raise Killed
        return run(*arguments)

    with mock.patch.object(Store, "run", dying), suppress(Killed):
        yield


def differences(fleet: "apcopt.FleetResult", audit: "apcopt.HistoryAudit") -> list[str]:
    """Where the report of one controller differs from an audit of the same period."""
    row, found = fleet.controllers.iloc[0], []
    for key in ("joint_loss", "coverage", "on_share", "recovered"):
        if not np.isclose(row[key], getattr(audit, key), rtol=1e-7):
            found.append(f"{key}: {row[key]} for {getattr(audit, key)}")
    for name, keys in SUMS.items():
        if (ours := getattr(fleet, name)) is None:
            continue
        ours = ours.drop(columns="controller")
        pair = [_comparable(table[ours.columns], keys) for table in (ours, getattr(audit, name))]
        try:
            pd.testing.assert_frame_equal(
                *pair, check_dtype=False, check_index_type=False, atol=1e-6
            )
        except AssertionError as error:
            found.append(f"{name}: {error}")
    return found


def _comparable(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Rates over the last hour are left out, as the store has that hour in quarters."""
    table = table.drop(columns=table.filter(like="last_hour").columns)
    if "give_up" in table:
        table = table.assign(give_up=[sum(ranks.values()) for ranks in table.give_up])
    return table.sort_values(keys, ignore_index=True)


def arrivals(rng: np.random.Generator, history: pd.DataFrame) -> tuple[np.ndarray, slice]:
    """[row, tag]: in which minute each reading reaches the historian; and the rows kept back."""
    minutes = ((history.index - history.index[0]) / MINUTE).to_numpy()
    is_late = rng.random(history.shape[1]) < 0.3
    found = minutes[:, None] + rng.uniform(0, 20, history.shape[1]) * is_late
    lost, kept = rng.uniform(0.05, 0.2) * minutes[-1], rng.uniform(0.45, 0.55) * minutes[-1]
    found[(minutes > lost) & (minutes < lost + rng.uniform(30, 180))] = np.inf
    rows = slice(*minutes.searchsorted([kept, kept + 13 * 60]))
    found[rows] = minutes[rows.stop] + rng.uniform(120, 300)
    return found, rows


def play(seed: int, folder: Path, rounds: int = 40, days: float = 3, step: int = 1) -> list[str]:
    """Run one loop, with a sample every `step` minutes. Gives what went wrong."""
    rng = np.random.default_rng(seed)
    case = closed_loop.Case(
        seed, days, "plain", 2, slow=0.5, noise=0.003, off=0.06, mv_off=0.1, without="predicted"
    )
    history = pd.DataFrame(closed_loop.simulate(case)[0]).set_index("time").iloc[::step].round(5)
    plant = closed_loop.plant_file(case) | {"history": "history.csv"}
    plant |= {"timezone": "Asia/Kolkata"} if seed % 2 else {}
    (folder / "plant.yaml").write_text(json.dumps(plant), "utf-8")
    arrived, kept_back = arrivals(rng, history)
    length = days * 1440
    cuts = length * (np.arange(rounds) + rng.uniform(0.2, 1, rounds)) / rounds
    mishaps = ["none", *rng.permutation(np.resize(["kill", "none", "down", "none"], rounds - 1))]
    with webhook() as receiver:
        site = {"controllers": ["plant.yaml"], "notify": receiver.url, "check_every": "30d"}
        site["alert"] = {"above": ABOVE, "for": "30min"}
        (folder / "site.yaml").write_text(json.dumps(site), "utf-8")
        for minute, mishap in [*zip(cuts, mishaps, strict=True), (length + 20, "none")]:
            history.where(arrived <= minute).dropna(how="all").to_csv(folder / "history.csv")
            if mishap == "down":
                (folder / "history.csv").unlink()
            with killed_at(rng.integers(10, 70) if mishap == "kill" else 10**9):
                apcopt.watch(folder, until=history.index[0] + minute * MINUTE)
    fleet = apcopt.fleet(folder, by="hour")
    audit = apcopt.audit(apcopt.load(folder / "plant.yaml"), by="hour")
    unseen = history.index[[kept_back.start, kept_back.stop]]
    return [
        *differences(fleet, audit),
        *_delivery_faults(fleet.alerts, receiver.lines, mishaps.count("kill")),
        *_alert_faults(fleet.alerts, audit, history.index[0] + cuts[0] * MINUTE, unseen),
    ]


def _delivery_faults(alerts: pd.DataFrame, lines: list[str], kills: int) -> list[str]:
    """Each alert arrives in its turn. Only a kill may repeat one."""
    once = [line for line, _ in groupby(lines)]
    if once == list(alerts.text) and len(lines) - len(once) <= kills and alerts.delivered.all():
        return []
    return [f"sent {lines}, but noted {list(alerts.text)}"]


def _alert_faults(
    alerts: pd.DataFrame, audit: "apcopt.HistoryAudit", first: pd.Timestamp, unseen: pd.Index
) -> list[str]:
    """By the audit's own table of losses: a clamp that is plainly due has an alert, and no
    alert is repeated before it has cleared, or comes when its clamp cost little."""
    faults, due = [], 0
    loss = audit.loss.set_index(pd.DatetimeIndex(audit.loss.time).tz_localize(None))
    times = pd.DatetimeIndex(alerts.time).tz_localize(None)
    for (name, side), _ in audit.totals.groupby(["name", "side"]):
        own = alerts.set_index(times).query("name == @name and side == @side").kind
        if list(own) != list(np.resize(["clamp", "cleared"], len(own))):
            faults.append(f"{name}.{side} has the alerts {list(own)}")
        rates = loss[f"{name}.{side}"]
        recent = rates.rolling(2 * WAIT)
        is_full = recent.count() == recent.count().max()
        plain = rates.index[(recent.min() > 1.1 * ABOVE) & is_full & (rates.index > first)]
        plain = plain[(plain < unseen[0]) | (plain > unseen[1] + 2 * WAIT)]
        due += len(plain)
        states = np.append("none", own)[own.index.searchsorted(plain + WAIT, side="right")]
        earlier = np.append("none", own)[own.index.searchsorted(plain, side="right")]
        if len(missed := plain[(states != "clamp") & (earlier != "clamp")]):
            faults.append(f"{name}.{side} has no alert at {missed[0]}")
        for time in own.index[own == "clamp"]:
            if rates[time - 2 * WAIT : time].max() < ABOVE:
                faults.append(f"{name}.{side} has an alert at {time}, and cost little")
    return faults if due else ["no alert was due, so nothing was tested"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=40)
    options = parser.parse_args()
    warnings.simplefilter("ignore", apcopt.Notice)
    for seed in range(options.first, options.first + options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            faults = play(seed, Path(folder), options.rounds)
        print(f"seed {seed}:", *faults or ["as one audit, and each alert once"], sep="\n  ")

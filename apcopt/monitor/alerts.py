"""Words a controller's alerts, and notes them in the store. `delivery` sends them."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from apcopt.monitor import conditions
from apcopt.monitor.conditions import (
    DATA,
    DAY,
    OFF,
    TOGETHER,
    Condition,
    LossRates,
    Subject,
    Transition,
)
from apcopt.monitor.findings import Findings
from apcopt.monitor.site import Member
from apcopt.monitor.store import Standing, Store
from apcopt.monitor.times import HOUR, label, on_clock
from apcopt.report.style import printable
from apcopt.report.words import amount, cell, number
from apcopt.studies.audit.actions import ranked_actions
from apcopt.studies.audit.wording import limit_name

_LONGEST_QUOTE = 200  # characters of a warning or an error; an alert must fit a text message or two


def is_stale(standing: Standing, member: Member, now: pd.Timestamp) -> bool:
    """Whether the last usable sample is too old, or there is none."""
    oldest = on_clock(now, standing.zone) - member.stale.total_seconds()
    return standing.as_of is None or standing.as_of < oldest


class Alerts:
    """The alerts of one controller in one round. Use it inside the round's transaction."""

    def __init__(
        self, store: Store, standing: Standing, member: Member, now: pd.Timestamp, destinations: int
    ) -> None:
        self._store, self._standing, self._member = store, standing, member
        self._now, self._destinations = now, destinations
        rows = store.run("SELECT * FROM conditions WHERE controller = ?", standing.id)
        self._conditions = {
            (row["kind"], row["name"], row["side"]): Condition(*tuple(row)[4:8]) for row in rows
        }

    def of_losses(self, found: Findings, warnings: list[str]) -> None:
        """Judge the samples that are new. `warnings` are those that the money carries."""
        standing, threshold = self._standing, self._member.alert
        if found.facts is None or standing.last is None:
            return
        # Nobody can act on the past: a first run judges its last sample alone, and none a day back.
        after = np.nextafter(standing.last, 0) if standing.judged is None else standing.judged
        after = max(after, on_clock(self._now, standing.zone) - DAY)
        known = [s for s, state in self._conditions.items() if state.is_open and s != DATA]
        due = []
        for subject, own in conditions.loss_rates(found.facts, threshold.above, known).items():
            condition = self._conditions.get(subject, Condition())
            events = list(conditions.events(condition, own, threshold, after))
            for event in events:
                if event.opens:
                    holds = condition.is_open and event is events[-1]
                    words = self._opening(subject, own, event, found, holds) + _caution(warnings)
                else:
                    words = _clearing(subject, is_gone=np.isnan(own.setting[event.sample]))
                due.append((own.end[event.sample], subject, event.opens, words))
            if condition != Condition():
                self._keep(subject, condition)
        for alert in sorted(due):
            self._note(*alert)
        standing.judged = max(standing.last, standing.judged or standing.last)

    def of_data(self) -> None:
        """Say when the data have gone stale, for whatever reason, and when they are back."""
        standing, condition = self._standing, self._conditions.get(DATA, Condition())
        now = on_clock(self._now, standing.zone)
        if is_stale(standing, self._member, self._now):
            if not condition.is_open:
                condition.open(now)
                self._note(now, DATA, True, self._silence())
            condition.cleared = None
        elif condition.is_open:
            # While it is open, `cleared` is when the data came back.
            condition.cleared = condition.cleared or now
            condition.quiet = (now - condition.cleared) / HOUR
            wait = self._member.stale.total_seconds() / HOUR
            if condition.clears(now, wait * (2**condition.repeats - 1)):
                self._note(now, DATA, False, "Cleared: its data are arriving again.")
        else:
            return
        self._keep(DATA, condition)

    def _silence(self) -> str:
        standing = self._standing
        why = standing.error or "Check its historian, or the export that feeds it."
        gap = "SELECT cause FROM gaps WHERE controller = ? AND end > ? ORDER BY end DESC LIMIT 1"
        if not standing.error and (rows := self._store.run(gap, standing.id, standing.as_of)):
            why = f"The cause: {rows[0]['cause']}."
        if standing.as_of is None:
            return f"It cannot be watched. {_short(why)}"
        since = self._when(standing.as_of)
        return f"No usable data since {since}, so no loss is being seen. {_short(why)}"

    def _opening(
        self, subject: Subject, own: LossRates, event: Transition, found: Findings, holds: bool
    ) -> str:
        """Advice is given only if it still `holds` at the last sample."""
        assert found.facts is not None and found.in_force is not None
        (kind, name, side), k = subject, event.sample
        cost = f"{amount(event.rate, self._standing.currency)} per hour"
        if not holds or np.isnan(own.setting[k:]).any():
            what = {
                OFF: "Time off",
                TOGETHER: "A group of clamps",
                ("mv", name, ""): f"{name}, out of service or wound up,",
            }.get(subject, f"A clamp on {limit_name(name, side)}")
            return f"{what} was costing {cost} at {self._when(own.end[k])}."
        if subject == OFF:
            return f"The controller is off, which costs {cost}. Turn it on, if that is safe."
        if kind == "mv":
            state = found.facts.mvs.state[found.facts.mvs.name == name].iloc[-1]
            fix = "Free its valve or its loop" if state == "wound up" else "Put it back in service"
            return f"{name} is {state}, which costs {cost}. {fix}, if that is safe."
        actions = {(a.name, a.side): a.what for a in ranked_actions(found.in_force)}
        if subject == TOGETHER:
            what = actions.get(("", ""), "See its page for the clamps")
            return f"{what}. They cost little one by one, but {cost} together."
        since = self._since(name, side)
        if what := actions.get((name, side), ""):
            own_row = found.in_force.query("name == @name and side == @side")
            margin = " Go no further, since it is a back-off." * int(own_row.back_off.notna().any())
            return f"{what}. Clamped since {since}, it costs {cost}.{margin}"
        at = number(own.setting[-1], 6)
        return (
            f"The {side} limit of {name}, clamped since {since} and now {at}, has cost {cost}. "
            "See its page before you move it."
        )

    def _since(self, name: str, side: str) -> str:
        rows = self._store.run(
            "SELECT since, may_be_older FROM clamps WHERE controller = ? AND name = ? AND side = ? "
            "ORDER BY time DESC LIMIT 1",
            self._standing.id,
            name,
            side,
        )
        since, may_be_older = rows[0] if rows else (self._standing.last, True)
        return "at least " * bool(may_be_older) + self._when(since)

    def _when(self, time: float | None) -> str:
        return cell(label(time, self._standing.zone))

    def _keep(self, subject: Subject, condition: Condition) -> None:
        key = dict(zip(("kind", "name", "side"), subject, strict=True))
        self._store.put("conditions", {"controller": self._standing.id, **key, **asdict(condition)})

    def _note(self, time: float, subject: Subject, opens: bool, words: str) -> None:
        kind, name, side = subject
        mark = " (synthetic data)" if self._standing.synthetic else ""
        row = {
            "controller": self._standing.id,
            "time": time,
            "name": name or None,
            "side": side or None,
            "kind": kind if opens else "cleared",
            "text": printable(f"{self._standing.name}{mark}: {words}"),
            "delivered": False,
        }
        alert = self._store.put("alerts", row)
        for place in range(1, self._destinations + 1):
            self._store.put("undelivered", {"destination": place, "alert": alert, "attempts": 0})


def _clearing(subject: Subject, is_gone: bool) -> str:
    kind, name, side = subject
    if subject == TOGETHER:
        return "Cleared: the clamps no longer cost much together."
    what, gone, there = {
        "clamp": (limit_name(name, side), "is no longer clamped", "is still clamped"),
        "mv": (name, "is free again", "still cannot move freely"),
        "off": ("the controller", "is on again", "is still off"),
    }[kind]
    return f"Cleared: {what} {gone if is_gone else f'{there}, but that now costs little'}."


def _caution(warnings: list[str]) -> str:
    if not warnings:
        return ""
    more = f" Its page has {len(warnings) - 1} more." if len(warnings) > 1 else ""
    return f" Warning: {_short(warnings[0])}{more}"


def _short(words: str) -> str:
    """The start of a message, which names the cause."""
    words = " ".join(words.split())
    if len(words) <= _LONGEST_QUOTE:
        return words
    sentences, stop, _ = words[:_LONGEST_QUOTE].rpartition(". ")
    return f"{sentences}." if stop else f"{words[:_LONGEST_QUOTE]}..."

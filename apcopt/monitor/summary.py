"""The fleet in words: what was lost, what to move, and what has changed."""

import math
from typing import Any

import pandas as pd

from apcopt.errors import listing
from apcopt.monitor.result import FleetResult
from apcopt.monitor.times import on_clock
from apcopt.report.words import Block, Table, amount, cell, first_rows, number
from apcopt.studies.audit.wording import counted, has_penalties, move

_MOST_CHANGES, _MOST_ALERTS, _MOST_PERIODS = 6, 12, 24
_ALIKE = 0.1  # two periods are compared only if their covered hours differ by less than this share
_CAUSES = {"limits": "Clamps", "mvs": "MVs out of service or wound up", "off": "Controller off"}
_CAUSES |= {"costs": "The LP's costs"}


def summary(result: FleetResult) -> list[Block]:
    """The answer, a row for each controller, and the clamps that came and went."""
    answer = "\n".join([_lost(result), *_moves(result)])
    return [answer, *_controllers(result), *_changes(result), *_periods(result)]


def details(result: FleetResult) -> list[Block]:
    """What the page adds: one controller's losses, the alerts and the checks."""
    return [*_losses(result), *_alerts(result), *_checks(result)]


def _lost(result: FleetResult) -> str:
    rows = result.controllers[result.controllers.loss.notna()]
    if result.start is None:
        return "Nothing has been stored yet."
    period = f"From {cell(result.start)} to {cell(result.end)}"
    if rows.empty:
        return f"{period}, there is no usable sample."
    total, count = result.by_currency, len(result.controllers)
    parts = [
        f"{counted(row.controllers, 'controller') + ' ' if count > 1 else 'it '}"
        f"lost {amount(row.economic_loss, row.currency)}"
        for row in total.itertuples()
    ]
    parts += [
        f"{row.name} lost {number(row.economic_loss)} in its own units of cost"
        for row in rows[rows.currency == ""].itertuples()
    ]
    words = f"{period}, {'; '.join(parts)}."
    if gains := [amount(r.recovered, r.currency) for r in total.itertuples() if r.recovered > 0]:
        words += f" Releasing clamps has recovered {' and '.join(gains)}."
    return words


def _moves(result: FleetResult) -> list[str]:
    lines, last, place = [], None, 0
    for row in result.moves.itertuples():
        unit = row.currency or row.controller
        place, last = place + 1 if unit == last else 1, unit
        who = f"{row.controller}: " if len(result.controllers) > 1 else ""
        cost = f"{amount(row.economic_loss_last_hour, row.currency)} per hour"
        worth = f"it now costs {cost}" if row.status == "ok" else f"when last seen it cost {cost}"
        if row.urgent:
            worth = "it makes the controller give up other limits"
        since = "at least " * bool(row.may_be_older) + cell(row.start)
        lines.append(f"{place}. {who}{move(row)}. Clamped since {since}, {worth}.")
    return lines


def _percent(share: float) -> str:
    """Never rounded to all or to none."""
    if math.isnan(share):
        return ""
    return f"{share:.0%}" if round(share, 9) in (0, 1) else f"{min(max(share, 0.01), 0.99):.0%}"


def _is_comparable(row: Any) -> bool:
    return abs(row.hours - row.previous_hours) <= _ALIKE * row.hours


def _before(row: Any) -> str:
    words = number(row.previous_economic_loss)
    return (
        f"{words} in {number(row.previous_hours, 3)} h"
        if words and not _is_comparable(row)
        else words
    )


def _change(row: Any) -> str:
    if not (_is_comparable(row) and row.previous_economic_loss > 0):
        return ""
    return f"{row.economic_loss / row.previous_economic_loss - 1:+.0%}"


def _controllers(result: FleetResult) -> list[Block]:
    table = result.controllers
    rows = list(table.itertuples())
    shown = pd.DataFrame(
        {
            "Controller": table.name,
            "Status": table.status,
            "Lost": [amount(row.economic_loss, row.currency) for row in rows],
            "Period before": map(_before, rows),
            "Change": map(_change, rows),
            "Recovered": table.recovered.map(number),
            "On": table.on_share.map(_percent),
            "Covered": table.coverage.map(_percent),
            "Data to": map(cell, table.as_of),
        }
    )
    shown = shown.loc[:, (shown != "").any()]
    shown.attrs = {
        "right": ["Lost", "Period before", "Change", "Recovered", "On", "Covered"],
        "links": [result.links.get(name, "") for name in table.name],
        "marked": list(table.status != "ok"),
    }
    blocks: list[Block] = [Table("Controllers" if len(table) > 1 else "", shown)]
    if names := [row.name for row in rows if has_penalties(row.loss, row.economic_loss)]:
        blocks.append(f"Slack penalties are not money, and are left out for {listing(names)}.")
    return blocks


def _changes(result: FleetResult) -> list[Block]:
    runs = result.episodes[result.episodes.kind == "tightened"]
    if runs.empty:
        return []
    # A clamp that was there when the first fill began is not news.
    firsts = {name: table.index[0] for name, table in result.over_time.items()}
    is_new = [
        row.in_force
        and on_clock(row.start, None) >= on_clock(firsts[row.controller], None)
        and not (row.may_be_older and row.start == firsts[row.controller])
        for row in runs.itertuples()
    ]
    return [
        *_episodes(result, "New clamps, still in force", runs[is_new], "Since", "start"),
        *_episodes(result, "Clamps that were lifted", runs[~runs.in_force], "Lifted", "end"),
    ]


def _episodes(
    result: FleetResult, title: str, runs: pd.DataFrame, heading: str, column: str
) -> list[Block]:
    currency = runs.controller.map(dict(result.controllers[["name", "currency"]].to_numpy()))
    runs = runs.assign(currency=currency).sort_values("economic_loss", ascending=False)
    # Each currency's worst in turn, since amounts in two of them cannot be compared.
    runs = runs.iloc[runs.groupby("currency").cumcount().argsort(kind="stable")]
    shown = pd.DataFrame(
        {
            "Controller": runs.controller,
            "Limit": [f"{row.name} {row.side}" for row in runs.itertuples()],
            heading: runs[column].map(cell),
            "Lost": [amount(row.economic_loss, row.currency) for row in runs.itertuples()],
        }
    )
    shown = _without_name(result, shown)
    shown.attrs["right"] = ["Lost"]
    return first_rows(title, shown, _MOST_CHANGES, "episodes.csv of 'apcopt fleet --out'")


def _without_name(result: FleetResult, shown: pd.DataFrame) -> pd.DataFrame:
    return shown if len(result.controllers) > 1 else shown.drop(columns="Controller")


def _periods(result: FleetResult) -> list[Block]:
    if (table := result.periods) is None:
        return []
    shown = pd.DataFrame(
        {
            "Controller": table.controller,
            "From": table.start.map(cell),
            "Clamps": table.joint_loss,
            "All causes": table.loss,
            "On": table.on_share.map(_percent),
            "Covered": table.coverage.map(_percent),
        }
    )
    shown = _without_name(result, shown)
    shown.attrs["right"] = ["On", "Covered"]
    return first_rows("Losses by period", shown, _MOST_PERIODS, "periods.csv")


def _losses(result: FleetResult) -> list[Block]:
    if len(result.controllers) > 1 or result.causes.empty:
        return []
    causes, totals = result.causes, result.totals
    by_cause = {
        "Cause": causes.cause.map(_CAUSES),
        "Hours": causes.hours,
        "Lost": causes.economic_loss,
    }
    names = [f"{row.name} {row.side}" for row in totals.itertuples()]
    by_limit = {"Limit": names, "Hours": totals.hours, "Lost": totals.economic_loss}
    gaps = result.uncovered[["cause", "hours"]].rename(columns=str.capitalize)
    return [
        Table("Losses by cause", pd.DataFrame(by_cause)),
        *first_rows("Losses by limit", pd.DataFrame(by_limit), _MOST_ALERTS, "the full audit"),
        *first_rows("Time that is not covered", gaps, _MOST_CHANGES, "the full audit"),
    ]


def _alerts(result: FleetResult) -> list[Block]:
    table = result.alerts
    table = table.iloc[
        pd.Series([on_clock(time, None) for time in table.time]).argsort(kind="stable")[::-1]
    ]
    shown = pd.DataFrame({"Time": table.time.map(cell), "Alert": table.text})
    if result.notifies:
        shown["Delivered"] = table.delivered
    blocks = first_rows("Alerts, newest first", shown, _MOST_ALERTS, "the store")
    if blocks and not result.notifies:
        blocks.append("Nobody was sent these, as the site file has no 'notify:'.")
    return blocks


def _checks(result: FleetResult) -> list[Block]:
    if (table := result.checks).empty:
        return []
    currency = dict(result.controllers[["name", "currency"]].to_numpy())
    rows = list(table.itertuples())
    shown = pd.DataFrame(
        {
            "Controller": table.controller,
            "From": table.start.map(cell),
            "To": table.end.map(cell),
            "Plant file": table["copy"].fillna("not checked"),
            "Gains": table.model.fillna(""),
            "Clamps, by the model": [amount(r.joint_loss, currency[r.controller]) for r in rows],
            "Measured (5% to 95%)": map(_measured, rows),
        }
    )
    shown = _without_name(result, shown)
    shown.attrs["right"] = list(shown.columns[-2:])
    return [
        *first_rows("Latest checks", shown, len(shown), ""),
        "These, and what was recovered, come from a whole audit of the period in this table. It "
        "is made now and then, with the plant file as it is at the time.",
    ]


def _measured(row: Any) -> str:
    if math.isnan(row.measured_joint_loss):
        return ""
    low, high = number(row.measured_joint_low, 3), number(row.measured_joint_high, 3)
    return f"{number(row.measured_joint_loss)} ({low} to {high})"

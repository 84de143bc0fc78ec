"""The validity warnings that open an audit: can its money be trusted?"""

import math
from typing import Any

import pandas as pd

from apcopt.controller.case import STATE
from apcopt.errors import listing
from apcopt.report.words import number
from apcopt.studies.audit.fidelity.result import Fidelity
from apcopt.studies.audit.result import AuditResult, HistoryAudit
from apcopt.studies.audit.wording import counted, limit_name

_COVERED, _REACHED = 0.9, 0.2  # shares below which a warning is due


def lines(result: HistoryAudit) -> list[str]:
    verdict = _verdict(result.fidelity, _copy(result))
    return [*costless(result), verdict, *_coverage(result), *_unreached(result)]


def percent(share: float) -> str:
    """Never rounded to all or to none."""
    if math.isnan(share):
        return ""
    return f"{share:.0%}" if round(share, 9) in (0, 1) else f"{min(max(share, 0.01), 0.99):.0%}"


def _copy(result: HistoryAudit) -> str:
    """What was checked against the controller."""
    fields = {field for found in result.changes.values() for field in found}
    copy = "your model" if result.own_model else "the plant file"
    return copy + (", with these changes," if fields - STATE else "")


def _verdict(check: Fidelity, copy: str) -> str:
    log = f" Log {listing(check.wanted, 3)} for a full check." if check.wanted else ""
    found = f"the MVs sat where it puts them in {percent(check.share)} of the samples"
    if check.basis == "targets":
        found = f"it gives the logged targets in {percent(check.share)} of the samples"
    if check.verdict == "differs":
        suspects = [_suspect(row) for row in check.suspects.head(2).itertuples()]
        if (check.suspects.field == "gain").any():
            found = "the log implies other gains"
        fix = ", or ".join(suspects) or "its ranks, limits, costs and gains"
        return (
            f"Warning: {copy} differs from the controller, so do not act on this money "
            f"yet: {found}. Check {fix}.{log}"
        )
    if check.verdict == "agrees":
        gains = f", or the gains of {listing(check.untested, 2)}" if check.untested else ""
        return (
            f"{copy.capitalize()} agrees with the controller: {found}. "
            f"That cannot prove the size of the costs{gains}.{log}"
        )
    why = check.reason or f"{found}, which proves little"
    return f"{copy.capitalize()} is unchecked against the controller: {why}.{log}"


def costless(result: AuditResult) -> list[str]:
    table = pd.concat([result.plant.mvs, result.plant.cvs])[["cost", "weight", "move_cost"]]
    if table.fillna(0).to_numpy().any():
        return []
    return ["Warning: no MV or CV has a cost, so no limit can cost money. Type the costs first."]


def _suspect(row: Any) -> str:
    what = {"gain": f"the gain of {row.name} to {row.mv}", "cost": f"the cost of {row.name}"}
    words = what.get(row.field) or limit_name(row.name, row.field)
    return f"{words} ({number(row.stated)} stated, {number(row.implied)} implied)"


def _coverage(result: HistoryAudit) -> list[str]:
    if result.coverage >= _COVERED:
        return []
    causes = [f"{cause} ({counted(hours, 'hour')})" for cause, hours in result.uncovered.items()]
    return [
        f"Warning: only {percent(result.coverage)} of the period is covered, and no loss is "
        f"counted for the rest: {listing(causes, 3)}."
    ]


def _unreached(result: HistoryAudit) -> list[str]:
    totals = result.totals
    blamed = (totals.loss > 0.02 * totals.loss.clip(lower=0).sum()) | (totals.index == 0)
    rows = totals[blamed & (totals.reached < _REACHED)]
    if rows.empty:
        return []
    names = listing((limit_name(row.name, row.side) for row in rows.itertuples()), 3)
    how = "seldom" if rows.reached.any() else "never"
    return [
        f"Warning: the plant {how} reached {names}, so something else held it back. Find that "
        "first: moving the limit may gain nothing."
    ]

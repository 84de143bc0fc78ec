"""The first lines of an audit: can its money be trusted?"""

import math
from typing import Any

from apcopt.errors import listing
from apcopt.report.words import number
from apcopt.studies.audit.fidelity.result import Fidelity
from apcopt.studies.audit.result import HistoryAudit
from apcopt.studies.audit.wording import counted, limit_name

_COVERED, _REACHED = 0.9, 0.2  # shares below which a warning is due


def lines(result: HistoryAudit) -> list[str]:
    return [_verdict(result.fidelity), *_coverage(result), *_unreached(result)]


def percent(share: float) -> str:
    """Never rounded to all or to none."""
    if math.isnan(share):
        return ""
    return f"{share:.0%}" if round(share, 9) in (0, 1) else f"{min(max(share, 0.01), 0.99):.0%}"


def _verdict(check: Fidelity) -> str:
    share, log = percent(check.share), f"Log {listing(check.wanted, 3)}"
    on_targets = check.basis == "targets"
    found = f"the MVs sat where it puts them in {share} of the samples"
    if on_targets:
        found = f"it gives the logged targets in {share} of the samples"
    if check.verdict == "differs":
        suspects = [_suspect(row) for row in check.suspects.head(2).itertuples()]
        if (check.suspects.field == "gain").any():
            found = "the log implies other gains"
        fix = (
            f"Check {', or '.join(suspects)}."
            if suspects
            else "Check its ranks, limits, costs and gains."
        )
        more = "" if on_targets else f" {log} to be sure."
        return (
            "Warning: the plant file differs from the controller, so do not act on this money "
            f"yet: {found}. {fix}{more}"
        )
    if check.verdict == "agrees":
        rough = f" That is a rough check. {log} for a full one." if check.wanted else ""
        return f"The plant file agrees with the controller: {found}.{rough}"
    if check.basis is None and not check.wanted:
        return "The plant file is unchecked: the controller was on in too few samples."
    so_far = f": {found}, which proves little" if check.basis else ""
    return f"The plant file is unchecked against the controller{so_far}. {log} to check it."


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

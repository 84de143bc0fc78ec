"""Can an audit be believed? Its three checks in words, and the validity warnings."""

from typing import Any

from apcopt.controller.case import STATE
from apcopt.controller.limits import label
from apcopt.errors import listing, warn
from apcopt.plant.history import SHUTDOWN
from apcopt.report.overview import Check
from apcopt.report.words import amount, capital, number, percent
from apcopt.studies.audit.fidelity.result import Fidelity
from apcopt.studies.audit.result import AuditResult, HistoryAudit
from apcopt.studies.audit.wording import between, counted, limit_name

_COVERED, _REACHED = 0.9, 0.2  # shares below which a warning is due
_BLAMED = 0.02  # of the losses: a limit that was not reached matters only above this share
_WARNED = "see the warning"


def checks(result: AuditResult) -> list[Check]:
    """The copy against the controller, the model against the plant, and what the costs are."""
    if isinstance(result, HistoryAudit):
        return [_copy_check(result), _model_check(result), _cost_check(result)]
    return [
        Check("open", "The plant file is unchecked against the controller", "that takes a history"),
        Check("open", "The model is untested against the plant", "that takes past limit moves"),
        _cost_check(result),
    ]


def must_wait(result: AuditResult) -> bool:
    """Whether the advice is unsafe until the plant file is mended."""
    return result.fidelity.verdict == "differs" or _is_costless(result)


def verdict(result: AuditResult) -> str:
    """The answer to "Can you believe it?", from the checks and the warnings."""
    copy, model, costs = (check.state for check in checks(result))
    if must_wait(result):
        return "Not yet. Mend the plant file first."
    if (copy, model, costs, len(result.warnings)) == ("passed", "failed", "passed", 1):
        return "The measured figures, yes. The model's, no."
    if result.warnings:
        return f"With care. Read the warning{'s' * (len(result.warnings) > 1)} above."
    if (copy, model, costs) == ("passed", "passed", "open"):
        return "Yes, if the controller's costs are real prices."
    passed = [copy, model, costs].count("passed")
    return (
        "As an estimate. None of the three checks could be made.",
        "As an estimate. One check passed; two could not be made.",
        "As an estimate. Two checks passed; one could not be made.",
        "Yes. All three checks passed.",
    )[passed]


def warn_of_validity(result: AuditResult) -> None:
    """Warn of all that puts the losses in doubt, but for a model that differs: its check warns."""
    if _is_costless(result):
        warn("no MV or CV has a cost, so no limit can cost anything. Type the costs first.")
    if isinstance(result, HistoryAudit):
        for words in (*_differs(result), *_uncovered(result), *_unreached(result)):
            warn(words)


def _copy(result: HistoryAudit) -> str:
    """What was checked against the controller."""
    fields = {field for found in result.changes.values() for field in found}
    copy = "your model" if result.own_model else "the plant file"
    return copy + (", with these changes," if fields - STATE else "")


def _agreement(check: Fidelity) -> str:
    if check.basis == "targets":
        return f"it gives the logged targets in {percent(check.share)} of the samples"
    return f"the MVs sat where it puts them in {percent(check.share)} of the samples"


def _wanted(check: Fidelity) -> str:
    return f". Log {listing(check.wanted, 3)} for a full check" if check.wanted else ""


def _copy_check(result: HistoryAudit) -> Check:
    check, copy = result.fidelity, capital(_copy(result))
    if check.verdict == "differs":
        return Check("failed", f"{copy} differs from the controller", _WARNED)
    if check.verdict == "agrees":
        gains = f", or the gains of {listing(check.untested)}" if check.untested else ""
        more = f"That cannot prove the size of the costs{gains}."
        because = _agreement(check) + _wanted(check)
        return Check("passed", f"{copy} agrees with the controller", because, more)
    why = check.reason or f"{_agreement(check)}, which proves little"
    return Check("open", f"{copy} is unchecked against the controller", why + _wanted(check))


def _model_check(result: HistoryAudit) -> Check:
    check = result.model_check
    if check.verdict == "untested":
        why, _, how = check.reason.partition(". To test it, ")
        finding, limits = "The model is untested against the plant", _to_test(result)
        if not how:
            return Check("open", finding, why)
        because = "it takes more limit moves" + f"; try {limits}" * bool(limits)
        return Check("open", finding, because, f"{capital(check.reason)}.")
    moves = counted(check.experiments, "limit move")
    more = f"By these moves, the gains are about {check.gain_error:.0%} off."
    if check.untested:
        more += f" They say too little of the gains of {listing(check.untested)}."
    if check.verdict == "differs":
        because = f"the clamps are valued as measured on {moves}"
        return Check("failed", "The model differs from the plant", because, more)
    measured = amount(result.measured_joint_loss, result.plant.currency)
    ends = between(result.measured_joint_low, result.measured_joint_high)
    because = f"measured on {moves}, the clamps cost {measured} ({ends})"
    return Check("passed", "The model holds on the plant", because, more)


def _to_test(result: HistoryAudit) -> str:
    """The limits whose moves would test the model best, but for those that must stay."""
    kept = {label(row.name, row.side) for row in result.in_force.itertuples() if row.accepted}
    wanted = [limit for limit in result.model_check.wanted if limit not in kept]
    return " and ".join(dict.fromkeys(limit.rpartition(".")[0] for limit in wanted[:2]))


def _cost_check(result: AuditResult) -> Check:
    currency = result.plant.currency
    if _is_costless(result):
        return Check("failed", "There are no costs", _WARNED)
    if result.plant.has_true_costs and currency:
        return Check("passed", "The costs are money", f"losses are at true costs, in {currency}")
    if result.plant.has_true_costs:
        return Check("passed", "The costs are true costs", "the plant file names no currency")
    finding = "The costs are not confirmed as money" if currency else "The costs have no currency"
    more = "To value the losses at real prices, give each priced MV and CV its true_cost."
    return Check(
        "open", finding, "they are the controller's LP costs, and may be tuning numbers", more
    )


def _is_costless(result: AuditResult) -> bool:
    plant = result.plant
    fields = ("cost", "weight", "move_cost")
    stated = (table.filter(fields).any(axis=None) for table in (plant.mvs, plant.cvs))
    logged = result.history.columns if isinstance(result, HistoryAudit) else ()
    return not (any(stated) or any(field == "cost" for _, field in logged))


def _differs(result: HistoryAudit) -> list[str]:
    check = result.fidelity
    if check.verdict != "differs":
        return []
    found = _agreement(check)
    if (check.suspects.field == "gain").any():
        found = "the log implies other gains"
    suspects = [_suspect(row) for row in check.suspects.head(2).itertuples()]
    fix = ", or ".join(suspects) or "its ranks, limits, costs and gains"
    return [
        f"{_copy(result)} differs from the controller, so do not act on these losses yet: "
        f"{found}. Check {fix}{_wanted(check)}."
    ]


def _suspect(row: Any) -> str:
    what = {"gain": f"the gain of {row.name} to {row.mv}", "cost": f"the cost of {row.name}"}
    words = what.get(row.field) or limit_name(row.name, row.field)
    return f"{words} ({number(row.stated)} stated, {number(row.implied)} implied)"


def _uncovered(result: HistoryAudit) -> list[str]:
    """A unit that is shut down loses nothing, so that time is not missed."""
    missed, covered = result.uncovered.drop(SHUTDOWN, errors="ignore"), result.hours.sum()
    share = covered / (covered + missed.sum())
    if share >= _COVERED:
        return []
    period = "the running time" if SHUTDOWN in result.uncovered else "the period"
    causes = [f"{cause} ({counted(hours, 'hour')})" for cause, hours in missed.items()]
    return [
        f"only {percent(share)} of {period} is covered, and no loss is counted for the rest: "
        f"{listing(causes, 3)}."
    ]


def _unreached(result: HistoryAudit) -> list[str]:
    totals = result.totals
    blamed = (totals.loss > _BLAMED * totals.loss.clip(lower=0).sum()) | (totals.index == 0)
    rows = totals[blamed & (totals.reached < _REACHED)]
    if rows.empty:
        return []
    names = listing((limit_name(row.name, row.side) for row in rows.itertuples()), 3)
    how = "seldom" if rows.reached.any() else "never"
    return [
        f"the plant {how} reached {names}, so something else held it back. Find that first: "
        "moving the limit may gain nothing."
    ]

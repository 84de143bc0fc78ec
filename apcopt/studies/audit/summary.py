"""An audit on one screen: what to do first, and then why."""

from typing import Any

import pandas as pd

from apcopt.controller.targets.summary import what_if
from apcopt.errors import listing
from apcopt.report.words import Block, amount, cell, first_rows, number
from apcopt.studies.audit import validity, wording
from apcopt.studies.audit.result import AuditResult, HistoryAudit, PointAudit
from apcopt.studies.audit.wording import counted, money

_MOST = 3  # sentences of one kind


def summary(result: PointAudit | HistoryAudit) -> list[Block]:
    return point_summary(result) if isinstance(result, PointAudit) else history_summary(result)


def point_summary(result: PointAudit) -> list[Block]:
    table = result.recommendations
    moves = table[table.action == "move"]
    lines = _numbered(list(moves.advice))
    currency = result.plant.currency
    joint = wording.gain(
        result.joint_loss, result.joint_economic_loss, result.joint_give_up, currency
    )
    tightened = table.action.isin(["move", "idle"]).sum()
    joint += _range(result)
    if result.together:
        lines.append(f"{_together(table)} If all clamps go back to their ideals, {joint}.")
    elif len(moves) > 1 or _range(result):
        lines.append(f"If all clamps go back to their ideals, {joint}.")
    if not lines:
        why = "No clamp costs anything now" if tightened else "No limit is tighter than its ideal"
        lines = [f"Nothing to move. {why}."]

    warnings = table[table.action.isin(["beyond", "violated"])].advice.head(_MOST)
    ramps = result.target.given_up[result.target.given_up.ramp].head(_MOST).itertuples()
    when = [] if result.target.at is None else [f"At {cell(result.target.at)}:"]
    return [
        "\n".join([*validity.costless(result), *what_if(result.changes), *when, *lines]),
        *warnings,
        *(f"{r.name} is not balanced: it keeps a slope of {number(r.target)}." for r in ramps),
        *first_rows(
            "Limits that are clamped or bind", _point_table(table), 12, "recommendations.csv"
        ),
        "A price is per unit of the limit and per hour; a loss is per hour. One point cannot show "
        "that the plant file is true to the controller: audit a history with its targets.",
        *_orderings(result),
    ]


def _point_table(table: pd.DataFrame) -> pd.DataFrame:
    clamped = ~table.action.isin(["keep", "violated"])
    shown = pd.DataFrame(
        {
            "Action": table.action,
            "Limit": table.name + " " + table.side,
            "Real": table.real.map(lambda value: number(value, 6)),
            "Ideal": table.ideal.map(lambda value: number(value, 6)),
            "Units": table.units,
            "Price": table.price,
            "Non-local": table.nonlocal_price,
            **{name: loss.where(clamped) for name, loss in _loss_columns(table).items()},
        }
    )
    shown.attrs["right"] = ["Real", "Ideal"]
    return shown


def _loss_columns(table: pd.DataFrame) -> dict[str, pd.Series]:
    columns = {"Loss": table.loss}
    if any(map(wording.has_penalties, table.loss, table.economic_loss)):
        columns["In money"] = table.economic_loss
    return columns | {"Give-up": table.give_up.map(wording.give_up_text)}


def _orderings(result: PointAudit) -> list[Block]:
    if len(result.by_price) < 2:
        return []
    if not result.edit_distance:
        order = listing(result.by_price)
        return [f"Local and non-local prices agree on the order (edit distance 0): {order}."]
    return [
        f"Local and non-local prices disagree on the order (edit distance {result.edit_distance}).",
        f"By local price: {listing(result.by_price)}.",
        f"By non-local price: {listing(result.by_nonlocal_price)}.",
    ]


def history_summary(result: HistoryAudit) -> list[Block]:
    """Can this be trusted; what was lost, and to which causes; the moves to make."""
    now = result.in_force
    moves = now[now.action == "move"].itertuples()
    lines = _numbered([_still_clamped(row, result) for row in moves])
    if now.together.any():
        lines.append(_together(now))
    if not lines:
        lines = ["Nothing to move: no clamp that has cost anything is still in force."]
    beyond = (now.name + " " + now.side)[now.action == "beyond"]
    if len(beyond):
        lines.append(f"Outside the ideal now, so check that it is safe: {listing(beyond)}.")
    return [
        "\n".join(
            [
                *what_if(result.changes),
                *validity.lines(result),
                *_lost(result),
                *lines,
                *_as_of(result),
            ]
        ),
        *first_rows("Losses over the period, worst first", _totals_table(result), 5, "totals.csv"),
        _coverage(result),
    ]


def details(result: PointAudit | HistoryAudit) -> list[Block]:
    if isinstance(result, PointAudit):
        return []
    table = result.service.set_index(["name", "kind"])
    shown = (100 * table).map(
        lambda share: f"{share:.0f}" if share >= 0.5 else "<1" if share > 0 else ""
    )
    shown = shown.rename(columns=lambda name: name.replace("_", " ").capitalize())
    shown.attrs["right"] = list(shown)
    shown = shown.reset_index(names=["Variable", "Kind"])
    on = f"The controller was on for {validity.percent(result.on_share)} of the time."
    return [
        *first_rows("Service, in % of the time", shown, 60, "service.csv"),
        (
            on
            if result.has_switch
            else "The controller's switch is not in the history, so it is taken as on."
        )
        + " A variable is at a limit within 1% of its span, its noise and its soft zone.",
    ]


def _still_clamped(row: Any, result: HistoryAudit) -> str:
    currency, since = result.plant.currency, "at least " if row.may_be_older else ""
    so_far = money(row.loss, row.economic_loss, currency, wording.HAS_COST)
    rate = money(
        row.loss_last_hour, row.economic_loss_last_hour, currency, wording.COSTS, " per hour"
    )
    now = f"it now {rate if row.loss_last_hour else 'costs nothing'}"
    if row.urgent or (row.give_up and row.loss <= 0):
        much = "" if row.urgent else "a little of "
        so_far = f"made the controller give up {much}its limits or targets, and {so_far}"
    if not (result.on_now or row.loss_last_hour):
        now = "the controller is off now"
    return f"{wording.move(row)}. Clamped since {since}{cell(row.start)}, it has {so_far}; {now}."


def _as_of(result: HistoryAudit) -> list[str]:
    last = result.loss.time.iloc[-1]
    later = (result.skipped_samples.time > last).sum() if result.skipped else 0
    if not later:
        return []
    return [
        f"That is as of {cell(last)}. The last {counted(later, 'sample')} could not be used, "
        "so check where the limits are now."
    ]


def _lost(result: HistoryAudit) -> list[str]:
    causes, currency = result.causes.set_index("cause"), result.plant.currency
    words = f"Over {counted(result.hours.sum(), 'hour')}, "
    if (result.episodes.kind == "tightened").any():
        joint = money(
            result.joint_loss,
            result.joint_economic_loss,
            currency,
            wording.HAS_COST,
            _range(result),
        )
        changed = "changed what was given up, and " if result.totals.give_up.map(bool).any() else ""
        words += f"all clamps together {changed}{joint}."
    else:
        words += "no limit was ever tighter than its ideal."
    singles = (result.totals.loss - result.totals.loss_beyond).sum()
    if result.joint_loss > singles + 0.1 * abs(singles):
        words += " That is more than their sum: some hide behind others."
    others = {
        "mvs": "MVs out of service or wound up",
        "off": f"{counted(causes.hours['off'], 'hour')} with the controller off",
    }
    more = [
        f"{what} {money(loss, loss, currency, wording.HAS_COST)}"
        for cause, what in others.items()
        if causes.hours[cause] and ((loss := causes.economic_loss[cause]) or cause == "off")
    ]
    if more:
        total = amount(causes.economic_loss.sum(), currency)
        words += f" Beside that, {' and '.join(more)}: {total} in all."
    if (causes.economic_loss < 0).any():
        words += " A saving is no gain: the plant then ran beyond a limit, or off a target."
    return [words]


def _range(result: AuditResult) -> str:
    low, high = result.range_of("joint_economic_loss")
    if not result.plant.gain_error or not high > low:
        return ""
    error = f"{100 * result.plant.gain_error:g}%"
    return f" ({_between(low, high)} if the gains are up to {error} off)"


def _between(low: float, high: float) -> str:
    """The ends come from a few draws, so three digits are all that they have."""
    return " to ".join(number(float(f"{end:.3g}")) for end in (low, high))


def _totals_table(result: HistoryAudit) -> pd.DataFrame:
    totals = result.totals
    last = {(row.name, row.side): row for row in result.episodes.itertuples()}
    states = [_state(last[key]) for key in zip(totals.name, totals.side, strict=True)]
    ranges = [
        _between(low, high) if high > low else ""
        for low, high in zip(totals.loss_low, totals.loss_high, strict=True)
    ]
    table = pd.DataFrame(
        {
            "Limit": totals.name + " " + totals.side,
            **_loss_columns(totals),
            "5% to 95%": ranges,
            "Hours": totals.hours,
            "At the limit": totals.reached.map(validity.percent),
            "Clamp": states,
        }
    )
    table.attrs["right"] = ["5% to 95%", "At the limit"]
    return table


def _state(episode: Any) -> str:
    if not episode.in_force:
        looser = "" if episode.kind == "tightened" else "looser; "
        return f"{looser}ended {cell(episode.end)}"
    return "in force" if episode.kind == "tightened" else "looser than ideal"


def _coverage(result: HistoryAudit) -> str:
    first, last = map(cell, result.loss.time.iloc[[0, -1]])
    words = (
        f"{counted(result.samples, 'sample')} from {first} to {last}, "
        f"covering {100 * result.coverage:.4g}% of the period; {result.skipped:,} skipped."
    )
    if len(result.bad_tags):
        counts = (f"{tag} ({count:,})" for tag, count in result.bad_tags.items())
        words += f" Bad or stale readings: {listing(counts)}."
    if unsolved := result.skipped - len(result.history.skipped):
        words += f" {unsolved:,} had no verified solution; skipped.csv has the reasons."
    return words


def _together(table: pd.DataFrame) -> str:
    rows = table[table.together]
    moves = (
        f"{r.name} {r.side} from {number(r.real, 6)} to {number(r.ideal, 6)}"
        for r in rows.itertuples()
    )
    return f"Move together, since each holds the others back: {listing(moves, 8)}."


def _numbered(sentences: list[str]) -> list[str]:
    lines = [f"{place}. {words}" for place, words in enumerate(sentences[:_MOST], start=1)]
    rest = len(sentences) - _MOST
    return lines + ([f"{rest} more clamps cost less."] if rest > 0 else [])

"""An audit on one screen: what to do first, and then why."""

from typing import Any

import pandas as pd

from apcopt.errors import listing
from apcopt.report.words import Block, cell, first_rows, number
from apcopt.studies.audit import wording
from apcopt.studies.audit.result import HistoryAudit, PointAudit
from apcopt.studies.audit.wording import counted, money

_MOST = 5  # sentences of one kind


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
    if result.together:
        lines.append(f"{_together(table)} If all clamps go back to their ideals, {joint}.")
    elif len(moves) > 1:
        lines.append(f"If all clamps go back to their ideals, {joint}.")
    if not lines:
        why = "No clamp costs anything now" if tightened else "No limit is tighter than its ideal"
        lines = [f"Nothing to move. {why}."]

    warnings = table[table.action.isin(["beyond", "violated"])].advice.head(_MOST)
    ramps = result.target.given_up[result.target.given_up.ramp].head(_MOST).itertuples()
    return [
        "\n".join(lines),
        *warnings,
        *(f"{r.name} is not balanced: it keeps a slope of {number(r.target)}." for r in ramps),
        *first_rows(
            "Limits that are clamped or bind", _point_table(table), 12, "recommendations.csv"
        ),
        "A price is per unit of the limit and per hour; a loss is per hour.",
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
    now = result.in_force
    moves = now[now.action == "move"].itertuples()
    lines = _numbered([_still_clamped(row, result.plant.currency) for row in moves])
    if now.together.any():
        lines.append(_together(now))
    if not lines:
        lines = ["Nothing to move: no clamp that has cost anything is still in force."]
    lines += [*_as_of(result), _whole_period(result)]
    beyond = (now.name + " " + now.side)[now.action == "beyond"]
    looser = f"Outside the ideal now, so check that it is safe: {listing(beyond)}."
    return [
        "\n".join(lines),
        *([looser] if len(beyond) else []),
        *first_rows("Losses over the period, worst first", _totals_table(result), 8, "totals.csv"),
        *_coverage(result),
    ]


def _still_clamped(row: Any, currency: str) -> str:
    since = f"since {'at least ' if row.may_be_older else ''}{cell(row.start)}"
    if row.give_up:
        return (
            f"{wording.move(row)}. Clamped {since}, it has made the controller give up CV limits."
        )
    rate = money(row.loss_now, row.economic_loss_now, currency, wording.COSTS, " per hour")
    now = rate if row.loss_now else "costs nothing"
    so_far = money(row.loss, row.economic_loss, currency, wording.HAS_COST)
    return f"{wording.move(row)}. Clamped {since}, it has {so_far}; it now {now}."


def _as_of(result: HistoryAudit) -> list[str]:
    last = result.loss.time.iloc[-1]
    later = (result.skipped_samples.time > last).sum() if result.skipped else 0
    if not later:
        return []
    return [
        f"That is as of {cell(last)}. The last {counted(later, 'sample')} could not be used, "
        "so check where the limits are now."
    ]


def _whole_period(result: HistoryAudit) -> str:
    if not (result.episodes.kind == "tightened").any():
        return "No limit was ever tighter than its ideal."
    words = f"Over {counted(result.hours.sum(), 'hour')}, all clamps together "
    if result.totals.give_up.map(bool).any():
        words += "changed what was given up, and "
    currency = result.plant.currency
    words += f"{money(result.joint_loss, result.joint_economic_loss, currency, wording.HAS_COST)}."
    singles = (result.totals.loss - result.totals.loss_beyond).sum()
    if result.joint_loss > singles + 0.01 * abs(singles):
        words += " That is more than their sum: some hide behind others."
    return words


def _totals_table(result: HistoryAudit) -> pd.DataFrame:
    totals = result.totals
    last = {(row.name, row.side): row for row in result.episodes.itertuples()}
    states = [_state(last[key]) for key in zip(totals.name, totals.side, strict=True)]
    return pd.DataFrame(
        {
            "Limit": totals.name + " " + totals.side,
            "Description": totals.description,
            **_loss_columns(totals),
            "Hours": totals.hours,
            "Clamp": states,
        }
    )


def _state(episode: Any) -> str:
    if not episode.in_force:
        return f"ended {cell(episode.end)}"
    return "in force" if episode.kind == "tightened" else "looser than ideal"


def _coverage(result: HistoryAudit) -> list[Block]:
    first, last = map(cell, result.loss.time.iloc[[0, -1]])
    disagreeing = int((result.loss.edit_distance > 0).sum())
    lines: list[Block] = [
        f"{counted(result.samples, 'sample')} from {first} to {last}, "
        f"covering {100 * result.coverage:.4g}% of the period; {result.skipped:,} skipped."
    ]
    bad_tags = result.history.bad_tags
    if len(bad_tags):
        lines.append(f"Bad readings: {listing(f'{tag} ({n:,})' for tag, n in bad_tags.items())}.")
    if unsolved := result.skipped - len(result.history.skipped):
        lines.append(f"{unsolved:,} had no verified solution; skipped.csv has the reasons.")
    share = f"all but {disagreeing:,} of the samples" if disagreeing else "every sample"
    if len(result.totals) > 1:
        lines.append(f"Local and non-local prices put the clamps in the same order in {share}.")
    return lines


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

"""An audit's tables for people: on the terminal, on the page, and folded for the engineer."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from apcopt.errors import listing
from apcopt.report.words import Block, Table, cell, first_rows, number, percent
from apcopt.studies.audit import validity
from apcopt.studies.audit.actions import Action
from apcopt.studies.audit.result import HistoryAudit, PointAudit
from apcopt.studies.audit.wording import between, counted, give_up_text, has_penalties

Audit = PointAudit | HistoryAudit
_SCREEN, _SHORT, _LONG = 4, 8, 60  # rows: on the terminal, on the page, and where it is folded
_MOST_PERIODS = 31


def for_terminal(result: Audit) -> list[Block]:
    """What follows the answer. A table of periods was asked for, so it may pass one screen."""
    if isinstance(result, PointAudit):
        return first_rows("", _prices(result), _SCREEN, "recommendations.csv")
    totals = first_rows("", _totals(result).drop(columns="Description"), _SCREEN, "totals.csv")
    is_whole = round(result.coverage, 9) >= 1 and not result.skipped and result.bad_tags.empty
    return [*totals, *_periods(result), *([] if is_whole else [_coverage(result)])]


def for_page(result: Audit, further: Sequence[Action]) -> list[Block]:
    """What a manager may want beyond the first screen, with the actions that did not fit there."""
    rows = pd.DataFrame({"Action": [f"{action.sentence} {action.note}" for action in further]})
    file = "recommendations.csv" if isinstance(result, PointAudit) else "episodes.csv"
    shared = [*first_rows("Further actions", rows, _LONG, file), *_accepted(result)]
    if isinstance(result, PointAudit):
        return shared
    title = _in_currency("What each clamp has cost", result)
    totals = first_rows(title, _totals(result), _SHORT, "totals.csv")
    return [*totals, *shared, *_mvs(result), *_ledger(result), *_periods(result)]


def for_engineer(result: Audit) -> list[Block]:
    """Each table, with the sentences that follow it, is one fold of the page."""
    checks = [
        (check.finding, " ".join(filter(None, [check.reason, check.more])))
        for check in validity.checks(result)
    ]
    blocks: list[Block] = [Table("The checks", pd.DataFrame(checks, columns=["Finding", "Why"]))]
    if isinstance(result, PointAudit):
        title = "Shadow prices of the limits that are clamped or bind"
        if prices := first_rows(title, _prices(result), _LONG, "recommendations.csv"):
            units = "A price is per unit of the limit and per hour; a loss is per hour."
            blocks += [*prices, units, *_orderings(result)]
        return blocks
    blocks.append(_coverage(result))
    if differ := result.hours[result.loss.edit_distance.to_numpy() > 0].sum():
        blocks.append(
            f"Local and non-local prices put the clamps in different orders for "
            f"{percent(differ / result.hours.sum())} of the time; loss.csv has the edit distances."
        )
    return [*blocks, *_suspects(result), *_service(result)]


def accepted_clamps(result: Audit) -> pd.DataFrame:
    """Each limit that was clamped while accepted: its `accepted_loss`, whether that is `in_force`,
    and the entry of `plant.accepted` that applies, or else the last that had begun."""
    entries = result.plant.accepted
    if entries.empty:
        return entries
    if isinstance(result, PointAudit):
        now, when = result.recommendations, result.at or pd.Timestamp.now(result.plant.timezone)
        limits = now[now.accepted].assign(accepted_loss=now.loss)
    else:
        now, when, limits = result.in_force, result.loss.time.iloc[-1], result.totals
    held = {(row.name, row.side): row.real for row in now[now.accepted].itertuples()}
    rows = []
    for limit in limits.itertuples():
        key = (limit.name, limit.side)
        if key in held or limit.accepted_loss:
            own = entries[(entries.name == limit.name) & (entries.side == limit.side)]
            entry = max(own.itertuples(index=False), key=lambda e: _fit(e, when, held.get(key)))
            found = {"description": limit.description, "accepted_loss": limit.accepted_loss}
            rows.append(entry._asdict() | found | {"in_force": key in held})
    return pd.DataFrame(rows)


def _fit(entry: Any, when: pd.Timestamp, setting: float | None) -> tuple[bool, ...]:
    """Of a limit's entries, the one with the greatest of these describes it best at that time."""
    has_begun, has_lapsed = (
        pd.notna(moment) and _on_one_clock(moment, when) <= when
        for moment in (entry.start, entry.until)
    )
    tighter = 0.0 if setting is None else entry.value - setting
    is_too_tight = (tighter if entry.side == "high" else -tighter) > 0
    return has_begun or pd.isna(entry.start), not has_lapsed, not is_too_tight


def _on_one_clock(moment: pd.Timestamp, when: pd.Timestamp) -> pd.Timestamp:
    return moment if moment.tz and when.tz else moment.replace(tzinfo=when.tzinfo)


def _in_currency(title: str, result: Audit) -> str:
    return f"{title} ({result.plant.currency})" if result.plant.currency else title


def _table(columns: dict[str, Any], *right: str) -> pd.DataFrame:
    """`right` are the columns of words that stand for numbers."""
    table = pd.DataFrame(columns)
    table.attrs["right"] = list(right)
    return table


def _settings(values: pd.Series) -> pd.Series:
    return values.map(lambda value: number(value, 6))


def _ranges(lows: pd.Series, highs: pd.Series) -> list[str]:
    return [between(low, high) if high > low else "" for low, high in zip(lows, highs, strict=True)]


def _loss_columns(table: pd.DataFrame) -> dict[str, pd.Series]:
    columns = {"Loss": table.loss}
    if any(map(has_penalties, table.loss, table.economic_loss)):
        columns["Less penalties"] = table.economic_loss
    return columns | {"Give-up": table.give_up.map(give_up_text)}


def _prices(result: PointAudit) -> pd.DataFrame:
    table = result.recommendations
    clamped = ~table.action.isin(["keep", "violated"])
    columns = {
        "Action": table.action,
        "Limit": table.name + " " + table.side,
        "Real": _settings(table.real),
        "Ideal": _settings(table.ideal),
        "Units": table.units,
        "Price": table.price,
        "Non-local": table.nonlocal_price,
        **{name: loss.where(clamped) for name, loss in _loss_columns(table).items()},
    }
    return _table(columns, "Real", "Ideal")


def _orderings(result: PointAudit) -> list[Block]:
    if len(result.by_price) < 2:
        return []
    how = "disagree" if result.edit_distance else "agree"
    return [
        f"Local and non-local prices {how} on the order (edit distance {result.edit_distance}).",
        f"By local price: {listing(result.by_price)}.",
        f"By non-local price: {listing(result.by_nonlocal_price)}.",
    ]


def _totals(result: HistoryAudit) -> pd.DataFrame:
    totals = result.totals
    last = result.episodes.drop_duplicates(["name", "side"], keep="last")
    actions = {(row.name, row.side): row.action for row in result.in_force.itertuples()}
    states = {
        (row.name, row.side): _state(row, actions.get((row.name, row.side)))
        for row in last.itertuples()
    }
    losses = _loss_columns(totals) | {"5% to 95%": _ranges(totals.loss_low, totals.loss_high)}
    if result.model_check.verdict == "differs":
        ends = _ranges(totals.measured_low, totals.measured_high)
        measured = {"Measured loss": totals.measured_loss, "5% to 95%": ends}
        losses = measured | {"By the model": totals.economic_loss, "Give-up": losses["Give-up"]}
    elif result.model_check.verdict == "holds":
        losses["Measured"] = totals.measured_loss
    columns = {
        "Limit": totals.name + " " + totals.side,
        "Description": totals.description,
        **losses,
        "Hours": totals.hours,
        "At the limit": totals.reached.map(percent),
        "Clamp": [states[key] for key in zip(totals.name, totals.side, strict=True)],
    }
    return _table(columns, "5% to 95%", "At the limit")


def _state(episode: Any, action: str | None) -> str:
    if not episode.in_force:
        looser = "" if episode.kind == "tightened" else "looser; "
        return f"{looser}ended {cell(episode.end)}"
    if action in ("accepted", "saves"):
        return str(action)
    if episode.kind != "tightened":
        return "looser than ideal"
    return "in force" if episode.logged else "not logged"


def _accepted(result: Audit) -> list[Block]:
    rows = accepted_clamps(result)
    if rows.empty:
        return []
    columns = {
        "Limit": rows.name + " " + rows.side,
        "Description": rows.description,
        "Loss per hour" if isinstance(result, PointAudit) else "Loss": rows.accepted_loss,
        "Reason": rows.reason,
        "Owner": rows.owner,
        "Until": [cell(until) or "no end" for until in rows.until],
        "Still applies": rows.in_force,
    }
    return first_rows(_in_currency("Accepted clamps", result), _table(columns), _LONG, "totals.csv")


def _mvs(result: HistoryAudit) -> list[Block]:
    rows = result.mv_losses
    columns = {
        "MV": rows.name,
        "Description": rows.name.map(result.plant.mvs.description),
        "State": rows.state,
        "Loss": rows.economic_loss,
        "Hours": rows.hours,
        "Still so": rows.in_force,
    }
    title = _in_currency("MVs that could not move freely", result)
    return first_rows(title, _table(columns), _SHORT, "mv_losses.csv")


def _ledger(result: HistoryAudit) -> list[Block]:
    """The latest changes that were to gain or cost something."""
    changes = result.limit_changes
    rows = changes[changes.predicted != 0].iloc[::-1].head(_SHORT)
    columns = {
        "When": rows.time,
        "Limit": rows.name + " " + rows.side,
        "From": _settings(rows.old),
        "To": _settings(rows.new),
        "Predicted gain": rows.predicted,
        "Measured gain": [
            "" if pd.isna(gain) else f"{number(gain, 3)} ± {number(within, 2)}"
            for gain, within in zip(rows.measured, rows.within, strict=True)
        ],
    }
    title = f"The latest limit changes ({f'{result.plant.currency} per hour'.strip()})"
    blocks = first_rows(title, _table(columns, "From", "To", "Measured gain"), _SHORT, "")
    if blocks and (rest := len(changes) - len(rows)):
        blocks.append(f"... and {rest:,} more, older or with no effect, in limit_changes.csv.")
    return blocks


def _periods(result: HistoryAudit) -> list[Block]:
    rows = result.periods
    if rows is None:
        return []
    columns = {
        "From": rows.start,
        "Clamps": rows.joint_loss,
        "All causes": rows.loss,
        "On": rows.on_share.map(percent),
        "Covered": rows.coverage.map(percent),
    }
    title = "Losses by period"
    if result.model_check.verdict == "differs":
        title += ", by the model"
    if has_penalties(rows.loss.sum(), result.causes.economic_loss.sum()):
        title += ", with slack penalties"
    table = _table(columns, "On", "Covered")
    return first_rows(_in_currency(title, result), table, _MOST_PERIODS, "periods.csv")


def _suspects(result: HistoryAudit) -> list[Block]:
    headings = ["CV", "MV", "Stated", "Measured", "Standard error"]
    rows = result.model_check.suspects[["name", "mv", "stated", "measured", "standard_error"]]
    title = "Gains that the plant does not bear out"
    return first_rows(title, rows.set_axis(headings, axis=1), _LONG, "the output of --json")


def _service(result: HistoryAudit) -> list[Block]:
    table = result.service.set_index(["name", "kind"])
    shown = (100 * table).map(
        lambda share: f"{share:.0f}" if share >= 0.5 else "<1" if share > 0 else ""
    )
    shown = shown.rename(columns=lambda name: name.replace("_", " ").capitalize())
    shown.attrs["right"] = list(shown)
    shown = shown.reset_index(names=["Variable", "Kind"])
    return [
        *first_rows("Service, in % of the time", shown, _LONG, "service.csv"),
        "A variable is at a limit within 1% of its span, its noise and its soft zone.",
    ]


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

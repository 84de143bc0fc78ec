"""The result of `target` on one screen."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from apcopt.controller.targets.result import Baseline, TargetResult
from apcopt.controller.tolerances import ARITHMETIC, POSITION
from apcopt.errors import listing
from apcopt.report.words import Block, amount, cell, first_rows, number

_SHOWN = 1e-6  # of a number: a smaller part of it is beyond the six digits that are shown


def summary(result: TargetResult) -> list[Block]:
    blocks: list[Block] = [*what_if(result.changes), _headline(result), *_losses(result)]
    if result.baseline is not None:
        return [*_against(result, result.baseline), *_losses(result), *_prices(result)]
    for kind in ("MV", "CV"):
        rows = result.variables[result.variables.kind == kind].reset_index()
        rows = rows[["name", "value", "target", "move", "low", "high", "units", "status"]]
        rows = rows.rename(columns=str.capitalize).rename(columns={"Name": kind, "Value": "Now"})
        if kind == "CV" and len(rows) > 12:
            rows = rows[rows.Status != "free"]
        free = (result.variables.kind == kind).sum() - len(rows)
        title = f"{kind}s" + (f" ({free} more are inside their limits)" if free else "")
        blocks += first_rows(title, rows, 15, "targets.csv", digits=6)
    return blocks + _prices(result)


def what_if(changes: Mapping[str, Mapping[str, Any]]) -> list[str]:
    settings = [
        f"{name}.{field} = {value}" for name in changes for field, value in changes[name].items()
    ]
    return [f"What if: {listing(settings, 20)}."] if settings else []


def _units(result: TargetResult) -> str:
    """Where there are true costs, the objective is in tuning numbers, and in no currency."""
    return "" if result.plant.has_true_costs else result.plant.currency


def _headline(result: TargetResult) -> str:
    when = "The" if result.at is None else f"At {cell(result.at)} the"
    words = f"{when} optimum is {amount(result.objective, _units(result), 6)} per hour"
    if result.plant.has_true_costs:
        words += " in the controller's own costs"
    penalties = result.objective - result.economics
    if abs(penalties) > _SHOWN * (1 + abs(result.objective)):
        words += f", of which {number(penalties)} is slack penalties, not money"
    return words + (". Nothing is given up." if result.given_up.empty else ".")


def _against(result: TargetResult, before: Baseline) -> list[Block]:
    """The change against the baseline: money, the limits that take over, and the MVs that move."""
    after, currency = Baseline.of(result), result.plant.currency
    gain = before.economics - after.economics if math.isnan(result.gain) else result.gain
    lines = ["The change gains nothing."]
    if abs(gain) > POSITION * (abs(before.economics) + abs(after.economics)):
        verb, true = (
            "gains" if gain > 0 else "costs",
            " at true costs" * result.plant.has_true_costs,
        )
        lines = [f"The change {verb} {amount(abs(gain), currency)} per hour{true}."]
    lines.append(
        f"{_headline(result)} Without the change: {amount(before.objective, _units(result), 6)}."
    )
    for words, these, those in (
        ("Takes over", after.binding, before.binding),
        ("No longer binds", before.binding, after.binding),
        ("No longer given up", before.given_up, after.given_up),
    ):
        if names := [" ".join(name.rsplit(".", 1)) for name in these if name not in those]:
            lines.append(f"{words}: {listing(names)}.")
    mvs = result.variables[result.variables.kind == "MV"]
    if len(stepping := mvs.index[mvs.status == "at max_step"]):
        lines.append(
            f"That is one step: max_step holds {listing(stepping)} back. Audit gives the whole."
        )
    moves = mvs.target - before.targets[mvs.index]
    table = {"MV": mvs.index, "Without": before.targets[mvs.index], "With": mvs.target}
    rows = pd.DataFrame({**table, "Change": moves, "Units": mvs.units, "Status": mvs.status})
    rows = rows[moves.abs() > _SHOWN * result.plant.span[mvs.index]]
    shown = first_rows("Targets that change", rows, 15, "targets.csv", digits=6)
    return ["\n".join([*what_if(result.changes), *lines]), *(shown or ["No MV's target changes."])]


def _losses(result: TargetResult) -> list[Block]:
    lines: list[Block] = []
    for row in result.given_up.head(8).itertuples():
        rank = f" (rank {row.rank})" if row.rank is not None else ""
        if row.ramp:
            lines.append(f"Given up{rank}: {row.name} keeps a slope of {number(row.target)}.")
        else:
            by = amount(row.violation, result.variables.units[row.name])
            limit = f"beyond its {row.side} limit"
            limit = "from its setpoint" if row.side == "setpoint" else limit
            lines.append(f"Given up{rank}: {row.name} ends {by} {limit} of {number(row.limit, 6)}.")
    if len(result.given_up) > 8:
        lines.append(f"{len(result.given_up) - 8} more limits are given up; see limits.csv.")
    return lines


def _prices(result: TargetResult) -> list[Block]:
    rows = result.limits[result.limits.binding].sort_values("price", ascending=False, kind="stable")
    if rows.empty:
        return ["No limit binds."]
    table = rows[["name", "side", "limit", "price"]].rename(columns=str.capitalize)
    notes: list[Block] = []
    if ((rows.price_tighten - rows.price).abs() > _SHOWN * rows.price + ARITHMETIC).any():
        words = [number(p) if p < float("inf") else "give-up" for p in rows.price_tighten]
        table["To tighten"] = words
        table.attrs["right"] = ["To tighten"]
        notes.append("Where the two differ, limits bind together: relaxing one alone gains less.")
    gain = "the controller's own gain" if result.plant.has_true_costs else "gain"
    title = f"Binding limits (price: {gain} per hour for each unit that the limit is relaxed)"
    return first_rows(title, table, 15, "limits.csv", digits=6) + notes

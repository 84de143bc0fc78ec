"""One limit's finding in plain words."""

import math
from collections.abc import Mapping
from typing import Any

from apcopt.studies.result import amount, number


def advice(row: Any, currency: str) -> str:
    """For a row of the recommendations at one point."""
    limit, at = limit_name(row.name, row.side), amount(row.real, row.units, 6)
    ideal = amount(row.ideal, row.units, 6)
    if row.action == "move":
        worth = gain(row.loss, row.economic_loss, row.give_up, currency)
        return f"{move(row)}: {worth}.{_reach(row)}"
    if row.action == "idle":
        why = "alone, but it holds other clamps back" if row.together else "now"
        return f"{_capital(limit)} is clamped at {at} (ideal {ideal}). That costs nothing {why}."
    if row.action == "beyond":
        words = f"{_capital(limit)} is {at}, outside its ideal of {ideal}. Check that this is safe"
        if costs_give_up(row.give_up):
            return f"{words}; putting it back would make the controller give up more."
        cost = money(-row.loss, -row.economic_loss, currency)
        return words + (f"; putting it back would cost {cost} per hour." if row.loss < 0 else ".")
    if row.action == "violated":
        by = amount(row.violation, row.units)
        return f"{row.name} ends {by} beyond its {row.side} limit, which is at its ideal of {at}."
    return f"Keep {limit} at its ideal of {at}; its price is {number(row.price)}.{_reach(row)}"


def move(row: Any) -> str:
    limit = limit_name(row.name, row.side)
    if math.isinf(row.ideal):
        return f"Remove {limit} of {amount(row.real, row.units, 6)}"
    verb = "Raise" if row.ideal > row.real else "Lower"
    return f"{verb} {limit} from {number(row.real, 6)} to {amount(row.ideal, row.units, 6)}"


def gain(loss: float, economic_loss: float, give_up: Mapping[int, float], currency: str) -> str:
    """What a release would do, per hour."""
    if not give_up:
        return f"it gains {money(loss, economic_loss, currency)} per hour"
    verb = "gains" if loss >= 0 else "costs"
    worth = amount(abs(loss), currency)
    return f"it lessens the give-up ({give_up_text(give_up)}) and {verb} {worth} per hour"


def costs_give_up(give_up: Mapping[int, float]) -> bool:
    """Is more given up at the most important rank that changes?"""
    return bool(give_up) and give_up[min(give_up)] < 0


def money(loss: float, economic_loss: float, currency: str) -> str:
    """An amount, with the slack penalties in it kept apart."""
    if not has_penalties(loss, economic_loss):
        return amount(loss, currency)
    real = amount(economic_loss, currency or "in money")
    return f"{real} and {number(loss - economic_loss)} in penalties"


def has_penalties(loss: float, economic_loss: float) -> bool:
    return abs(loss - economic_loss) > 1e-6 * max(abs(loss), abs(economic_loss))


def give_up_text(give_up: Mapping[int, float]) -> str:
    return "; ".join(f"rank {rank}: {reduction:.6g}" for rank, reduction in give_up.items())


def limit_name(name: str, side: str) -> str:
    return f"the max_step of {name}" if side == "max_step" else f"the {side} limit of {name}"


def _reach(row: Any) -> str:
    if math.isnan(row.holds_to) or row.give_up:
        return ""
    if math.isinf(row.holds_to):
        return " No other limit takes over."
    end = amount(row.holds_to, row.units, 6)
    words = f" The price of {number(row.price)} holds as far as {end}"
    if row.price_there < row.price * (1 - 1e-4):
        words = f" The price fades from {number(row.price)} to {number(row.price_there)} at {end}"
    if isinstance(row.takes_over, str):
        name, _, side = row.takes_over.rpartition(".")
        words += f", where {limit_name(name, side)} takes over"
    return words + "."


def _capital(words: str) -> str:
    return words[0].upper() + words[1:]

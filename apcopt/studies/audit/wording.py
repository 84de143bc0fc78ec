"""One limit's finding in plain words."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from apcopt.report.words import amount, capital, number

# Verbs for an amount above 0, and for one below: of money, and then of slack penalties.
Verbs = tuple[str, str, str, str]
GAINS: Verbs = ("gains", "costs", "lowers", "raises")
COSTS: Verbs = ("costs", "saves", "raises", "lowers")
HAS_COST: Verbs = ("cost", "saved", "raised", "lowered")
_SAME = 1e-6  # of an amount: a smaller part of it is rounding
_UNSEEN = 1e-4  # of a price: a smaller change does not show in its four digits


def advice(row: Any, currency: str) -> str:
    """For a row of the recommendations at one point."""
    limit, at = limit_name(row.name, row.side), amount(row.real, row.units, 6)
    ideal = amount(row.ideal, row.units, 6)
    if row.action == "move":
        worth = gain(row.loss, row.economic_loss, row.give_up, currency)
        return f"{move(row)}: {worth}.{_how_far(row)}"
    if row.action == "idle":
        why = "alone, but it holds other clamps back" if row.together else "at this point"
        return f"{capital(limit)} is clamped at {at} (ideal {ideal}). That costs nothing {why}."
    if row.action == "saves":
        saved = amount(-row.loss, currency)
        return (
            f"Leave {limit} at {at}: the clamp saves {saved} per hour at true costs. The LP's "
            "costs are at fault, since they push against it."
        )
    if row.action == "accepted":
        cost = money(row.loss, row.economic_loss, currency, COSTS, " per hour")
        return f"{capital(limit)} is clamped at {at}, which is accepted. It {cost}."
    if row.action == "beyond":
        state = f"is {at}, outside" if math.isfinite(row.real) else "is not set, against"
        words = f"{capital(limit)} {state} its ideal of {ideal}. Check that this is safe"
        if row.give_up:
            return f"{words}; putting it back makes the controller give up more."
        cost = money(-row.loss, -row.economic_loss, currency, COSTS, " per hour")
        return words + (f"; putting it back {cost}." if row.loss < 0 else ".")
    if row.action == "violated":
        by = amount(row.violation, row.units)
        return f"{row.name} ends {by} beyond its {row.side} limit, which is at its ideal of {at}."
    return f"Keep {limit} at its ideal of {at}; its price is {number(row.price)}.{_how_far(row)}"


def move(row: Any) -> str:
    """A clamp's move as a command, and that going further gains nothing, if that is so."""
    to = setting(row)
    if stops_short(row, to):
        return f"{command(row, to)} (going on to its ideal of {number(row.ideal, 6)} gains no more)"
    return command(row, to)


def command(row: Any, to: float) -> str:
    """The order to move a clamp to a setting."""
    limit = limit_name(described(row.name, getattr(row, "description", "")), row.side)
    if math.isinf(to):
        return f"Remove {limit}, set at {amount(row.real, row.units, 6)}"
    verb = "Raise" if to > row.real else "Lower"
    return f"{verb} {limit} from {number(row.real, 6)} to {amount(to, row.units, 6)}"


def setting(row: Any) -> float:
    """Where to move a clamp, rounded away from where it is, so that it still gains it all."""
    to = row.pays_to if row.pays_to != row.real else row.ideal
    if math.isinf(to):
        return float(to)
    near = rounded(row.real, to, math.ceil)
    return float(min(near, row.ideal) if to > row.real else max(near, row.ideal))


def rounded(start: float, end: float, way: Callable[[float], int]) -> float:
    """The `end` of a move, to two digits of its length: `ceil` lengthens it, `floor` shortens."""
    digit = math.copysign(10.0 ** (math.floor(math.log10(abs(end - start))) - 1), end - start)
    return digit * way(round(end / digit, 6))


def stops_short(row: Any, to: float) -> bool:
    return math.isfinite(row.ideal) and number(to, 6) != number(row.ideal, 6)


def described(name: str, description: object) -> str:
    """A variable as a manager knows it, with the tag by which an operator finds it."""
    words = " ".join(description.split()) if isinstance(description, str) else ""
    return f"{words} ({name})" if words and words != name else name


def gain(loss: float, economic_loss: float, give_up: Mapping[int, float], currency: str) -> str:
    """What a release would do."""
    lessens = f"lessens the give-up ({give_up_text(give_up)}) and " if give_up else ""
    return f"it {lessens}{money(loss, economic_loss, currency, GAINS, ' per hour')}"


def money(loss: float, economic_loss: float, currency: str, verbs: Verbs, per: str = "") -> str:
    """An amount with its verb. Slack penalties are not money, so they are kept apart."""
    words = f"{verbs[int(economic_loss < 0)]} {amount(abs(economic_loss), currency)}{per}"
    if not has_penalties(loss, economic_loss):
        return words
    penalties = loss - economic_loss
    return f"{words}, and {verbs[2 + int(penalties < 0)]} the penalties by {number(abs(penalties))}"


def has_penalties(loss: float, economic_loss: float) -> bool:
    return abs(loss - economic_loss) > _SAME * max(abs(loss), abs(economic_loss))


def give_up_text(give_up: Mapping[int, float]) -> str:
    return "; ".join(f"rank {rank}: {reduction:.6g}" for rank, reduction in give_up.items())


def limit_name(name: str, side: str) -> str:
    return f"the {side} limit of {name}"


def between(low: float, high: float) -> str:
    """A range. Its ends come from a few draws, so three digits are all that they have."""
    return " to ".join(number(float(f"{end:.3g}")) for end in (low, high))


def counted(count: float, noun: str) -> str:
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def _how_far(row: Any) -> str:
    # A price is in the controller's own costs, so beside true money it would mislead.
    if math.isnan(row.holds_to) or row.give_up or row.loss != row.controller_loss:
        return ""
    price, end = number(row.price), amount(row.holds_to, row.units, 6)
    is_steady = row.price_there >= row.price * (1 - _UNSEEN)
    # Naming a point past the design limit would read as an invitation to go there.
    if row.action == "move" and abs(row.holds_to - row.real) > abs(row.ideal - row.real):
        how = "holds" if is_steady else "fades, with no other limit taking over,"
        return f" Its price of {price} {how} all the way there."
    if math.isinf(row.holds_to):
        return " No other limit takes over."
    words = f" Its price of {price} holds as far as {end}"
    if not is_steady:
        words = f" Its price fades from {price} to {number(row.price_there)} at {end}"
    if isinstance(row.takes_over, str):
        name, _, side = row.takes_over.rpartition(".")
        words += f", where {limit_name(name, side)} takes over"
    return words + "."

"""Right-hand-side ranging: how far a price holds, and how far it pays to move a limit.

Both come from the parametric program: the exact curve of the optimum as that limit moves.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apcopt.controller.optimizer import Optima, Optimizer
from apcopt.controller.state import State
from apcopt.controller.tolerances import ARITHMETIC, POSITION, SAME_PRICE
from apcopt.errors import InputError, SolveError
from apcopt.studies.audit.model import AuditModel

_FADED = 1e-6  # of a price: what is left of it below this is 0
_GRID = 21  # settings that are tried between the breaks, a twentieth of the way apart
_JUST_BEYOND = 1e-3  # of a span: far enough past a break for the next limit to bind


@dataclass(frozen=True)
class PriceRange:
    """In an LP a price is constant while the same limits bind; in a QP it falls along a line."""

    holds_to: float = math.nan  # the limit's value where that ends; infinite if it does not
    price_there: float = math.nan
    takes_over: str | None = None  # "NAME.side"; None if nothing new binds


def price_range(optimizer: Optimizer, base: Optima, limit: int, price: float) -> PriceRange:
    """How far a binding limit's price holds, with the give-up held as it is for the price."""
    sign = optimizer.limits.sign[limit]
    curve = _to_first_break(optimizer, base, limit) if price > 0 else None
    if curve is None:
        return PriceRange()
    end = _end_of_line(curve)
    if math.isinf(curve.value[end]):
        return PriceRange(sign * math.inf, price)
    place = _outer(optimizer, limit, curve.value[end])
    there = curve.before[end] if curve.before[end] > _FADED * curve.after[0] else 0.0
    there *= optimizer.now.columns.slope(np.full(len(optimizer.limits), place), -sign)[limit]
    return PriceRange(place, there, _newcomer(optimizer, base, limit, curve, end))


def pays_to(model: AuditModel, state: State, limits: np.ndarray) -> np.ndarray:
    """For one limit in each sample: the nearest setting that gains all that its release would.

    Where there is no exact curve, as for a nonlinear model, only the ideal is known to.
    """
    optimizer, each = model.optimizer, (np.arange(len(limits)), limits)
    ideals = model.ideals(state)
    settings, real = np.array(state.limits), state.in_effect(state.limits)[each]
    settings[each] = found = ideals[each]
    released = optimizer.solve(replace(state, limits=settings))
    signs, soft = (optimizer.limits[field].to_numpy()[limits] for field in ("sign", "soft"))
    # A limit that just lets the released optimum through gains it all, so the curve can end there.
    through = optimizer.inner_positions(released)[each] + signs * soft
    inside = optimizer.alone[limits] & (signs * (released.limits[each] - through) > 0)
    ends = np.where(inside, through, released.limits[each])
    for row, limit in enumerate(limits.tolist()):
        if row not in released.errors:
            search = _levels_off if state.true_cost is None else _pays_most
            place = search(optimizer, released.take(np.array([row])), limit, real[row], ends[row])
            if (
                signs[row] * (released.limits[row, limit] - place)
                > POSITION * optimizer.scales[limit]
            ):
                found[row] = _outer(optimizer, limit, place)
    return found


def _levels_off(optimizer: Optimizer, base: Optima, limit: int, start: float, end: float) -> float:
    """Where the curve from `start` to `end` has all that it has at the end; NaN if unknown."""
    if optimizer.limits.sign[limit] * (end - start) <= 0:
        return start
    # Most curves still fall at their end, and their last piece shows that.
    for first in (end + (start - end) / 1000, start) if math.isfinite(end) else (start,):
        curve = _curve(optimizer, base, limit, first, end, hold=False)
        if curve is None:
            return math.nan
        columns = [*(f"objective_{k}" for k in range(len(optimizer.ranks))), "objective"]
        reached = curve.loc[np.isfinite(curve.value), columns].to_numpy(float)
        noise = optimizer.rounding.ranked[0] + ARITHMETIC * np.abs(reached).max(axis=0)
        level = int((np.abs(reached - reached[-1]) <= noise).all(axis=1).argmax())
        if level:
            return float(curve.value[level])
    return start


def _pays_most(optimizer: Optimizer, base: Optima, limit: int, start: float, end: float) -> float:
    """At true costs the money may peak on the way, and then fall: the nearest best setting.

    It is straight between the breaks of the curve, unless ties change; a grid covers those.
    """
    if optimizer.limits.sign[limit] * (end - start) <= 0 or math.isinf(end):
        return start if math.isfinite(end) else math.nan
    curve = _curve(optimizer, base, limit, start, end, hold=False)
    places = np.union1d(np.linspace(start, end, _GRID), [] if curve is None else curve.value)
    places = places[:: int(optimizer.limits.sign[limit])]
    limits = base.limits.repeat(len(places), axis=0)
    limits[:, limit] = places
    tried = optimizer.resolve(base, np.zeros(len(places), dtype=int), limits)
    outcome, best = optimizer.outcome(tried), np.setdiff1d(range(len(places)), list(tried.errors))
    for values, noise in zip(outcome.counted.T, outcome.noise.counted[0], strict=True):
        best = best[values[best] <= values[best].min(initial=np.inf) + noise]
    return float(places[best[0]]) if len(best) else math.nan


def _curve(
    optimizer: Optimizer,
    base: Optima,
    limit: int,
    start: float,
    end: float,
    hold: bool,
    breaks: int | None = None,
) -> pd.DataFrame | None:
    """Its rows in the order of the move, with the price `before` and `after` each."""
    sign = optimizer.limits.sign[limit]
    if optimizer.runner.kind not in ("lp", "qp") or not sign * (end - start) > 0:
        return None
    try:
        curve = optimizer.runner.curve(
            optimizer.parameter_names[limit],
            *sorted([start, end]),
            at=base.sweep[0],
            hold=hold,
            breaks=breaks,
        )
    except (InputError, SolveError):  # the loss stands without it
        return None
    below, above = -sign * curve.pop("slope_below"), -sign * curve.pop("slope_above")
    curve = curve.assign(before=below if sign > 0 else above, after=above if sign > 0 else below)
    return curve.iloc[:: int(sign)].reset_index(drop=True)


def _to_first_break(optimizer: Optimizer, base: Optima, limit: int) -> pd.DataFrame | None:
    """A whole curve may have hundreds of breaks."""
    start, end = base.limits[0, limit], optimizer.limits.sign[limit] * math.inf
    for breaks in (2, 8, None):
        curve = _curve(optimizer, base, limit, start, end, True, breaks)
        if curve is None or _end_of_line(curve) < len(curve) - 1 or curve.value.iloc[-1] == end:
            break
    return curve


def _end_of_line(curve: pd.DataFrame) -> int:
    """Among equal optima the limits that bind can change while the price keeps to its line."""
    distance = (curve.value - curve.value[0]).abs().to_numpy()
    price, noise = curve.after[0], SAME_PRICE * curve.after[0]
    fade = (curve.before[1] - price) / distance[1] if np.isfinite(distance[1]) else 0.0
    for row in range(1, len(curve) - 1):
        ahead = price + fade * distance[row + 1] if fade else price
        jumps = abs(curve.after[row] - curve.before[row]) > noise
        if jumps or not abs(curve.before[row + 1] - ahead) <= noise:
            return row
    return len(curve) - 1


def _newcomer(
    optimizer: Optimizer, base: Optima, limit: int, curve: pd.DataFrame, end: int
) -> str | None:
    """The limit that is priced just after the line ends, and did not bind on the way."""
    table, scale = optimizer.limits, optimizer.scales[limit]
    start, there = curve.value[0], curve.value[end]
    beyond = min(abs(curve.value.get(end + 1, math.inf) - there) / 2, _JUST_BEYOND * scale)
    limits = base.limits.repeat(2, axis=0)
    limits[:, limit] = (start + there) / 2, there + table.sign[limit] * beyond
    ends = optimizer.resolve(base, np.zeros(2, dtype=int), limits)
    if ends.errors:
        return None
    # A CV held at one value binds all along, and its price may just change sides.
    on_the_way, after = optimizer.binding(ends)
    new = after & ~on_the_way
    if not new.any():
        return None
    first = int(np.where(new, optimizer.duals(ends)[1] * optimizer.scales, -1.0).argmax())
    return table.label[first]


def _outer(optimizer: Optimizer, limit: int, value: float) -> float:
    """In the engineer's units, without the rounding."""
    found = optimizer.now.columns.inverse(np.full(len(optimizer.limits), value))[limit]
    return round(float(found), 10 - int(math.log10(optimizer.limits.scale[limit]))) + 0.0

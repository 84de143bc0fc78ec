"""Chooses the square part of a plant that a test is for."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from apcopt.errors import InputError, SolveError, listing, notice
from apcopt.plant.names import chosen
from apcopt.plant.plant import Plant

Names = str | Sequence[str] | None

_INDEPENDENT = 1e-6  # of a row of gains: the least part of it that the others must not explain
_TIE = 1e-9  # of a row's size: within this, rounding would make the choice
_TINY = 1e-300  # stands for the reach of a CV that no MV moves, as a divisor


@dataclass(frozen=True)
class Part:
    """In the plant's order. `reasons` says why, for each variable that the user did not choose."""

    cvs: list[str]
    mvs: list[str]
    reasons: dict[str, str] = field(default_factory=dict)


def square_part(plant: Plant, cvs: Names, mvs: Names) -> Part:
    """By default all that are active and settle. If those are not square, a part is chosen."""
    table = plant.cvs
    rows = _named(cvs, table.active & ~table.ramp, "CV")
    columns = _named(mvs, plant.mvs.active, "MV")
    if ramps := [name for name in rows if table.ramp[name]]:
        raise InputError(
            f"{listing(ramps)} is a ramp, which has no steady-state gain. Leave it out of --cvs."
        )
    if rows and len(rows) == len(columns):
        return Part(rows, columns)
    too_many = cvs if len(rows) > len(columns) else mvs
    if rows and columns and too_many is None:
        part = _chosen(plant, rows, columns, cvs is not None, mvs is not None)
        if part.cvs:
            return part
    raise InputError(
        f"integral controllability needs as many CVs as MVs, and there are {len(rows)} CVs "
        f"({listing(rows, 12)}) and {len(columns)} MVs ({listing(columns, 12)}). "
        "Choose a square part with --cvs A,B and --mvs X,Y."
    )


def _named(given: Names, usual: pd.Series, kind: str) -> list[str]:
    if given is None:
        return list(usual.index[usual])
    names = chosen(given, usual.index, kind)
    return [name for name in usual.index if name in names]


def _chosen(plant: Plant, cvs: list[str], mvs: list[str], all_cvs: bool, all_mvs: bool) -> Part:
    """The CVs that the optimizer holds, and the MVs that it leaves free to hold them.

    Where that gives too few, the CVs nearest a limit follow, and then the MVs at a limit.
    """
    places, held = _optimum(plant)
    gains = plant.mv_gains.loc[cvs, mvs] * plant.mvs.typical_move[mvs]
    reach = np.linalg.norm(gains, axis=1)
    gains = gains.div(np.where(reach > 0, reach, 1.0), axis=0)
    if not all_cvs:
        room = _room(plant, places)[cvs] / np.maximum(reach, _TINY)
        kept = [name for name in cvs if name in held and gains.loc[name].any()]
        near = [[name] for name in room[np.isfinite(room)].sort_values(kind="stable").index]
        cvs = _independent(gains, [kept] if kept and not all_mvs else [kept, *near, cvs])
    free = [name for name in mvs if name not in held]
    movers = _independent(gains.loc[cvs].T, [free, mvs])
    if len(movers) < len(cvs) or (all_mvs and len(cvs) < len(mvs)):
        raise InputError(
            f"the gain matrix is singular: {listing(mvs, 12)} can move only {len(movers)} of "
            f"{listing(cvs, 12) or 'the CVs'} independently. Choose fewer with --cvs or --mvs."
        )
    reasons = {} if all_cvs else {name: held.get(name, _unheld(room[name])) for name in cvs}
    if not all_mvs:
        reasons |= {name: held.get(name, "free to move") for name in movers}
    return Part(cvs, movers, reasons)


def _unheld(room: float) -> str:
    return "next nearest to a limit" if np.isfinite(room) else "most independent"


def _optimum(plant: Plant) -> tuple[pd.Series, dict[str, str]]:
    """Where the optimizer drives each variable, and in words, what holds those that it holds."""
    # A square plant does not need these.
    from apcopt.controller.optimizer import Optimizer
    from apcopt.controller.targets.tables import describe

    try:
        optimizer = Optimizer(plant)
        result = describe(plant, optimizer, optimizer.now, optimizer.solve_now(), None)
    except (InputError, SolveError) as error:
        notice(f"The square part is chosen at the present values, for want of a target: {error}")
        return pd.concat([plant.mvs.value, plant.cvs.value]), {}
    held = dict.fromkeys(plant.cvs.setpoint.dropna().index, "held at a setpoint")
    limits = result.limits[result.limits.binding | (result.limits.violation > 0)]
    for name, side in zip(limits.name, limits.side, strict=True):
        held[name] = f"held at the {side} limit"
    return result.targets, held


def _room(plant: Plant, places: pd.Series) -> pd.Series:
    """From each CV to its nearer limit, in the units of the gains."""
    places = places[plant.cvs.index].copy()
    for name in places.index.intersection(list(plant.transforms)):
        places[name] = float(plant.transforms[name].forward(places[name]))
    cvs, far = plant.transformed.cvs, plant.far_limits.loc[places.index]
    sides = [(places - cvs.low).mask(far.low, np.inf), (cvs.high - places).mask(far.high, np.inf)]
    return pd.concat(sides, axis=1).min(axis=1)


def _independent(table: pd.DataFrame, tiers: list[list[str]]) -> list[str]:
    """Independent rows, tier by tier; in a tier, first the row that the others explain least."""
    rest, taken = table.to_numpy().copy(), list[int]()
    least = _INDEPENDENT * np.linalg.norm(rest, axis=1)
    for tier in filter(None, tiers):
        rows = table.index.get_indexer(pd.Index(tier))
        while len(taken) < table.shape[1]:
            sizes = np.linalg.norm(rest[rows], axis=1)
            sizes[sizes <= least[rows]] = 0
            if not sizes.any():
                break
            taken.append(rows[np.argmax(sizes >= (1 - _TIE) * sizes.max())])  # the first of a tie
            direction = rest[taken[-1]] / np.linalg.norm(rest[taken[-1]])
            rest -= np.outer(rest @ direction, direction)
    return list(table.index[sorted(taken)])

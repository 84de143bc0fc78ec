"""apcopt.explain"""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pyomo.core as pyo

from apcopt.controller.case import Case
from apcopt.controller.samples import Samples
from apcopt.controller.state import State
from apcopt.controller.tolerances import TIE_BROKEN
from apcopt.errors import (
    InputError,
    UnboundedError,
    listing,
    located,
    notice,
    require,
    suggest,
    warn,
)
from apcopt.files.histories.history import HistoryOptions, Source, read_history
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.report.words import cell, number
from apcopt.studies.explain.attribution import effects
from apcopt.studies.explain.model import Change, TargetMap
from apcopt.studies.explain.result import ExplainResult

_RELAXED = 1e-4  # of a span: far above rounding, and seldom as far as the next limit
# A logged target's move is ours if it is within this share of a span, plus this of the move.
_NEAR, _NEAR_MOVE = 0.02, 0.2
_FIRST = slice(0, 1)


@with_notices
def explain(
    plant: Plant,
    history: Source | None = None,
    *,
    since: str | datetime | None = None,
    name: str | None = None,
    model: pyo.ConcreteModel | None = None,
    solver: str | None = None,
    **options: Unpack[HistoryOptions],
) -> ExplainResult:
    """Say why the controller's targets moved between `since` and `at`, and what holds them then.

    Both are moments of `history`, or of the history that the plant file names; `since` is an hour
    before `at` unless it is given. The other `options` say how to read the history. The summary
    is about the MV or CV `name`; without one, about the MV whose move turns over the most money.

    `model` is a `steady_state_model(plant)` that you have extended.
    """
    require(plant, Plant)
    with located(plant.source):
        case = Case(plant, None, model, solver)
        table = case.optimizer.variables
        if name is not None and name not in (known := table.index[~table.ramp]):
            raise InputError(f"'{name}' has no target in this plant. {suggest(name, known)}")
    moments = _moments(case, history, since, options)
    with located(plant.source):
        return _explain(case.following(moments[1]), moments, name)


def _moments(
    case: Case, history: Source | None, since: str | datetime | None, options: Mapping[str, Any]
) -> list[History]:
    source = case.plant.history if history is None else history
    if source is None:
        raise InputError("explain needs a history, and there is none. Give one with --history.")
    if options.get("at") is None:
        raise InputError("explain needs the moment to explain. Give --at TIME.")
    last = read_history(source, case.filed, extra=case.added, **options)
    earlier = last.times[0] - pd.Timedelta(hours=1) if since is None else since
    try:
        first = read_history(source, case.filed, extra=case.added, **{**options, "at": earlier})
    except InputError as error:
        default = f" It is an hour before --at unless you give it: {cell(earlier)}." * (
            since is None
        )
        raise InputError(str(error).replace("--at", "--since") + default) from None
    if first.times[0] >= last.times[0]:
        raise InputError(
            f"--since is no earlier than the sample at --at, {cell(last.times[0])}. "
            "Give an earlier time."
        )
    return [first, last]


def _explain(case: Case, moments: list[History], name: str | None) -> ExplainResult:
    plant, optimizer = case.plant, case.optimizer
    optimizer.break_ties()
    samples = [case.samples(moment) for moment in moments]
    states = [one.state(_FIRST) for one in samples]
    samples[1].notice_start()
    if off := [cell(one.history.times[0]) for one in samples if not one.on(_FIRST)[0]]:
        warn(f"the controller was off at {listing(off)}. These are the targets it would have had.")
    targets, ends = _target_map(case, states)
    optima = targets.solve(ends)
    inner = optimizer.inner_positions(optima)[:, targets.columns.low]
    outer = pd.DataFrame(
        targets.columns.inverse(inner).T, optimizer.variables.index, ["old", "new"]
    )
    moved = np.abs(inner[1] - inner[0]) > TIE_BROKEN * targets.scale
    outer["move"] = (outer.new - outer.old).where(moved, 0.0)
    changes = targets.changes(ends[0], ends[1], np.array([_dvs(plant, one) for one in samples]))
    # A transformed variable's effects are scaled by its secant, so that they still add up.
    secant = np.where(moved, outer.move / np.where(moved, inner[1] - inner[0], 1.0), 0.0)
    secant[~moved] = 1 / targets.columns.slope(outer.new.to_numpy())[~moved]
    found = effects(targets, ends[0], ends[1], changes) * secant
    variables = outer.join(optimizer.variables[["kind", "units", "description", "scale", "ramp"]])
    variables["logged_move"] = _logged_moves(case, samples, states)
    variables["worth"] = _worth(plant, targets, states[1], ends[1]) * (inner[1] - inner[0]) * moved
    return ExplainResult(
        **plant.origin(*moments[1].sources),
        solvers=tuple(sorted(optimizer.solvers)),
        plant=plant,
        at=moments[1].times[0],
        since=moments[0].times[0],
        asked=name,
        variables=variables[~variables.ramp].drop(columns="ramp"),
        causes=_causes(plant, variables, changes, found),
        held_by=_held_by(targets, ends[1], optimizer.binding(optima)[1], inner),
    )


def _target_map(case: Case, states: list[State]) -> tuple[TargetMap, np.ndarray]:
    """Without step limits, unless only they keep the targets finite; and the two conditions."""
    for steps in (False, True):
        targets = TargetMap(case.plant, case.optimizer, steps, screen=not case.own_model)
        ends = np.array([targets.conditions(state) for state in states])
        errors = list(targets.solve(ends).errors.values())
        if not errors:
            if steps:
                notice("only max_step holds some MVs, so these targets are those of one step.")
            return targets, ends
        if not isinstance(errors[0], UnboundedError):
            break
    raise errors[0]


def _dvs(plant: Plant, samples: Samples) -> list[float]:
    found = samples.gather([(name, "value") for name in plant.dvs.index], np.nan, _FIRST)[0]
    return [
        float(plant.transforms[name].forward(value)) if name in plant.transforms else value
        for name, value in zip(plant.dvs.index, found, strict=True)
    ]


def _worth(plant: Plant, targets: TargetMap, state: State, conditions: np.ndarray) -> np.ndarray:
    """The money that a unit move of each MV turns over, with that of the CVs that it moves."""
    cost, columns = np.zeros(len(targets.scale)), targets.columns
    cost[columns.costed] = conditions[targets.slots["cost"]]
    cost = np.abs(cost if state.true_cost is None else state.true_cost[0])
    cost[columns.mv] += cost[columns.cv] @ np.abs(plant.transformed.mv_gains.to_numpy())
    return cost


def _logged_moves(case: Case, samples: list[Samples], states: list[State]) -> np.ndarray:
    """And warn where they are not ours. The log holds one step, so ours keep their step limits."""
    optimizer, columns = case.optimizer, states[0].columns
    old, new = (one.field("target", np.nan, _FIRST)[0] for one in samples)
    logged, table = new - old, optimizer.variables
    if np.isnan(logged[columns.mv]).all():
        notice("no MV's target is logged, so these moves are unchecked. Log NAME.target.")
        return logged
    before, after = (
        optimizer.positions(optimizer.solve(state))[0, columns.low] for state in states
    )
    ours = after - before
    miss = np.abs(logged - ours) - _NEAR * table.scale.to_numpy() - _NEAR_MOVE * np.abs(ours)
    serving = (table.kind == "MV") & states[0].active[0] & states[1].active[0]
    if len(wrong := np.flatnonzero(serving & (miss > 0))):
        pairs = (
            f"{table.index[k]} ({number(logged[k])} logged, {number(ours[k])} here)" for k in wrong
        )
        warn(
            f"the logged target did not move as ours did for {listing(pairs, 3)}, so the "
            "controller had some other reason. Audit the history to check the plant file."
        )
    return logged


def _causes(
    plant: Plant, variables: pd.DataFrame, changes: list[Change], found: np.ndarray
) -> pd.DataFrame:
    """A row for each effect that is not 0: by target, and then the largest first."""
    found = found * ~variables.ramp.to_numpy()
    change, variable = found.nonzero()
    order = np.lexsort((-np.abs(found[change, variable]), variable))
    about = pd.DataFrame(
        [(one.source, one.field, one.kind == "discrete", *_shown(plant, one)) for one in changes],
        columns=["source", "field", "switched", "old", "new"],
    )
    table = about.iloc[change].assign(
        name=variables.index[variable], effect=found[change, variable]
    )
    columns = ["name", "source", "field", "effect", "old", "new", "switched"]
    return table.iloc[order][columns].reset_index(drop=True)


def _shown(plant: Plant, change: Change) -> tuple[float, float]:
    """The old and the new value, in the engineer's units."""
    ends, transform = np.array([change.old, change.new]), plant.transforms.get(change.source)
    is_flag = change.kind == "discrete" and change.field in ("active", "windup")
    if transform and not is_flag:
        is_rate = change.field == "cost" or (change.field == "disturbance" and change.variable >= 0)
        ends = transform.sign * ends if is_rate else transform.inverse(ends)
    return float(ends[0]), float(ends[1])


def _held_by(
    targets: TargetMap, now: np.ndarray, binding: np.ndarray, reached: np.ndarray
) -> pd.DataFrame:
    """How each MV's target answers a small relaxation of each limit that binds.

    `reached` holds the targets of the two moments.
    """
    optimizer, columns, slots = targets.optimizer, targets.columns, targets.slots["limits"]
    limits = optimizer.limits[binding & (optimizer.limits.kind != "ramp")]
    relaxed, size = np.tile(now, (len(limits), 1)), _RELAXED * limits.inner_scale.to_numpy()
    pressure = targets.overshoot(now, *reached)[limits.index]
    relaxed[np.arange(len(limits)), slots[limits.index]] += limits.sign.to_numpy() * size
    moves = ((targets.targets(relaxed) if len(limits) else reached[:0]) - reached[1])[:, columns.mv]
    limit, mv = (np.abs(moves) > TIE_BROKEN * targets.scale[columns.mv]).nonzero()
    settings = columns.inverse(now[slots])
    per_unit = columns.price_units(settings)[limits.index] / size
    rates = moves * per_unit[:, None] / columns.slope(columns.inverse(reached[1]))[columns.mv]
    table = pd.DataFrame(
        {
            "name": optimizer.variables.index[mv],
            "source": limits.name.to_numpy()[limit],
            "side": limits.side.to_numpy()[limit],
            "rate": rates[limit, mv],
            "limit": settings[limits.index][limit],
            "pressure": pressure[limit],
        }
    )
    return table.iloc[np.lexsort((-np.abs(moves[limit, mv]), mv))].reset_index(drop=True)

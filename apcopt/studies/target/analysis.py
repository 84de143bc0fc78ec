"""Where the optimizer will drive the plant, and what each limit is worth."""

from dataclasses import replace
from typing import Unpack

import pyomo.core as pyo

from apcopt.controller.case import Case, Changes
from apcopt.controller.optimizer import Optimizer
from apcopt.controller.state import State
from apcopt.controller.targets.result import Baseline, TargetResult
from apcopt.controller.targets.tables import describe
from apcopt.errors import InputError, SolveError, listing, located, notice, require
from apcopt.files.histories.history import HistoryOptions, Source, read_history
from apcopt.plant.history import History
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices


@with_notices
def target(
    plant: Plant,
    *,
    changes: Changes | None = None,
    history: Source | None = None,
    model: pyo.ConcreteModel | None = None,
    solver: str | None = None,
    **options: Unpack[HistoryOptions],
) -> TargetResult:
    """Solve the controller's steady-state optimizer at the plant's present values.

    `changes` asks "what if?", as in `{"TC": {"high": 305}}`; the result then has the `baseline`
    without them. `at` takes the values from that moment of `history`, or of the history that the
    plant file names; the other `options` say how to read it.

    `model` is a `steady_state_model(plant)` that you have extended. Each inequality that you
    added is priced like a limit.
    """
    require(plant, Plant)
    with located(plant.source):
        case = Case(plant, changes, model, solver)
    moment = _moment(case, history, options)
    with located(plant.source):
        case = case.following(moment)
        result, state = _solve(case, moment)
        if not changes:
            return result
        result = replace(result, changes=changes)
        try:
            before, was = _solve(Case(case.filed, None, model, solver), moment)
        except (InputError, SolveError) as error:
            notice(f"there is no baseline, since without the change {error}")
            return result
        # A CV that is taken out of service still makes its product.
        both = replace(state, active=state.active | was.active)
        gain = _worth(case.optimizer, both, before) - _worth(case.optimizer, both, result)
        return replace(result, baseline=Baseline.of(before), gain=gain)


def _solve(case: Case, moment: History | None) -> tuple[TargetResult, State]:
    plant, state = case.point(moment)
    _notice_steps(case.optimizer, state)
    optimum = case.optimizer.solve_now(state)
    return describe(plant, case.optimizer, state, optimum, moment), state


def _worth(optimizer: Optimizer, state: State, result: TargetResult) -> float:
    """The economics of a result's MV targets, so that both sides of a change are priced alike."""
    mvs = state.columns.forward(result.targets.to_numpy()[None, state.columns.mv])
    return float(optimizer.outcome(optimizer.pinned(state, mvs)).economics[0])


def _notice_steps(optimizer: Optimizer, now: State) -> None:
    waiting = now.in_effect(now.limits) != now.columns.forward(now.limits)
    for limit in optimizer.limits[(waiting & now.in_service)[0]].itertuples():
        if (now.rise if limit.side == "low" else now.fall)[0, limit.variable] > 0:
            notice(
                f"{limit.name} is more than max_step outside its {limit.side} limit, "
                "so it moves one step towards it."
            )


def _moment(case: Case, history: Source | None, options: HistoryOptions) -> History | None:
    given = [name for name, setting in options.items() if setting is not None]
    if "at" not in given:
        if given or history is not None:
            raise InputError(
                f"{listing(given) or 'history'} applies to one moment of a history. Give --at TIME."
            )
        return None
    source = case.plant.history if history is None else history
    if source is None:
        raise InputError("--at applies to a history, and there is none. Give one with --history.")
    return read_history(source, case.filed, extra=case.added, **options)

"""The method `minimal`: its answer and its gap, or the rules that leave it none."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from apcopt.errors import InfeasibleError, InputError, SolveError
from apcopt.solve.edits import Edit, components
from apcopt.studies.condition import partial as partial_repair
from apcopt.studies.condition import scan
from apcopt.studies.condition.edits import EditedSearch, edits_of
from apcopt.studies.condition.rules import Rule, conflict
from apcopt.studies.condition.search import RepairSearch
from apcopt.studies.condition.shifting import binned_matrices
from apcopt.studies.condition.task import Repair, Task

_OURS = ("side", "keep")  # the rules of `Task.guarded`
_CLOSED = 1e-6  # a smaller relative gap is the MILP solver's own tolerance
_FOR_BINS = 1 / 3  # of the time, at most, goes to the search for a first solution


def repair(
    task: Task,
    solver: str | None,
    deadline: float,
    model: pyo.ConcreteModel | None = None,
    partial: bool = False,
) -> Repair:
    """The least repair that is found before `deadline`, a reading of time.monotonic()."""
    edits = [] if model is None else edits_of(model, task)
    task = task.guarded()
    if edits:
        return _edited(task, solver, deadline, model, edits, partial)
    if task.is_met_by(task.gains):
        return Repair(task.gains, status="optimal", gap=0.0)
    starts = binned_matrices(task, _share(deadline, _FOR_BINS))
    try:
        search = _started(task, solver, deadline, starts)
        if partial and search.best is None:
            search.deadline = _share(deadline, 1 / 3)
        gains = task.without_polish(search.least())
        return _with_gap(gains, task.total_change(gains), search)
    except SolveError as error:
        if not partial and not isinstance(error, InfeasibleError):
            raise
    try:
        if partial:
            return partial_repair.repair(task, solver, deadline, starts)
    except InfeasibleError:
        pass
    raise _explain(task, solver, deadline)


def _share(deadline: float, share: float) -> float:
    """The moment at which this share of the time that is left has passed."""
    return deadline - (1 - share) * (deadline - time.monotonic())


def _started(
    task: Task, solver: str | None, deadline: float, starts: Sequence[np.ndarray]
) -> RepairSearch:
    search = RepairSearch(task, solver, deadline)
    for gains in starts:
        search.offer(gains)
    return search


def _with_gap(gains: np.ndarray, objective: float, search: RepairSearch) -> Repair:
    size, distance = max(abs(objective), scan.EXACT), objective - search.bound
    gap = distance / size if distance > _CLOSED * size + scan.EXACT else 0.0
    status = "optimal" if not gap else "time limit" if search.timed_out else "feasible"
    return Repair(gains, status=status, gap=gap, solvers=tuple(search.used))


def _edited(
    task: Task,
    solver: str | None,
    deadline: float,
    model: pyo.ConcreteModel,
    edits: list[Edit],
    partial: bool,
) -> Repair:
    if partial:
        raise InputError(
            f"a partial repair cannot follow your model's edit of {components(edits)}, since that "
            "model repairs every pair. Free pairs with the rule 'ignore', and build it again."
        )
    starts = binned_matrices(task, _share(deadline, _FOR_BINS))
    search = EditedSearch(task, solver, deadline, starts, model)
    try:
        gains = search.least()
    except InfeasibleError:
        raise InputError(
            f"there is no repair that obeys your model's edit of {components(edits)}, with no gain "
            f"changed by more than {task.change_limit:.2%}. Loosen it, or build the model with a "
            "lower rga, which allows more."
        ) from None
    return replace(
        _with_gap(gains, search.objective, search),
        edits=tuple(dict.fromkeys(edit.component for edit in edits)),
        own_objective=any(edit.ctype is pyo.Objective for edit in edits),
    )


def _explain(task: Task, solver: str | None, deadline: float) -> Exception:
    """Drop each rule in turn, and leave it out if there is still no repair without it."""
    settings = task.having("zero", "ignore")  # these make the problem; they do not restrict it
    needed, without = [rule for rule in task.rules if rule not in settings], {}
    for rule in needed[::-1]:
        fewer = [other for other in needed if other is not rule]
        try:
            easier = replace(task, rules=(*settings, *fewer))
            starts = binned_matrices(easier, _share(deadline, _FOR_BINS))
            without[rule.kind] = _started(easier, solver, deadline, starts).first()
        except InfeasibleError:
            needed = fewer
        except SolveError:  # not proved in the time left, so the rule stays
            continue
    limit = f"with no gain changed by more than {task.change_limit:.2%}"
    summed = replace(task, rules=tuple(needed)).marked("balance")
    zeros = [rule for rule in task.having("zero") if rule.of(summed).any()]
    blamed = [_with_example(rule, task, without.get(rule.kind)) for rule in needed + zeros]
    written = [rule for rule in blamed if rule.kind not in _OURS]
    ours = [rule.label for rule in blamed if rule.kind in _OURS]
    if written:
        provided = f", if {' and '.join(ours)}" if ours else ""
        return conflict(written, f" {limit}{provided}", ", or allow more with a lower --rga")
    return InfeasibleError(
        f"there is no repair {limit} in which {' and '.join(ours)}. Try another --rga, free some "
        "pairs with the rule 'ignore', or take what can be repaired with --partial."
    )


def _with_example(rule: Rule, task: Task, without: np.ndarray | None) -> Rule:
    """The user did not write our rules, so name a pair that a repair `without` one would harm."""
    if rule.kind not in _OURS or without is None:
        return rule
    harmed = rule.pairs[~scan.is_collinear(without, rule.pairs)]
    if rule.kind == "side":
        harmed = task.reversed(without)
    if not len(harmed):
        return rule
    freed = ", unless 'ignore' or 'apart' names them" if rule.kind == "keep" else ""
    return replace(rule, label=f"{rule.label} (such as {task.describe(harmed[0])}{freed})")

"""The method `minimal`: its answer and its gap, or the rules that leave it none."""

from dataclasses import replace

import numpy as np

from apcopt.errors import InfeasibleError, SolveError
from apcopt.studies.condition import scan
from apcopt.studies.condition.rules import Rule, conflict
from apcopt.studies.condition.search import RepairSearch
from apcopt.studies.condition.task import Repair, Task

_OURS = ("side", "keep")  # the rules of `Task.guarded`


def repair(task: Task, solver: str | None, deadline: float) -> Repair:
    """`deadline` is a reading of time.monotonic()."""
    task = task.guarded()
    if task.is_met_by(task.gains):
        return Repair(task.gains, status="optimal", gap=0.0)
    try:
        search = RepairSearch(task, solver, deadline)
        gains = task.without_polish(search.least())
    except InfeasibleError:
        raise _explain(task, solver, deadline) from None
    total = task.total_change(gains)
    gap = 1 - search.bound / total if total - search.bound > 1e-6 * total + 1e-9 else 0.0
    status = "optimal" if not gap else "time limit" if search.timed_out else "feasible"
    return Repair(gains, status=status, gap=gap, solvers=tuple(search.used))


def _explain(task: Task, solver: str | None, deadline: float) -> Exception:
    """Drop each rule in turn, and leave it out if there is still no repair without it."""
    settings = task.having("zero", "ignore")  # these make the problem; they do not restrict it
    needed, without = [rule for rule in task.rules if rule not in settings], {}
    for rule in needed[::-1]:
        fewer = [other for other in needed if other is not rule]
        try:
            easier = replace(task, rules=(*settings, *fewer))
            without[rule.kind] = RepairSearch(easier, solver, deadline).first()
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
        "pairs with the rule 'ignore', or use --method bin, which lists the harm that it does."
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

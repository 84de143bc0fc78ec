"""The method `minimal`: its answer and its gap, or the rules that leave it none."""

from dataclasses import replace

import numpy as np

from apcopt.errors import InfeasibleError, SolveError
from apcopt.studies.condition import scan
from apcopt.studies.condition.rules import Rule, conflict
from apcopt.studies.condition.search import RepairSearch
from apcopt.studies.condition.task import Repair, Task


def repair(task: Task, solver: str | None, deadline: float) -> Repair:
    """`deadline` is a reading of time.monotonic()."""
    task = task.keeping_collinear()
    if task.is_met_by(task.gains):
        return Repair(task.gains, status="optimal", gap=0.0)
    try:
        search = RepairSearch(task, solver, deadline)
        gains = search.least()
    except InfeasibleError:
        raise _explain(task, solver, deadline) from None
    total = task.total_change(gains)
    gap = 1 - search.bound / total if total - search.bound > 1e-6 * total + 1e-9 else 0.0
    status = "optimal" if not gap else "time limit" if search.timed_out else "feasible"
    return Repair(gains, status=status, gap=gap, solvers=tuple(search.used))


def _explain(task: Task, solver: str | None, deadline: float) -> Exception:
    """Drop each rule in turn, and leave it out if there is still no repair without it."""
    settings = task.having("zero", "ignore")  # these make the problem; they do not restrict it
    needed = [rule for rule in task.rules if rule not in settings]
    for rule in needed[::-1]:
        fewer = [other for other in needed if other is not rule]
        if _is_impossible(replace(task, rules=(*settings, *fewer)), solver, deadline):
            needed = fewer
    limit = f"with no gain changed by more than {task.change_limit:.2%}"
    if all(rule.kind == "keep" for rule in needed):
        return InfeasibleError(
            f"no repair keeps every collinear pair collinear {limit}. Use --method bin, which "
            "lists the pairs that it separates, or free some with the rule 'ignore'."
        )
    summed = replace(task, rules=tuple(needed)).marked("balance")
    zeros = [rule for rule in task.having("zero") if rule.of(summed).any()]
    blamed = [_with_examples(rule, needed, task) for rule in needed + zeros]
    return conflict(blamed, f" {limit}", ", or allow larger changes with a lower --rga")


def _is_impossible(task: Task, solver: str | None, deadline: float) -> bool:
    """True only where that is proved in the time left."""
    try:
        RepairSearch(task, solver, deadline).check_possible()
    except SolveError as error:
        return isinstance(error, InfeasibleError)
    return False


def _with_examples(rule: Rule, others: list[Rule], task: Task) -> Rule:
    """The user did not write the rule that keeps pairs collinear, so say which are meant."""
    if rule.kind != "keep":
        return rule
    rest = replace(task, rules=tuple(other for other in others if other is not rule))
    touched = rest.marked("lock", "ratio", "balance")
    touched |= scan.cells(touched.shape, rest.named("collinear", "apart")) > 0
    nearest = rule.pairs[np.argmax(scan.corners(touched, rule.pairs).sum(axis=0))]
    words = f"such as {task.describe(nearest)}, unless 'ignore' or 'apart' names them"
    return replace(rule, label=f"{rule.label} ({words})")

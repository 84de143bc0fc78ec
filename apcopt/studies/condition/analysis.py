"""Finds near-collinear gains, repairs them, and checks the repair."""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apcopt.errors import (
    InputError,
    SolveError,
    check_time_limit,
    located,
    notice,
    require,
    suggest,
    warn,
)
from apcopt.plant.names import chosen
from apcopt.plant.plant import Plant
from apcopt.report.result import with_notices
from apcopt.report.words import number
from apcopt.solve.registry import load_chain
from apcopt.studies.condition import binning, scan
from apcopt.studies.condition.findings import change_table, pair_tables
from apcopt.studies.condition.jumps import target_jumps
from apcopt.studies.condition.matrix import Matrix, least_eigenvalue
from apcopt.studies.condition.result import ConditionResult
from apcopt.studies.condition.task import Repair, Task
from apcopt.studies.condition.triples import find_triples

if TYPE_CHECKING:
    import pyomo.environ as pyo

METHODS = ("bin", "bin-all", "minimal")


@with_notices
def condition(
    plant: Plant | pd.DataFrame,
    *,
    method: str | None = None,
    rga: float = 12.0,
    condition: float | None = None,
    skip_dv_pairs: bool = False,
    cvs: Sequence[str] | None = None,
    mvs: Sequence[str] | None = None,
    triples: bool = False,
    partial: bool = False,
    model: "pyo.ConcreteModel | None" = None,
    time_limit: float = 30.0,
    solver: str | None = None,
) -> ConditionResult:
    """Repair the gains so that every 2×2 is collinear or has an RGA number of `rga` at most.

    The gains are those that the controller uses, with the plant's multipliers applied. No sign
    or zero changes, and no gain by more than 1 / (2 rga − 1). The rules under `conditioning` in
    the plant file are obeyed.

    Args:
        plant: A plant, or a bare gain matrix with a row for each CV.
        method: "bin" and "bin-all" are those of O'Connor, Lim and Elnawawi, and can reverse a
            pair: see the result's `reversed`. "minimal" changes least, and reverses none.
            The default is "bin", or "minimal" with `partial` or `model`.
        rga: The largest RGA number that is acceptable.
        condition: Also list the pairs with a larger condition number than this.
        skip_dv_pairs: Leave out the pairs whose two columns are DVs.
        cvs: The rows for the RGA, the singular values, integral controllability and `triples`.
            The scan for pairs and the repair always cover the whole matrix.
        mvs: The columns for the same.
        triples: Also find the ill-conditioned 3×3s that no 2×2 explains.
        partial: Where "minimal" finds no whole repair, give the best that reverses no pair.
            Its `status` is "partial", and `pairs_after` lists the pairs that are left.
        model: `conditioning_model(plant)` with linear constraints added, bounds tightened or
            another objective. Any other edit is refused by name.
        time_limit: Seconds, after which "minimal" gives the best repair that it has.
        solver: A name from solvers.yaml, in place of the default chain.

    Raises:
        InputError: The rules are in conflict, or binning cannot obey them.
        SolveError: "minimal" found no repair.
    """
    of_minimal = "--partial" if partial else "model" if model is not None else ""
    if method is None:
        method = "minimal" if of_minimal else "bin"
    _check_options(method, of_minimal, condition, time_limit, solver)
    deadline = time.monotonic() + time_limit
    plant = _as_plant(plant)
    with located(plant.source):
        task = Task.of(plant, rga, skip_dv_pairs)
        part = (
            chosen(cvs, task.cvs, "CV") or task.cvs,
            chosen(mvs, task.mvs, "MV or DV") or task.mvs,
        )
        whole = _whole(task, task.given, part, triples, "")
        repair = _repair(task, method, solver, deadline, model, partial)
    gains = repair.gains
    left = task.scan(gains)[0] if repair.status == "partial" else scan.NO_PAIRS
    if not task.ignoring(left).is_met_by(gains):
        raise SolveError(f"the gains from '{method}' failed their check. Try another --method.")
    repaired = plant.replace(gains=task.frame(gains))
    present = plant.multipliers.loc[task.cvs, task.mvs].to_numpy()
    multipliers = present * task.multipliers(gains)
    moved = part[1] if mvs is not None and len(mvs) else list(plant.mvs.index)
    jumps = target_jumps(plant, repaired, solver)
    result = ConditionResult(
        **plant.origin(),
        solvers=tuple(dict.fromkeys([*repair.solvers, *jumps.solvers])),
        method=method,
        rga=task.rga,
        condition=condition,
        plant=repaired,
        gains=task.frame(gains),
        original=task.frame(task.given),
        scaled=task.frame(task.scaled(task.given)),
        multipliers=task.frame(multipliers),
        had_multipliers=bool((present != 1).any()),
        mdl=plant.mdl,
        least_eigenvalue=_least_eigenvalue(task, gains, part[0], moved),
        changes=change_table(task, gains, multipliers),
        max_change=float(np.abs(np.expm1(task.changes(gains))).max()),
        total_change=task.total_change(gains),
        change_limit=task.change_limit,
        rules=tuple(rule.label for rule in task.rules),
        rounds=repair.rounds,
        status=repair.status,
        gap=repair.gap,
        edits=repair.edits,
        own_objective=repair.own_objective,
        jumps=jumps.limits,
        targets=jumps.targets,
        **pair_tables(task, gains, condition),
        **whole,
        **_whole(task, gains, part, triples, "_after"),
    )
    _tell(result, task, len(left))
    return result


def _tell(result: ConditionResult, task: Task, left: int) -> None:
    """The warnings of a repair that is unsafe or not whole, and what the RGA rests on."""
    if count := len(result.reversed):
        warn(
            f"this repair leaves {count:,} pair{'s' * (count > 1)} reversed, so do not load it; "
            "use --method minimal, which reverses none. Such a pair's determinant has changed its "
            "sign, and the controller would move the wrong way to set its two CVs apart."
        )
    if left:
        warn(
            f"the repair is partial: {left:,} pair{'s are' if left > 1 else ' is'} near-collinear "
            f"after it, the worst with an RGA number of {number(result.pairs_after.rga.max(), 3)}."
        )
    matrix, moves = result.matrix, dict(zip(task.mvs, task.typical_moves, strict=True))
    if matrix.rank < max(matrix.rga.shape) and all(moves[mv] == 1 for mv in matrix.rga):
        notice(
            "the RGA of a matrix that is singular or not square depends on the units of its "
            "inputs, and no typical_move is given. Give one for each MV and DV in a plant file. "
            "The pairs' RGA numbers do not depend on units."
        )


def _check_options(
    method: str, of_minimal: str, condition: float | None, time_limit: float, solver: str | None
) -> None:
    if method not in METHODS:
        raise InputError(f"unknown method '{method}'. {suggest(method, METHODS)}")
    if of_minimal and method != "minimal":
        raise InputError(
            f"{of_minimal} is for the method 'minimal': '{method}' solves no model. Use 'minimal'."
        )
    if condition is not None and not 1 <= condition < math.inf:
        raise InputError(f"the condition number is {condition:g}. Give one of 1 or more.")
    check_time_limit(time_limit)
    if solver is not None:
        load_chain(solver)  # a misspelt name is an error even where nothing needs solving


def _as_plant(plant: Plant | pd.DataFrame) -> Plant:
    if isinstance(plant, Plant):
        return plant
    require(plant, Plant, pd.DataFrame)
    if isinstance(plant.index, pd.RangeIndex) and isinstance(plant.columns, pd.RangeIndex):
        plant = plant.rename(index=lambda k: f"CV{k + 1}", columns=lambda k: f"MV{k + 1}")
    return Plant(plant, name="gains")


def _repair(
    task: Task,
    method: str,
    solver: str | None,
    deadline: float,
    model: "pyo.ConcreteModel | None",
    partial: bool,
) -> Repair:
    if method != "minimal":
        return binning.repair(task, method)
    from apcopt.studies.condition import minimal  # binning need not wait for Pyomo to load

    return minimal.repair(task, solver, deadline, model, partial)


def _least_eigenvalue(
    task: Task, gains: np.ndarray, cvs: list[str], mvs: list[str]
) -> float | None:
    if len(cvs) != len(mvs):
        return None
    return least_eigenvalue(*(task.frame(g).loc[cvs, mvs].to_numpy() for g in (task.given, gains)))


def _whole(
    task: Task, gains: np.ndarray, part: tuple[list[str], list[str]], triples: bool, suffix: str
) -> dict[str, Any]:
    """The fields of the result that look at more than two rows and columns at once."""
    scaled = task.frame(task.scaled(gains)).loc[part]
    table, count = find_triples(scaled, task.rga) if triples else (None, None)
    return {
        f"matrix{suffix}": Matrix.of(task.frame(gains).loc[part], scaled),
        f"triples{suffix}": table,
        f"triple_count{suffix}": count,
    }

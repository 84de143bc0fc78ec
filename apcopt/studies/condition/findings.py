"""Scans the gains before and after a repair, and puts names to what is found."""

import numpy as np
import pandas as pd

from apcopt.studies.condition import scan
from apcopt.studies.condition.task import Task

_OF_REVERSED = ["mvs", "cvs", "rga", "rga_after"]


def pair_tables(task: Task, after: np.ndarray, condition: float | None) -> dict[str, pd.DataFrame]:
    """The fields of ConditionResult that come from scanning."""
    before = task.given
    near, collinear = _flagged(task, before, condition)
    near_after, collinear_after = _flagged(task, after, condition)
    offending = task.counted(near)

    either = task.counted(_union(collinear, collinear_after))
    collinear_pairs = _table(task, either, before, after).drop(
        columns=["condition", "condition_after", "outcome"]
    )
    collinear_pairs.insert(2, "before", np.isinf(collinear_pairs.rga))
    collinear_pairs.insert(3, "after", np.isinf(collinear_pairs.rga_after))

    ever_near = _union(near, near_after)
    return {
        "pairs": _table(task, offending, before, after),
        "pairs_after": _table(task, task.counted(near_after), after),
        "collinear_pairs": collinear_pairs,
        "reversed": _table(task, task.reversed(after), before, after)[_OF_REVERSED],
        "ignored": _table(
            task, ever_near[~scan.among(ever_near, task.counted(ever_near))], before, after
        ),
        "offending": task.frame(scan.cells(before.shape, offending)),
    }


def change_table(task: Task, after: np.ndarray, multipliers: np.ndarray) -> pd.DataFrame:
    """A row for each gain that changed, the largest relative change first."""
    rows, columns = np.nonzero(after != task.given)
    table = pd.DataFrame(
        {
            "cv": np.array(task.cvs, dtype=object)[rows],
            "mv": np.array(task.mvs, dtype=object)[columns],
            "old": task.given[rows, columns],
            "new": after[rows, columns],
            "multiplier": multipliers[rows, columns],
        }
    )
    order = np.argsort(-np.abs(table.new / table.old - 1).to_numpy(), kind="stable")
    return table.iloc[order].reset_index(drop=True)


def _flagged(
    task: Task, gains: np.ndarray, condition: float | None
) -> tuple[np.ndarray, np.ndarray]:
    near, collinear = scan.scan(gains, task.rga)
    if condition is not None:
        near = _union(near, scan.above_condition(task.scaled(gains), condition))
    return near, collinear


def _union(pairs: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.vstack([pairs, others[~scan.among(others, pairs)]])


def _table(
    task: Task, pairs: np.ndarray, gains: np.ndarray, after: np.ndarray | None = None
) -> pd.DataFrame:
    pairs = pairs[np.lexsort((*pairs.T[::-1], -scan.rga_number(gains, pairs)))]
    cvs, mvs = np.array(task.cvs, dtype=object), np.array(task.mvs, dtype=object)
    table = pd.DataFrame(
        {
            "mvs": pd.Series(zip(*mvs[pairs.T[2:]], strict=True), dtype=object),
            "cvs": pd.Series(zip(*cvs[pairs.T[:2]], strict=True), dtype=object),
            "rga": scan.rga_number(gains, pairs),
            "condition": scan.condition_number(task.scaled(gains), pairs),
        }
    )
    if after is not None:
        table["rga_after"] = scan.rga_number(after, pairs)
        table["condition_after"] = scan.condition_number(task.scaled(after), pairs)
        table["outcome"] = np.select(
            [
                ~scan.corners(after, pairs).all(axis=0),
                scan.is_collinear(after, pairs),
                scan.is_apart(after, pairs, task.rga),
            ],
            ["zeroed", "collinear", "apart"],
            "near-collinear",
        )
    return table

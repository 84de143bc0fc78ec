"""The answer of `condition` in words."""

import math

import numpy as np
import pandas as pd

from apcopt.errors import listing
from apcopt.report.words import Block, Table, first_rows, number
from apcopt.studies.condition.jumps import STEP
from apcopt.studies.condition.matrix import Matrix
from apcopt.studies.condition.result import ConditionResult
from apcopt.studies.condition.scan import EXACT

_ROWS = 3
_MOST_COLUMNS = 6  # of an RGA that is shown


def summary(result: ConditionResult) -> list[Block]:
    """What was found and done; then the changes to load or, if they are unsafe, the reason."""
    return [
        " ".join([_answer(result), *_remarks(result)]),
        *_controllability(result),
        *_pairs(result),
        *(_changes(result) if result.reversed.empty else _side_effects(result)),
        *_jumps(result),
        *(_matrix(result) if _shows_matrix(result) else []),
        *_triples(result),
    ]


def details(result: ConditionResult) -> list[Block]:
    """What the summary has no room for."""
    return [
        *(_side_effects(result) if result.reversed.empty else _changes(result)),
        *([] if _shows_matrix(result) else _matrix(result)),
    ]


def _shows_matrix(result: ConditionResult) -> bool:
    """If the user chose a part, or there is little else to say."""
    return result.matrix.rga.shape != result.gains.shape or len(result.pairs) <= 1


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def _controllability(result: ConditionResult) -> list[Block]:
    least = result.least_eigenvalue
    if least is None or result.changes.empty:
        return []
    is_whole = result.matrix.rga.shape == result.gains.shape
    subject = "The repaired matrix" if is_whole else "The chosen part, as repaired,"
    if math.isnan(least):
        return [
            f"{subject} is singular, so integral controllability does not apply: the MVs cannot "
            "hold all its CVs at set points."
        ]
    return [
        f"{subject} is {'' if least > 0 else 'NOT '}integral controllable against the original "
        f"(least eigenvalue {number(least, 3)}; it must be above 0)."
    ]


def _answer(result: ConditionResult) -> str:
    test = f"RGA number over {result.rga:g}"
    if result.condition is not None:
        test += f", or condition number over {result.condition:g}"
    count = len(result.pairs)
    found = f"{_count(count, 'pair') if count else 'No pair'} of gains"
    found += f" {'are' if count > 1 else 'is'} near-collinear ({test})"
    if result.changes.empty and result.status == "partial":
        return f"{found}. No change was found that repairs any, and reverses none."
    if result.changes.empty:
        exact = f", and {result.collinear:,} exactly collinear" if result.collinear else ""
        return f"{found}{exact}. No gain needs to change."
    zeroed = int((result.changes.multiplier == 0).sum())
    moved = len(result.changes) - zeroed
    deeds = [f"Your rules set {_count(zeroed, 'gain')} to zero."] if zeroed else []
    if moved:
        deeds.append(
            f"The method '{result.method}' changes {_count(moved, 'gain')}, by at most "
            f"{result.max_change:.2%} (the bound is {result.change_limit:.2%})."
        )
    but = " but for those that you left out" if len(result.ignored) else ""
    if result.status == "partial":
        but += f"{' and' if but else ' but'} for those in pairs_after.csv"
    safe = " No pair is reversed." if result.reversed.empty else ""
    return (
        f"{found}. {' '.join(deeds)} A new scan finds every pair{but} either collinear "
        f"({result.collinear_after:,} now, {result.collinear:,} before) "
        f"or with an RGA number of {result.rga:g} at most.{safe}"
    )


def _remarks(result: ConditionResult) -> list[str]:
    lines = []
    total = f"The total change, sum of |ln(new / old)|, is {number(result.total_change)}"
    if result.edits:
        lines.append(f"Your edits of the model ({listing(result.edits)}) hold.")
    if result.own_objective:
        proof = "at its optimum" if result.status == "optimal" else "the best that was found"
        lines.append(f"{total}; your own objective is {proof}.")
    elif result.status == "optimal" and result.total_change:
        lines.append(f"{total}: the least possible{' with them' * bool(result.edits)}.")
    elif result.gap:
        ended = " The time limit ended the search." if result.status == "time limit" else ""
        gap = math.ceil(1000 * min(result.gap, 1)) / 1000  # it is a bound, so never rounded down
        lines.append(f"{total}. The least possible is at most {gap:.1%} lower.{ended}")
    if result.rules:
        kinds = listing(dict.fromkeys(label.split()[0] for label in result.rules), 7)
        lines.append(f"Your rules ({kinds}) were checked on the repaired gains, and hold.")
    if len(result.ignored):
        left = int((result.ignored.outcome == "near-collinear").sum())
        lines.append(f"Left out as you asked, and near-collinear now: {_count(left, 'pair')}.")
    joined, parted = (len(pairs) for pairs in _changed_ends(result))
    if result.reversed.empty and joined + parted:
        effects = [f"makes collinear {_count(joined, 'pair')} that needed no repair"] * (joined > 0)
        effects += [f"separates {_count(parted, 'collinear pair')}"] * (parted > 0)
        lines.append(f"It also {', and '.join(effects)} (see collinear.csv).")
    if len(result.pairs_after) and result.status != "partial":
        lines.append(
            f"Still over condition number {result.condition:g}: "
            f"{_count(len(result.pairs_after), 'pair')}. A repair acts on the RGA number alone; "
            "look for a weak gain or a wrong typical_move there."
        )
    return lines


def _names(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"MVs": table.mvs.map(", ".join), "CVs": table.cvs.map(", ".join)})


def _pairs(result: ConditionResult) -> list[Block]:
    pairs = result.pairs
    after = pairs.rga_after.map(lambda rga: f"RGA {number(rga, 3)}")
    after = after.where(pairs.outcome == "apart", pairs.outcome)
    turned = _names(pairs).merge(_names(result.reversed), how="left", indicator=True)["_merge"]
    rows = _names(pairs).assign(
        RGA=pairs.rga, Condition=pairs.condition, After=after.mask(turned == "both", "reversed")
    )
    return _top("Near-collinear pairs, worst first", rows, _ROWS, "pairs.csv")


def _changed_ends(result: ConditionResult) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pairs that were safely apart and are collinear now, and those that ceased to be."""
    pairs = result.collinear_pairs
    joined = pairs[pairs.after & (pairs.rga <= result.rga * (1 + EXACT))]
    return joined.sort_values("rga"), pairs[~pairs.after]


def _side_effects(result: ConditionResult) -> list[Block]:
    """What the repair does that nobody asked for. Each kind gets a row before any gets two."""
    joined, parted = _changed_ends(result)
    kinds = {
        "Reversed": result.reversed,
        "Apart before, and collinear now": joined,
        "Collinear before, and no longer": parted,
    }
    parts = [
        _names(table).assign(**{"RGA before": table.rga, "Effect": kind}).reset_index(drop=True)
        for kind, table in kinds.items()
        if len(table)
    ]
    if not parts:
        return []
    rows = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    rows["RGA before"] = rows["RGA before"].replace(math.inf, math.nan)
    return _top("Side effects", rows, _ROWS, "reversed.csv and collinear.csv")


def _changes(result: ConditionResult) -> list[Block]:
    changes = result.changes
    rows = pd.DataFrame(
        {
            "CV": changes.cv,
            "MV": changes.mv,
            "Gain": changes.old,
            "Change": (changes.new / changes.old - 1).map("{:+.2%}".format),
            "Multiplier": changes.multiplier.map("{:#.8g}".format),
        }
    )
    rows.attrs["right"] = ["Change", "Multiplier"]
    lines = _top("Largest changes; type every digit", rows, 3, "changes.csv")
    if lines and result.had_multipliers:
        lines.append(
            "These multipliers replace the plant's own. The repaired gains"
            f"{' and model.mdl' if result.mdl else ''} have them applied already: if you load "
            "those instead, set every multiplier to 1."
        )
    return lines


def _top(title: str, rows: pd.DataFrame, most: int, file: str) -> list[Block]:
    """The title says where the rest is, which saves the lines for that."""
    where = f" ({most} of {len(rows):,}; all are in {file})" if len(rows) > most else ""
    return first_rows(title + where, rows, most, file)[:1]


def _jumps(result: ConditionResult) -> list[Block]:
    jumps, targets = result.jumps, result.targets
    if jumps is None or targets is None or jumps.empty:
        return []
    words = (
        f"When one limit moves by {STEP:.0%} of its span, "
        f"the largest jump of a target is {_largest_jump(jumps, '')}."
    )
    if result.changes.empty:
        return [words]
    after = _largest_jump(jumps, "_after")
    after = "the same" if after == _largest_jump(jumps, "") else after
    lines: list[Block] = [f"{words} After the repair it is {after}."]
    most = targets.loc[targets["shift"].idxmax()]
    if most["shift"] > STEP:
        lines.append(
            f"The repair itself moves the targets, most that of {most.mv}: from "
            f"{number(most.target)} to {number(most.target_after)}. Check that before you load it."
        )
    return lines


def _largest_jump(jumps: pd.DataFrame, when: str) -> str:
    worst = jumps.loc[jumps[f"jump{when}"].idxmax()]
    mv, move, share = (worst[f"{word}{when}"] for word in ("mv", "move", "jump"))
    if not share:
        return "0"
    return f"{number(move, 3)} in {mv} ({share:.1%} of its span), from {worst['name']} {worst.side}"


def _matrix(result: ConditionResult) -> list[Block]:
    matrix = result.matrix
    rows, columns = matrix.rga.shape
    is_whole = matrix.rga.shape == result.gains.shape
    words = (
        f"The {'whole matrix' if is_whole else 'chosen part'} ({rows} x {columns}), with "
        f"typical-move scaling: {_state(matrix)}"
    )
    if not result.changes.empty:
        words += f"; after the repair, {_state(result.matrix_after)}"
    if is_whole or columns > _MOST_COLUMNS:
        return [f"{words}."]
    values = ", ".join(number(value) for value in matrix.singular_values)
    table = matrix.rga.round(9).reset_index(names="CV", allow_duplicates=True)
    return [f"{words}. Singular values before: {values}.", Table("Its RGA before", table)]


def _state(matrix: Matrix) -> str:
    if matrix.is_singular:  # its pseudo-inverse's RGA is small, and would read as good news
        return f"singular with rank {matrix.rank}"
    largest = f"largest RGA element {number(np.abs(matrix.rga.to_numpy()).max(), 3)}"
    unscaled = number(matrix.unscaled_condition)
    return f"condition number {number(matrix.condition)} ({unscaled} unscaled), {largest}"


def _triples(result: ConditionResult) -> list[Block]:
    triples = result.triples_after
    if triples is None:
        return []
    rows = _names(triples).assign(RGA=triples.rga)
    return [
        f"Ill-conditioned 3x3s that no 2x2 explains: {result.triple_count:,} before the repair, "
        f"{result.triple_count_after:,} after. No method repairs these.",
        *first_rows("The worst 3x3s after the repair", rows, 3, "triples_after.csv"),
    ]

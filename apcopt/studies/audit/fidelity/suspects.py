"""Which one figure, changed, would make the copy agree with the controller?"""

from dataclasses import replace

import numpy as np

from apcopt.controller.optimizer import Optimizer
from apcopt.plant.plant import Plant
from apcopt.studies.audit.fidelity.comparison import Comparison
from apcopt.studies.audit.fidelity.result import Suspect

# What a true cost may be, as a multiple of the stated one, and how likely that is beforehand.
_SLIPS = {-1.0: 8.0, 10.0: 5.0, 0.1: 5.0, 100.0: 2.0, 0.01: 2.0, 1e3: 1.0, 1e-3: 1.0}
_SIZES = [0.03, 0.05, 0.07, 0.14, 0.2, 0.25, 1 / 3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
_OTHERS = {factor: 1.0 for size in _SIZES for factor in (size, 1 / size)}
_OTHERS |= {-factor: 0.2 for factor in (0.1, 0.25, 0.5, 0.75, 1.5, 2.0, 4.0, 10.0)}
_WORK = 4e6  # samples solved × variables
_LEFT = 0.2  # of the disagreement, that a suspect may leave
_SHORT = 1e-3  # of a span: a logged target nearer to a limit than this is on it


def spread(rows: np.ndarray, most: int) -> np.ndarray:
    """So many of these, evenly."""
    return (
        rows
        if len(rows) <= most
        else rows[((np.arange(most) + 0.5) * len(rows) / most).astype(int)]
    )


def wrong_costs(optimizer: Optimizer, comparison: Comparison, agrees: np.ndarray) -> list[Suspect]:
    """An LP's log only brackets a cost, and often two costs would do. So they go by how likely
    the slips are that would explain it."""
    table, wrong, right = optimizer.inner, np.flatnonzero(~agrees), np.flatnonzero(agrees)
    cost, scale = table.cost.to_numpy(), table.scale.to_numpy()
    usual = np.median(np.abs(cost * scale)[cost != 0]) if cost.any() else 1.0
    names = np.flatnonzero(table.costed).tolist()
    room = int(_WORK / len(table))
    factors = _SLIPS | _OTHERS if 5 * len(names) * len(_OTHERS) <= room else _SLIPS
    tries = [(k, f) for k in names if cost[k] or table.kind.iloc[k] == "MV" for f in factors]
    changes = np.zeros((len(tries), len(table)))
    for row, (k, factor) in enumerate(tries):
        changes[row, k] = factor * (cost[k] or usual / scale[k]) - cost[k]

    def agreeing(candidates: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if not len(rows) or not len(candidates):
            return np.ones(len(candidates))
        stack = comparison.take(np.tile(rows, len(candidates)))
        logged = cost[names] if stack.state.cost is None else stack.state.cost
        costs = logged + changes[candidates][:, names].repeat(len(rows), axis=0)
        found = stack.agrees(optimizer, unit_cost=costs)
        return found.reshape(len(candidates), -1).mean(axis=1)

    hopeful = np.flatnonzero(agreeing(np.arange(len(tries)), spread(wrong, 4)) >= 0.5)
    most = int(np.clip(room / max(len(hopeful), 1) / 2, 8, 60))
    left = 1 - agreeing(hopeful, spread(wrong, most))
    left += (1 - agreeing(hopeful, spread(right, most))) * len(right) / len(wrong)
    if left.min(initial=1.0) > _LEFT:
        return []
    by_name: dict[int, list[int]] = {}
    for row in hopeful[left <= left.min() + 0.03]:
        by_name.setdefault(tries[row][0], []).append(row)
    found = []
    for k, rows in sorted(
        by_name.items(), key=lambda pair: -sum(factors[tries[row][1]] for row in pair[1])
    ):
        rows.sort(key=lambda row: changes[row, k])
        middle = rows[len(rows) // 2]
        best = max([middle, *rows], key=lambda row: factors[tries[row][1]]) if cost[k] else middle
        stated = optimizer.variables.cost.iloc[k]
        sign = -1 if stated * cost[k] < 0 else 1  # a falling transform turns it over
        implied = float(f"{sign * (cost[k] + changes[best, k]):.4g}")
        found.append(Suspect("cost", table.index[k], None, stated, implied))
    return found


def lacking_costs(plant: Plant, optimizer: Optimizer, comparison: Comparison) -> list[str]:
    """MVs with no stated cost, that agree with the log only since the copy does not care."""
    some = comparison.take(spread(np.arange(len(comparison.goal)), 20))
    return [
        name
        for j, name in enumerate(plant.mvs.index)
        if not {"cost", "move_cost", "setpoint"} & {*plant.given(name)}
        and some.indifferent(optimizer, j).mean() > 0.5
    ]


def unlogged_limits(
    optimizer: Optimizer, comparison: Comparison, agrees: np.ndarray
) -> list[Suspect]:
    """A target that rests on one value short of the copy's limit shows a limit that it lacks."""
    wrong = comparison.take(spread(np.flatnonzero(~agrees), 60))
    state, table = wrong.state, optimizer.limits
    goal, found = state.columns.inverse(wrong.goal), []
    for limit in table[table.kind.isin(["MV", "CV"])].itertuples():
        values, stated = goal[:, limit.variable], state.limits[:, limit.Index]
        marks, counts = np.unique((values / limit.scale).round(4), return_counts=True)
        resting = (values / limit.scale).round(4) == marks[counts.argmax()]
        resting &= limit.sign * (stated - values) > _SHORT * limit.scale
        opposite = state.limits[:, limit.opposite]
        resting &= np.abs(opposite - values) > limit.soft + 0.02 * limit.scale
        if resting.mean() < 0.3:
            continue
        limits = np.array(state.limits)
        limits[resting, limit.Index] = values[resting]
        cured = replace(wrong, state=replace(state, limits=limits)).agrees(optimizer)
        if cured[resting].mean() >= 1 - _LEFT:
            implied = float(f"{values[resting][0]:.6g}")
            found.append(
                (cured.mean(), Suspect(limit.side, limit.name, None, stated[resting][0], implied))
            )
    return [suspect for _, suspect in sorted(found, key=lambda pair: -pair[0])]

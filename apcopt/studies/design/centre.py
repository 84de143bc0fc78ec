"""Finds the centre about which a test has most room, and a way there that crosses no limit."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from apcopt.errors import InfeasibleError, SolveError
from apcopt.solve.runner import Runner
from apcopt.studies.design.trajectory import DIRECTIONS, Trajectory

Point = tuple[int, int, int, int]  # a way, a hold, a phase and a variable

_FURTHEST = 3.0  # that an MV is offset, in its own peaks: the gains are only good near by
_SHIFT_COST = 0.01  # of the scale, for offsetting every MV by its peak
_LEAST_SCALE = 1e-4  # a smaller test is none: the limits leave no room
_ROUNDS = 100  # of constraint generation
_PRICED = 1e-9  # a smaller multiplier is rounding
_NO_EFFECT = 1e-12  # of a variable's peak: a smaller coefficient is left out of its row
_TINY = 1e-300  # stands for the size of a variable that never moves, as a divisor
_ROUNDING = 1e-7  # of a variable's peak


@dataclass(frozen=True, eq=False)
class Fit:
    """A centre, with any lead-in to it, and the scale of the test that keeps within the limits."""

    offsets: np.ndarray
    scale: float  # 0 if none fits
    blocking: frozenset[int] = frozenset()  # then, the variables whose limits forbid it


def best_centre(
    trajectory: Trajectory, fixed: np.ndarray, margin: float, solver: str | None
) -> Fit:
    """An LP in the offsets and the scale. `fixed` is the centre's offset, or NaN where free.

    It has a row for every variable at every moment, of which few matter. So it is solved by
    constraint generation: with the rows that were found violated so far, until none is.
    """
    sizes = np.abs(trajectory.swing).max(axis=(0, 1), where=trajectory.real[:, None], initial=_TINY)
    model, units = _centre_model(trajectory, fixed, sizes), sizes[: len(fixed)]
    fit, known = (
        Fit(np.tile(np.nan_to_num(fixed), (trajectory.lead + 1, 1)), 1.0),
        dict[Point, str](),
    )
    for _ in range(_ROUNDS):
        crossed = [
            point for point in _crossed(trajectory, fit, sizes, margin) if point not in known
        ]
        if not crossed:
            return _without_waiting(trajectory, fit)
        for point in crossed:
            known[point] = _add_limit(model, trajectory, point, sizes, margin)
        try:
            solution = Runner(model, solver=solver).solve()
        except InfeasibleError as error:
            conflict = set(getattr(error, "conflict", None) or known.values())
            return Fit(fit.offsets, 0.0, frozenset(p[3] for p in known if known[p] in conflict))
        offsets = solution.array(model.rise) - solution.array(model.fall)
        fit = Fit(offsets.reshape(-1, len(units)) * units, float(solution.array(model.scale)[0]))
        if fit.scale < _LEAST_SCALE:
            priced = np.abs(solution.array(model.limit)) > _PRICED
            return Fit(fit.offsets, 0.0, frozenset(np.array(list(known))[priced, 3].tolist()))
    raise SolveError("no centre was found for the test. Give one with --centre.")


def _without_waiting(trajectory: Trajectory, fit: Fit) -> Fit:
    """Leave out the first holds of a lead-in while nothing moves in them."""
    if not trajectory.lead or trajectory.response.slopes.any():
        return fit
    idle = np.cumprod(~fit.offsets[: trajectory.lead - 1].any(axis=1)).sum()
    return Fit(fit.offsets[idle:], fit.scale)


def _centre_model(
    trajectory: Trajectory, fixed: np.ndarray, sizes: np.ndarray
) -> pyo.ConcreteModel:
    """maximise scale − cost Σ |offset|, with offset = (rise − fall) × the MV's peak."""
    count = len(fixed)
    outside = -trajectory.room.min(axis=(0, 1))[:count].clip(max=0)
    furthest = _FURTHEST + (outside + np.abs(np.nan_to_num(fixed))) / sizes[:count]
    model = pyo.ConcreteModel(name="centre")
    cells = [(slot, j) for slot in range(trajectory.lead + 1) for j in range(count)]
    model.scale = pyo.Var(bounds=(0, 1))
    model.rise = pyo.Var(cells, bounds=lambda _, slot, j: (0, float(furthest[j])))
    model.fall = pyo.Var(cells, bounds=lambda _, slot, j: (0, float(furthest[j])))
    for j in np.flatnonzero(~np.isnan(fixed)).tolist():
        for var, way in ((model.rise, 1), (model.fall, -1)):
            var[trajectory.lead, j].bounds = (max(float(way * fixed[j] / sizes[j]), 0.0),) * 2
    model.limit = pyo.ConstraintList()
    shift = sum(model.rise.values()) + sum(model.fall.values())
    model.size = pyo.Objective(
        expr=model.scale - _SHIFT_COST / len(cells) * shift, sense=pyo.maximize
    )
    return model


def _add_limit(
    model: pyo.ConcreteModel, trajectory: Trajectory, point: Point, sizes: np.ndarray, margin: float
) -> str:
    """The row holds though each of its terms were out by the margin. Returns its name."""
    side, hold, phase, variable = point
    response, way, size = trajectory.response, DIRECTIONS[side], sizes[variable]
    weights = response.weights(hold, phase, variable)
    effects = np.zeros((trajectory.lead + 2, weights.shape[1]))
    np.add.at(effects, trajectory.slots[: hold + 1], weights)
    effects = way * effects[:-1] * sizes[: weights.shape[1]] / size
    swing = way * trajectory.swing[hold, phase, variable]
    drift = way * response.slopes[variable] * (hold * response.hold + response.phases[phase])
    room = _within(trajectory.room[side, hold, variable], margin) - drift
    offset = sum(
        float(effect + margin * abs(effect)) * model.rise[cell]
        - float(effect - margin * abs(effect)) * model.fall[cell]
        for cell, effect in np.ndenumerate(effects)
        if abs(effect) > _NO_EFFECT
    )
    swung = float((swing + margin * abs(swing)) / size) * model.scale
    return model.limit.add((None, offset + swung, float(room / size))).name


def _within(room: np.ndarray, margin: float) -> np.ndarray:
    return room * (1 - margin * np.sign(room))


def _crossed(trajectory: Trajectory, fit: Fit, sizes: np.ndarray, margin: float) -> list[Point]:
    """For each limit, its worst moment in each early hold, and in the worst holds of all."""
    swing = fit.scale * trajectory.swing
    path, spare, found = trajectory.base(fit.offsets) + swing, margin * np.abs(swing), []
    for side, room in enumerate(_within(trajectory.room, margin)):
        beyond = DIRECTIONS[side] * path + spare - room[:, None]
        worst = beyond.max(axis=1)
        crossed = worst > _ROUNDING * fit.scale * sizes
        for variable in np.flatnonzero(crossed.any(axis=0)).tolist():
            holds = {*range(trajectory.lead + 1), *np.argsort(worst[:, variable])[-3:].tolist()}
            found += [
                (side, hold, int(beyond[hold, :, variable].argmax()), variable)
                for hold in sorted(holds)
                if crossed[hold, variable]
            ]
    return found

"""Finds the centre about which a test has most room, and a way there that crosses no limit."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from apcopt.errors import InfeasibleError, SolveError
from apcopt.solve.runner import Runner
from apcopt.studies.design.course import WAYS, Course

Point = tuple[int, int, int, int]  # a way, a hold, a phase and a variable

_FURTHEST = 3.0  # that an MV is offset, in its own peaks: the gains are only good near by
_SHIFT_COST = 0.01  # of the scale, for offsetting every MV by its peak
_LEAST_SCALE = 1e-4
_ROUNDS = 100
_ROUNDING = 1e-7  # of a variable's peak


@dataclass(frozen=True, eq=False)
class Fit:
    offsets: np.ndarray
    scale: float  # 0 if none fits
    blocking: frozenset[int] = frozenset()  # then, the variables whose limits forbid it


def best_centre(course: Course, fixed: np.ndarray, margin: float, solver: str | None) -> Fit:
    """An LP in the offsets and the scale. `fixed` is the centre's offset, or NaN where free.

    It has a row for every variable at every moment, of which few matter. So it is solved with
    those that were found crossed so far, until none is.
    """
    sizes = np.abs(course.swing).max(axis=(0, 1), where=course.real[:, None], initial=1e-300)
    model, units = _centre_model(course, fixed, sizes), sizes[: len(fixed)]
    fit, known = Fit(np.tile(np.nan_to_num(fixed), (course.lead + 1, 1)), 1.0), dict[Point, str]()
    for _ in range(_ROUNDS):
        crossed = [point for point in _crossed(course, fit, sizes, margin) if point not in known]
        if not crossed:
            return _without_waiting(course, fit)
        for point in crossed:
            known[point] = _add_limit(model, course, point, sizes, margin)
        try:
            solution = Runner(model, solver=solver).solve()
        except InfeasibleError as error:
            conflict = set(getattr(error, "conflict", None) or known.values())
            return Fit(fit.offsets, 0.0, frozenset(p[3] for p in known if known[p] in conflict))
        offsets = solution.array(model.rise) - solution.array(model.fall)
        fit = Fit(offsets.reshape(-1, len(units)) * units, float(solution.array(model.scale)[0]))
        if fit.scale < _LEAST_SCALE:
            priced = np.abs(solution.array(model.limit)) > 1e-9
            return Fit(fit.offsets, 0.0, frozenset(np.array(list(known))[priced, 3].tolist()))
    raise SolveError("no centre was found for the test. Give one with --centre.")


def _without_waiting(course: Course, fit: Fit) -> Fit:
    """Leave out the first holds of a lead-in while nothing moves in them."""
    if not course.lead or course.response.slopes.any():
        return fit
    idle = np.cumprod(~fit.offsets[: course.lead - 1].any(axis=1)).sum()
    return Fit(fit.offsets[idle:], fit.scale)


def _centre_model(course: Course, fixed: np.ndarray, sizes: np.ndarray) -> pyo.ConcreteModel:
    """maximise scale − cost Σ |offset|, with offset = (rise − fall) × the MV's peak."""
    count = len(fixed)
    outside = -course.room.min(axis=(0, 1))[:count].clip(max=0)
    furthest = _FURTHEST + (outside + np.abs(np.nan_to_num(fixed))) / sizes[:count]
    model = pyo.ConcreteModel(name="centre")
    cells = [(slot, j) for slot in range(course.lead + 1) for j in range(count)]
    model.scale = pyo.Var(bounds=(0, 1))
    model.rise = pyo.Var(cells, bounds=lambda _, slot, j: (0, float(furthest[j])))
    model.fall = pyo.Var(cells, bounds=lambda _, slot, j: (0, float(furthest[j])))
    for j in np.flatnonzero(~np.isnan(fixed)).tolist():
        for var, way in ((model.rise, 1), (model.fall, -1)):
            var[course.lead, j].bounds = (max(float(way * fixed[j] / sizes[j]), 0.0),) * 2
    model.limit = pyo.ConstraintList()
    shift = sum(model.rise.values()) + sum(model.fall.values())
    model.size = pyo.Objective(
        expr=model.scale - _SHIFT_COST / len(cells) * shift, sense=pyo.maximize
    )
    return model


def _add_limit(
    model: pyo.ConcreteModel, course: Course, point: Point, sizes: np.ndarray, margin: float
) -> str:
    """The row holds though each of its terms were out by the margin. Returns its name."""
    side, hold, phase, variable = point
    response, way, size = course.response, WAYS[side], sizes[variable]
    weights = response.weights(hold, phase, variable)
    effects = np.zeros((course.lead + 2, weights.shape[1]))
    np.add.at(effects, course.slots[: hold + 1], weights)
    effects = way * effects[:-1] * sizes[: weights.shape[1]] / size
    swing = way * course.swing[hold, phase, variable]
    drift = way * response.slopes[variable] * (hold * response.hold + response.phases[phase])
    room = _within(course.room[side, hold, variable], margin) - drift
    offset = sum(
        float(effect + margin * abs(effect)) * model.rise[cell]
        - float(effect - margin * abs(effect)) * model.fall[cell]
        for cell, effect in np.ndenumerate(effects)
        if abs(effect) > 1e-12
    )
    swung = float((swing + margin * abs(swing)) / size) * model.scale
    return model.limit.add((None, offset + swung, float(room / size))).name


def _within(room: np.ndarray, margin: float) -> np.ndarray:
    return room * (1 - margin * np.sign(room))


def _crossed(course: Course, fit: Fit, sizes: np.ndarray, margin: float) -> list[Point]:
    """For each limit, its worst moment in each early hold, and in the worst holds of all."""
    swing = fit.scale * course.swing
    path, spare, found = course.base(fit.offsets) + swing, margin * np.abs(swing), []
    for side, room in enumerate(_within(course.room, margin)):
        beyond = WAYS[side] * path + spare - room[:, None]
        worst = beyond.max(axis=1)
        crossed = worst > _ROUNDING * fit.scale * sizes
        for variable in np.flatnonzero(crossed.any(axis=0)).tolist():
            holds = {*range(course.lead + 1), *np.argsort(worst[:, variable])[-3:].tolist()}
            found += [
                (side, hold, int(beyond[hold, :, variable].argmax()), variable)
                for hold in sorted(holds)
                if crossed[hold, variable]
            ]
    return found

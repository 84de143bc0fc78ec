"""Finds the worst disturbance: LPs climb to a bad corner, and a MILP proves that none is worse."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from apcopt.errors import InfeasibleError, SolveError
from apcopt.solve.runner import Runner
from apcopt.solve.solution import Solution
from apcopt.studies.operability.corners import corner_model, feedforward_model, worst_corner_model
from apcopt.studies.operability.disturbances import Corner
from apcopt.studies.operability.rows import ScaledRows
from apcopt.studies.operability.tolerances import BINDS, FEASIBLE

FEW_DVS = 3  # with no more, an LP for each corner is quicker than any search


class OutOfTime(SolveError):
    """The time limit came before the proof."""


@dataclass(frozen=True, eq=False)
class Point:
    """The answer at one corner. Where no scale will do, it is infinite and the rest is 0."""

    corner: Corner
    scale: float
    x: np.ndarray
    prices: np.ndarray  # the rise of the scale per unit that each row is tightened

    def is_worse_than(self, scale: float) -> bool:
        """Whether this corner needs more than `scale`, by more than rounding."""
        return self.scale > scale + FEASIBLE * max(1.0, scale) / 10


class Search:
    """Answers questions about rows that share one `a`, and remembers the corners that mattered."""

    def __init__(self, rows: ScaledRows, solver: str | None, time_limit: float) -> None:
        self.corners: dict[Corner, None] = {}
        self.solver = solver
        self._deadline = time.monotonic() + time_limit
        self._runner = self.runner_of(corner_model(rows))
        self._uncancelled = rows.b - rows.a @ np.linalg.lstsq(rows.a, rows.b, rcond=BINDS)[0]
        self._solved: dict[tuple[Corner, bytes, bytes], Point] = {}
        self._proof_solvers: dict[str, None] = {}

    @property
    def used(self) -> tuple[str, ...]:
        """The solvers that have given answers."""
        return tuple(dict.fromkeys([*self._runner.used, *self._proof_solvers]))

    def runner_of(self, model: pyo.ConcreteModel, reuse: bool = False) -> Runner:
        """A runner for one of the study's LPs, with the user's solver."""
        return Runner(model, solver=self.solver, reuse=reuse)

    def worst(self, rows: ScaledRows) -> Point:
        """The least scale that holds for every disturbance, at a corner that needs it."""
        while True:
            point = self.worst_known(rows)
            if math.isinf(point.scale) or self.prove(rows.at(point.scale)):
                return point

    def worst_known(self, rows: ScaledRows, only_known: bool = False) -> Point:
        """A lower bound on `worst`, by climbing from all the `starts` or only the known corners."""
        best = None
        for corner in list(self.corners) if only_known else self.starts(rows):
            point = self._climb(rows, corner)
            if best is None or point.is_worse_than(best.scale):
                best = point
            if math.isinf(best.scale):
                break
        assert best is not None
        self.corners[best.corner] = None
        return best

    def peaks(self, rows: ScaledRows) -> list[Point]:
        """The corners at which climbs end, the worst first."""
        climbs = (self._climb(rows, corner) for corner in self.starts(rows))
        points = {point.corner: point for point in climbs}
        return sorted(points.values(), key=lambda point: -point.scale)

    def starts(self, rows: ScaledRows) -> list[Corner]:
        """The known corners, and each row's own worst."""
        likely = self._uncancelled[rows.w > 0] if rows.w.any() else self._uncancelled
        return list(dict.fromkeys([*self.corners, *map(tuple, rows.dvs.furthest(likely).tolist())]))

    def prove(self, rows: ScaledRows) -> bool:
        """Whether rows that hold at the known corners hold at all; if not, one more is known."""
        if not rows.b.any():
            return True
        corner, violation = self._most_violated(rows)
        if violation <= (BINDS if corner in self.corners else FEASIBLE):
            return True
        if corner in self.corners:
            raise SolveError("the LP and the MILP disagree about one disturbance.")
        self.corners[corner] = None
        return False

    def _most_violated(self, rows: ScaledRows) -> tuple[Corner, float]:
        dvs = rows.dvs
        if (~dvs.coupled).sum() <= FEW_DVS:
            loose = rows.stretching(np.ones(len(rows.r)))
            points = (self.solve(loose, corner) for corner in dvs.corners())
            point = max(points, key=lambda point: point.scale)
            return point.corner, point.scale
        found = []
        for vertex in dvs.vertices:  # the MILP chooses the ends of the free DVs
            r = rows.r - rows.b[:, dvs.coupled] @ vertex
            free = replace(rows, b=rows.b[:, ~dvs.coupled], r=r)
            gains = self._solve_once(feedforward_model(free)).array("gain")
            feedforward = gains.reshape(len(rows.span), free.b.shape[1])
            worst = self._solve_once(worst_corner_model(free, feedforward))
            found.append((dvs.corner(vertex, 2 * worst.array("up").round() - 1), worst.objective))
        return max(found, key=lambda pair: pair[1])

    def solve(self, rows: ScaledRows, corner: Corner) -> Point:
        """The least scale at one corner."""
        room = rows.r - rows.b @ corner
        key = (corner, room.tobytes(), rows.w.tobytes())
        if key not in self._solved:
            self.time_left()
            try:
                size = rows.w.max() or 1.0  # keeps the LP's own scale near 1
                found = self._runner.resolve({"room": room, "w": rows.w / size})
                scale, prices = max(found.objective, 0.0), -found.array("limit")
                point = Point(corner, float(scale / size), found.array("x"), prices / size)
            except InfeasibleError:
                point = Point(corner, math.inf, np.zeros_like(rows.span), np.zeros_like(rows.r))
            self._solved[key] = point
        return self._solved[key]

    def _climb(self, rows: ScaledRows, corner: Corner) -> Point:
        """Move every DV the way that its dual says is worse, until none is left to move."""
        point = self.solve(rows, corner)
        while True:
            uphill = rows.dvs.furthest(point.prices @ rows.b, np.array(point.corner))
            higher = self.solve(rows, tuple(uphill.tolist()))
            if not higher.is_worse_than(point.scale):
                return point
            point = higher

    def _solve_once(self, model: pyo.ConcreteModel) -> Solution:
        runner = Runner(model, solver=self.solver, time_limit=self.time_left(), reuse=False)
        try:
            found = runner.solve()
        except SolveError:
            self.time_left()
            raise
        if found.status != "optimal":
            raise OutOfTime
        self._proof_solvers.update(dict.fromkeys(runner.used))
        return found

    def time_left(self) -> float:
        """Seconds to the deadline. Raises OutOfTime once it has passed."""
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise OutOfTime
        return left

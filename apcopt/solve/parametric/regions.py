"""Finds the critical regions of a Param: the intervals over which an optimum moves in a line.

Any mix of two optima is feasible at the same mix of their values of the Param. If that mix is
optimal at a third value, the line is optimal all the way, and the objective is one parabola.
Where the lines of two regions give the same objective is the break between them, and solves at
and beside it confirm that. Only what all optima of a problem share is compared: each objective,
and its hessian times x. So neither ties, duals that are not unique, nor ranks disturb the search.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from apcopt.errors import SolveError
from apcopt.solve import tolerances as tol
from apcopt.solve.batch.results import Batch
from apcopt.solve.parametric.program import ParametricProgram

_MOST_ROUNDS = 80
_GOLDEN = (5**0.5 - 1) / 2  # probes stand where no symmetry of a model will put a break
_BESIDE = 1e-6, 1e-3  # how far beside a break to solve: with exact answers, and a QP solver's
_LOOSER = 100  # the objective is flat at an optimum, so its gradient is known less well


@dataclass(frozen=True, eq=False)
class Probe:
    """The optimum at one value of the Param, with the share of each variable's size in doubt."""

    t: float
    x: np.ndarray
    size: np.ndarray
    doubt: float
    batch: Batch
    row: int


@dataclass(frozen=True, eq=False)
class Line:
    """The straight line through two optima."""

    first: Probe
    last: Probe

    @cached_property
    def velocity(self) -> np.ndarray:
        change = self.last.x - self.first.x
        moves = np.abs(change) > 10 * tol.PRECISION * self.first.size
        return np.where(moves, change, 0.0) / (self.last.t - self.first.t)

    def __call__(self, t: float) -> np.ndarray:
        near = min(self.first, self.last, key=lambda probe: abs(t - probe.t))
        return near.x + (t - near.t) * self.velocity


@dataclass(eq=False)
class CriticalRegion:
    """An interval of the Param, and the line of optima over it."""

    start: float
    end: float
    line: Line


Solve = Callable[[list[float], list[Probe]], list[Probe]]  # values, and a probe near each


class RegionSearch:
    """Splits a range into critical regions, by solving at chosen values of the Param.

    `unit` is the size of the Param near 0: no region that is negligible beside it is looked for.
    """

    def __init__(self, program: ParametricProgram, solve: Solve, unit: float) -> None:
        self._program, self._solve, self._unit = program, solve, unit
        self._least_doubt = 0.0
        # Values that may be breaks. There a mix of the optima on either side can be optimal, which
        # proves nothing. And unless the objective is straight, a worse line may end there too.
        self._suspects = {program.origin}
        curved = any(hessian.nnz for hessian in program.hessians)
        self._bends = curved or (program.moves_costs and program.moves_bounds)
        self._probes: list[Probe] = []
        self._lines: dict[Probe, Line] = {}  # for the interval that starts at a probe, once known

    def find(self, probes: list[Probe]) -> list[CriticalRegion]:
        """From the first to the last of all the probes that were given so far."""
        for turn in range(_MOST_ROUNDS):
            self._probes = sorted([*self._probes, *probes], key=lambda probe: probe.t)
            self._suspects |= {self._probes[0].t, self._probes[-1].t}
            self._extend()
            self._join_triples()
            self._extend()
            wanted = self._wanted(turn)
            if not wanted:
                return self._regions()
            crowding = len(self._probes) / (100 + 3 * self._program.limits.shape[0])
            if crowding > 20:
                break
            if crowding > 1 or turn > _MOST_ROUNDS / 2:  # it may be chasing rounding
                self._least_doubt = tol.NEGLIGIBLE
            probes = self._solve(list(wanted), list(wanted.values()))
        raise SolveError(
            f"the answers are too rough to trace the curve of '{self._program.name}'. "
            "Scale the Vars, or use sweep."
        )

    def _error(self, probe: Probe) -> np.ndarray:
        return max(probe.doubt, self._least_doubt) * probe.size

    def _step(self, t: float, near: Probe) -> float:
        """So far from a break a wrong line shows, and so near it does no harm."""
        share = _BESIDE[near.doubt > tol.NEGLIGIBLE]
        return share * (self._unit + abs(t - self._program.origin))

    def _guards(self, a: Probe, b: Probe) -> list[float]:
        """Where to solve before a line may run from a to b: just beside each that is suspect."""
        ends = [(end, way) for end, way in ((a, 1), (b, -1)) if end.t in self._suspects]
        steps = [(end.t, way * self._step(end.t, end)) for end, way in ends if self._bends]
        return [t + step for t, step in steps if 3 * abs(step) < b.t - a.t]

    def _join_triples(self) -> None:
        for a, b, c in zip(self._probes, self._probes[1:], self._probes[2:], strict=False):
            is_open = a not in self._lines and b not in self._lines and b.t not in self._suspects
            is_open = is_open and not (self._guards(a, b) or self._guards(b, c))
            if is_open and 0.05 < (b.t - a.t) / (c.t - a.t) < 0.95 and self._fits(Line(a, c), b):
                self._lines[a] = self._lines[b] = Line(a, c)

    def _extend(self) -> None:
        """Carry each known line on over its neighbours, for as long as it stays optimal."""
        probes, lines = self._probes, self._lines
        triples = list(zip(probes, probes[1:], probes[2:], strict=False))
        for a, b, c in triples:
            if (
                a in lines
                and b not in lines
                and not self._guards(b, c)
                and self._reaches(lines[a], c)
            ):
                lines[b] = lines[a]
        for a, b, _ in reversed(triples):
            if (
                b in lines
                and a not in lines
                and not self._guards(a, b)
                and self._reaches(lines[b], a)
            ):
                lines[a] = lines[b]

    def _reaches(self, line: Line, probe: Probe) -> bool:
        program = self._program
        if program.moves_costs and program.moves_bounds:  # the curve may leave a line and return
            room = program.room(probe.t, line(probe.t))
            if (room < -(program.limit_sizes @ self._error(probe))).any():
                return False
        return self._fits(line, probe)

    def _fits(self, line: Line, probe: Probe) -> bool:
        error = np.maximum(
            self._error(probe), np.minimum(*map(self._error, (line.first, line.last)))
        )
        return self._difference(probe.t, line(probe.t), probe.x, error) is None

    def _difference(
        self, t: float, x: np.ndarray, other: np.ndarray, error: np.ndarray
    ) -> tuple[int, bool] | None:
        """The first rank that tells two points apart, and whether it does so by its gradient."""
        program, step = self._program, x - other
        blur = np.minimum(np.abs(step), error)
        if (blur < error).all():
            return None
        for rank, hessian in enumerate(program.hessians):
            cost = program.costs[rank]
            terms = np.abs(cost.base) + np.abs(cost.rate) * (abs(t) + abs(cost.origin) + self._unit)
            gradient, noise = cost(t), tol.PRECISION * terms @ np.abs(step)
            if hessian.nnz:
                vague = _LOOSER * (program.hessian_sizes[rank] @ error)
                if (np.abs(hessian @ step) > vague).any():
                    return rank, True
                gradient = gradient + hessian @ (x + other) / 2
                noise += vague @ np.abs(step)
            if abs(gradient @ step) > 2 * np.abs(gradient) @ blur + noise:
                return rank, False
        return None

    def _wanted(self, turn: int) -> dict[float, Probe]:
        """Where to solve next, each with a neighbour to start from."""
        wanted, probes = {}, self._probes
        for k, (a, b) in enumerate(pairwise(probes)):
            least = tol.NEGLIGIBLE * (abs(a.t) + self._unit)
            if a in self._lines or b.t - a.t < 4 * least:
                continue
            left, right = self._lines.get(probes[k - 1]) if k else None, self._lines.get(b)
            meeting = self._meeting(left, right, a.t, b.t) if left and right else np.nan
            # The shares differ each turn, so that a solve that fails is not tried again.
            shares = np.array([0.28, 0.62]) + 0.1 * ((turn + 1) * _GOLDEN % 1)
            inside = a.t + least < meeting < b.t - least
            values = (a.t + shares * (b.t - a.t)).tolist()
            if inside:
                self._suspects.add(meeting)
                step = self._step(meeting, a) if self._bends else np.inf
                beside = [meeting - step, meeting + step]
                values = [meeting, *(t for t in beside if a.t + step < t < b.t - step)]
            for t in [*values, *self._guards(a, b)]:
                wanted[t] = a if t - a.t < b.t - t else b
        return wanted

    def _meeting(self, left: Line, right: Line, a: float, b: float) -> float:
        """Where between a and b two lines are equally good; NaN if that is not found."""
        error = np.maximum(self._error(left.last), self._error(right.first))
        found = [self._difference(t, left(t), right(t), error) for t in (a, b)]
        if not any(found):
            return np.nan
        rank, by_gradient = min(filter(None, found), key=lambda pair: (pair[0], not pair[1]))
        program, hessian = self._program, self._program.hessians[rank]
        apart, parting = left(a) - right(a), (left.velocity - right.velocity) * (b - a)
        if by_gradient:
            weight = 1 / np.maximum(program.hessian_sizes[rank] @ error, tol.TINY)
            start, rate = weight * (hessian @ apart), weight * (hessian @ parting)
            shares = np.array([-(start @ rate) / (rate @ rate)] if rate.any() else [])
        else:
            cost, speed = program.costs[rank], (left.velocity + right.velocity) / 2
            start = cost(a) + hessian @ (left(a) + right(a)) / 2
            rate = (cost.rate + hessian @ speed) * (b - a)
            shares = _roots(rate @ parting, rate @ apart + start @ parting, start @ apart)
        return a + (b - a) * min(shares.tolist(), key=lambda s: abs(s - 0.5), default=np.nan)

    def _regions(self) -> list[CriticalRegion]:
        probes = self._probes
        regions: list[CriticalRegion] = []
        for a, b in pairwise(probes):
            if line := self._lines.get(a):
                joined = self._joined(regions[-1].line, line) if regions else None
                if joined:
                    regions[-1].end, regions[-1].line = b.t, joined
                else:
                    regions.append(CriticalRegion(a.t, b.t, line))
        regions = regions or [CriticalRegion(0.0, 0.0, Line(probes[0], probes[-1]))]
        regions[0].start, regions[-1].end = probes[0].t, probes[-1].t
        # A probe just past a break still fits the line before it. The lines place it better.
        for left, right in pairwise(regions):
            reach = min(left.end - left.start, right.end - right.start) / 4
            exact = self._meeting(left.line, right.line, left.end - reach, right.start + reach)
            left.end = right.start = exact if abs(exact - left.end) < reach else left.end
        return regions

    def _joined(self, left: Line, right: Line) -> Line | None:
        anchors = sorted([left.first, left.last, right.first, right.last], key=lambda p: p.t)
        whole = Line(anchors[0], anchors[-1])
        return whole if all(self._fits(whole, probe) for probe in anchors[1:3]) else None


def _roots(square: float, linear: float, constant: float) -> np.ndarray:
    """Of a parabola, in the form that keeps its digits when it is nearly a line."""
    spread = linear**2 - 4 * square * constant
    spread = spread if spread > tol.ROUNDING * linear**2 else 0.0
    half = -(linear + np.copysign(spread**0.5, linear)) / 2
    pairs = [(half, square), (constant, half)] if spread else [(half, square)]
    return np.array([top / bottom for top, bottom in pairs if bottom])

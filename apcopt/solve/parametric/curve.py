"""The exact optimum of an LP or a convex QP as one Param moves: its ends and its breaks."""

import math
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcopt.errors import SolveError, UnboundedError
from apcopt.solve.batch.results import Batch
from apcopt.solve.compiling.index import Index
from apcopt.solve.parametric import feasible_range as extent
from apcopt.solve.parametric.fixed_ranks import held_at
from apcopt.solve.parametric.program import Moving
from apcopt.solve.parametric.regions import Piece, Pieces, Probe, Ray
from apcopt.solve.registry import Chain
from apcopt.solve.routes.compiled import CompiledRoute

Base = tuple[np.ndarray, Batch | None]  # the Params, and their answer if it is known
_EXACT = 1e-12  # the doubt in an answer from an active set
_SOLVED = {"lp": 1e-9, "qp": 1e-7}  # and in a solver's own


class Ask(NamedTuple):
    parameter: int
    ends: tuple[float, float]
    breaks: int | None  # how many are wanted on each side of the base


class CurveMaker:
    """The curves of one model. It keeps the model with its ranks held for the last base."""

    def __init__(
        self,
        route: CompiledRoute,
        index: Index,
        chain: Chain,
        time_limit: float | None,
        reuse: bool,
    ) -> None:
        self.route, self._index, self._chain = route, index, chain
        self._options = time_limit, reuse or route.kind == "qp"
        self._exact = route if reuse or route.kind == "lp" else None
        self._held: dict[bytes, CompiledRoute] = {}

    def free(self, parameters: np.ndarray, batch: Batch | None, ask: Ask) -> pd.DataFrame:
        return self._tracer(self._own(parameters), (parameters, batch), ask).table()

    def held(self, parameters: np.ndarray, batch: Batch, ask: Ask) -> pd.DataFrame:
        reached = batch.reached[0]
        with suppress(SolveError, UnboundedError):
            tracer = self._tracer(self._own(parameters), (parameters, batch), ask)
            if tracer.keeps(reached):  # they need no holding
                return tracer.table()
        try:
            table = self._with_holds(parameters, batch, ask, 0.0)
        except SolveError:  # what was reached exactly can be just out of reach again
            table = self._with_holds(parameters, batch, ask, 1e-9)
        for rank, level in enumerate(reached):
            table.insert(2 + rank, f"objective_{rank}", level)
        return table

    def _own(self, parameters: np.ndarray) -> CompiledRoute:
        """An interior-point solver blurs the breaks of a QP, so that always reuses active sets."""
        if self._exact is None:
            case = self.route.compiled, self._index, parameters, self._chain
            self._exact = CompiledRoute(*case, *self._options)
        return self._exact

    def _with_holds(
        self, parameters: np.ndarray, batch: Batch, ask: Ask, margin: float
    ) -> pd.DataFrame:
        key = np.concatenate([parameters, batch.x[0], [margin]]).tobytes()
        if key not in self._held:
            compiled = held_at(self.route.compiled, parameters, batch.x[0], margin)
            route = CompiledRoute(compiled, self._index, parameters, self._chain, *self._options)
            self._held = {key: route}
        return self._tracer(self._held[key], (parameters, None), ask).table()

    def _tracer(self, route: CompiledRoute, base: Base, ask: Ask) -> "Tracer":
        return Tracer(route, self._index, self._chain, base, ask)


class Tracer:
    """One curve. It is set up by solving at its ends."""

    def __init__(
        self,
        route: CompiledRoute,
        index: Index,
        chain: Chain,
        base: Base,
        ask: Ask,
    ) -> None:
        self._route, self._index, self._chain = route, index, chain
        parameter, ends, self._breaks = ask
        parameters, self._start = np.where(np.isnan(base[0]), 0.0, base[0]), base[1]
        now = parameters[parameter] if np.isfinite(parameters[parameter]) else 0.0
        parameters[parameter] = centre = float(np.clip(now, *ends))
        name = index.value_names[index.variables + parameter]
        self._moving = Moving(route.compiled, parameters, parameter, name)
        self._unit = min(abs(centre) or 1.0, ends[1] - ends[0] or 1.0)
        self._ends = dict(zip((-1, 1), ends, strict=True))
        route.forget()
        self._outer = {way: self._end(way) for way in (-1, 1)}
        self._centre = float(np.clip(centre, self._outer[-1].t, self._outer[1].t))

    def keeps(self, reached: np.ndarray) -> bool:
        """Whether the earlier objectives reach the same all along: at both ends, and between."""
        first, last = self._outer.values()

        def is_same(probe: Probe) -> bool:
            return np.allclose(probe.batch.reached[probe.row], reached, rtol=1e-10, atol=1e-12)

        between = [first.t + 0.382 * (last.t - first.t)]
        return is_same(first) and is_same(last) and all(map(is_same, self._solve(between, [first])))

    def table(self) -> pd.DataFrame:
        first, last = self._outer.values()
        if not last.t > first.t:
            reached = self._moving.objectives(first.t, first.x)
            return self._frame([[first.t, *reached, math.nan, math.nan, [], []]])
        stretches = self._stretches()
        rows = [self._end_row(stretches[0], -1)] if stretches[0].start == self._outer[-1].t else []
        for left, right in pairwise(stretches):
            rows += self._break_rows(left, right)
        if stretches[-1].end == self._outer[1].t:
            rows.append(self._end_row(stretches[-1], 1))
        if self._breaks:
            below = sorted({row[0] for row in rows if row[0] < self._centre})[-self._breaks :]
            above = sorted({row[0] for row in rows if row[0] > self._centre})[: self._breaks]
            rows = [row for row in rows if row[0] in (*below, self._centre, *above)]
        return self._frame(rows)

    def _stretches(self) -> list[Piece]:
        pieces = Pieces(self._moving, self._solve, self._unit)
        if self._breaks:
            stretches = self._outwards(pieces, self._breaks)
        else:
            seeds = [*self._seeds(-1, 0.2), *self._seeds(1, 0.2)]
            near = [min(self._outer.values(), key=lambda end: abs(end.t - t)) for t in seeds]
            stretches = pieces.find([*self._outer.values(), *self._solve(seeds, near)])
        for way, end in self._ends.items():
            # The last line must meet no bound, however distant.
            while math.isinf(end) and self._moving.moves_bounds:
                outer, ray = self._outer[way], stretches[min(-way, 0)].ray
                if outer.t not in (stretches[0].start, stretches[-1].end):
                    break
                more = extent.blocked_after(self._moving, outer.t, outer.x, ray.velocity, way)
                distance = 4 * (max(more, 0.0) + abs(outer.t - self._moving.origin))
                if not distance < 1e15:
                    break
                probe = self._end(way, outer.t + way * distance)
                end = self._ends[way]
                if way * (probe.t - outer.t) > 0:
                    self._outer[way], stretches = probe, pieces.find([probe])
        return stretches

    def _end(self, way: int, t: float | None = None) -> Probe:
        """The outermost optimum on one side. The end moves in to where there is one."""
        moving, ends = self._moving, self._ends
        if t is None:
            t = ends[way] if math.isfinite(ends[way]) else self._far(way)
        nudges, asked = [1e-7, 1e-9], False
        for _ in range(100):
            batch = self._batch([t], self._start)
            error = batch.errors.get(0)
            if error is None:
                return self._probe(t, batch, 0)
            limit = math.nan
            if isinstance(error, UnboundedError):
                limit = extent.bounded_end(moving, t, error, self._index.value_names)
            elif isinstance(error, SolveError) and not asked:
                low, high = sorted([t, ends[-way]])
                limit, asked = extent.feasible_end(moving, self._chain, low, high, way), True
            if way * (t - limit) > 0 and way * (limit - ends[-way]) >= 0:
                t = ends[way] = limit
            elif nudges:  # rounding can put the very end out of reach
                t -= way * nudges.pop() * (abs(t) + self._unit)
            else:
                raise error
        raise SolveError(f"no end was found to the curve of '{moving.name}'. Narrow its range.")

    def _far(self, way: int) -> float:
        """A value beyond the last break."""
        moving = self._moving
        start = way * max(way * moving.origin, way * self._ends[-way])
        if extent.only_relaxes(moving, way):
            free = self._batch([way * math.inf], self._start)
            if not free.errors:  # once that optimum is within reach, nothing more can change
                return start + way * (1.5 * extent.fits_from(moving, free.x[0], way) + self._unit)
        return start + way * extent.far(moving, self._unit)

    def _outwards(self, pieces: Pieces, breaks: int) -> list[Piece]:
        """Widen the range from the base, until it has enough breaks on each side."""
        at_base = [end for end in self._outer.values() if end.t == self._centre]
        new = at_base or self._solve([self._centre], [self._outer[-1]])
        base, stretches = (new or [self._outer[-1]])[0], []
        for way, outer in self._outer.items():
            near = base
            for t in [*self._seeds(way, 1e-3), outer.t] if outer is not base else []:
                found = [outer] if t == outer.t else self._solve([t], [near])
                if found:
                    stretches, new, near = pieces.find([*new, *found]), [], found[0]
                if sum(way * (it.start - self._centre) > 0 for it in stretches[1:]) >= breaks:
                    break
        return stretches

    def _seeds(self, way: int, first: float) -> list[float]:
        """Breaks crowd around the base, so a wide range is cut in growing steps."""
        steps = 0.731 * first * self._unit * 5.0 ** np.arange(30)
        reach = abs(self._outer[way].t - self._centre)
        return (self._centre + way * steps[steps < 0.99 * reach]).tolist()

    def _solve(self, values: list[float], near: list[Probe]) -> list[Probe]:
        if not values:
            return []
        starts = [(np.array([k]), it.batch.row(it.row)) for k, it in enumerate(near)]
        batch = self._batch(values, Batch.join(starts, len(near)))
        return [self._probe(t, batch, k) for k, t in enumerate(values) if k not in batch.errors]

    def _batch(self, values: list[float], near: Batch | None) -> Batch:
        with np.errstate(invalid="ignore"):
            return self._route.solve(self._moving.parameters(np.array(values)), near)

    def _probe(self, t: float, batch: Batch, row: int) -> Probe:
        x, span = np.array(batch.x[row]), self._moving.compiled.span
        span = np.where(np.isnan(span), np.clip(np.abs(x).max(initial=0.0), 1e-3, 1.0), span)
        is_solvers = batch.asked[row] and batch.working[row] < 0
        doubt = _SOLVED[self._route.kind] if is_solvers else _EXACT
        return Probe(t, x, np.abs(x) + span, doubt, batch, row)

    def _end_row(self, stretch: Piece, way: int) -> list[Any]:
        moving, ray, end, outer = self._moving, stretch.ray, self._ends[way], self._outer[way]
        t = end if math.isfinite(end) else outer.t
        slopes = moving.slopes(t, ray(t), ray.velocity, -way)
        reached, names = moving.objectives(t, ray(t)), []
        if math.isinf(end):
            inner = stretch.start if way > 0 else stretch.end
            flat = moving.objectives(inner, ray(inner))
            reached = np.where(slopes == 0, flat, np.copysign(math.inf, way * slopes))
        else:
            names = self._names(self._binding(t, ray(t), outer) & ~self._binding_along(ray))
        if way > 0:
            return [end, *reached, slopes[-1], math.nan, names, []]
        return [end, *reached, math.nan, slopes[-1], [], names]

    def _break_rows(self, left: Piece, right: Piece) -> list[list[Any]]:
        """Two rows where an objective jumps, as a later one can when an earlier cost moves."""
        moving, t = self._moving, left.end
        before, after = self._binding_along(left.ray), self._binding_along(right.ray)
        names = [self._names(after & ~before), self._names(before & ~after)]
        below = moving.slopes(t, left.ray(t), left.ray.velocity, -1)[-1]
        above = moving.slopes(t, right.ray(t), right.ray.velocity, 1)[-1]
        reached = [moving.objectives(t, side.ray(t)) for side in (left, right)]
        noise = max(1e-8, 100 * left.ray.last.doubt)
        may_jump = any(cost.rate.any() for cost in moving.costs[:-1])
        if may_jump and not np.allclose(reached[0], reached[1], rtol=noise, atol=noise):
            return [
                [t, *reached[0], below, math.nan, [], []],
                [t, *reached[1], math.nan, above, *names],
            ]
        return [[t, *reached[1], below, above, *names]]

    def _binding_along(self, ray: Ray) -> np.ndarray:
        first, last = (self._binding(probe.t, probe.x, probe) for probe in (ray.first, ray.last))
        return first & last

    def _binding(self, t: float, x: np.ndarray, near: Probe) -> np.ndarray:
        tolerance = 10 * max(near.doubt, 1e-10) * (self._moving.limit_sizes @ near.size)
        return self._moving.room(t, x) <= tolerance

    def _names(self, sides: np.ndarray) -> list[str]:
        index, rows = self._index, self._moving.rows.shape[0]
        places = np.flatnonzero(sides.any(axis=0)).tolist()
        # Rows past the model's own hold its earlier objectives.
        found = [index.row_names[k] for k in places if k < index.constraints]
        return found + [index.value_names[k - rows] for k in places if k >= rows]

    def _frame(self, rows: list[list[Any]]) -> pd.DataFrame:
        earlier = [f"objective_{rank}" for rank in range(len(self._moving.costs) - 1)]
        rest = ["slope_below", "slope_above", "binds", "frees"]
        table = pd.DataFrame(rows, columns=["value", *earlier, "objective", *rest])
        return table[["value", "objective", *earlier, *rest]]

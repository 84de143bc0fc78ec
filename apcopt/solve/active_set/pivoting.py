"""One step of every lane, in the same array operations.

It is a dual active-set method (Goldfarb and Idnani 1983), which for an LP is the dual simplex
method: take the hinge that is most wrong, and move its multiplier until it holds or something
gives. After a change of cost, primal steps first bring the multipliers back into their ranges.

With ranked objectives a multiplier has an entry for each rank, and is compared as a word in a
dictionary is. So all ranks take one pass.
"""

import numpy as np

from apcopt.solve.active_set.presolve import Hinges
from apcopt.solve.active_set.working_sets import BROKEN, FAR, REST, Lanes

_TOLERANCE = 2e-10
_SMALL_PIVOT = 1e-9
_EXACT = 1e-14


class Pivots:
    """Where the lanes stand. Those in `solved` are at their optimum; `advance` moves the others."""

    def __init__(self, hinges: Hinges, lanes: Lanes) -> None:
        self._hinges, self._lanes = hinges, lanes
        lanes.update_force(hinges)
        each, ranks = np.arange(len(lanes)), len(hinges.caps)
        vectors = np.empty((len(lanes), ranks + 1, lanes.levels.shape[1]))
        vectors[:, :ranks] = lanes.force
        weights = lanes.levels
        if hinges.hessian is not None:
            downhill = -(lanes.directions @ lanes.force[:, 0, :, None])[:, :, 0]
            weights = np.where(lanes.free, downhill, lanes.levels)
        self.u = (weights[:, None] @ lanes.directions)[:, 0]
        self._gaps = self.u @ hinges.across
        np.subtract(lanes.bounds, self._gaps, out=self._gaps)
        self._wrong = self._gaps * lanes.sides
        self._entering = self._wrong.argmax(axis=1)
        if hinges.hessian is not None:
            vectors[:, 0] += self.u @ hinges.hessian
        self._worst = self._wrong[each, self._entering]
        vectors[:, ranks] = hinges.normals[self._entering]
        products = vectors @ lanes.directions.transpose(0, 2, 1)
        self.multipliers, self._rates = products[:, :ranks], products[:, ranks]

        self._strays = self._find_strays()
        moving = ~(self._worst <= _TOLERANCE)
        self._moving = (moving & ~lanes.unsure).nonzero()[0]
        self.solved = (~moving & ~lanes.unsure).nonzero()[0]

    def refine(self) -> np.ndarray:
        """Correct u in the solved lanes for the rounding in their directions; say by how much."""
        lanes, solved = self._lanes, self.solved
        slots = lanes.slots[solved]
        errors = self._gaps[solved[:, None], slots] * (slots != self._hinges.none)
        if self._hinges.hessian is not None:
            errors -= self.multipliers[solved, 0] * lanes.free[solved]
        sizes = np.abs(errors).max(axis=1)
        some = (sizes > _EXACT).nonzero()[0]
        if len(some):
            correction = lanes.combine(solved[some], errors[some])
            self.u[solved[some]] += correction
            sizes[some] = np.abs(correction).max(axis=1)
        return sizes

    def advance(self) -> np.ndarray:
        """Returns the lanes that cannot go on: their sample seems infeasible or unbounded."""
        stuck = [np.zeros(0, dtype=int)]
        moving, pushed = self._moving, np.zeros(len(self._moving))
        while len(moving):
            slots, sides, distance = self._first_limit(moving, pushed)
            if self._hinges.hessian is None:
                stuck.append(self._swap(moving, slots, sides, distance))
                break
            on, more = self._bend(moving, slots, sides, distance)
            stuck.append(self._swap(moving[on], slots[on], sides[on], distance[on]))
            moving, pushed = moving[more], (pushed + distance)[more]
        if self._strays is not None:
            stuck.append(self._primal_step(*self._strays))
        return np.concatenate(stuck)

    def _find_strays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Lanes with a multiplier out of its range; the slot of the worst; where it should go."""
        lanes = self._lanes
        unsure = lanes.unsure.nonzero()[0]
        if not len(unsure):
            return None
        multipliers, noise = self.multipliers[unsure], 4 * lanes.noise[unsure]
        caps = self._hinges.caps.take(lanes.slots[unsure], axis=1).transpose(1, 0, 2)
        under, over = _leading(-multipliers, noise), _leading(multipliers - caps, noise)
        excess = np.maximum(under, over) * ~lanes.free[unsure]
        slots = excess.argmax(axis=1)
        lanes.unsure[unsure] = astray = excess[np.arange(len(unsure)), slots] > 1
        some = astray.nonzero()[0]
        if not len(some):
            return None
        return unsure[some], slots[some], np.where(under[some, slots[some]] > 1, REST, BROKEN)

    def _first_limit(
        self, moving: np.ndarray, pushed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As the entering hinge's multiplier moves on from `pushed`: the slot whose multiplier
        first reaches an end of its range (or one past the last, for its own), where that hinge
        then goes, and after how far."""
        hinges, lanes = self._hinges, self._lanes
        entering, rates = self._entering[moving], self._rates[moving]
        way = lanes.sides[moving, entering]
        size = rates.shape[1]

        # How fast each multiplier falls, and how far it can: [slot, lane], which is quicker to
        # search. One more row is for the entering hinge's own.
        falls = np.empty((size + 1, len(moving)))
        falls[:size], falls[size] = rates.T * way, -1.0
        room = hinges.caps.take(np.concatenate([lanes.slots[moving].T, entering[None]]), axis=1)
        multipliers = np.ascontiguousarray(self.multipliers[moving].transpose(1, 2, 0))
        room[:, :size] = np.where(falls[:size] > 0, multipliers, room[:, :size] - multipliers)
        speed = np.abs(falls)
        unable = (speed <= _SMALL_PIVOT * speed.max(axis=0)) | (room[0] == np.inf)
        if hinges.hessian is not None:
            unable[:size] |= lanes.free[moving].T
            room[0, size] -= pushed
        np.putmask(speed, unable, np.nan)
        slots, distance = _first_to_give(room, speed, lanes.noise[moving].T)
        return slots, np.sign(falls[slots, np.arange(len(slots))]), distance

    def _swap(
        self, moving: np.ndarray, slots: np.ndarray, sides: np.ndarray, distance: np.ndarray
    ) -> np.ndarray:
        """The entering hinge takes the slot, or passes to its other side. Returns stuck lanes."""
        if not len(moving):
            return moving
        lanes, entering = self._lanes, self._entering[moving]
        going, passing = distance < np.inf, slots == self._rates.shape[1]
        if passing.any():
            some = (going & passing).nonzero()[0]
            lanes.sides[moving[some], entering[some]] *= -1
            lanes.stale[moving[some]] = True
        some = (going & ~passing).nonzero()[0]
        swapping, slots = moving[some], slots[some]
        lanes.leave(self._hinges, swapping, slots, sides[some])
        lanes.exchange(swapping, slots, entering[some], self._rates[swapping])
        return moving[~going]

    def _bend(
        self, moving: np.ndarray, slots: np.ndarray, sides: np.ndarray, distance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """With curvature, free directions may reach the hinge first, or the slot may come free.

        Says where neither happens, and where the hinge is still on its way.
        """
        lanes, rates = self._lanes, self._rates[moving]
        free = rates * lanes.free[moving]
        speed, reached = np.einsum("ij,ij->i", free, free), np.zeros(len(moving), dtype=bool)
        if speed.any():
            moves = lanes.combine(moving, free)
            reached = speed > _SMALL_PIVOT * np.abs(moves).max(axis=1)
            reached &= self._worst[moving] <= distance * speed
            if len(some := moving[reached]):
                lanes.insert(some, self._entering[some], rates[reached], moves[reached])
        more = ~reached & (distance < np.inf) & (slots < rates.shape[1])
        if more.any():
            more[more] = ~self._release(moving[more], slots[more], sides[more])
            some, entering, far = moving[more], self._entering[moving[more]], distance[more]
            self.multipliers[some, 0] -= (far * lanes.sides[some, entering])[:, None] * rates[more]
            self._worst[some] -= far * speed[more]
            self._rates[some] = lanes.project(some, self._hinges.normals[entering])
        return ~reached & ~more, more

    def _release(self, some: np.ndarray, slots: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Free the slots that have curvature. Says which are flat instead."""
        direction = self._lanes.directions[some, slots]
        bent = direction @ self._hinges.hessian
        curved = np.einsum("ij,ij->i", bent - self._hinges.flat * direction, direction) > 0
        if curved.any():
            self._lanes.leave(self._hinges, some[curved], slots[curved], sides[curved])
            self._lanes.release(some[curved], slots[curved], bent[curved])
        return ~curved

    def _primal_step(self, some: np.ndarray, slots: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Let the slots go. Where the objective is flat that way, go on to the next hinge."""
        hinges, lanes = self._hinges, self._lanes
        if hinges.hessian is not None:
            flat = self._release(some, slots, sides)
            some, slots, sides = some[flat], slots[flat], sides[flat]
            if not len(some):
                return some
        lanes.leave(hinges, some, slots, sides)
        direction = lanes.directions[some, slots] * sides[:, None]
        nearing = -(direction @ hinges.across) * lanes.sides[some]
        wrong = self._wrong[some]
        able = nearing > _SMALL_PIVOT * np.abs(direction).max(axis=1, keepdims=True)
        able &= lanes.bounds[some] > -FAR
        # Hinges that are wrong already are left to the dual steps, unless nothing else is there.
        room = np.where(wrong > _TOLERANCE, FAR * FAR, np.maximum(-wrong, 0.0) + 1e-11)
        entering = np.where(able, room / nearing, np.inf).argmin(axis=1)
        found = able.any(axis=1)
        rates = lanes.project(some[found], hinges.normals[entering[found]])
        lanes.exchange(some[found], slots[found], entering[found], rates)
        return some[~found]


def _leading(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """[lane, slot]: the entry of the first rank that is more than rounding, in units of that."""
    ratios = values / (noise[:, :, None] + 1e-100)
    leading = ratios[:, -1]
    for rank in reversed(range(values.shape[1] - 1)):
        np.copyto(leading, ratios[:, rank], where=np.abs(ratios[:, rank]) > 1)
    return leading


def _first_to_give(
    room: np.ndarray, speed: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ratio test, rank by rank: the slot with the least room for its speed, and that ratio.

    Of those that tie within the rounding it takes the fastest, for a large pivot (Harris 1973).
    A slot that is out of the race has a speed of NaN.
    """
    for rank, allowance in zip(room, noise, strict=True):
        reach = np.fmin.reduce((rank + allowance) / speed, axis=0)
        ratio = rank / speed
        np.putmask(speed, ratio > reach, np.nan)
    slots = np.fmax(speed, 0.0).argmax(axis=0)
    distance = np.maximum(ratio[slots, np.arange(len(slots))], 0.0)
    return slots, np.fmin(distance, np.inf)

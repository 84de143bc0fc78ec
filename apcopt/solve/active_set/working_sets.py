"""Active sets of many samples at once, each with an explicit inverse that is updated in place.

A lane has a slot for each variable, and a direction for each slot (Best 1984). A slot holds one of:

    a hinge     its direction moves that hinge by 1, and no other slot
    an anchor   the same, for something that has no bound: a hinge whose cap is 0
    nothing     it is free. Its direction moves no slot, has curvature 1, and is conjugate to all

So the directions, times the levels of the slots, add up to u, and their products with the
gradient are the multipliers. A linear objective leaves no slot free.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from apcopt.solve.active_set.presolve import Hinges

FAR = 1e9  # stands for a missing bound. An answer that leans on it fails the check
REST, HELD, BROKEN = 1.0, 0.0, -1.0  # a hinge's multiplier is 0, between, or at its cap

_BINDS, _PUSHES = 1e-7, 1e-4
_IN_PLACE_FROM = 20  # variables; from here on a BLAS call for each lane beats copying


@dataclass(eq=False)
class Lanes:
    """Each array has a row for each lane."""

    directions: np.ndarray
    slots: np.ndarray  # the hinge in each; `Hinges.none` for an anchor or a free slot
    free: np.ndarray
    levels: np.ndarray  # where each slot holds its hinge or anchor
    sides: np.ndarray  # REST, HELD or BROKEN, for each hinge
    bounds: np.ndarray
    cost: np.ndarray  # of the last objective
    force: np.ndarray  # [lane, rank, variable]: the costs, with those of the broken hinges
    noise: np.ndarray  # [lane, rank]: multipliers below this are rounding
    unsure: np.ndarray  # whether a multiplier may be out of its range
    stale: np.ndarray  # whether `force` and `noise` must be worked out again
    worn: np.ndarray  # whether the directions were updated since they were computed

    @classmethod
    def empty(cls, hinges: Hinges, count: int) -> "Lanes":
        (width, size), ranks = hinges.normals.shape, len(hinges.caps)
        return cls(
            directions=np.zeros((count, size, size)),
            slots=np.full((count, size), hinges.none),
            free=np.zeros((count, size), dtype=bool),
            levels=np.zeros((count, size)),
            sides=np.full((count, width), REST),
            bounds=np.full((count, width), -FAR),
            cost=np.zeros((count, size)),
            force=np.zeros((count, ranks, size)),
            noise=np.zeros((count, ranks)),
            unsure=np.ones(count, dtype=bool),
            stale=np.ones(count, dtype=bool),
            worn=np.zeros(count, dtype=bool),
        )

    def take(self, lanes: np.ndarray) -> "Lanes":
        return Lanes(**{name: part[lanes] for name, part in vars(self).items()})

    def __len__(self) -> int:
        return len(self.slots)

    def start(
        self, hinges: Hinges, lane: int, u: np.ndarray, bounds: np.ndarray, pushes: np.ndarray
    ) -> None:
        """Begin at any point, with the hinges that bind there. `pushes` are the multipliers that
        they had at it, as far as known: those keep their place even if their bound has moved."""
        gaps, sides = bounds - hinges.normals @ u, self.sides[lane]
        self.bounds[lane], pushing = bounds, (pushes > _PUSHES) & (bounds > -FAR)
        broken = (gaps > _BINDS) & np.isfinite(hinges.caps[0])
        if len(hinges.caps) == 1:  # with ranks, no one number can be set against a cap
            broken = np.where(pushing, pushes > hinges.caps[0] * (1 - 1e-9), broken)
        sides[:] = np.where(pushing | (np.abs(gaps) <= _BINDS), HELD, REST)
        sides[broken] = BROKEN
        self.refactor(hinges, lane, u)

    def refactor(self, hinges: Hinges, lane: int, u: np.ndarray) -> None:
        """Compute the directions anew, for as many of the held hinges as are independent."""
        size, held = len(u), np.flatnonzero(self.sides[lane] == HELD)
        self.sides[lane, held] = REST
        held = held[_independent(hinges.normals[held].T)]
        self.sides[lane, held] = HELD
        basis, levels = hinges.normals[held], self.bounds[lane, held]
        if len(held) < size:
            loose = np.delete(np.arange(size), _independent(basis, least=0.0))
            basis, levels = np.vstack([basis, np.eye(size)[loose]]), np.append(levels, u[loose])
        directions = lapack.dgetri(*lapack.dgetrf(basis)[:2])[0].T
        self.free[lane] = False
        if hinges.hessian is not None and len(held) < size:
            self.free[lane, _free_anchors(hinges, directions, len(held))] = True
        self.directions[lane], self.levels[lane] = directions, levels
        self.slots[lane] = np.append(held, np.full(size - len(held), hinges.none))
        self.unsure[lane], self.stale[lane], self.worn[lane] = True, True, False

    def load(
        self,
        hinges: Hinges,
        lanes: np.ndarray,
        cost: np.ndarray | None,
        bounds: np.ndarray,
        may_lack: bool,
    ) -> None:
        """Go on to other samples. `cost` is None if it stays; `may_lack` is for missing bounds."""
        if cost is not None:
            changed = lanes[(cost != self.cost[lanes]).any(axis=1)]
            self.unsure[changed] = self.stale[changed] = True
            self.cost[lanes] = cost
        if hinges.hessian is not None:  # then the bounds move the multipliers too
            self.unsure[lanes] = True
        self.bounds[lanes], slots = bounds, self.slots[lanes]
        levels = bounds.take(slots + bounds.shape[1] * np.arange(len(lanes))[:, None])
        if may_lack and (gone := (bounds <= -FAR) & (self.sides[lanes] != REST)).any():
            row, hinge = gone.nonzero()
            self.sides[lanes[row], hinge] = REST
            self.unsure[lanes[row]] = self.stale[lanes[row]] = True
            self.slots[lanes] = np.where(levels <= -FAR, hinges.none, slots)
        self.levels[lanes] = np.where(levels <= -FAR, self.levels[lanes], levels)

    def update_force(self, hinges: Hinges) -> None:
        lanes = self.stale.nonzero()[0]
        if not len(lanes):
            return
        self.stale[lanes] = False
        force = np.empty((len(lanes), *self.force.shape[1:]))
        force[:, :-1], force[:, -1] = hinges.costs, self.cost[lanes]
        size = np.abs(force).max(axis=2)
        broken = self.sides[lanes] == BROKEN
        some = broken.any(axis=0).nonzero()[0]
        if len(some):
            caps = broken[:, None, some] * hinges.soft_caps[:, some]
            force -= (caps.reshape(-1, len(some)) @ hinges.normals[some]).reshape(force.shape)
            size += np.abs(caps).sum(axis=2)
        size[:, :-1] *= 3e-11
        size[:, -1] = 1e-12 * size[:, -1] + 1e-10
        self.force[lanes], self.noise[lanes] = force, size

    def combine(self, lanes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sum of each lane's directions, with these weights."""
        return self._product(lanes, weights, self.directions)

    def project(self, lanes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The products of each lane's directions with its vector."""
        return self._product(lanes, vectors, self.directions.transpose(0, 2, 1))

    def _product(self, lanes: np.ndarray, vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        if 3 * len(lanes) < len(self):
            return (vectors[:, None] @ matrices[lanes])[:, 0]
        padded = np.zeros(self.levels.shape)  # quicker than to copy most of the matrices
        padded[lanes] = vectors
        return (padded[:, None] @ matrices)[lanes, 0]

    def leave(
        self, hinges: Hinges, lanes: np.ndarray, slots: np.ndarray, sides: np.ndarray
    ) -> None:
        """The hinges in these slots go to REST or BROKEN. Exchange or release the slots next."""
        self.sides[lanes, self.slots[lanes, slots]] = sides
        self.sides[lanes, hinges.none] = REST
        self.slots[lanes, slots] = hinges.none
        self.stale[lanes] |= sides == BROKEN

    def exchange(
        self, lanes: np.ndarray, slots: np.ndarray, entering: np.ndarray, rates: np.ndarray
    ) -> None:
        """Put hinges in slots that have no curvature. `rates` are their normals, projected."""
        pivot = self.directions[lanes, slots] / rates[np.arange(len(lanes)), slots][:, None]
        self._subtract(lanes, rates, pivot)
        self.directions[lanes, slots] = pivot
        self._hold(lanes, slots, entering)

    def release(self, lanes: np.ndarray, slots: np.ndarray, bent: np.ndarray) -> None:
        """Free slots that have curvature. `bent` is the hessian times their directions."""
        direction = self.directions[lanes, slots]
        length = np.sqrt(np.einsum("ij,ij->i", direction, bent))[:, None]
        direction /= length
        self._subtract(lanes, self.project(lanes, bent / length), direction)
        self.directions[lanes, slots] = direction
        self.free[lanes, slots] = True

    def insert(
        self, lanes: np.ndarray, entering: np.ndarray, rates: np.ndarray, moves: np.ndarray
    ) -> None:
        """Put hinges in free slots. `moves` are the free directions, combined by `rates`."""
        each, free = np.arange(len(lanes)), self.free[lanes]
        mirror = rates * free
        slots = np.abs(mirror).argmax(axis=1)
        square, largest = np.einsum("ij,ij->i", mirror, mirror), mirror[each, slots]
        length = np.copysign(np.sqrt(square), largest)
        # A reflection of the free directions leaves just one of them that moves the hinge.
        mirror /= (square + length * largest)[:, None]
        self._subtract(lanes, mirror, length[:, None] * self.directions[lanes, slots])
        self._subtract(lanes, np.where(free, mirror, rates / square[:, None]), moves)
        self.directions[lanes, slots] = moves / square[:, None]
        self.free[lanes, slots] = False
        self._hold(lanes, slots, entering)

    def _hold(self, lanes: np.ndarray, slots: np.ndarray, entering: np.ndarray) -> None:
        self.stale[lanes] |= self.sides[lanes, entering] == BROKEN
        self.sides[lanes, entering] = HELD
        self.slots[lanes, slots] = entering
        self.levels[lanes, slots] = self.bounds[lanes, entering]

    def _subtract(self, lanes: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
        """The rank-one update."""
        self.worn[lanes] = True
        if left.shape[1] < _IN_PLACE_FROM:
            self.directions[lanes] -= np.einsum("li,lj->lij", left, right)
            return
        by_columns = self.directions.transpose(0, 2, 1)
        for lane, x, y in zip(lanes.tolist(), right, left, strict=True):
            blas.dger(-1.0, x, y, 1, 1, by_columns[lane], 1, 1, 1)  # the last: overwrite it


def _independent(matrix: np.ndarray, least: float = 1e-9) -> np.ndarray:
    """Columns that are clearly independent."""
    if not matrix.size:
        return np.zeros(0, dtype=int)
    triangle, order = lapack.dgeqp3(matrix)[:2]
    return order[: np.count_nonzero(np.abs(triangle.diagonal()) > least)] - 1


def _free_anchors(hinges: Hinges, directions: np.ndarray, first: int) -> np.ndarray:
    """Free the anchors, which are the slots from `first` on, as far as curvature places them."""
    loose = directions[first:] / np.linalg.norm(directions[first:], axis=1, keepdims=True)
    gram = loose @ hinges.hessian @ loose.T
    if not gram.diagonal().max() > 10 * hinges.flat:
        return np.zeros(0, dtype=int)
    factor, order, rank, _ = lapack.dpstrf(gram, 10 * hinges.flat, 1)
    chosen = order[:rank] - 1
    free = blas.dtrsm(1.0, factor[:rank, :rank], loose[chosen], lower=1)
    directions -= directions @ (hinges.hessian @ free.T) @ free
    directions[first + chosen] = free
    return first + chosen

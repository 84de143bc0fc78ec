"""The simulated controllers' steady-state optimizer. It shares no code with apcopt."""

import itertools

import numpy as np

_FEASIBLE = 1e-9  # far above rounding, and far below any reading's noise
_SINGULAR = 1e9  # a condition number beyond which limits do not meet in a point


class RankedLP:
    """The exact lexicographic LP of a few MVs, by vertex enumeration, for several plants at once.

    `gains` is [plant, CV, MV]. `cost` and `limited` have an entry for each MV and then each CV,
    and `rank` one for each CV. The MVs' limits come before every rank.
    """

    def __init__(
        self, gains: np.ndarray, cost: np.ndarray, rank: np.ndarray, limited: np.ndarray
    ) -> None:
        plants, _, mvs = gains.shape
        self.rows = np.concatenate([np.tile(np.eye(mvs), (plants, 1, 1)), gains], axis=1)
        self.limited = np.flatnonzero(limited)
        rows, count = self.rows[:, self.limited], len(self.limited)
        rank = np.r_[np.full(mvs, -1), rank][self.limited]
        self.ranks = np.array([rank == r for r in np.unique(rank)], float)
        maps = []  # from the room to each limit, to the MVs' moves: [plant, MV, limit]
        for meet in map(list, itertools.combinations(range(count), mvs)):
            if np.linalg.cond(rows[:, meet]).max() < _SINGULAR:
                inverse = np.linalg.inv(rows[:, meet])
                for sides in itertools.product((0, count), repeat=mvs):
                    maps.append(np.zeros((plants, mvs, 2 * count)))
                    maps[-1][:, :, np.add(meet, sides)] = inverse
        self.maps = np.stack(maps, axis=1)
        self.costs = np.einsum("pm,pvml->plv", cost @ self.rows, self.maps)
        self.reach = np.einsum("pim,pvml->pliv", rows, self.maps)
        # Of the vertices at which the same variables meet limits, one is dual feasible.
        worth = np.repeat([1, -1], count) @ self.costs
        best = worth.reshape(plants, -1, 2**mvs).argmax(axis=2)
        self.dual = best + 2**mvs * np.arange(best.shape[1])
        reach = np.take_along_axis(self.reach, self.dual[:, None, None], axis=3)
        outward = np.repeat([-1, 1], count)[:, None]
        beyond = outward * (np.tile(reach, (2, 1)) - np.eye(2 * count)[:, :, None])
        self.broken = beyond.reshape(plants, 2 * count, -1)  # by how much each limit is, there

    def __call__(self, room: np.ndarray) -> np.ndarray:
        """From room[plant, run, side, variable], the limits less the values, to the moves
        [plant, run, variable]."""
        room = room[..., self.limited]
        flat = room.reshape(*room.shape[:2], -1)
        feasible = (flat @ self.broken <= _FEASIBLE).reshape(*flat.shape, -1).all(axis=2)
        vertex = np.take_along_axis(self.dual, feasible.argmax(axis=2), axis=1)
        short = ~feasible.any(axis=2)  # some limit has to be given up
        for plant in np.flatnonzero(short.any(axis=1)):
            vertex[plant, short[plant]] = self._best(plant, room[plant, short[plant]])
        maps = self.maps[np.arange(len(room))[:, None], vertex]
        return (maps @ flat[..., None])[..., 0] @ self.rows.swapaxes(1, 2)

    def _best(self, plant: int, room: np.ndarray) -> np.ndarray:
        flat, reach = room.reshape(len(room), -1), self.reach[plant]
        moves = (flat @ reach.reshape(len(reach), -1)).reshape(len(room), *reach.shape[1:])
        over = np.maximum(room[:, 0, :, None] - moves, moves - room[:, 1, :, None])
        beaten = np.False_
        for aim in (self.ranks @ np.maximum(over, 0, out=over)).swapaxes(0, 1):
            aim = np.where(beaten, np.inf, aim)
            beaten = aim > aim.min(axis=1, keepdims=True) + _FEASIBLE
        return np.where(beaten, np.inf, flat @ self.costs[plant]).argmin(axis=1)

"""Which limits stand for "no limit", judged by what the rest of the plant can reach.

Each variable has a size. It starts from the variable's own value and typical move, and grows
with the limits that are found to be near, through the gains. As it only grows from near limits,
far ones never vouch for each other.

A *far* limit is still obeyed, so a wrong judgement cannot lose a limit that binds. But no span
or scale comes from it. A limit is *none* only where it is so far that the variable's whole size
would be lost in a solver's tolerance.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcopt.plant.fields import UNUSED_RANK

LIMITS = ("low", "high", "ideal_low", "ideal_high")
FAR = 20.0  # sizes
NONE = 1e8  # sizes: about 1 / √ε of floating point

_WAYS = np.array([-1.0, 1.0, -1.0, 1.0])
_MOVES = 5.0  # a size is at least so many typical moves, or equal-concern errors
_OF_MAGNITUDE = 0.25  # and at least this share of the variable's value and near limits


class Reach:
    """Arrays have a row for each MV, DV and CV in turn, and a column for each of LIMITS."""

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        gains: np.ndarray,
        slopes: dict[str, float],
        soft: bool,
    ) -> None:
        parts = [tables[section] for section in ("mvs", "dvs", "cvs")]

        def column(field: str, default: float = 0.0) -> np.ndarray:
            found = [p[field] if field in p else np.full(len(p), default) for p in parts]
            return np.concatenate(found, dtype=float)

        self.names = [name for part in parts for name in part.index]
        self._gains, self._inputs = gains, gains.shape[1]
        limits = np.column_stack([column(field, np.nan) for field in LIMITS])
        limits[:, 2:] = np.where(np.isnan(limits[:, 2:]), limits[:, :2], limits[:, 2:])
        self._limits = limits
        # A file that comes with a history may leave its values at 0, far from where it runs.
        self.origin = np.clip(column("value"), limits[:, 0], limits[:, 1])
        self._distance = np.maximum(_WAYS * (limits - self.origin[:, None]), 0.0)
        unit = column("typical_move") + np.concatenate(
            [np.zeros(self._inputs), np.maximum(parts[2].ece_low, parts[2].ece_high)]
        )
        self._pull = np.nan_to_num(np.abs(column("setpoint") - self.origin)) * (
            (column("weight") > 0) if soft else column("setpoint_rank", np.nan) < UNUSED_RANK
        )
        self._least = np.maximum(_MOVES * unit, self._pull)
        self._ramp = column("ramp") > 0
        ranks = np.column_stack([column("rank_low"), column("rank_high")] * 2)
        self._holds = ((ranks != UNUSED_RANK) | soft) & (column("active", 1) > 0)[:, None]
        weighted = (column("weight") > 0) & soft
        cost = column("cost") * ~self._ramp * [slopes.get(name, 1.0) for name in self.names]
        self._pushed = self._pushes(cost, column("move_cost"), weighted)
        self._pushed[len(parts[0]) :] = False
        near, self.size = self._grow()
        self.far = np.isfinite(limits) & ~near
        self.none = self.far & (self._distance > NONE * self.size[:, None])

    def size_with(self, k: int, readings: ArrayLike) -> float:
        """The size of a variable that is also known to have had these values."""
        magnitudes = np.abs(np.asarray(readings, float))
        known = magnitudes[np.isfinite(magnitudes)]
        usual = np.median(known) if known.size else 0.0  # a wild reading must not count
        return float(max(self.size[k], _OF_MAGNITUDE * usual))

    def _pushes(self, cost: np.ndarray, move_cost: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        """For each input, whether it pays without end to go down, and to go up."""
        n = self._inputs
        net = cost[:n] + cost[n:] @ self._gains
        held = weighted[:n] | (self._gains[weighted[n:]] != 0).any(axis=0)
        return (-_WAYS[:2] * net[:, None] > move_cost[:n, None]) & ~held[:, None]

    def _grow(self) -> tuple[np.ndarray, np.ndarray]:
        finite = np.isfinite(self._limits)
        near = self._distance == 0
        while True:
            size, adrift = self._sizes(near)
            more = finite & ~near & (self._distance <= FAR * size[:, None])
            if not more.any() and (finite & ~near).any():
                more = self._first_met(finite & ~near, size, adrift)
            if not more.any():
                return near, size
            near |= more

    def _sizes(self, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sizes that these limits bear out, and the ways in which nothing stops an input."""
        n, gains = self._inputs, np.abs(self._gains)
        own = np.maximum(self._distance.max(axis=1, initial=0.0, where=near), self._pull)
        magnitude = np.abs(self._limits).max(axis=1, initial=0.0, where=near)
        least = np.maximum(self._least, _OF_MAGNITUDE * np.maximum(magnitude, np.abs(self.origin)))
        room = np.where(self._ramp, 0.0, own)[n:, None]  # a ramp's limits are on its level
        # An input travels to its own limits, or without them until it alone has used up a CV.
        alone = _finite(_ratios(room, gains).min(axis=0, initial=np.inf, where=room > 0))
        boxed = near[:n, 2] & near[:n, 3]
        travel = np.where(boxed, own[:n], np.maximum(own[:n], alone))
        effect = gains * travel
        swing = effect.sum(axis=1)
        # The others may make room for it.
        helped = _ratios(room + np.maximum(swing[:, None] - effect, 0.0), gains)
        limited = (near[n:].any(axis=1) | self._ramp[n:] | (self._pull[n:] > 0))[:, None]
        reach = _finite(helped.min(axis=0, initial=np.inf, where=limited & (helped > 0)))
        stops = (near & self._holds)[n:]
        stops = (stops[:, :2] | stops[:, 2:]) | self._ramp[n:, None]
        rises, falls = self._gains.T > 0, self._gains.T < 0
        stopped = rises @ stops | falls @ stops[:, ::-1]
        is_bound = gains.T @ np.isfinite(self._limits[n:]).any(axis=1) > 0
        unsized = (reach == 0) & (own[:n] == 0) & is_bound
        adrift = (self._pushed & ~stopped) | unsized[:, None]
        return np.maximum(least, np.concatenate([reach, swing])), adrift

    def _first_met(self, far: np.ndarray, size: np.ndarray, adrift: np.ndarray) -> np.ndarray:
        """The one limit that an input meets first where nothing near stops it: that is real."""
        n = self._inputs
        met = np.zeros_like(far)
        distance = np.where(far & (self._holds | (np.arange(len(far)) < n)[:, None]), 1, np.inf)
        distance = np.where(np.isfinite(distance), self._distance, np.inf)
        best, place = np.inf, None
        for j, side in np.argwhere(adrift):
            effect = _WAYS[side] * np.concatenate([np.arange(n) == j, self._gains[:, j]])
            moves = _ratios(distance, np.maximum(effect[:, None] * _WAYS, 0.0)) / size[j]
            if moves.min() < best:
                best, place = moves.min(), np.unravel_index(moves.argmin(), moves.shape)
        if place is not None:
            met[place] = True
        return met


def _ratios(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    found = np.full(below.shape, np.inf)
    with np.errstate(over="ignore"):
        return np.divide(above, below, out=found, where=below > 0)


def _finite(numbers: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(numbers), numbers, 0.0)

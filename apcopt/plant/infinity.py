"""Effective infinity: which limits stand for "no limit", by what the rest of the plant can reach.

Each variable has a size. It starts from the variable's own value and typical move, and grows
with the limits that are found to be near, through the gains. As it only grows from near limits,
far ones never vouch for each other. Where nothing near stops the plant, the first limit that it
meets is real, however large.

A *far* limit is still obeyed, as a history may bring the plant to it. But no span or scale comes
from it. A limit is *none* only where the variable's whole size would be lost in a solver's
tolerance on it. This is the only place where a finite number becomes no limit: the runner holds
every finite bound that it is given.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcopt.plant.fields import SIDES, UNUSED_RANK
from apcopt.plant.recession import is_priced_in, recession_direction

LIMITS = ("low", "high", "ideal_low", "ideal_high")
FAR = 20.0  # sizes
NONE = 1e8  # sizes: about 1 / √ε of floating point

_WAYS = np.array([-1.0, 1.0, -1.0, 1.0])
_MOVES = 20.0  # a size is at least so many typical moves, or equal-concern errors
_OF_MAGNITUDE = 0.25  # and at least this share of the variable's value and near limits


class Sizes:
    """The size of each variable, and which of its limits are `far` or `none` beside that.

    Arrays have a row for each MV, DV and CV in turn, and a column for each of LIMITS.
    """

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        gains: np.ndarray,
        slopes: dict[str, float],
        soft: bool,
    ) -> None:
        """`gains` are in the engineer's units; `slopes` turn a transformed variable's into them."""
        self._parts = [tables[section] for section in ("mvs", "dvs", "cvs")]
        self.names = [name for part in self._parts for name in part.index]
        self._gains, self._inputs, self._soft = gains, gains.shape[1], soft
        self._slopes = np.array([slopes.get(name, 1.0) for name in self.names])
        limits = np.column_stack([self._column(field, np.nan) for field in LIMITS])
        limits[:, 2:] = np.where(np.isnan(limits[:, 2:]), limits[:, :2], limits[:, 2:])
        self._limits = limits
        # A file that comes with a history may leave its values at 0, far from where it runs.
        self.origin = np.clip(self._column("value"), limits[:, 0], limits[:, 1])
        self._distance = np.maximum(_WAYS * (limits - self.origin[:, None]), 0.0)
        self._is_cv = np.arange(len(limits)) >= self._inputs
        self._ramp = self._column("ramp") > 0
        ranked = self._column("setpoint_rank", np.nan) < UNUSED_RANK
        self._drawn = (self._column("weight") > 0 if soft else ranked) & ~self._ramp
        self._pull = _finite(np.abs(self._column("setpoint") - self.origin)) * self._drawn
        ece = np.maximum(self._column("ece_low"), self._column("ece_high"))
        unit = np.where(self._is_cv, ece, self._column("typical_move")) / np.abs(self._slopes)
        self._least = np.max([_MOVES * unit, self._pull, _finite(self._column("max_step"))], axis=0)
        near, self.size = self._grow(self._distance == 0, driven=False)
        # How far each input goes before a CV's limit stops it, in any units; 0 where none does.
        self.travel = self._travel(near)[0]
        # Those that only the economics make real may not be, once a history adds its own limits.
        self.doubtful = np.isfinite(limits) & ~near
        if self.doubtful.any():
            near, self.size = self._grow(near, driven=True)
        self.far = np.isfinite(limits) & ~near
        self.none = self.far & (self._distance > NONE * self.size[:, None])

    def size_with(self, k: int, readings: ArrayLike) -> float:
        """The size of a variable that is also known to have had these values."""
        magnitudes = np.abs(np.asarray(readings, float))
        known = magnitudes[np.isfinite(magnitudes)]
        usual = np.median(known) if known.size else 0.0  # a wild reading must not count
        return float(max(self.size[k], _OF_MAGNITUDE * usual))

    def _column(self, field: str, default: float = 0.0) -> np.ndarray:
        found = [part[field] if field in part else [default] * len(part) for part in self._parts]
        return np.concatenate([np.asarray(column, float) for column in found])

    def _grow(self, near: np.ndarray, driven: bool) -> tuple[np.ndarray, np.ndarray]:
        while True:
            size, unsized = self._sizes(near)
            far = np.isfinite(self._limits) & ~near
            more = far & (self._distance <= FAR * size[:, None])
            far &= self._distance <= NONE**2 * size[:, None]  # no answer could be held beyond
            if far.any() and not more.any():
                ways = np.vstack([-np.diag(size[: self._inputs]), np.diag(size[: self._inputs])])
                ways = self._recession(near, ways) if driven else ways[np.tile(unsized, 2)]
                more = self._first_met(far, ways)
            if not more.any():
                return near, size
            near = near | more

    def _sizes(self, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sizes that these limits bear out, and the inputs of which they say nothing."""
        magnitude = np.abs(self._limits).max(axis=1, initial=0.0, where=near)
        least = np.maximum(self._least, _OF_MAGNITUDE * np.maximum(magnitude, np.abs(self.origin)))
        travel, unsized = self._travel(near)
        return np.maximum(least, travel), unsized

    def _travel(self, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `_sizes`, from the gains alone."""
        n, gains = self._inputs, np.abs(self._gains)
        own = np.maximum(self._distance.max(axis=1, initial=0.0, where=near), self._pull)
        room = np.where(self._ramp, 0.0, own)[n:, None]  # a ramp's limits are on its level
        # An input travels to its own limits, or without them until it alone has used up a CV.
        alone = _finite(_ratios(room, gains).min(axis=0, initial=np.inf, where=room > 0))
        travel = np.where(near[:n].all(axis=1), own[:n], np.maximum(own[:n], alone))
        effect = gains * travel
        swing = effect.sum(axis=1)
        # The other inputs may make room for it.
        helped = _ratios(room + np.maximum(swing[:, None] - effect, 0.0), gains)
        limited = (near.any(axis=1) | self._ramp | self._drawn)[n:, None]
        reach = _finite(helped.min(axis=0, initial=np.inf, where=limited & (helped > 0)))
        beside = _finite(helped.min(axis=0, initial=np.inf, where=helped > 0))
        reach = np.where(reach > 0, reach, beside)
        has_limit = (np.isfinite(self._limits).any(axis=1) | self._ramp)[n:]
        unsized = (reach == 0) & (own[:n] == 0) & (has_limit @ gains > 0)
        return np.concatenate([reach, swing]), unsized

    def _recession(self, near: np.ndarray, ways: np.ndarray) -> np.ndarray:
        """A row of moves that pays without end, or no row. `ways`: each input down, then up."""
        n = self._inputs
        held = (near[:, :2] & near[:, 2:]) | (self._ramp | self._drawn)[:, None]
        can_move = (self._column("active") > 0) & np.isinf(self._column("max_step"))
        free = (~held & can_move[:, None])[:n].T.ravel()
        cost = self._column("cost") * self._slopes * self._column("active") * ~self._ramp
        net = cost[:n] + cost[n:] @ self._gains
        of_moving = (self._column("move_cost") * np.abs(self._slopes))[:n]
        boxed, movers = held[n:].all(axis=1), free[:n] | free[n:]
        penalties = self._penalties()[n:]
        boxed &= penalties.all(axis=1)
        if is_priced_in(self._gains[boxed][:, movers], net[movers], penalties[boxed].min(axis=1)):
            return ways[:0]
        penalties = penalties.T.ravel()
        stops = held[n:].T.ravel() & (penalties > 0)
        effects = np.vstack([-self._gains, self._gains])[stops] @ ways[free].T
        rates = recession_direction(
            effects, (ways @ net + np.abs(ways) @ of_moving)[free], penalties[stops]
        )
        return ways[:0] if rates is None else (rates @ ways[free])[None]

    def _penalties(self) -> np.ndarray:
        """What a CV pays for each unit by which it is too low, or too high."""
        if self._soft:
            stated = np.column_stack([self._column(f"penalty_{side}") for side in SIDES])
            penalties = stated * np.abs(self._slopes)[:, None]
        else:
            ranks = np.column_stack([self._column(f"rank_{side}") for side in SIDES])
            penalties = np.where(ranks == UNUSED_RANK, 0.0, np.inf)
        penalties[self._drawn] = np.inf
        penalties[self._column("active") == 0] = 0.0
        return penalties

    def _first_met(self, far: np.ndarray, ways: np.ndarray) -> np.ndarray:
        """Marks the far limit that is met soonest on any of these ways."""
        is_felt = np.tile((self._penalties() > 0) & ~self._ramp[:, None], 2) | ~self._is_cv[:, None]
        distance = np.where(far & is_felt, self._distance, np.inf)
        effects = np.hstack([ways, ways @ self._gains.T])
        speed = (effects[:, :, None] * _WAYS).max(axis=0, initial=0.0)
        times = _ratios(distance, speed)
        return (times == times.min()) & np.isfinite(times)


def _ratios(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    found = np.full(below.shape, np.inf)
    with np.errstate(over="ignore"):
        return np.divide(above, below, out=found, where=below > 0)


def _finite(numbers: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(numbers), numbers, 0.0)

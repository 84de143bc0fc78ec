"""Solves some samples again with clamps released, but only where that can change anything.

Losses are J(real) − J(ideal), equation 2 of Vargan et al. For the ranked LP a loss is a vector.
Each re-solve gives its gains: the give-up of each rank, the objective, and the economics.
"""

import copy
from dataclasses import replace

import numpy as np

from apcopt.controller.limits import label
from apcopt.controller.optimizer import Optima
from apcopt.controller.state import Readings
from apcopt.errors import UnboundedError
from apcopt.studies.audit.model import AuditModel


class Releases:
    """Re-solves of one run of samples. `on` says where the controller was; by default, in all.

    While it is off the plant stands still, and no limit is to blame for that.
    """

    def __init__(
        self,
        model: AuditModel,
        readings: Readings,
        on: np.ndarray | None = None,
        base: Optima | None = None,
    ) -> None:
        self.model, self.optimizer, self.readings = model, model.optimizer, readings
        self.on = np.ones(len(readings), dtype=bool) if on is None else on
        self.tightened, self._looser = model.tightening(readings)
        self._ideals = model.ideals(readings)
        self.base = base or self.optimizer.solve(self._as_run())
        self.errors = dict(self.base.errors)
        self.tightened[list(self.errors)] = self._looser[list(self.errors)] = False
        self.clamped = self.tightened | self._looser
        self._in_effect = readings.in_effect(self._ideals)
        self._before = self.optimizer.outcome(self.base)
        self._joint = np.zeros_like(self._before)
        # Relaxing limits that have no multiplier changes nothing: the optimum stays one.
        self._costly = self.tightened & self.optimizer.priced(self.base) & self.on[:, None]
        self._costly &= self._in_effect != self.base.limits
        self._joint_is_open = self._costly.any(axis=1)

    def _as_run(self) -> Readings:
        if self.on.all():
            return self.readings
        on, readings = self.on[:, None], self.readings
        limits, added = (
            np.where(self.tightened & ~on, self._ideals, readings.limits),
            2 * readings.columns.count,
        )
        # A limit that a user added is hard, and a plant left alone may stand beyond it.
        limits[~self.on, added:] = np.inf * self.model.limits.sign.to_numpy()[added:]
        return replace(
            readings,
            limits=limits,
            rise=np.where(on, readings.rise, 0.0),
            fall=np.where(on, readings.fall, 0.0),
        )

    def alone(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(limit, sample, gains) of each clamp's own release, by limit and then by sample."""
        limit, sample = self.clamped.T.nonzero()
        gains = np.zeros((len(limit), self._before.shape[1]))
        matters = np.flatnonzero((self._costly | self._cut_off())[sample, limit])
        if len(matters):
            rows, only = sample[matters], np.zeros((len(matters), self.clamped.shape[1]), bool)
            only[np.arange(len(rows)), limit[matters]] = True
            gains[matters], priced = self.release(rows, only)
            # If no other tightened limit is priced now, this is the joint release too.
            others = (priced & self.tightened[rows] & ~only).any(axis=1)
            same = self.tightened[rows, limit[matters]] & ~others
            self._joint[rows[same]] = gains[matters[same]]
            self._joint_is_open[rows[same]] = False
        return limit, sample, gains

    def jointly(self) -> np.ndarray:
        """The gains of releasing all tightened limits at once, in every sample."""
        rows = np.flatnonzero(self._joint_is_open)
        if len(rows):
            self._joint[rows] = self.release(rows, self.tightened[rows])[0]
            self._joint_is_open[rows] = False
        return self._joint

    def beyond_limits(self, unread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a controller that is on, with every MV free, would add to the joint release.

        Also gives the samples in which some MV was not free. The gains are NaN where that
        controller has no optimum, which does not cost the sample its other losses.
        """
        readings, free = self.readings, self.model.with_free_mvs(self.readings, unread)
        held = (free.active != readings.active).any(axis=1)
        held |= ((free.rise != readings.rise) | (free.fall != readings.fall)).any(axis=1)
        gains = np.zeros_like(self._before)
        rows = np.setdiff1d(np.flatnonzero(held | ~self.on), list(self.errors))
        if len(rows):
            limits = np.where(self.tightened[rows], self._ideals[rows], readings.limits[rows])
            after = self.optimizer.solve(replace(free.take(rows), limits=limits))
            before = self._before[rows] - self.jointly()[rows]
            gains[rows] = self.optimizer.gains(before, self.optimizer.outcome(after))
            gains[rows[list(after.errors)]] = np.nan
        return gains, held

    def release(self, samples: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve with the limits `which` at their ideals: the gains, and what is priced then."""
        optimizer = self.optimizer
        limits = np.where(which, self._in_effect[samples], self.base.limits[samples])
        after = optimizer.resolve(self.base, samples, limits)
        for row, error in after.errors.items():
            names = optimizer.limits[which[row]]
            released = ", ".join(map(label, names.name, names.side))
            self.errors.setdefault(int(samples[row]), _in_release(error, released))
        gains = optimizer.gains(self._before[samples], optimizer.outcome(after))
        return gains, optimizer.priced(after)

    def _cut_off(self) -> np.ndarray:
        """The looser limits that, back at their ideals, would exclude the optimum."""
        looser = self._looser & self.on[:, None]
        if not looser.any():
            return looser
        optimizer, table = self.optimizer, self.optimizer.limits
        room = table.sign.to_numpy() * (self._in_effect - optimizer.inner_positions(self.base))
        return looser & ((room < table.soft.to_numpy()) | ~optimizer.alone)


def _in_release(error: Exception, released: str) -> Exception:
    error = copy.copy(error)
    fix = " Or state a finite ideal limit." if isinstance(error, UnboundedError) else ""
    error.args = (f"with {released} at its ideal, {error}{fix}",)
    return error

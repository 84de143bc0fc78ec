"""Solves some samples again with clamps released, but only where that can change anything.

Losses are J(real) − J(ideal), equation 2 of Vargan et al. For the ranked LP a loss is a vector:
the give-up of each rank, and then the objective.
"""

import copy

import numpy as np

from apcopt.errors import UnboundedError
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.target.limits import label
from apcopt.studies.target.optimizer import Optima
from apcopt.studies.target.variables import Readings


class Releases:
    """Re-solves of one run of samples. Each gives the gains: ranks, objective, economics."""

    def __init__(self, auditor: AuditModel, readings: Readings, base: Optima) -> None:
        self.optimizer, self.readings, self.base = auditor.optimizer, readings, base
        self.errors = dict(base.errors)
        self.tightened, self._looser = auditor.tightening(readings)
        self.tightened[list(self.errors)] = self._looser[list(self.errors)] = False
        self.clamped = self.tightened | self._looser
        self._ideal = readings.in_effect(auditor.ideals(readings))
        self._before = self._outcome(base)
        self._joint = np.zeros_like(self._before)
        # Relaxing limits that have no multiplier changes nothing: the optimum stays one.
        self._joint_is_open = (self.tightened & base.priced).any(axis=1)

    def alone(self, limit: int) -> np.ndarray:
        """The gains of one limit's release, in each sample where it is clamped."""
        samples = np.flatnonzero(self.clamped[:, limit])
        gains = np.zeros((len(samples), self._before.shape[1]))
        tightened = self.tightened[samples, limit]
        matters = np.where(
            tightened, self.base.priced[samples, limit], self._cuts_off(samples, limit)
        )
        rows = samples[matters]
        if len(rows):
            only = np.zeros((len(rows), self.clamped.shape[1]), dtype=bool)
            only[:, limit] = True
            gains[matters], priced = self.release(rows, only)
            # If no other tightened limit is priced now, this is the joint release too.
            same = tightened[matters] & ~(priced & self.tightened[rows] & ~only).any(axis=1)
            self._joint[rows[same]] = gains[matters][same]
            self._joint_is_open[rows[same]] = False
        return gains

    def jointly(self) -> np.ndarray:
        """The gains of releasing all tightened limits at once, in every sample."""
        rows = np.flatnonzero(self._joint_is_open)
        if len(rows):
            self._joint[rows] = self.release(rows, self.tightened[rows])[0]
        return self._joint

    def release(self, samples: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve with the limits `which` at their ideals: the gains, and what is priced then."""
        optimizer = self.optimizer
        parameters = self.base.parameters[samples]
        real = parameters[:, optimizer.columns]
        parameters[:, optimizer.columns] = np.where(which, self._ideal[samples], real)
        after = optimizer.solve(parameters)
        for row, error in after.errors.items():
            names = optimizer.limits[which[row]]
            released = ", ".join(map(label, names.name, names.side))
            self.errors.setdefault(int(samples[row]), _in_release(error, released))
        before = self._before[samples]
        gains = before - self._outcome(after)
        rounding = np.append(optimizer.rounding, optimizer.rounding[-1]) + 1e-13 * np.abs(before)
        return np.where(np.abs(gains) > rounding, gains, 0.0), after.priced

    def _outcome(self, optima: Optima) -> np.ndarray:
        economics = self.optimizer.economics(optima)
        return np.column_stack([optima.give_up, optima.batch.objective, economics])

    def _cuts_off(self, samples: np.ndarray, limit: int) -> np.ndarray:
        """Would a looser limit, back at its ideal, exclude the optimum? If not, nothing changes."""
        optimizer = self.optimizer
        if not (self._looser[samples, limit].any() and optimizer.alone[limit]):
            return np.ones(len(samples), dtype=bool)
        row = optimizer.limits.iloc[limit]
        position = optimizer.positions(self.base)[samples, limit]
        return row.sign * (self._ideal[samples, limit] - position) < row.soft


def _in_release(error: Exception, released: str) -> Exception:
    error = copy.copy(error)
    fix = " Or state a finite ideal limit." if isinstance(error, UnboundedError) else ""
    error.args = (f"with {released} at its ideal, {error}{fix}",)
    return error

"""What a history shows of where the controller went: its logged targets, or else its MVs."""

from dataclasses import replace

import numpy as np

from apcopt.studies.audit.fidelity.comparison import Comparison
from apcopt.studies.audit.fidelity.suspects import spread
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.service import noise
from apcopt.studies.target.readings import Readings
from apcopt.studies.target.samples import Samples

LEAST_SAMPLES = 3
_NEAR_TARGET, _NEAR_READING = 0.02, 0.05  # of a span


class Evidence:
    """Some of the samples `on`, which are those with the controller on."""

    def __init__(self, samples: Samples, on: np.ndarray) -> None:
        self._samples, columns = samples, samples.history.columns
        self._mvs = mvs = samples.names[: samples.now.columns.mvs]
        has_targets = any((name, "target") in columns for name in mvs)
        most = int(np.clip(30_000 / len(samples.names), 100, 1000)) if has_targets else 100
        rows = spread(on, most)
        readings, target = samples.readings(rows), samples.field("target", np.nan, rows)
        serving = readings.active[:, : len(mvs)] & (readings.rise + readings.fall > 0)
        logged = serving & ~np.isnan(target[:, : len(mvs)])
        self.on_targets = bool(logged.any(axis=1).sum() >= LEAST_SAMPLES)
        # An MV that the history lacks sits where the plant file says, which is no evidence.
        seen = logged if self.on_targets else serving & [(name, "value") in columns for name in mvs]
        self.every_mv = bool((seen.any(axis=0) == serving.any(axis=0)).all())

        told = ~np.isnan(np.fmax(target[:, len(mvs) :], samples.predicted(rows))).all(axis=0)
        self._rough = [cv for cv in np.array(samples.cvs)[~told] if cv not in samples.ramps]
        unlogged = np.array(mvs)[serving.any(axis=0) & ~logged.any(axis=0)]
        self.wanted = [f"{name}.target" for name in [*unlogged, *self._rough]]
        self.exact = self.on_targets and not self.wanted

        kept = np.flatnonzero(seen.any(axis=1))
        self.rows, self.target, self._readings = rows[kept], target[kept], readings.take(kept)
        self._serving, self._seen = serving[kept], seen[kept]

    def comparison(self, model: AuditModel) -> Comparison:
        readings, mvs = self._readings, len(self._mvs)
        goal = np.array(self.target if self.on_targets else readings.value)
        goal[:, :mvs] = np.where(self._seen, goal[:, :mvs], np.nan)
        goal[:, :mvs] = np.where(self._serving, goal[:, :mvs], readings.value[:, :mvs])
        goal[:, model.optimizer.variables.ramp] = np.nan
        readings = self._with_logged_steps() if self.on_targets else model.settled(readings)
        return Comparison(readings, readings.columns.forward(goal), self._near(model, readings))

    def _near(self, model: AuditModel, readings: Readings) -> np.ndarray:
        """A target is exact, but a reading has noise, and the plant lags behind its targets."""
        scale, columns = model.optimizer.variables.scale, self._samples.history.columns
        shares = np.full(len(scale), _NEAR_TARGET)
        for name in self._rough if self.on_targets else scale.index:
            jitter = noise(columns.get((name, "value"), np.zeros(0))) / scale[name]
            shares[scale.index.get_loc(name)] = min(_NEAR_READING + 2 * jitter, 3 * _NEAR_READING)
        # Within a small max_step, every target would be near every other.
        steps = np.maximum(readings.rise, readings.fall).max(axis=0) / scale[self._mvs].to_numpy()
        shares[: len(steps)] = np.minimum(shares[: len(steps)], np.where(steps, steps / 4, np.inf))
        return shares * model.optimizer.inner.scale.to_numpy()

    def _with_logged_steps(self) -> Readings:
        """max_step changes no loss, so where the log shows the controller's own, take that."""
        readings = self._readings
        rise, fall = np.array(readings.rise), np.array(readings.fall)
        for j, target in enumerate(self.target.T[: len(self._mvs)]):
            steps = np.where(self._seen[:, j], np.abs(target - readings.value[:, j]), 0.0)
            longest = target[steps >= 0.999 * steps.max()]
            # One same step to several places is a step limit; to one place, it may be any limit.
            if steps.max() > 0 and len(np.unique((longest / steps.max()).round(1))) >= 3:
                rise[rise[:, j] > 0, j] = fall[fall[:, j] > 0, j] = steps.max()
        return replace(readings, rise=rise, fall=fall)

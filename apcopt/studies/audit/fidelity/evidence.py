"""What a history shows of where the controller went: its logged targets, or else its MVs."""

from dataclasses import replace

import numpy as np

from apcopt.controller.optimizer import Optimizer
from apcopt.controller.samples import Samples
from apcopt.controller.state import State
from apcopt.errors import listing
from apcopt.studies.audit.fidelity.comparison import Comparison
from apcopt.studies.audit.fidelity.suspects import spread
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.service import noise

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
        state, target = samples.state(rows), samples.field("target", np.nan, rows)
        serving = state.active[:, : len(mvs)] & (state.rise + state.fall > 0)
        logged = serving & ~np.isnan(target[:, : len(mvs)])
        self.on_targets = bool(logged.any(axis=1).sum() >= LEAST_SAMPLES)
        # An MV that the history lacks sits where the plant file says, which is no evidence.
        seen = logged if self.on_targets else serving & [(name, "value") in columns for name in mvs]
        self._unseen = list(np.array(mvs)[serving.any(axis=0) & ~seen.any(axis=0)])

        told = ~np.isnan(np.fmax(target[:, len(mvs) :], samples.predicted(rows))).all(axis=0)
        self._rough = [cv for cv in np.array(samples.cvs)[~told] if cv not in samples.ramps]
        unlogged = np.array(mvs)[serving.any(axis=0) & ~logged.any(axis=0)]
        tags = {
            name: samples.plant.given(name).get("target_tag") for name in [*unlogged, *self._rough]
        }
        self.wanted = [tag or f"{name}.target" for name, tag in tags.items()]
        self.exact = self.on_targets and not self.wanted

        kept = np.flatnonzero(seen.any(axis=1))
        self.rows, self.target, self._state = rows[kept], target[kept], state.take(kept)
        self._serving, self._seen = serving[kept], seen[kept]

    def flaw(self, model: AuditModel) -> str:
        """Why the share that agrees would prove nothing either way; blank if it does."""
        table, columns = model.optimizer.variables, self._samples.history.columns
        limited = table.index[np.isfinite(table.low) | np.isfinite(table.high)]
        unread = [cv for cv in self._rough if cv in limited and (cv, "value") not in columns]
        if self._unseen or unread:
            return f"the history does not show where {listing([*self._unseen, *unread], 3)} went"
        steps = self._steps(model, self._stepping(model))
        if blurred := [mv for mv, step in steps.items() if 3 * self._jitter(model, mv) > step]:
            return f"the noise of {listing(blurred, 3)} hides the steps of the targets"
        if not self.on_targets and model.stepping.any():
            return "an MV that only max_step holds has no place to sit"
        return ""

    def untested(self, optimizer: Optimizer) -> list[str]:
        """The MVs whose gains leave no trace: a gain shows only while its MV has yet to move."""
        mvs, samples = len(self._mvs), self._samples
        if np.isnan(samples.predicted(self.rows)).all() and not samples.settling:
            return self._mvs
        moves = np.abs(self.target[:, :mvs] - self._state.value[:, :mvs])
        # The gains are checked on more samples than these, so one move here stands for several.
        moved = (moves > 0.005 * optimizer.variables.scale.to_numpy()[:mvs]).any(axis=0)
        return [name for name, did in zip(self._mvs, moved, strict=True) if not did]

    def comparison(self, model: AuditModel) -> Comparison:
        state, mvs = self._state, len(self._mvs)
        goal = np.array(self.target if self.on_targets else state.value)
        goal[:, :mvs] = np.where(self._seen, goal[:, :mvs], np.nan)
        goal[:, :mvs] = np.where(self._serving, goal[:, :mvs], state.value[:, :mvs])
        goal[:, model.optimizer.variables.ramp] = np.nan
        state = self._stepping(model)
        return Comparison(state, state.columns.forward(goal), self._near(model, state))

    def _near(self, model: AuditModel, state: State) -> np.ndarray:
        """A target is exact, but a reading has noise, and the plant lags behind its targets."""
        shares = dict.fromkeys(self._samples.names, _NEAR_TARGET)
        for name in self._rough if self.on_targets else self._samples.names:
            shares[name] = min(_NEAR_READING + 2 * self._jitter(model, name), 3 * _NEAR_READING)
        # Within a small max_step, every target would be near every other.
        for name, step in self._steps(model, state).items():
            shares[name] = min(shares[name], max(step / 4, 3 * self._jitter(model, name)))
        return np.array(list(shares.values())) * model.optimizer.inner.scale.to_numpy()

    def _jitter(self, model: AuditModel, name: str) -> float:
        values = self._samples.history.columns.get((name, "value"), np.zeros(0))
        return noise(values) / model.optimizer.variables.at[name, "scale"]

    def _steps(self, model: AuditModel, state: State) -> dict[str, float]:
        """The step limits that there are, as shares of the spans."""
        most = np.maximum(state.rise, state.fall).max(axis=0)
        steps = (most / model.optimizer.variables.scale.to_numpy()[: len(most)]).tolist()
        return {mv: step for mv, step in zip(self._mvs, steps, strict=True) if 0 < step < np.inf}

    def _stepping(self, model: AuditModel) -> State:
        return self._with_logged_steps() if self.on_targets else model.settled(self._state)

    def _with_logged_steps(self) -> State:
        """max_step changes no loss, so where the log shows the controller's own, take that."""
        state = self._state
        rise, fall = np.array(state.rise), np.array(state.fall)
        for j, target in enumerate(self.target.T[: len(self._mvs)]):
            steps = np.where(self._seen[:, j], np.abs(target - state.value[:, j]), 0.0)
            longest = target[steps >= 0.999 * steps.max()]
            # One same step to several places is a step limit; to one place, it may be any limit.
            if steps.max() > 0 and len(np.unique((longest / steps.max()).round(1))) >= 3:
                rise[rise[:, j] > 0, j] = fall[fall[:, j] > 0, j] = steps.max()
        return replace(state, rise=rise, fall=fall)

"""Checks the copy against the controller's logged targets or, failing those, against its MVs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from apcopt.studies.audit.fidelity.comparison import Comparison
from apcopt.studies.audit.fidelity.gains import wrong_gains
from apcopt.studies.audit.fidelity.result import Fidelity, suspect_table
from apcopt.studies.audit.fidelity.suspects import spread, unlogged_limits, wrong_costs
from apcopt.studies.audit.model import AuditModel
from apcopt.studies.audit.service import noise
from apcopt.studies.target.optimizer import Optimizer
from apcopt.studies.target.readings import Readings
from apcopt.studies.target.samples import Samples

_LEAST_SAMPLES = 3
_NEAR_TARGET, _NEAR_READING = 0.02, 0.05  # of a span
# Shares of the samples that agree: below the first it differs, and from the second it agrees.
_EXACT, _ROUGH = (0.95, 0.95), (0.5, 0.9)


def check(
    model: AuditModel, samples: Samples, analysed: np.ndarray
) -> tuple[Fidelity, pd.DataFrame]:
    """The verdict; and, with logged targets, the copy's and the log's for each MV over time."""
    optimizer, columns = model.optimizer, samples.history.columns
    mvs = samples.names[: samples.now.columns.mvs]
    on = analysed[samples.on(analysed)]
    has_targets = any((name, "target") in columns for name in mvs)
    rows = spread(on, int(np.clip(30_000 / len(samples.names), 100, 1000)) if has_targets else 100)
    readings, target = samples.readings(rows), samples.field("target", np.nan, rows)
    serving = readings.active[:, : len(mvs)] & (readings.rise + readings.fall > 0)
    logged = serving & ~np.isnan(target[:, : len(mvs)])
    on_targets = bool(logged.any(axis=1).sum() >= _LEAST_SAMPLES)
    # An MV that the history lacks sits where the plant file says, which is no evidence.
    seen = logged if on_targets else serving & [(name, "value") in columns for name in mvs]
    unseen = (serving.any(axis=0) & ~seen.any(axis=0)).any()
    wanted = [
        f"{name}.target"
        for name, some, any_logged in zip(mvs, serving.any(axis=0), logged.any(axis=0), strict=True)
        if some and not any_logged
    ]
    told = ~np.isnan(np.fmax(target[:, len(mvs) :], samples.predicted(rows))).all(axis=0)
    rough = [
        cv
        for cv, known in zip(samples.cvs, told, strict=True)
        if not known and cv not in samples.ramps
    ]
    wanted += [f"{name}.target" for name in rough]
    kept = np.flatnonzero(seen.any(axis=1))
    if len(kept) < _LEAST_SAMPLES:
        return Fidelity(wanted=wanted), pd.DataFrame()

    if on_targets:
        readings = _with_logged_steps(readings, target)
        goal = np.array(target)
        goal[:, : len(mvs)] = np.where(
            serving, target[:, : len(mvs)], readings.value[:, : len(mvs)]
        )
    else:
        readings, goal = model.settled(readings), np.array(readings.value)
        goal[:, : len(mvs)][serving & ~seen] = np.nan
    goal[:, optimizer.variables.ramp] = np.nan
    near = _near(optimizer, samples, readings, rough if on_targets else samples.names)
    direct = Comparison(readings, readings.columns.forward(goal), near).take(kept)

    logs_cvs = any(field in ("target", "predicted") for _, field in columns)
    suspects = wrong_gains(samples, optimizer.inner, on) if logs_cvs else []
    comparison = direct if suspects else direct.aligned(optimizer)
    agrees = comparison.agrees(optimizer)
    exact = on_targets and not rough and not unseen
    differs_below, agrees_from = _EXACT if exact else _ROUGH
    share = float(agrees.mean())
    # With exact targets, even a few samples that one figure explains prove a slip.
    doubtful = share < differs_below or (exact and np.count_nonzero(~agrees) >= 5)
    if on_targets and doubtful and not suspects:
        suspects = wrong_costs(optimizer, comparison, agrees)
        suspects += unlogged_limits(optimizer, comparison, agrees)
    verdict = "agrees" if share >= agrees_from and not unseen else "unchecked"
    found = Fidelity(
        "differs" if suspects or share < differs_below else verdict,
        "targets" if on_targets else "positions",
        share,
        suspect_table(suspects[:5]),
        wanted,
    )
    times = samples.history.times[rows[kept]]
    return found, _side_by_side(
        optimizer, comparison, target[kept], times
    ) if on_targets else pd.DataFrame()


def _near(
    optimizer: Optimizer, samples: Samples, readings: Readings, rough: list[str]
) -> np.ndarray:
    """A target is exact, but a reading has noise, and the plant lags behind its targets."""
    outer, columns = optimizer.variables.scale, samples.history.columns
    shares = np.full(len(outer), _NEAR_TARGET)
    for k in outer.index.get_indexer(rough):
        spread = noise(columns.get((outer.index[k], "value"), np.zeros(0))) / outer.iloc[k]
        shares[k] = min(_NEAR_READING + 2 * spread, 3 * _NEAR_READING)
    # Within a small max_step, every target would be near every other.
    steps = (
        np.maximum(readings.rise, readings.fall).max(axis=0) / outer.iloc[: readings.columns.mvs]
    )
    shares[: len(steps)] = np.minimum(shares[: len(steps)], steps.where(steps > 0, np.inf) / 4)
    return shares * optimizer.inner.scale.to_numpy()


def _with_logged_steps(readings: Readings, target: np.ndarray) -> Readings:
    """max_step changes no loss, so where the log shows the controller's own, take that."""
    rise, fall = np.array(readings.rise), np.array(readings.fall)
    for j in range(readings.columns.mvs):
        steps = np.nan_to_num(np.abs(target[:, j] - readings.value[:, j])) * readings.active[:, j]
        longest = target[steps >= 0.999 * steps.max(), j]
        if steps.max() > 0 and len(np.unique((longest / steps.max()).round(1))) >= 3:
            rise[rise[:, j] > 0, j] = fall[fall[:, j] > 0, j] = steps.max()
    return replace(readings, rise=rise, fall=fall)


def _side_by_side(
    optimizer: Optimizer, comparison: Comparison, target: np.ndarray, times: pd.DatetimeIndex
) -> pd.DataFrame:
    mvs = optimizer.variables.index[: comparison.readings.columns.mvs]
    ours = optimizer.positions(optimizer.solve(comparison.readings))
    both = {"copy": ours, "logged": target}
    return pd.concat(
        {key: pd.DataFrame(found[:, : len(mvs)], times, mvs) for key, found in both.items()}, axis=1
    )

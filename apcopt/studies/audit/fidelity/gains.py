"""The gains that the controller really uses, from its own log.

Its targets obey target_CV − predicted = K (target_MV − MV) exactly. Without a logged prediction,
target_CV − CV is K times those moves plus what past moves have yet to bring. That holds up to the
noise of the reading, which means over half an hour take out.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from apcopt.controller.samples import Samples
from apcopt.studies.audit.fidelity.result import Suspect

_MOST_SAMPLES = 6000
_BLOCK = 30.0  # minutes
_LEAST_ROWS = 8


@dataclass(frozen=True)
class _Proof:
    """What it takes to blame a gain."""

    left: float  # the most of the squared misfit that may remain with it changed
    change: float  # the least change, as a share of the larger of the two values


_PERFECT = 1e-6  # of the misfit: what the digits of a log leave of an exact fit
_EXACT = _Proof(left=0.1, change=0.02)
_SETTLED = _Proof(left=0.4, change=0.5)  # a lag that is a little off also looks like a gain
_STEADY = _Proof(left=0.01, change=0.5)


def wrong_gains(samples: Samples, variables: pd.DataFrame, rows: np.ndarray) -> list[Suspect]:
    """`rows` are the samples with the controller on; `variables` are in the model's units."""
    if not any(field in ("target", "predicted") for _, field in samples.history.columns):
        return []
    block = (samples.history.minutes[rows] // _BLOCK).astype(int)
    kept = np.cumsum(np.diff(block, prepend=-1) != 0) % -(-len(rows) // _MOST_SAMPLES) == 0
    rows, starts = rows[kept], np.flatnonzero(np.diff(block[kept], prepend=-1))
    state, gains = samples.measured(rows), samples.plant.transformed.gains
    columns, mvs = state.columns, state.columns.mvs
    value, target = (
        columns.forward(state.value),
        columns.forward(samples.field("target", np.nan, rows)),
    )
    predicted = columns.forward(np.hstack([state.value[:, :mvs], samples.predicted(rows)]))
    moves = np.where(state.active, target - value, 0.0)[:, :mvs]
    moves = np.pad(moves, [(0, 0), (0, gains.shape[1] - mvs)])
    pending = None
    found = []
    for i, name in enumerate(samples.cvs):
        k, used = mvs + i, np.where(state.active[:, mvs + i], 0.0, np.nan)
        aims, predicts = _logged(target[:, k] + moves.sum(axis=1)), _logged(predicted[:, k])
        if variables.ramp[name] or not (aims or (predicts and samples.settling)):
            continue
        if aims and predicts:
            x, z, proof = moves, target[:, k] - predicted[:, k] + used, _EXACT
        else:
            z = _means((target if aims else predicted)[:, k] - value[:, k] + used, starts)
            x, proof = _means(moves if aims else np.zeros_like(moves), starts), _STEADY
            if samples.settling:
                if pending is None:
                    pending = samples.settling.pending_by_input(
                        samples.history.minutes[rows], starts
                    )
                x, proof = x + pending[:, i], _SETTLED
        stated = gains.iloc[i].to_numpy()
        for j, implied, weight in _misfits(x, z, stated, variables.scale[name], proof):
            as_filed = samples.plant.stated_gains.at[name, gains.columns[j]]
            # As in the file: before its multiplier, and a falling transform's sign.
            factor = as_filed / stated[j] if stated[j] else 1.0
            found.append(
                (weight, Suspect("gain", name, gains.columns[j], as_filed, factor * implied))
            )
    return [suspect for _, suspect in sorted(found, key=lambda pair: -pair[0])]


def _logged(values: np.ndarray) -> bool:
    return bool((~np.isnan(values)).sum() >= _LEAST_ROWS)


def _means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return (np.add.reduceat(values, starts).T / np.diff(starts, append=len(values))).T


def _misfits(
    x: np.ndarray, z: np.ndarray, stated: np.ndarray, scale: float, proof: _Proof
) -> list[tuple[int, float, float]]:
    """(input, implied gain, weight) of the fewest gains that explain why z is not x @ stated."""
    good = ~np.isnan(z + x.sum(axis=1))
    x, z = x[good], z[good]
    misfit = z - x @ stated
    if len(z) < _LEAST_ROWS or np.count_nonzero(np.abs(misfit) > 0.002 * scale) < 3:
        return []
    total, chosen = misfit @ misfit, list[int]()
    while len(chosen) < min(3, len(z) // _LEAST_ROWS):
        fits = {
            j: _fit(x[:, [*chosen, j]], misfit)
            for j in np.flatnonzero(x.any(axis=0)).tolist()
            if j not in chosen
        }
        if not fits:
            break
        chosen.append(min(fits, key=lambda j: fits[j][1]))
        changes, left = fits[chosen[-1]]
        # Noise in the moves would pull every gain towards 0. It cannot explain z itself.
        if left <= proof.left * min(total, z @ z) or left <= _PERFECT * total:
            return [
                (
                    j,
                    float(f"{stated[j] + change:.4g}"),
                    float(np.sum((change * x[:, j] / scale) ** 2)),
                )
                for j, change in zip(chosen, changes, strict=True)
                if abs(change) > proof.change * max(abs(stated[j]), abs(stated[j] + change))
            ]
        if proof is not _EXACT:  # a second gain would only fit the noise
            break
    return []


def _fit(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, float]:
    found = np.linalg.lstsq(x.T @ x, x.T @ z)[0]
    return found, float(np.sum((z - x @ found) ** 2))

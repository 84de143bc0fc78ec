"""Finds the clamps that are no experiments, because they answer an upset that is not logged.

Such a limit is not a valid instrument. The test is a placebo: it compares only blocks in which the
limits call for the same MVs, so neither wrong gains nor a nonlinear plant can explain a shift of
the biases. It cannot see a clamp that moves the MVs every time that it is made.
"""

from statistics import NormalDist

import numpy as np

from apcopt.controller.estimation.instrumental import (
    FALSE_ALARM,
    FEWEST_DIFFERENCES,
    FIRST_GUESS,
    RESOLUTION,
    Blocks,
    Regression,
    noise_of,
    pairs,
    upsets_of,
)
from apcopt.controller.estimation.posterior import Posterior

_FEWEST = 4  # moves of one limit, with fewer of which a shift may be a coincidence
_SHIFT = 0.01  # of a CV's scale: a smaller upset is no reason for a clamp
_DOUBT = 0.06  # of a gain: the MVs do move a little, and the learnt gains are not exact
_ONSET = 0.2  # of the time across a move, left out after a change: an upset takes a while to show
_MOST_GROUPS = 200  # of blocks that call for the same MVs; with more, too few are alike to compare


def reactive_clamps(blocks: Blocks, posterior: Posterior) -> np.ndarray:
    """For each column of `clamped`: do the biases shift with it, even where it moves no MV?"""
    found = np.zeros(blocks.clamped.shape[1], bool)
    changes = np.diff(blocks.clamped, axis=0) != 0
    often = np.flatnonzero(changes.sum(axis=0) >= _FEWEST)
    made = np.r_[-np.inf, np.where(changes[:, often].any(axis=1), blocks.minutes[:-1], -np.inf)]
    blocks = blocks.take(blocks.minutes - np.maximum.accumulate(made) > _ONSET * blocks.lag)
    enough = blocks.independent >= FEWEST_DIFFERENCES and len(pairs(blocks.minutes, blocks.lag)[0])
    if not len(often) or not enough:
        return found
    upsets = upsets_of(blocks, posterior.mean)
    stage = Regression(blocks, Regression(blocks, FIRST_GUESS).correlation_of(upsets))
    _, group = np.unique((blocks.called_for / RESOLUTION).round(), axis=0, return_inverse=True)
    if not len(stage.moves) or group.max() >= _MOST_GROUPS:
        return found
    alike = stage.whitened(np.eye(group.max() + 1)[group.ravel()])
    idle = stage.whitened(blocks.clamped[:, often])
    idle -= alike @ (np.linalg.pinv(alike.T @ alike, 1e-10, hermitian=True) @ (alike.T @ idle))
    power = (idle**2).sum(axis=0) + RESOLUTION**2
    shifts = stage.whitened(upsets).T @ idle / power  # [CV, limit]
    doubt = (_DOUBT * posterior.sizes) ** 2 @ (stage.whitened(blocks.mvs).T @ idle) ** 2 / power
    wald = power * _mahalanobis(shifts, noise_of(stage, upsets, posterior.sizes.size), doubt)
    clear = wald > _chi_squared(1 - FALSE_ALARM / len(often), len(shifts))
    found[often] = clear & (np.abs(shifts).max(axis=0) > _SHIFT)
    return found


def _mahalanobis(shifts: np.ndarray, noise: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The squared distance of each column, with its column of `more` added to the variances."""
    if noise.ndim == 1:
        return (shifts**2 / (noise[:, None] + more)).sum(axis=0)
    systems = noise + more.T[:, None] * np.eye(len(noise))
    return (shifts.T * np.linalg.solve(systems, shifts.T[..., None])[..., 0]).sum(axis=1)


def _chi_squared(share: float, degrees: int) -> float:
    """Wilson and Hilferty's quantile, which spares the import of scipy.stats."""
    spread = 2 / (9 * degrees)
    return degrees * (1 - spread + NormalDist().inv_cdf(share) * spread**0.5) ** 3

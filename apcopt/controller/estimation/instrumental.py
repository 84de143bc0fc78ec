"""Gain errors from closed-loop data, by instrumental variables.

A CV's bias, its steady value less what the stated gains make of the MVs, is E · MV + upsets. The
controller moves the MVs against those same upsets, so least squares would be wrong. Only the part
of the MVs' movement that follows the limits is used: the instrument is where the limits alone
would put them. Upsets last for hours, so all series are first whitened as for first-order
autoregressive noise (Prais-Winsten). That weighs the step across a move and the levels on either
side of it, each by what it is worth.

All arrays are [block, column], and each variable is in units of its scale.
"""

from dataclasses import dataclass

import numpy as np

from apcopt.controller.estimation.posterior import Posterior

# Of the upsets' correlation across a move. A short history understates it, hence the floor.
_CORRELATION, FIRST_GUESS = (0.3, 0.98), 0.6
RESOLUTION = 1e-4  # of a scale: no reading is believed more finely, however quiet it is
_STRONG = 2.5  # standard errors by which the MVs must be seen to follow the limits
_FOLLOWS = 6.0  # and by which a CV must, since there are many to choose from
_JOINT = 250  # gains, up to which the CVs' noise is taken as correlated; the work is their cube
PER_PARAMETER = 4  # independent blocks for each DV or each CV that is fitted
FALSE_ALARM = 0.01  # the chance that each test of the check faults a model that is right
FEWEST_DIFFERENCES = 10  # independent ones, to tell the size of the upsets from
_ROUNDS = 2  # of noise from the gains, and gains from the noise


def pairs(minutes: np.ndarray, lag: float) -> tuple[np.ndarray, np.ndarray]:
    """Blocks as far apart as those on the two sides of a move: the earlier, and the later."""
    later = minutes.searchsorted(minutes + 0.95 * lag)
    earlier = np.flatnonzero(later < len(minutes))
    near = minutes[later[earlier]] - minutes[earlier] < 2 * lag
    return earlier[near], later[earlier][near]


@dataclass(frozen=True, eq=False)
class Blocks:
    """Means over short blocks of time in which the plant had settled from each limit move."""

    minutes: np.ndarray  # at the middle of each
    lag: float  # minutes from the last block before a move to the first after it
    gains: np.ndarray  # [CV, MV], as stated
    mvs: np.ndarray
    called_for: np.ndarray  # where the limits alone would put the MVs, on a typical day
    biases: np.ndarray  # NaN where a CV was not read
    dvs: np.ndarray
    clamped: np.ndarray  # 1 where a limit that moves is tighter than its loosest setting
    upsets: np.ndarray  # the columns of `clamped` that are known to come with an upset

    def take(self, rows: np.ndarray) -> "Blocks":
        series = (self.mvs, self.called_for, self.biases, self.dvs, self.clamped, self.upsets)
        return Blocks(self.minutes[rows], self.lag, self.gains, *(x[rows] for x in series))

    @property
    def independent(self) -> float:
        """About how many independent differences the blocks hold."""
        return float(np.minimum(np.diff(self.minutes) / self.lag, 1).sum())

    def known(self) -> np.ndarray:
        """The regressors that need no instrument: a constant, known upsets, and the DVs if the
        data allow."""
        enough = self.independent >= PER_PARAMETER * self.dvs.shape[1]
        return np.c_[
            np.ones(len(self.minutes)), self.upsets, self.dvs if enough else self.dvs[:, :0]
        ]


class Regression:
    """The first stage, for noise with this `correlation` across a move."""

    def __init__(self, blocks: Blocks, correlation: float) -> None:
        self.blocks, self.correlation = blocks, correlation
        self._memory = np.r_[0, correlation ** (np.diff(blocks.minutes) / blocks.lag)][:, None]
        self._known, self._pairs = blocks.known(), pairs(blocks.minutes, blocks.lag)
        self._fit_known = np.linalg.pinv(self._whiten(self._known), rcond=1e-9)
        basis, size, ways = np.linalg.svd(self.whitened(blocks.called_for), full_matrices=False)
        basis, size, ways = (x[size > RESOLUTION] for x in (basis.T, size, ways))
        moves = basis @ self.whitened(blocks.mvs)
        stray = self.innovations(blocks.mvs - blocks.called_for @ (ways.T / size) @ moves)
        # They follow the way that the model expects or, if it is far off, clearly some other way.
        strong = _score(moves, ways, stray) > _STRONG
        strong |= _score(moves, moves, stray) > np.sqrt(moves.shape[1]) + _STRONG / np.sqrt(2)
        # Or a CV follows its limit, and it takes less of the MVs than shows through the upsets.
        cvs = upsets_of(blocks, -blocks.gains)
        shifts = basis @ self.whitened(cvs)
        stray = self.innovations(cvs - blocks.called_for @ (ways.T / size) @ shifts)
        noise = np.sqrt((stray**2).mean(axis=0) + RESOLUTION**2)
        strong |= (shifts * np.sign(ways @ blocks.gains.T) > _FOLLOWS * noise).any(axis=1)
        self.instruments, self.moves = basis[strong].T, moves[strong]  # the first are orthonormal

    def _whiten(self, x: np.ndarray) -> np.ndarray:
        return (x - self._memory * np.roll(x, 1, axis=0)) / np.sqrt(1 - self._memory**2)

    def detrended(self, x: np.ndarray) -> np.ndarray:
        """Without its mean, and what the DVs explain."""
        return x - self._known @ (self._fit_known @ self._whiten(x))

    def whitened(self, x: np.ndarray) -> np.ndarray:
        return self._whiten(self.detrended(x))

    def innovations(self, x: np.ndarray) -> np.ndarray:
        """What is new in `x` after the time of a move, scaled as `whitened` is."""
        earlier, later = self.detrended(x)[np.array(self._pairs)]
        return (later - self.correlation * earlier) / np.sqrt(1 - self.correlation**2)

    def correlation_of(self, x: np.ndarray) -> float:
        """The highest among the columns: to take upsets as too brief would overstate the data."""
        earlier, later = self.detrended(x)[np.array(self._pairs)]
        power = (earlier**2 + later**2).mean(axis=0) / 2 + RESOLUTION**2
        return float(np.clip(((earlier * later).mean(axis=0) / power).max(), *_CORRELATION))


def _score(moves: np.ndarray, ways: np.ndarray, stray: np.ndarray) -> np.ndarray:
    """The t statistic of each of `moves` along its row of `ways`, for this sample of the noise."""
    variance = ((stray @ ways.T) ** 2).mean(axis=0) + RESOLUTION**2 * (ways**2).sum(axis=1)
    return (moves * ways).sum(axis=1) / np.sqrt(variance + np.finfo(float).tiny)


def learn_errors(blocks: Blocks, sizes: np.ndarray) -> Posterior | None:
    """The posterior of the gains' errors; None if the MVs did not follow the limits."""
    stage = Regression(blocks, FIRST_GUESS)
    errors, posterior = np.zeros_like(sizes), None
    for round_ in range(_ROUNDS + 1):
        if round_:
            stage = Regression(blocks, stage.correlation_of(upsets_of(blocks, errors)))
        if not len(stage.moves):
            return None
        residuals = upsets_of(blocks, errors)
        effects = stage.whitened(residuals).T @ stage.instruments + errors @ stage.moves.T
        if round_:
            posterior = Posterior(
                effects, stage.moves, noise_of(stage, residuals, sizes.size), sizes
            )
            errors = posterior.mean
        else:
            errors = effects @ np.linalg.pinv(stage.moves.T)
    return posterior


def upsets_of(blocks: Blocks, errors: np.ndarray) -> np.ndarray:
    """The upsets, were these the errors. They run straight where a CV was not read."""
    residuals = blocks.biases - blocks.mvs @ errors.T
    for column in residuals.T:
        if (unread := np.isnan(column)).any():
            known = blocks.minutes[~unread], column[~unread]
            column[unread] = 0.0 if unread.all() else np.interp(blocks.minutes[unread], *known)
    return residuals


def noise_of(stage: Regression, residuals: np.ndarray, gains: int) -> np.ndarray:
    """The covariance of the whitened upsets; only its diagonal, if it is large for the data."""
    blocks, innovations = stage.blocks, stage.innovations(residuals)
    cvs, fitted = residuals.shape[1], len(stage.moves) + blocks.known().shape[1]
    # A CV that was not read for part of some experiment is believed that much less.
    seen = (~np.isnan(blocks.biases).T @ stage.instruments**2).min(axis=1) ** 2 + RESOLUTION**4
    joint = gains <= _JOINT and blocks.independent - fitted >= PER_PARAMETER * cvs
    spare = max(blocks.independent - fitted - (cvs if joint else 1) - 1, 1.0)
    innovations = innovations * np.sqrt(max(blocks.independent / spare, 1) / len(innovations))
    own = (innovations**2).sum(axis=0)
    variance = (own + RESOLUTION**2) / seen
    return innovations.T @ innovations + np.diag(variance - own) if joint else variance

"""Gains and noise from test data, and whether those data guarantee integral controllability."""

import bisect
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from apcopt.errors import InputError, listing
from apcopt.studies.design.criterion import Criterion, triangular
from apcopt.studies.design.setup import Setup, in_null_space

_FALSE_ALARM = 1e-3  # of the test for samples that have not settled
_LEAST_NOISE = 1e-9  # of a CV's deviation: data with no noise still have rounding
_EXACT = 1e-8  # of its variance: whatever lag residuals this small may show, it is of no account
_TIED = 1e-9  # of the largest singular value of the moves: less is rounding in the data
_ENDLESS = 10**15  # samples


@dataclass(frozen=True, eq=False)
class Estimate:
    """The gains that the test so far gives, and what they say of integral controllability (IC)."""

    gains: pd.DataFrame
    standard_errors: pd.DataFrame
    noise_variance: pd.Series
    samples: int
    freedom: int  # of the noise variances
    information: np.ndarray  # a factor of MᵀM, for the moves M less their mean
    criterion: Criterion  # of the estimated square part
    unsettled: tuple[str, ...]  # CVs whose readings may not be settled ones with independent noise
    method: str = "settled"  # least squares on such readings, or else the "dynamic" fit
    doubt: str = ""  # why these data can guarantee nothing, however small their errors
    settling: float = math.nan  # minutes that the slowest response takes, by the dynamic fit

    @property
    def ratio(self) -> float:
        """The left side of the paper's inequality 4: below 1 guarantees IC."""
        return self.criterion.radius(self.freedom) * self.criterion.beta(self.information)

    @property
    def is_sound(self) -> bool:
        """Whether the errors can be believed, as the method suits the readings."""
        return not self.doubt and (self.method == "dynamic" or not self.unsettled)

    @property
    def guaranteed(self) -> bool:
        return self.ratio < 1 and self.is_sound

    def remaining(self, factor: np.ndarray) -> int:
        """The fewest more samples of a design that meet the inequality, if the estimate holds."""

        def enough(more: int) -> bool:
            both = np.hstack([self.information, np.sqrt(float(more)) * factor])
            beta = self.criterion.beta(triangular(both))
            return self.criterion.radius(float(self.freedom + more)) * beta < 1

        return bisect.bisect_left(range(_ENDLESS), True, key=enough)

    def applied_to(self, setup: Setup) -> Setup:
        """With the estimated gains and noise in place of the earlier ones."""
        gains, noise = setup.gains.copy(), setup.noise.copy()
        gains.loc[self.gains.index] = self.gains
        noise[self.gains.index] = self.noise_variance
        return replace(setup, gains=gains, noise=noise)


def estimate_gains(setup: Setup, inputs: pd.DataFrame, outputs: pd.DataFrame) -> Estimate:
    """Least squares with an offset. The effect of other MVs and DVs in `inputs` is removed."""
    others = [name for name in inputs if name not in setup.mvs and inputs[name].nunique() > 1]
    inputs = inputs[[*others, *setup.mvs]]
    moves, readings = _centred(inputs), _centred(outputs)
    freedom, n = len(moves) - moves.shape[1] - 1, len(setup.mvs)
    if freedom < 1:
        raise InputError(
            f"there are {len(moves)} usable samples, and the gains and the noise need at least "
            f"{moves.shape[1] + 2}. Run more of the test."
        )
    _check_excited(inputs, moves)
    if flat := [name for name in outputs if outputs[name].nunique() == 1]:
        raise InputError(f"{listing(flat)} never changes in the data. Check its tag.")

    basis, root = np.linalg.qr(moves)
    explained = basis.T @ readings
    residuals = readings - basis @ explained
    noise = np.square(residuals).sum(axis=0) / freedom
    noise = pd.Series(np.maximum(noise, _LEAST_NOISE**2 * readings.var(axis=0)), outputs.columns)
    inverse = np.linalg.inv(root[-n:, -n:])
    gains = pd.DataFrame((inverse @ explained[-n:]).T, outputs.columns, setup.mvs)
    errors = np.outer(np.sqrt(noise), np.linalg.norm(inverse, axis=1))
    exact = noise.to_numpy() <= _EXACT * readings.var(axis=0)
    square = replace(setup, gains=gains, noise=noise)
    lagging = outputs.columns[_lagging(basis, residuals) & ~exact]
    return Estimate(
        gains=gains,
        standard_errors=pd.DataFrame(errors, gains.index, gains.columns),
        noise_variance=noise,
        samples=len(moves),
        freedom=freedom,
        information=root[-n:, -n:].T,
        criterion=square.criterion,
        unsettled=tuple(name for name in lagging if name in setup.cvs),
    )


def _centred(table: pd.DataFrame) -> np.ndarray:
    numbers = table.to_numpy(dtype=float)
    numbers = numbers - numbers[0]  # exact for a constant column, as the mean is not
    return numbers - numbers.mean(axis=0)


def _check_excited(inputs: pd.DataFrame, moves: np.ndarray) -> None:
    if tied := list(inputs.columns[in_null_space(moves, tolerance=_TIED)]):
        how = "never moved" if len(tied) == 1 else "did not move independently"
        raise InputError(
            f"{listing(tied)} {how} in the data, so the gains cannot be told. "
            "Run more of the test, or choose other MVs with --mvs."
        )


def _lagging(basis: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """For each CV, a Breusch-Godfrey test: does the sample before explain its residuals?

    The guarantee assumes settled readings with independent noise. Without them it is false.
    """
    (count, inputs), outputs = basis.shape, residuals.shape[1]
    known = np.column_stack([np.ones(count - 1), basis[1:]])
    found = np.zeros(outputs, dtype=bool)
    for k, own in enumerate(residuals.T):
        own = own / (np.linalg.norm(own) or 1.0)
        before, _ = _unexplained(known, own[1:])
        after, rank = _unexplained(np.column_stack([known, basis[:-1], own[:-1]]), own[1:])
        added, left = rank - inputs - 1, count - 1 - rank
        if added > 0 and left > 0:
            critical = special.fdtri(added, left, 1 - _FALSE_ALARM / outputs)
            found[k] = (before - after) / added > critical * after / left
    return found


def _unexplained(regressors: np.ndarray, target: np.ndarray) -> tuple[float, int]:
    fit, _, rank, _ = np.linalg.lstsq(regressors, target)
    return float(np.square(target - regressors @ fit).sum()), int(rank)

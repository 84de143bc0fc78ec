"""Fits the step response of every CV to every input of a plant test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from apcopt.controller.estimation.steptest.excitation import NEVER_MOVED, Excitation, excitation_of
from apcopt.controller.estimation.steptest.prior import PriorFamily
from apcopt.controller.estimation.steptest.regression import (
    Regressors,
    ResponsePosterior,
    fit_output,
    left_out_predictions,
)
from apcopt.controller.estimation.steptest.sampling import Sampling
from apcopt.controller.estimation.steptest.signals import Signals, outliers
from apcopt.errors import InputError, notice

SIGNIFICANT = 3.0  # standard errors, beyond which a gain is clearly not zero
SETTLED = 0.05  # of its gain: how near a response must stay to count as settled
LONGEST_SETTLING = 1 / 3  # of the test

_SPARE_SAMPLES = 2  # beyond one for each gain: for the offset and the noise
_FOLDS = 5
_APPROXIMATION = 0.004  # of a response: what its straight pieces miss, even in data with no noise
# A gain is confounded if its variance would be this many times less were the other gains known.
_CONFOUNDED = 100.0


@dataclass(frozen=True, eq=False)
class OutputFit:
    """One CV's step responses, which for a ramp are those of its slope per minute."""

    steps: np.ndarray  # [knot, input]
    errors: np.ndarray  # their standard errors
    covariance: np.ndarray  # [input, input], of the gains
    residuals: np.ndarray  # of the good samples, about the median of each run
    freedom: float  # the samples that are left to tell the noise
    # The readings, and what a fit that had not seen them predicts; None if that was not asked.
    validation: pd.DataFrame | None  # minutes, measured, predicted
    explained: float  # the share of the variance of those readings that is predicted


@dataclass(frozen=True, eq=False)
class Responses:
    """What a test shows. It has the CVs and the inputs that were read and that moved."""

    samples: int  # usable ones
    duration: float  # minutes from the first usable sample to the last
    knots: np.ndarray  # minutes after a step; a response is straight between them
    inputs: list[str]
    fits: Mapping[str, OutputFit]  # by CV
    unknown: Mapping[str, str]  # the inputs and CVs that get no gain, each with the reason

    @property
    def gains(self) -> pd.DataFrame:
        """A row for each CV, with NaN where the data cannot give the gain."""
        return self._table([fit.steps[-1] for fit in self.fits.values()])

    @property
    def standard_errors(self) -> pd.DataFrame:
        return self._table([fit.errors[-1] for fit in self.fits.values()])

    def settling(self, within: float) -> pd.DataFrame:
        """Minutes until each response stays within this share of its gain, or within its error."""
        rows = []
        for fit in self.fits.values():
            band = np.maximum(within * np.abs(fit.steps[-1]), fit.errors[-1])
            outside = np.abs(fit.steps - fit.steps[-1]) > band
            rows.append((outside[:-1] * self.knots[1:, None]).max(axis=0))
        return self._table(rows)

    def unfinished(self) -> list[tuple[str, str]]:
        """The (CV, input) pairs that are still clearly moving a third of the test after a step.

        The test then holds hardly one settled response, and the gain is an extrapolation.
        """
        knot, rows = np.abs(self.knots - LONGEST_SETTLING * self.duration).argmin(), []
        for fit in self.fits.values():
            real = (np.abs(fit.steps) > SIGNIFICANT * fit.errors).any(axis=0)
            left = np.abs(fit.steps[-1] - fit.steps[knot])
            rows.append(real & (left > SETTLED * np.abs(fit.steps).max(axis=0)))
        late = self._table(rows) > 0
        return [(late.index[i], late.columns[j]) for i, j in np.argwhere(late.to_numpy())]

    def _table(self, rows: list[np.ndarray]) -> pd.DataFrame:
        table = pd.DataFrame(rows, list(self.fits), self.inputs, dtype=float)
        table[[name for name in self.inputs if name in self.unknown]] = np.nan
        return table


def fit_responses(
    signals: Signals, validate: bool = True, progress: Callable[[int, int], None] | None = None
) -> Responses:
    """With `validate`, each fifth of the data is also predicted from the rest."""
    _check_samples(int(signals.known.sum()), 0)
    moved = [name for name in signals.inputs if np.ptp(signals.held(name)[signals.known])]
    unknown = {name: NEVER_MOVED for name in signals.inputs if name not in moved}
    if not moved:
        raise InputError(
            "no MV or DV moves in the data, so no gain can be told. Give the data of a test, "
            "or check --start, --end and the inputs' tags."
        )
    _check_samples(int(signals.known.sum()), len(moved))
    values = np.column_stack([signals.held(name)[signals.known] for name in moved])
    excitation, sampling = excitation_of(moved, values), Sampling(signals, moved)
    fitter, fits = _Fitter(sampling, excitation, validate), {}
    for done, name in enumerate(signals.outputs):
        output, runs = sampling.output(name)
        if sum(len(run) - 1 for run in runs) < len(moved) + _SPARE_SAMPLES - 1:
            unknown[name] = "has too few good readings"
        elif not any(np.ptp(output[run]) for run in runs):
            unknown[name] = "never changes"
        else:
            fits[name] = fitter.fit(name, output, runs, name in signals.ramps)
        if progress:
            progress(done + 1, signals.outputs.shape[1])
    if not fits:
        causes = [f"{name} {unknown[name]}" for name in signals.outputs] or ["none has a reading"]
        raise InputError(f"no CV can be fitted: {'; '.join(causes[:3])}. Check the CVs' tags.")
    unknown |= _untold(moved, excitation, list(fits.values()))
    duration = float(np.ptp(signals.minutes[signals.known]))
    return Responses(len(values), duration, sampling.knots, moved, fits, unknown)


def _check_samples(count: int, inputs: int) -> None:
    if count < inputs + _SPARE_SAMPLES:
        raise InputError(
            f"there are {count} usable samples, and the gains and the noise need at least "
            f"{inputs + _SPARE_SAMPLES}. Run more of the test."
        )


def _untold(names: list[str], excitation: Excitation, fits: list[OutputFit]) -> dict[str, str]:
    """The inputs that moved, but whose gains the data cannot give."""
    clear = np.any([abs(fit.steps[-1]) > SIGNIFICANT * fit.errors[-1] for fit in fits], axis=0)
    inflation = [np.diag(f.covariance) * np.diag(np.linalg.pinv(f.covariance)) for f in fits]
    confounded = excitation.tied | (~clear & (np.max(inflation, axis=0) > _CONFOUNDED))
    found = {}
    for j, name in enumerate(names):
        if confounded[j]:
            found[name] = excitation.company[j]
        elif excitation.white[j] and not clear[j]:
            found[name] = "moved by no more than noise"
    return found


class _Fitter:
    """Fits one CV after another, keeping the transformed regressors while they stay the same."""

    def __init__(self, sampling: Sampling, excitation: Excitation, validate: bool) -> None:
        self._sampling, self._validate = sampling, validate
        self._candidates = PriorFamily(sampling.knots, sampling.expected)
        self._count = len(excitation.spreads)
        self._spreads = np.vstack([excitation.spreads, np.ones((sampling.restarts, 2))])
        self._regressors: Regressors | None = None

    def fit(self, name: str, output: np.ndarray, runs: list[np.ndarray], ramp: bool) -> OutputFit:
        regressors, fit, residuals = self._fitted(output, runs, ramp)
        if (wild := outliers(residuals)).any():
            notice(f"{name} has {wild.sum():,} outliers, which are left out.")
            kept = [np.setdiff1d(run, np.concatenate(runs)[wild]) for run in runs]
            runs = [run for run in kept if len(run) > 1]
            regressors, fit, residuals = self._fitted(output, runs, ramp)
        validation, explained = self._validation(regressors, output, fit, name, ramp)
        real = slice(self._count)
        steps = fit.mean.reshape(fit.errors.shape)[real].cumsum(axis=1)
        errors = np.hypot(fit.errors[real], _APPROXIMATION * steps)
        covariance = fit.covariance[real, real]
        return OutputFit(
            steps.T,
            errors.T,
            covariance,
            residuals,
            fit.freedom,
            validation,
            explained,
        )

    def _fitted(
        self, output: np.ndarray, runs: list[np.ndarray], ramp: bool
    ) -> tuple[Regressors, ResponsePosterior, np.ndarray]:
        regressors = self._shared(self._sampling.table(ramp), runs)
        fit = fit_output(regressors, output, self._candidates, self._spreads)
        missed = output - regressors.table @ fit.mean
        return regressors, fit, np.concatenate([missed[r] - np.median(missed[r]) for r in runs])

    def _shared(self, table: np.ndarray, runs: list[np.ndarray]) -> Regressors:
        last = self._regressors
        same = last and last.table is table and len(last.runs) == len(runs)
        if not (last and same and all(map(np.array_equal, last.runs, runs))):
            self._regressors = last = Regressors(table, runs)
        return last

    def _validation(
        self,
        regressors: Regressors,
        output: np.ndarray,
        fit: ResponsePosterior,
        name: str,
        ramp: bool,
    ) -> tuple[pd.DataFrame | None, float]:
        """Each stretch is compared about its own mean, as a controller's bias update would."""
        folds = _folds(regressors.runs)
        if not self._validate or len(folds) < 2:
            return None, np.nan
        predicted = left_out_predictions(regressors.table, output, folds, fit)
        parts, movement = [], 0.0
        for run in (run for fold in folds for run in fold):
            minutes, measured = self._sampling.minutes[run], output[run]
            model = predicted[run] + np.mean(measured - predicted[run])
            if ramp:
                measured, model = self._sampling.levels(name, run, model)
            movement += np.square(measured - measured.mean()).sum()
            parts.append(
                pd.DataFrame({"minutes": minutes, "measured": measured, "predicted": model})
            )
        table = pd.concat(parts, ignore_index=True)
        missed = np.square(table.measured - table.predicted).sum()
        return table, float(1 - missed / movement) if movement else np.nan


def _folds(runs: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
    """Consecutive parts of the data, each as its runs."""
    parts = np.array_split(np.concatenate(runs), _FOLDS)
    folds = [[np.intersect1d(run, part) for run in runs] for part in parts]
    folds = [[run for run in fold if len(run) > 1] for fold in folds]
    return [fold for fold in folds if fold]

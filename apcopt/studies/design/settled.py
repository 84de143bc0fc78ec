"""Chooses between least squares on settled readings and the dynamic fit that `identify` makes.

The paper's guarantee takes each reading for the steady state of its hold, with independent noise.
If one pair is slow, least squares gives it a gain that is too small with an error that is small
too. So least squares stands only where neither the stated dynamics nor the data speak against it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from apcopt.controller.estimation.steptest.responses import (
    LONGEST_SETTLING,
    SETTLED,
    SIGNIFICANT,
    Responses,
)
from apcopt.errors import listing
from apcopt.plant.plant import Plant
from apcopt.studies.design.criterion import triangular
from apcopt.studies.design.estimate import Estimate
from apcopt.studies.design.response import settling_times
from apcopt.studies.design.setup import Setup

_DRAWS = 2000  # plants from the dynamic fit, for the probability that a model suits them
_ENOUGH = 15  # spare samples: with fewer, the dynamic fit is too loose to overrule least squares
_MATERIAL = 0.01  # of a gain: a smaller difference counts only if it makes the model unsafe
_LAGS = 2.0 ** np.arange(-3, 5.5, 0.5)  # samples: the time constants that a pair might hide
_SURE = 0.999  # that a lag and its gain are wrong, before they are rejected
_SHORT = 200  # samples: with more, the dynamic fit can see a slow response for itself
_FREEDOM_SHARE = 0.5  # of the dynamic fit's spare samples: the rest go to the shape of the noise


def checked_estimate(
    plant: Plant, setup: Setup, static: Estimate, responses: Responses, spacing: float, hold: float
) -> Estimate:
    """`spacing` is the minutes between the samples of `static`; `hold`, between the next ones."""
    sizes = np.linalg.norm(static.information, axis=1)
    stated = settling_times(plant, setup, sizes)
    doubted = {*static.unsettled, *stated.index[stated > spacing]}
    if unfitted := [name for name in setup.cvs if name not in responses.fits]:
        doubt = f"{listing(unfitted)} {responses.unknown[unfitted[0]]}"
        return replace(static, doubt=doubt)
    gains, covariances = _mv_part(responses, setup.mvs, list(static.gains.index))
    if min(responses.fits[name].freedom for name in setup.cvs) >= _ENOUGH:
        doubted |= _contradicted(setup, static, gains, covariances)
    if not doubted:
        return static
    return replace(
        _dynamic_estimate(setup, static, responses, gains, covariances, hold),
        unsettled=tuple(name for name in setup.cvs if name in doubted),
        doubt=_doubt(plant, setup, responses),
    )


def without_hidden_lags(setup: Setup, estimate: Estimate, samples: pd.DataFrame) -> Estimate:
    """Withhold a guarantee if the data do not reject a slow pair that makes the model unsafe.

    In a short test a large, slow response looks like a small one, and neither fit has reason to
    prefer it. So each pair in turn is given a first-order lag, and an F test finds the gains that
    it could then have. `samples` has the inputs and the CVs, in the units of the gains.
    """
    if not estimate.guaranteed or (estimate.method == "dynamic" and estimate.samples > _SHORT):
        return estimate
    model, readings = estimate.gains.loc[setup.cvs], samples[setup.cvs].to_numpy()
    inputs = samples.drop(columns=setup.gains.index, errors="ignore")
    inputs = inputs.loc[:, inputs.nunique() > 1]
    ranges = np.array([_lagged_gains(inputs, mv, readings) for mv in setup.mvs])  # [MV, end, CV]
    # Changing the gain of CV i to MV j by δ moves one eigenvalue of G Ĝ⁻¹, to 1 + δ Ĝ⁻¹[j, i].
    eigenvalues = 1 + (ranges - model.to_numpy().T[:, None]) * np.linalg.inv(model)[:, None]
    unsafe = np.argwhere(eigenvalues.min(axis=1) <= 0)
    if not len(unsafe):
        return estimate
    pairs = listing((f"{setup.cvs[i]} to {setup.mvs[j]}" for j, i in unsafe), 3)
    return replace(estimate, doubt=f"the response of {pairs} may be slow, and larger than it seems")


def _lagged_gains(inputs: pd.DataFrame, mv: str, readings: np.ndarray) -> np.ndarray:
    """[least or greatest, CV]: the gains to `mv` that go with some lag and are not rejected."""
    moves = ((inputs - inputs.mean()) / inputs.std()).assign(**{mv: inputs[mv] - inputs[mv].mean()})
    count, fits = len(moves), []
    for kept in np.exp(-1 / _LAGS):
        # The lag may not start at rest.
        others = np.column_stack([moves.drop(columns=mv), np.ones(count), kept ** np.arange(count)])
        both = np.column_stack([moves[mv].ewm(alpha=1 - kept, adjust=False).mean(), readings])
        both -= others @ np.linalg.lstsq(others, both)[0]
        own, size = both[:, 0], max(both[:, 0] @ both[:, 0], np.finfo(float).tiny)
        gains = own @ both[:, 1:] / size
        fits.append((gains, np.square(both[:, 1:] - np.outer(own, gains)).sum(axis=0), size))
    gains, squares, sizes = (np.array(part) for part in zip(*fits, strict=True))
    freedom = max(count - moves.shape[1] - 3, 1)
    room = squares.min(axis=0) * (1 + special.fdtri(1, freedom, _SURE) / freedom) - squares
    reach = np.sqrt(np.where(room >= 0, room, np.nan) / sizes[:, None])
    return np.array([np.nanmin(gains - reach, axis=0), np.nanmax(gains + reach, axis=0)])


def _mv_part(
    responses: Responses, mvs: list[str], cvs: list[str]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    places = [responses.inputs.index(name) for name in mvs]
    fits = {name: responses.fits[name] for name in cvs if name in responses.fits}
    gains = pd.DataFrame([fit.steps[-1, places] for fit in fits.values()], list(fits), mvs)
    return gains, {name: fit.covariance[np.ix_(places, places)] for name, fit in fits.items()}


def _contradicted(
    setup: Setup, static: Estimate, gains: pd.DataFrame, covariances: dict[str, np.ndarray]
) -> set[str]:
    """The CVs for which the dynamic fit finds other gains, or leaves room for unsafe ones."""
    model, fitted = static.gains.loc[setup.cvs].to_numpy(), gains.loc[setup.cvs].to_numpy()
    covariance = np.array([covariances[name] for name in setup.cvs])
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    own = static.standard_errors.loc[setup.cvs].to_numpy()
    least = np.maximum(SIGNIFICANT * np.hypot(errors, own), _MATERIAL * np.abs(model))
    differs = (np.abs(fitted - model) > least).any(axis=1)
    if static.ratio < 1:
        noise = np.random.default_rng(0).standard_normal((_DRAWS, *model.shape, 1))
        plants = fitted + (_roots(covariance) @ noise)[..., 0]
        safe = np.linalg.eigvals(plants @ np.linalg.inv(model)).real.min(axis=1) > 0
        if safe.mean() < setup.confidence:
            wider = (np.hypot(errors, fitted - model) / own).max(axis=1)
            differs |= wider >= min(wider.max(), SIGNIFICANT)
    return set(np.array(setup.cvs)[differs].tolist())


def _roots(covariances: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(values.clip(min=0))[..., None, :]


def _dynamic_estimate(
    setup: Setup,
    static: Estimate,
    responses: Responses,
    gains: pd.DataFrame,
    covariances: dict[str, np.ndarray],
    hold: float,
) -> Estimate:
    """The dynamic fit, as the test of settled readings whose errors would be at least as large.

    The paper's inequality needs each CV's covariance to be its noise times one matrix, (MᵀM)⁻¹.
    That matrix is here their mean shape, sized as for one reading in each hold, and each noise is
    the least with which it bounds that CV's covariance.
    """
    size, moves = len(setup.mvs), static.information
    shapes = [moves.T @ covariances[name] @ moves for name in setup.cvs]
    mean = np.mean([shape / np.trace(shape) for shape in shapes], axis=0)
    mean /= np.exp(np.linalg.slogdet(mean).logabsdet / size)
    holds = max(responses.duration / hold, 1) / static.samples
    information = triangular(moves @ np.linalg.inv(np.linalg.cholesky(mean)).T * np.sqrt(holds))
    largest = {
        name: np.linalg.eigvalsh(information.T @ covariance @ information)[-1]
        for name, covariance in covariances.items()
    }
    noise, spare = pd.Series(largest), min(responses.fits[name].freedom for name in setup.cvs)
    errors = [np.sqrt(np.diag(covariance)) for covariance in covariances.values()]
    settling = responses.settling(SETTLED).loc[setup.cvs, setup.mvs].max(axis=None)
    return Estimate(
        gains=gains,
        standard_errors=pd.DataFrame(errors, *gains.axes),
        noise_variance=noise,
        samples=responses.samples,
        freedom=max(int(_FREEDOM_SHARE * spare), 1),
        information=information,
        criterion=replace(setup, gains=gains, noise=noise).criterion,
        unsettled=(),
        method="dynamic",
        settling=float(settling),
    )


def _doubt(plant: Plant, setup: Setup, responses: Responses) -> str:
    """Why not even the dynamic fit can carry a guarantee; blank if it can."""
    if tied := [name for name in setup.mvs if name in responses.unknown]:
        return f"{tied[0]} {responses.unknown[tied[0]]}"
    late = pd.DataFrame(False, *plant.gains.axes)
    if plant.dynamics:
        left = np.abs(1 - plant.dynamics.shares(LONGEST_SETTLING * responses.duration)[0])
        late |= (left > SETTLED) & (plant.gains != 0)
    for cv, name in responses.unfinished():
        late.loc[cv, name] = True
    pairs = [f"{cv} to {mv}" for cv in setup.cvs for mv in setup.mvs if late.loc[cv, mv]]
    if not pairs:
        return ""
    return f"the response of {listing(pairs, 3)} takes more than a third of the test to settle"

"""Chooses between least squares on settled readings and the dynamic fit that `identify` makes.

The paper's guarantee takes each reading for the steady state of its hold, with independent noise.
If one pair is slow, least squares gives it a gain that is too small with an error that is small
too. So least squares stands only where neither the stated dynamics nor the data speak against it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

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
_MATERIAL = 0.01  # of a gain: a smaller difference counts only if it makes the model unsafe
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
    doubted |= _contradicted(setup, static, gains, covariances)
    estimate = static
    if doubted:
        estimate = replace(
            _dynamic_estimate(setup, static, responses, gains, covariances, hold),
            unsettled=tuple(name for name in setup.cvs if name in doubted),
            doubt=_doubt(plant, setup, responses),
        )
    if estimate.guaranteed and (pairs := _maybe_slow(setup, estimate, responses)):
        doubt = f"the response of {listing(pairs, 3)} may be larger than it seems, and slow"
        return replace(estimate, doubt=doubt)
    return estimate


def _maybe_slow(setup: Setup, estimate: Estimate, responses: Responses) -> list[str]:
    """The pairs for which the data do not reject a lag with a gain that makes the model unsafe.

    Changing the gain of CV i to MV j by δ moves one eigenvalue of G Ĝ⁻¹, to 1 + δ Ĝ⁻¹[j, i].
    """
    model = estimate.gains.loc[setup.cvs].to_numpy()
    places = [responses.inputs.index(name) for name in setup.mvs]
    ranges = np.array([responses.fits[name].unrejected[places] for name in setup.cvs])
    eigenvalues = 1 + (ranges - model[..., None]) * np.linalg.inv(model).T[..., None]
    return [f"{setup.cvs[i]} to {setup.mvs[j]}" for i, j in np.argwhere(eigenvalues.min(2) <= 0)]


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

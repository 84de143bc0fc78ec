"""The plain check of integral controllability, for a model and the true gains."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, located
from apcopt.plant.plant import Plant
from apcopt.studies.design.setup import check_invertible, in_null_space


@dataclass(frozen=True, eq=False)
class Controllability:
    """True when every eigenvalue of G Ĝ⁻¹ has a positive real part."""

    eigenvalues: np.ndarray  # by rising real part

    @property
    def margin(self) -> float:
        """The least real part: 1 for a perfect model, and at most 0 for an unsafe one."""
        return float(self.eigenvalues.real.min())

    @property
    def controllable(self) -> bool:
        return self.margin > 0

    def __bool__(self) -> bool:
        return self.controllable


def integral_controllability(model: Any, true: Any) -> Controllability:
    """Can a controller built on `model` be detuned until it is stable on the `true` plant?

    Each is a Plant, a DataFrame or an array. Names are matched where both have them.
    """
    estimate, actual = gain_table(model, "the model"), gain_table(true, "the true gains")
    if all(isinstance(given, Plant | pd.DataFrame) for given in (model, true)):
        actual = true_part(actual, list(estimate.index), list(estimate.columns))
    if actual.shape != estimate.shape or len(estimate) != len(estimate.columns):
        raise InputError(
            "integral controllability needs two square matrices of one size, and these are "
            "{} x {} and {} x {}. Choose a square part.".format(*estimate.shape, *actual.shape)
        )
    with located("the model"):
        check_invertible(estimate)
    eigenvalues = np.linalg.eigvals(np.linalg.solve(estimate, actual))
    if in_null_space(actual.to_numpy()).any():  # rounding must not give the zero a sign
        eigenvalues[np.abs(eigenvalues).argmin()] = 0
    return Controllability(np.sort_complex(eigenvalues))


def gain_table(gains: Any, what: str) -> pd.DataFrame:
    """The finite MV gains of a Plant or a table. `what` names it in an error."""
    try:
        table = gains.mv_gains if isinstance(gains, Plant) else pd.DataFrame(gains, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what}: expected a Plant, or a table of numbers.") from None
    if table.empty or not np.isfinite(table.to_numpy()).all():
        raise InputError(f"{what}: a gain is missing or not finite. Write 0 for no effect.")
    return table.rename(index=str, columns=str)


def true_part(true: pd.DataFrame, cvs: list[str], mvs: list[str]) -> pd.DataFrame:
    """The true gains of a square part, all of whose names they must have."""
    missing = [name for name in cvs if name not in true.index]
    missing += [name for name in mvs if name not in true.columns]
    if missing:
        raise InputError(
            f"the true gains have nothing for {listing(missing)}. Give them the model's names, "
            "with a row for each CV and a column for each MV."
        )
    return true.loc[cvs, mvs]

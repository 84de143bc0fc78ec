"""Recession directions: moves along which the cost falls without end, given some of the limits.

By Farkas' lemma, either some prices of the limits leave no move profitable, or such a direction
exists. A least-squares fit of the prices gives one or the other: what it leaves unexplained is the
steepest direction. Each is confirmed by substitution, so no solver's word is taken.
"""

import numpy as np

_ROUNDING = 1e-9  # of a sum, as a share of the sizes of its terms


def recession_direction(
    effects: np.ndarray, costs: np.ndarray, penalties: np.ndarray
) -> np.ndarray | None:
    """Rates x ≥ 0 with costs·x + penalties·max(effects x, 0) < 0; None if there provably are none.

    A column of `effects` is a way that an input can go, and a row is a limit, which is crossed
    where the row is positive. Its penalty is infinite if it must not be crossed. Should the fit
    stop short, the rates are those that it could not price, which errs towards keeping limits.
    """
    if not (costs < 0).any():
        return None
    from scipy.optimize import lsq_linear  # late: it is slow to load, and few plants get here

    rows = _largest(effects, axis=1)
    columns = _largest(effects / rows[:, None], axis=0)
    unit = -(costs / columns).min()
    effects, costs = effects / rows[:, None] / columns, costs / columns / unit
    # The unknowns are the limits' prices, then the reduced cost of each way.
    most = np.append(penalties * rows / unit, np.full(len(costs), np.inf))
    fit = lsq_linear(np.hstack([-effects.T, np.eye(len(costs))]), costs, (0, most), "bvls", 1e-14)
    prices = fit.x[: len(rows)].clip(0, most[: len(rows)])
    profit = -(costs + prices @ effects)
    profit[profit <= _ROUNDING * (1 + prices @ np.abs(effects))] = 0.0
    return profit / columns if profit.any() else None


def is_priced_in(gains: np.ndarray, costs: np.ndarray, penalties: np.ndarray) -> bool:
    """A quicker proof that there is none: CVs with both limits can take over all the costs."""
    rows = _largest(gains, axis=1)
    columns = _largest(gains / rows[:, None], axis=0)
    prices = np.linalg.lstsq((gains / rows[:, None] / columns).T, costs / columns)[0] / rows
    is_exact = np.abs(prices @ gains - costs) <= _ROUNDING * (np.abs(prices) @ np.abs(gains))
    return bool(is_exact.all() and (np.abs(prices) <= penalties).all())


def _largest(matrix: np.ndarray, axis: int) -> np.ndarray:
    largest = np.abs(matrix).max(axis=axis, initial=0.0)
    return np.where(largest > 0, largest, 1.0)

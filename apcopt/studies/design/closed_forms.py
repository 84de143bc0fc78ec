"""The paper's designs for one budget, x var(y) + (1 − x) var(m) ≤ W².

Each is C = V diag(λ) Vᵀ, and each function gives λ. With bₖ² = x σₖ² + 1 − x, the budget is
Σ bₖ² λₖ ≤ W². `costs` are the bₖ², and `allowed` is the largest β that guarantees IC, √(t − 1) / c.
"""

import numpy as np

_PRECISE = 1e-15  # of ρ, so that the design meets its strict inequality to rounding


def direction_costs(singular_values: np.ndarray, cv_share: float) -> np.ndarray:
    """bₖ²: what a unit of variance along each singular direction takes of the budget."""
    return cv_share * singular_values**2 + 1 - cv_share


def least_beta(weights: np.ndarray, costs: np.ndarray, budget: float) -> np.ndarray:
    """Equation 9."""
    shape = (weights / costs) ** (2 / 3)
    return budget * shape / (costs @ shape)


def least_budget(weights: np.ndarray, costs: np.ndarray, allowed: float) -> np.ndarray:
    """Equation 11: the least budget that guarantees IC."""
    shape = (weights / costs) ** (2 / 3)
    return shape * (costs @ shape / allowed) ** 2


def d_optimal(costs: np.ndarray, budget: float) -> np.ndarray:
    """Equation 14."""
    return budget / (len(costs) * costs)


def d_optimal_with_ic(
    weights: np.ndarray, costs: np.ndarray, budget: float, allowed: float
) -> np.ndarray:
    """Equation 15, for a budget that is no less than that of equation 11.

    In shares of the budget, sₖ = bₖ² λₖ / W², it reads ρ (pₖ / √sₖ − 1/n) = sₖ − 1/n. ρ runs
    from 0, the D-optimal design, to 1, where β is least; a root beyond that is no optimum.
    """
    from scipy.optimize import brentq  # slow to import, and only this needs it

    n, pressures = len(costs), weights * np.sqrt(costs / budget) / allowed

    def roots(rho: float) -> np.ndarray:
        # Of the cubic in √s, the positive root has the largest real part.
        cubics = ([1, 0, (rho - 1) / n, -rho * pressure] for pressure in pressures)
        return np.array([np.roots(cubic).real.max() for cubic in cubics])

    def excess(rho: float) -> float:
        return float((pressures / roots(rho)).sum() - 1)

    rho = 0.0 if excess(0) <= 0 else 1.0 if excess(1) >= 0 else brentq(excess, 0, 1, xtol=_PRECISE)
    return budget * roots(rho) ** 2 / costs

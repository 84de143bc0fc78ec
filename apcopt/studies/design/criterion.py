"""Darby and Nikolaou's sufficient condition for integral controllability (IC).

With Ĝ = U Σ Vᵀ and aₖ = ‖uₖ‖₁ / σₖ, a test with input covariance C has
β(C) = Σ aₖ √(vₖᵀ C⁻¹ vₖ), and t samples of it guarantee IC when c β / √(t − 1) < 1.

A covariance is always held as a factor, C = factor factorᵀ, which squares no condition number.
"""

import math

import numpy as np
from scipy import special

STRICT = 1e-6  # of β: the margin that keeps the inequality strict, within a solver's tolerance


class Criterion:
    """The condition for one square gain matrix, given each CV's noise variance."""

    def __init__(self, gains: np.ndarray, noise: np.ndarray, confidence: float) -> None:
        # Scaling a row leaves IC as it is, so every CV can be given the largest noise.
        self.deviation = math.sqrt(noise.max())
        self.gains = gains * (self.deviation / np.sqrt(noise))[:, None]
        self.size, self.confidence = len(gains), confidence
        left, self.singular_values, right = np.linalg.svd(self.gains)
        self.directions = right.T
        self.weights = np.abs(left).sum(axis=0) / self.singular_values

    def radius(self, freedom: float = math.inf) -> float:
        """c, such that all rows of the gain error lie in their ellipsoids together.

        `freedom` is the degrees of freedom of the noise, where that is only estimated.
        """
        n, each = self.size, self.confidence ** (1 / self.size)
        known = math.isinf(freedom)
        quantile = special.chdtri(n, 1 - each) if known else n * special.fdtri(n, freedom, each)
        return self.deviation * math.sqrt(quantile)

    def beta(self, factor: np.ndarray) -> float:
        """β of the covariance factor factorᵀ."""
        spread = np.linalg.solve(factor, self.directions)
        return float(self.weights @ np.linalg.norm(spread, axis=0))

    def samples(self, beta: float) -> int:
        """The least t that guarantees IC."""
        return math.floor((self.radius() * beta) ** 2) + 2

    def allowed_beta(self, length: int) -> float:
        """The largest β with which this length guarantees IC; the inequality is strict."""
        return math.sqrt(length - 1) / self.radius() * (1 - STRICT)

    def lower_bound(self, factor: np.ndarray, priced_rows: np.ndarray) -> float:
        """A β that no design is below, given any design and any multipliers λ ≥ 0.

        `priced_rows` are √λᵢ rᵢ, for bounds rᵢ C rᵢᵀ ≤ bᵢ and with Σ λᵢ bᵢ = 1. As β is convex,
        β(X) ≥ 1.5 β(C) − ⟨D, X⟩ with D = −∇β(C); and ⟨D, X⟩ ≤ τ for every X within the bounds,
        τ being the largest eigenvalue of W⁻¹ D, with W = Σ λᵢ rᵢᵀ rᵢ.
        """
        spread = np.linalg.solve(factor, self.directions)
        root_d = spread * np.sqrt(self.weights / (2 * np.linalg.norm(spread, axis=0)))
        root_w = triangular((priced_rows @ factor).T)
        tau = np.linalg.norm(np.linalg.solve(root_w, root_d), 2) ** 2
        return float(1.5 * self.beta(factor) - tau)


def triangular(factor: np.ndarray) -> np.ndarray:
    """The Cholesky factor of factor factorᵀ."""
    lower = np.linalg.qr(factor.T).R.T
    return lower * np.where(lower.diagonal() < 0, -1.0, 1.0)

"""The errors of the stated gains, by hierarchical Bayesian linear regression.

The data are Y = E Xᵀ + noise, for errors E [CV, MV] and moves X [direction, MV]. Each column of
the noise is independent, with one covariance over the CVs. A priori each error is normal about 0,
with a standard deviation of s times its gain. The share s is unknown too: the marginal likelihood
weighs a grid of it.
"""

import numpy as np

SHARES = np.array([0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.6])  # the grid of s


class Posterior:
    """The distribution of E, given the data.

    `sizes` [CV, MV] is what s is a share of. `noise` is the CVs' covariance, or else only their
    variances, which makes each CV a small problem of its own.
    """

    def __init__(
        self, effects: np.ndarray, moves: np.ndarray, noise: np.ndarray, sizes: np.ndarray
    ) -> None:
        self.sizes = sizes
        if noise.ndim == 2:
            whiten = np.linalg.inv(np.linalg.cholesky(noise))
            design = (np.kron(whiten, moves) * sizes.ravel())[None]
            data = (whiten @ effects).reshape(1, -1)
        else:
            design = moves * (sizes / np.sqrt(noise)[:, None])[:, None]
            data = effects / np.sqrt(noise)[:, None]
        left, strength, self._axes = np.linalg.svd(design, full_matrices=False)
        seen = np.einsum("gok,go->gk", left, data)
        # For each s and each axis: the posterior variance as a share of the prior's, and the mean.
        self._left = 1 / (1 + (SHARES[:, None, None] * strength) ** 2)
        self._means = SHARES[:, None, None] ** 2 * strength * seen * self._left
        evidence = 0.5 * (np.log(self._left) - seen**2 * self._left).sum(axis=(1, 2))
        self.weights = np.exp(evidence - evidence.max())  # the probability of each of SHARES
        self.weights /= self.weights.sum()
        self.mean = self._errors(np.tensordot(self.weights, self._means, 1)[None])[0]

    def _errors(self, along_axes: np.ndarray) -> np.ndarray:
        errors = (along_axes.swapaxes(0, 1) @ self._axes).swapaxes(0, 1)
        return errors.reshape(-1, *self.sizes.shape) * self.sizes

    def tells(self, share: float) -> bool:
        """Would the data halve the variance of some combination of errors, were s this share?"""
        return bool(self._left[SHARES.searchsorted(share)].min() < 0.5)

    def variance_left(self) -> np.ndarray:
        """[s, CV, MV]: the posterior variance of each error, as a share of its prior variance."""
        removed = ((1 - self._left).swapaxes(0, 1) @ self._axes**2).swapaxes(0, 1)
        return np.maximum(1 - removed, 0).reshape(-1, *self.sizes.shape)

    def standard_errors(self) -> np.ndarray:
        """[CV, MV]"""
        within = self.variance_left() * (SHARES[:, None, None] * self.sizes) ** 2
        between = (self._errors(self._means) - self.mean) ** 2
        return np.sqrt(np.tensordot(self.weights, within + between, 1))

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[draw, CV, MV]. The second half mirrors the first, which steadies a median."""
        half = count // 2
        chosen = np.cumsum(self.weights).searchsorted((np.arange(half) + 0.5) / half)
        share = SHARES[chosen][:, None, None]
        normal = rng.normal(size=(half, *self._axes.shape[::2]))
        along = (normal.swapaxes(0, 1) @ self._axes.swapaxes(1, 2)).swapaxes(0, 1)
        known = self._errors(along * (1 - np.sqrt(self._left[chosen])))
        scatter = share * (normal.reshape(known.shape) * self.sizes - known)
        means = self._errors(self._means[chosen])
        return np.concatenate([means + scatter, means - scatter])

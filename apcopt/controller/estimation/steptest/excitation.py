"""Which inputs moved in a way that lets their effects be told apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apcopt.errors import listing

NEVER_MOVED = "never moved"

_EXACT = 1e-5  # of an input's deviation: an independent part this small is rounding
_PARTNER = 0.05  # of its deviation: the least that another must account for, to be named with it
# Correlations from one sample to the next: above the first are real moves, below the second noise.
_PERSISTENT, _WHITE = 0.8, 0.3
_FEW = 200  # samples: so short a test may have one for each hold, and its moves then look white


@dataclass(frozen=True, eq=False)
class Excitation:
    """How each of some inputs moved, all of which moved somehow."""

    spreads: np.ndarray  # [input, 2]: its deviation, and that of the part that no other explains
    tied: np.ndarray  # True where that part is nothing, or only the noise of its meter
    white: np.ndarray  # True where the input itself looks like noise
    company: list[str]  # in words, the others that it moved with


def excitation_of(names: Sequence[str], values: np.ndarray) -> Excitation:
    """`values` has a row for each sample. Inputs that are only highly correlated are not tied:
    a test of an ill-conditioned plant moves them so on purpose."""
    deviations = values.std(axis=0)
    scaled = (values - values.mean(axis=0)) / deviations
    root = np.linalg.qr(scaled).R
    rest, company = scaled.copy(), []
    for j in range(len(names)):
        others = np.arange(len(names)) != j
        weights = np.linalg.lstsq(root[:, others], root[:, j], rcond=_EXACT**2)[0]
        rest[:, j] -= scaled[:, others] @ weights
        company.append(
            f"moved only with {listing(np.array(names)[others][abs(weights) > _PARTNER])}"
        )
    own, persistence = rest.std(axis=0), _persistence(scaled)
    exact = own < _EXACT
    noisy = (persistence > _PERSISTENT) & (_persistence(rest) < _WHITE)
    tied = exact | noisy
    spreads = deviations[:, None] * np.column_stack([np.ones(len(own)), np.where(tied, 1.0, own)])
    dense = len(values) > _FEW or persistence.max() > _PERSISTENT
    return Excitation(spreads, tied, dense & (persistence < _WHITE), company)


def _persistence(columns: np.ndarray) -> np.ndarray:
    squares = np.square(columns).sum(axis=0)
    return (columns[1:] * columns[:-1]).sum(axis=0) / np.where(squares > 0, squares, 1.0)

"""Whether the economics pay without end in some direction, given only some of the limits."""

import numpy as np

_RELUCTANCE = 1e-6  # of the largest cost: keeps an input out of a direction that does not need it


def runaway(effects: np.ndarray, costs: np.ndarray, tolls: np.ndarray) -> np.ndarray | None:
    """Rates x ≥ 0 with costs·x + tolls·max(effects x, 0) < 0, or None if there are none.

    A column of `effects` is a way that an input can go, and a row is a limit, which is crossed
    where the row is positive. Its toll is infinite if it must not be crossed.
    """
    if not (costs < 0).any():
        return None
    rows = _largest(effects, axis=1)
    columns = _largest(effects / rows[:, None], axis=0)
    effects, costs, tolls = effects / rows[:, None] / columns, costs / columns, tolls * rows
    unit = -costs.min()
    is_soft = np.isfinite(tolls)
    # Loaded late: it is slow to load, and few plants get here.
    from scipy.optimize import linprog

    found = linprog(
        np.concatenate([costs / unit + _RELUCTANCE, np.minimum(tolls[is_soft] / unit, 1e12)]),
        A_ub=np.hstack([effects, -np.eye(len(tolls))[:, is_soft]]),
        b_ub=np.zeros(len(tolls)),
        bounds=[(0, 1)] * len(costs) + [(0, None)] * int(is_soft.sum()),
    )
    if not found.success or found.fun > -_RELUCTANCE:
        return None
    return np.asarray(found.x[: len(costs)] / columns)


def is_priced_in(gains: np.ndarray, costs: np.ndarray, tolls: np.ndarray) -> bool:
    """A quick proof that nothing runs away: CVs with both limits can take over all the costs."""
    rows = _largest(gains, axis=1)
    prices = np.linalg.lstsq((gains / rows[:, None]).T, costs, rcond=None)[0] / rows
    is_exact = np.abs(prices @ gains - costs) <= 1e-9 * (np.abs(prices) @ np.abs(gains))
    return bool(is_exact.all() and (np.abs(prices) <= tolls).all())


def _largest(matrix: np.ndarray, axis: int) -> np.ndarray:
    largest = np.abs(matrix).max(axis=axis, initial=0.0)
    return np.where(largest > 0, largest, 1.0)

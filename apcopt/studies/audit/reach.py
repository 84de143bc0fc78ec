"""How far a limit's price holds as the limit is relaxed, and which limit then takes over.

While the same constraints bind, the price is constant in an LP and falls along a line in a QP.
The search looks for the end of that line. It goes by prices and not by which constraints bind,
since among equal optima those can change while the price does not.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from apcopt.studies.target.limits import label
from apcopt.studies.target.optimizer import Optima, Optimizer

_DOUBLINGS = 2.0 ** np.arange(-18, 14)  # of the limit's scale
_ON_THE_LINE = 1e-8  # of the price


@dataclass(frozen=True)
class Reach:
    holds_to: float = math.nan  # the limit's value where the line ends; infinite if it does not
    price_there: float = math.nan
    takes_over: str | None = None  # "NAME.side" or "NAME.max_step"; None if nothing new binds


def reach(optimizer: Optimizer, base: Optima, limit: int, price: float) -> Reach:
    if not price > 0 or not optimizer.alone[limit]:
        return Reach()
    path = _Path(optimizer, base, limit, price)
    near, far, slope = path.bracket()
    if math.isinf(far):
        return Reach(path.sign * math.inf, price)
    for _ in range(9):
        steps = np.linspace(near, far, 9)
        off = ~path.is_near(path.prices(steps[1:-1]), price + slope * steps[1:-1])
        last = int(off.argmax()) if off.any() else len(off)
        near, far = steps[last], steps[last + 1]
    step = float(f"{far:.7g}")
    there = price + slope * step
    there = there if there > 1e-6 * price else 0.0
    return Reach(path.start + path.sign * step, there, path.newcomer(near, far))


class _Path:
    """The last stage, with the give-up held, as one limit is relaxed by some steps."""

    def __init__(self, optimizer: Optimizer, base: Optima, limit: int, price: float) -> None:
        self._optimizer, self._base, self._limit, self._price = optimizer, base, limit, price
        self.sign, self._scale = optimizer.limits.sign[limit], optimizer.limits.scale[limit]
        self.start = float(base.parameters[0, optimizer.columns[limit]])

    def _solve(self, steps: np.ndarray) -> Optima:
        parameters = np.repeat(self._base.parameters, len(steps), axis=0)
        parameters[:, self._optimizer.columns[self._limit]] += self.sign * steps
        return replace(
            self._base, parameters=parameters, batch=self._optimizer.route.solve(parameters)
        )

    def prices(self, steps: np.ndarray) -> np.ndarray:
        return np.abs(self._solve(steps).batch.duals[:, self._optimizer.rows[self._limit]])

    def is_near(self, found: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return np.abs(found - expected) <= _ON_THE_LINE * self._price

    def bracket(self) -> tuple[float, float, float]:
        """A step on the line, one off it, and the line's slope."""
        steps, prices = self._scale * _DOUBLINGS, np.zeros(0)
        for part in np.array_split(steps, [12, 16, 18, 20]):  # far steps take many pivots
            prices = np.append(prices, self.prices(part))
            off = ~self.is_near(prices[1:], 2 * prices[:-1] - self._price)
            if off.any():
                last = int(off.argmax())
                if last == 0 and not self.is_near(prices[0], np.array(self._price)):
                    return 0.0, steps[0], 0.0
                flat = self.is_near(prices[last], np.array(self._price))
                slope = 0.0 if flat else (prices[last] - self._price) / steps[last]
                return steps[last], steps[last + 1], slope
        return steps[-1], math.inf, 0.0

    def newcomer(self, near: float, far: float) -> str | None:
        """The limit that is priced just after the line ends, and did not bind on the way."""
        optimizer, limits = self._optimizer, self._optimizer.limits
        ends = self._solve(np.array([near / 2, far * 1.0001 + 1e-7 * self._scale]))
        mvs = optimizer.variables[optimizer.variables.kind == "MV"]
        names = [*map(label, limits.name, limits.side), *(label(j, "max_step") for j in mvs.index)]
        rows = np.concatenate([optimizer.rows, optimizer.step_rows])
        before, after = np.abs(ends.batch.duals[:, rows]) * np.concatenate(
            [limits.scale, mvs.scale]
        )
        noise = 1e-9 * self._price * self._scale
        # A CV held at one value binds all along, and its price may just change sides.
        bound = np.concatenate([optimizer.binding(ends)[0], ~mvs.active | (mvs.max_step == 0)])
        new = np.where((before <= noise) & (after > noise) & ~bound, after, 0.0)
        return names[int(new.argmax())] if new.any() else None

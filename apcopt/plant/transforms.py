"""The curves that make a variable linear: its gains hold in the transformed units."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Points: TypeAlias = tuple[tuple[float, float], ...]

_BASES = {"log": math.e, "log10": 10.0}
_FORMS = "it should be log, log10, or two or more points as in [[0, 0], [50, 80], [100, 100]]"
_PLACES = ("value", "low", "high", "ideal_low", "ideal_high", "setpoint", "centre")
_VALID = ("valid_low", "valid_high")
_RATES = ("cost", "true_cost", "slope")  # per transformed unit already, so only the sign changes


class Transform(ABC):
    """It always rises: a falling curve is negated, and then has a `sign` of -1."""

    sign = 1.0
    domain: str  # in words

    @abstractmethod
    def forward(self, x: ArrayLike) -> np.ndarray:
        """From the engineer's units. A missing limit stays infinite."""

    @abstractmethod
    def inverse(self, z: ArrayLike) -> np.ndarray:
        """Back to the engineer's units."""

    @abstractmethod
    def slope(self, x: ArrayLike, way: int = 1) -> np.ndarray:
        """The derivative of `forward`; at a corner, that above x, or below it if `way` is -1."""

    @abstractmethod
    def valid(self, x: ArrayLike) -> np.ndarray:
        """Whether the variable can have this value."""

    def applied(self, fields: dict[str, Any]) -> dict[str, Any]:
        """A variable's written fields in the transformed units."""
        return fields | self.moved({"value": 0.0} | fields) | {"transform": None}

    def moved(self, fields: dict[str, Any]) -> dict[str, float]:
        """Those of these fields that the transform changes."""
        places = {name: fields[name] for name in (*_PLACES, *_VALID) if name in fields}
        signed = {name: self.sign * fields[name] for name in _RATES if name in fields}
        return {name: float(self.forward(x)) for name, x in places.items()} | signed


class Logarithm(Transform):
    domain = "above 0"

    def __init__(self, base: float) -> None:
        self._per_unit = math.log(base)

    def forward(self, x: ArrayLike) -> np.ndarray:
        with np.errstate(divide="ignore"):  # a low limit of 0 is never reached
            return np.log(np.maximum(x, 0.0)) / self._per_unit

    def inverse(self, z: ArrayLike) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(np.multiply(z, self._per_unit))

    def slope(self, x: ArrayLike, way: int = 1) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return 1 / (np.maximum(x, 0.0) * self._per_unit)

    def valid(self, x: ArrayLike) -> np.ndarray:
        return np.isfinite(x) & np.greater(x, 0)


class Piecewise(Transform):
    """Straight between its points. For limits and targets, the end pieces run on."""

    def __init__(self, points: Points) -> None:
        self.x, y = np.array(points).T
        self.sign = 1.0 if y[-1] > y[0] else -1.0
        self.z = self.sign * y
        self.domain = f"from {self.x[0]:g} to {self.x[-1]:g}"
        self._slopes = np.diff(self.z) / np.diff(self.x)

    def forward(self, x: ArrayLike) -> np.ndarray:
        k = np.searchsorted(self.x[1:-1], x, "right")
        return self.z[k] + self._slopes[k] * (x - self.x[k])

    def inverse(self, z: ArrayLike) -> np.ndarray:
        k = np.searchsorted(self.z[1:-1], z, "right")
        return self.x[k] + (z - self.z[k]) / self._slopes[k]

    def slope(self, x: ArrayLike, way: int = 1) -> np.ndarray:
        return self._slopes[np.searchsorted(self.x[1:-1], x, "right" if way > 0 else "left")]

    def valid(self, x: ArrayLike) -> np.ndarray:
        return np.greater_equal(x, self.x[0]) & np.less_equal(x, self.x[-1])


def transform_of(checked: str | Points) -> Transform:
    return Logarithm(_BASES[checked]) if isinstance(checked, str) else Piecewise(checked)


def checked_transform(written: Any) -> str | Points:
    """The name of a logarithm, or points in the order of x. A cell holds the points as text."""
    if isinstance(written, str):
        if written.strip().lower() in _BASES:
            return written.strip().lower()
        pairs = re.findall(r"[\[(]([^\[\]()]*)[\])]", written)
        if re.search(r"[^\s\[\](),]", re.sub(r"[\[(][^\[\]()]*[\])]", "", written)):
            raise ValueError(_FORMS)
        written = [pair.split(",") for pair in pairs]
    points = _points(written)
    steps = np.diff(points, axis=0)
    if not ((steps[:, 0] > 0).all() and abs(np.sign(steps[:, 1]).sum()) == len(steps)):
        raise ValueError(
            "its curve is not monotone. Give each x once, with y always rising or always falling"
        )
    return points


def _points(written: Iterable[Any]) -> Points:
    try:
        points = sorted((float(x), float(y)) for x, y in written)
    except (TypeError, ValueError):
        raise ValueError(_FORMS) from None
    if len(points) < 2 or not np.isfinite(points).all() or any(isinstance(p, str) for p in written):
        raise ValueError(_FORMS)
    return tuple(points)

"""Estimates the levels, and the disturbances that explain what the model did not predict."""

from typing import Any

import numpy as np

from apcopt.errors import InputError, located
from apcopt.plant.network import Network

_TOLERANCE = 1e-6  # a repeated pole is only found to the square root of the rounding error


class Observer:
    """The observer of the augmented model, in which A = C = I because tanks integrate:

        x⁺ = x + rise + Bd d,   d⁺ = d,   y = x + Cd d
        e = measured − y,   x ← x + Kx e,   d ← d + Kd e

    It starts from the first measurement, with no disturbance. A predicted level is cut to the
    tank: otherwise a spill would look like a leak, and the controller would feed it.
    """

    def __init__(self, network: Network) -> None:
        choice = network.controller.observer
        self.name = choice if isinstance(choice, str) else "custom"
        with located(network.source):
            self.Bd, self.Cd, self.Kx, self.Kd = _matrices(network)
        self._x, self._d = np.zeros(len(self.Bd)), np.zeros(len(self.Kd))
        self._height, self._started = network.tanks.height.to_numpy(), False

    @property
    def detectable(self) -> bool:
        """Hautus's test at 1: [[I − A, −Bd], [C, Cd]] has full column rank, so Bd has."""
        return not self.Bd.size or bool(np.linalg.matrix_rank(self.Bd) == len(self.Kd))

    @property
    def poles(self) -> np.ndarray:
        """Of the estimation error. It dies away if all are inside the unit circle."""
        tanks, identity = len(self.Bd), np.eye(len(self.Bd) + len(self.Kd))
        transition = identity.copy()
        transition[:tanks, tanks:] = self.Bd
        gain, output = np.vstack([self.Kx, self.Kd]), np.hstack([np.eye(tanks), self.Cd])
        return np.linalg.eigvals(transition @ (identity - gain @ output))

    @property
    def fault(self) -> str:
        """Why this observer will leave an offset or oscillate; empty for a sound one."""
        advice = "Use observer: youla, with q between 0 and 2."
        largest = float(np.abs(self.poles).max())
        if not self.detectable:
            return (
                f"The {self.name} observer is not detectable: a tank integrates, so a disturbance "
                "that does not act on its balance (Bd lacks full column rank) looks just like a "
                "change of level. An unknown fault leaves an offset, and can run a tank dry. "
                + advice
            )
        if largest > 1 - _TOLERANCE:
            effect = "grows" if largest > 1 + _TOLERANCE else "never dies away"
            return (
                f"The {self.name} observer has an error pole of size {largest:.3g}, which is not "
                f"inside the unit circle: after an unknown fault the error {effect}, and levels "
                f"and flows keep swinging. {advice}"
            )
        if 0 < len(self.Kd) < len(self.Bd):
            return (
                f"The {self.name} observer has fewer disturbances ({len(self.Kd)}) than tanks "
                f"({len(self.Bd)}), so some unknown faults leave an offset. {advice}"
            )
        return ""

    def correct(self, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimated levels now, and how far the disturbances raise them in each step."""
        if not self._started:
            self._x, self._started = measured, True
        error = measured - self._x - self.Cd @ self._d
        self._x, self._d = self._x + self.Kx @ error, self._d + self.Kd @ error
        return self._x + self.Cd @ self._d, self.Bd @ self._d

    def predict(self, rise: np.ndarray) -> None:
        """Move on one step, in which the commanded flows and known leaks add `rise`."""
        offset = self.Cd @ self._d
        level = self._x + offset + rise + self.Bd @ self._d
        self._x = level.clip(0, self._height) - offset


def _matrices(network: Network) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    choice, tanks = network.controller.observer, len(network.tanks)
    identity, zero = np.eye(tanks), np.zeros((tanks, tanks))
    if not isinstance(choice, str):
        count = np.shape(choice.Bd)[1] if np.ndim(choice.Bd) == 2 else tanks
        return (
            _matrix("Bd", choice.Bd, tanks, count),
            _matrix("Cd", choice.Cd, tanks, count),
            _matrix("Kx", choice.Kx, tanks, tanks),
            _matrix("Kd", choice.Kd, count, tanks),
        )
    if choice == "youla":
        q = _matrix("q", network.controller.q, tanks, tanks)
        return q, identity - q, q, identity
    return {
        "output": (zero, identity, zero, identity),
        "input": (identity, zero, zero, identity),
        "none": (zero[:, :0], zero[:, :0], identity, zero[:0]),
    }[choice]


def _matrix(name: str, given: Any, rows: int, columns: int) -> np.ndarray:
    """A number stands for that multiple of the identity, and a list for a diagonal."""
    matrix = np.array(given, dtype=float)
    if matrix.ndim < 2:
        matrix = np.diag(matrix) if matrix.ndim else matrix * np.eye(rows, columns)
    if matrix.shape != (rows, columns):
        raise InputError(
            f"controller: {name} should be {rows} x {columns}, but is "
            f"{matrix.shape[0]} x {matrix.shape[1]}. Follow the order of the tanks."
        )
    return matrix

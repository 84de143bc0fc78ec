"""The step response of one output of a linear system to one input: its gain, and its samples."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_ROUNDING = 1e-9  # of the largest of its kind: a pole, a gain or a direction that is really zero
_TIME_CONSTANTS = 12  # of the slowest pole: by then even a fourfold one has 0.2% left to bring
_POINTS = 2000  # simulated over that time, with more towards the start
_STRAIGHT = 5e-4  # of the peak: how far the line between two kept samples may miss the response
_LAST_PART, _STILL = 0.1, 0.01  # of the time, in which a settled response moves under this share


@dataclass(frozen=True, eq=False)
class StepResponse:
    """Straight between its samples, of which the last is the gain. A ramp's is of its slope."""

    times: np.ndarray = field(default_factory=lambda: np.zeros(1))
    values: np.ndarray = field(default_factory=lambda: np.zeros(1))
    ramp: bool = False
    sampled: bool = False  # given as samples, which may stop too soon
    fault: str = ""  # why it has no gain, as the end of a sentence

    @property
    def gain(self) -> float:
        return float(self.values[-1])

    @property
    def has_settled(self) -> bool:
        """Whether it stands all but still at its end."""
        before = np.interp((1 - _LAST_PART) * self.times[-1], self.times, self.values)
        return not self.sampled or abs(self.gain - before) <= _STILL * np.abs(self.values).max()

    def as_slope(self) -> "StepResponse":
        """For a ramp CV. A response that settles leaves it no slope."""
        if self.ramp:
            return self
        if not self.sampled or len(self.times) < 2:
            return StepResponse(ramp=True)
        return replace(self, values=np.gradient(self.values, self.times), ramp=True)

    def written(self, minutes: float) -> dict[str, list[float]]:
        """As a plant file has it, with few samples. A unit of its time is so many `minutes`."""
        kept = _corners(self.times, self.values)
        return {
            "minutes": (self.times[kept] * minutes).tolist(),
            "response": self.values[kept].tolist(),
        }


def of_samples(times: Any, values: ArrayLike) -> StepResponse:
    """A response as it was simulated or measured, from rest at 0."""
    if np.asarray(times).dtype.kind not in "iuf" or np.asarray(values).dtype.kind not in "iuf":
        return StepResponse(fault="is not numbers by time. Index it by the time since the step")
    times, values = np.asarray(times, float), np.asarray(values, float)
    if not (len(times) and times[0] >= 0 and (np.diff(times) > 0).all()):
        return StepResponse(fault="has times that do not rise from 0. Sort them")
    if not np.isfinite(values).all():
        return StepResponse(fault="is not finite. Give a stable system's")
    return StepResponse(times, values, sampled=True)


def of_transfer(numerator: ArrayLike, denominator: ArrayLike, interval: float) -> StepResponse:
    """By its controllable canonical form. `interval` is 0 for a continuous system."""
    top, bottom = (np.trim_zeros(np.asarray(p, float), "f") for p in (numerator, denominator))
    if len(top) > len(bottom):
        return StepResponse(fault="has more zeros than poles. Give a proper transfer function")
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    a = np.eye(len(bottom) - 1, k=-1)
    a[:1] = -bottom[1:]
    c = top[1:] - top[0] * bottom[1:]
    return of_state_space(a, np.eye(len(a), 1), c[None], top[None, :1], interval)[0][0]


def of_state_space(a: Any, b: Any, c: Any, d: Any, interval: float) -> list[list[StepResponse]]:
    """[output][input]. `interval` is 0 for a continuous system."""
    from scipy import linalg

    a, b, c, d = (np.asarray(matrix, float) for matrix in (a, b, c, d))
    if len(a):  # a canonical form's states differ in size by many orders
        a, (scales, _) = linalg.matrix_balance(a, permute=False, separate=True)
        b, c = b / scales[:, None], c * scales
    return [
        [_response(a, b[:, j], c[i], float(d[i, j]), interval) for j in range(d.shape[1])]
        for i in range(len(d))
    ]


def _response(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: float, dt: float) -> StepResponse:
    # Modes that this input does not move, or this output does not show, may be anything.
    reached = _krylov(a, b)
    a, b, c = reached.T @ a @ reached, b @ reached, _cleared(c @ reached, c)
    seen = _krylov(a.T, c)
    a, b, c = seen.T @ a @ seen, b @ seen, c @ seen
    if not len(a):
        return StepResponse(values=np.array([d]))
    change = (a - np.eye(len(a))) / dt if dt else a  # the state's rate is change x + b u
    b, rates = b / (dt or 1), np.linalg.eigvals(change)
    still = np.abs(rates) <= _ROUNDING * max(np.abs(change).max(), 1 / dt if dt else 0)
    decays = -np.log(np.abs(1 + dt * rates).clip(min=_ROUNDING)) / dt if dt else -rates.real
    if still.sum() > 1 or (decays[~still] <= _ROUNDING * np.abs(rates[~still])).any():
        return StepResponse(fault="is unstable, so it has no gain. Close a loop around it first")
    end = _TIME_CONSTANTS / decays[~still].min(initial=np.inf) + (len(a) + 1) * dt
    times, states = _simulated(change, b, end, dt)
    if still.any():
        return StepResponse(times, (states @ change.T + b) @ c, ramp=True)
    values = states @ c + d
    values[-1] = d - c @ np.linalg.solve(change, b)
    return StepResponse(times, _cleared(values, values))


def _cleared(numbers: np.ndarray, among: np.ndarray) -> np.ndarray:
    return np.where(np.abs(numbers) > _ROUNDING * np.abs(among).max(initial=0), numbers, 0.0)


def _krylov(a: np.ndarray, start: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the span of start, A start, A² start, ..., by Arnoldi's method."""
    basis, vector, least = np.zeros((len(a), 0)), start, 0.0
    while basis.shape[1] < len(a):
        for _ in range(2):  # once leaves rounding that passes for a new direction
            vector = vector - basis @ (vector @ basis)
        if (size := np.linalg.norm(vector)) <= least:
            break
        basis = np.column_stack([basis, vector / size])
        vector, least = a @ basis[:, -1], _ROUNDING * np.abs(a).max()
    return basis


def _simulated(
    change: np.ndarray, b: np.ndarray, end: float, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    """Times from 0 to `end`, and the exact state at each after a unit step."""
    from scipy import linalg

    whole = np.block([[change, b[:, None]], [np.zeros(len(b) + 1)]])
    if end == 0:  # a bare integrator
        return np.zeros(1), np.zeros((1, len(b)))
    times, states = [0.0], [np.eye(len(whole))[-1]]
    # Each stretch has steps twice as long as the one before, so stiff systems are followed too.
    step = dt or min(end / _POINTS, 1 / (20 * np.abs(np.linalg.eigvals(change)).max()))
    ahead = np.eye(len(whole)) + dt * whole if dt else linalg.expm(whole * step)
    while times[-1] < end:
        times.append(times[-1] + step)
        states.append(ahead @ states[-1])
        if len(times) % (_POINTS // 10) == 0 and step < end / _POINTS:
            step, ahead = 2 * step, ahead @ ahead
    return np.array(times), np.array(states)[:, :-1]


def _corners(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The samples to keep, adding the worst missed each time, as Douglas and Peucker do."""
    kept, allowed = np.unique([0, len(times) - 1]), _STRAIGHT * np.abs(values).max()
    while (missed := np.abs(np.interp(times, times[kept], values[kept]) - values)).max() > allowed:
        kept = np.union1d(kept, [missed.argmax()])
    return kept

"""The test trajectory, from the first move until the plant is at rest, and its room to limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apcopt.studies.design.response import Response

DIRECTIONS = np.array([-1.0, 1.0])  # down and up, as in the rows of `room`


@dataclass(frozen=True, eq=False)
class Trajectory:
    """In each hold the MVs stand at offsets[slot] + scale × wave from their present values.

    `offsets` has a row for each hold of the lead-in, and a last one for the centre.
    """

    response: Response
    slots: np.ndarray  # -1 for the present values
    wave: np.ndarray  # [hold, MV]
    room: np.ndarray  # [direction, hold, variable]; infinite where a limit does not apply
    real: np.ndarray  # [hold, variable]: False where a hold only prepares another ending
    lead: int

    @cached_property
    def swing(self) -> np.ndarray:
        """[hold, phase, variable]: the response to the wave alone."""
        return self.response.run(self.wave)

    def base(self, offsets: np.ndarray) -> np.ndarray:
        """The response to the offsets alone."""
        drift = self.response.drift(len(self.slots))
        if not offsets.any():
            return drift
        return drift + self.response.run(np.vstack([offsets, 0 * offsets[0]])[self.slots])

    def scales(self, offsets: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """For each variable, the largest scale at which it keeps within its limits."""
        base, found = self.base(offsets), []
        for way, room in zip(DIRECTIONS, self.room, strict=True):
            left, swing = room[:, None] - way * base, way * self.swing
            scales = np.where(left < 0, 0.0, np.inf)
            np.divide(left, swing * (1 + margin), out=scales, where=(swing > 0) & (left >= 0))
            found.append(scales.min(axis=(0, 1)))
        return np.min(found, axis=0)


def trajectory_of(response: Response, room: np.ndarray, wave: np.ndarray, lead: int) -> Trajectory:
    """With dynamics there are two endings: the MVs are put back, or are left where they are.

    They go back to their present values; after a lead-in, which shows that some variable has no
    room there, to the centre. One run covers both endings, as it plays the last holds again.
    """
    slots = np.minimum(np.arange(lead + len(wave)), lead)
    wave = np.vstack([np.zeros((lead, wave.shape[1])), wave])
    real = np.ones((len(slots), room.shape[1]), bool)
    if response.dynamic:
        rows, memory, ramps = len(slots), len(response), response.lasting.any(axis=1)
        again = np.arange(max(rows - memory, 0), rows + memory).clip(max=rows - 1)
        slots = np.concatenate([slots, np.full(memory, lead if lead else -1), slots[again]])
        wave = np.vstack([wave, np.zeros((memory, wave.shape[1])), wave[again]])
        real = np.ones((len(slots), room.shape[1]), bool)
        real[rows + memory : -memory] = False
        real[-memory:, ramps] = False  # a ramp that is left alone never stops
    moved = response.pulses.any(axis=(0, 1, 3)) & response.predicted
    rooms = np.where(real & moved, room[:, None], np.inf)
    rooms[:, :lead] = rooms[:, :lead].clip(min=0)  # on the way in, no further out than now
    return Trajectory(response, slots, wave, rooms, real, lead)

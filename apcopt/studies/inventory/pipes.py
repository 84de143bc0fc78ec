"""Transport delays: what has left one tank and not yet reached the next."""

import numpy as np

from apcopt.plant.network import Network


class Pipes:
    """The flows of the last few steps. At first a pipe holds its `initial` flow, or nothing."""

    def __init__(self, network: Network) -> None:
        flows, incidence = network.flows, network.incidence.to_numpy()
        self.entering, self.leaving = np.maximum(incidence, 0), np.maximum(-incidence, 0)
        self.delay = np.where(flows.to != "", flows.delay, 0)
        self._columns = np.arange(len(flows))
        # Row d holds the flows of d + 1 steps ago.
        self._past = np.tile(flows.initial.fillna(0.0).to_numpy(), (self.delay.max() + 1, 1))

    def due(self) -> np.ndarray:
        """What the delayed flows deliver in this step; 0 for the others."""
        return np.where(self.delay > 0, self._past[self.delay - 1, self._columns], 0.0)

    def contents(self) -> np.ndarray:
        """The flows under way, pipe by pipe, oldest first."""
        delayed = np.flatnonzero(self.delay)
        return np.array([flow for j in delayed for flow in self._past[self.delay[j] - 1 :: -1, j]])

    def send(self, flows: np.ndarray) -> np.ndarray:
        """Move on one step with these flows, and return the net flow into each tank."""
        arriving = np.where(self.delay > 0, self.due(), flows)
        self._past[1:] = self._past[:-1]
        self._past[0] = flows
        return self.entering @ arriving - self.leaving @ flows

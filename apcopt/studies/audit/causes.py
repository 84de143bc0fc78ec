"""The losses that no clamp is to blame for: MVs that cannot move, time off, and wrong LP costs.

Each is what removing that cause would add to removing those before it, so that they add up.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from apcopt.controller.optimizer import Optima
from apcopt.controller.outcome import Outcome
from apcopt.controller.state import State
from apcopt.studies.audit.releases import Releases

_PUSHED = 0.01  # of a span: an MV that is nearer than this to where it should be is there


class OtherCauses:
    """For the samples of some `Releases`. An MV that is `unread` had a bad reading, and stays.

    A loss is NaN where the better controller has no optimum. That does not cost the sample its
    other losses.
    """

    def __init__(self, releases: Releases, unread: np.ndarray) -> None:
        self._releases, self._optimizer, state = releases, releases.optimizer, releases.state
        self._free = free = releases.model.with_free_mvs(state, unread)
        self._out = (free.active != state.active)[:, state.columns.mv]
        # [sample, MV]: out of service, or wound up
        self.stuck = self._out | (free.rise != state.rise) | (free.fall != state.fall)
        self._released = releases.before - releases.jointly()
        self._solved = np.delete(np.arange(len(state)), list(releases.errors))

    def mvs_and_time_off(self) -> Outcome:
        """What a controller that is on, with every MV free, would add to the joint release."""
        losses = self._released.zeros(len(self._free))
        rows = self._solved[(self.stuck.any(axis=1) | ~self._releases.on)[self._solved]]
        if len(rows):
            losses[rows] = self._gain(self._free.take(rows), rows)
        return losses

    def by_mv(self, together: Outcome) -> pd.DataFrame:
        """The table `mvs` of the facts: the loss `together`, split among the MVs that were stuck.

        Each gets what freeing it alone would gain, and of what is then left over, or counted
        twice, a share in proportion to the size of that.
        """
        rows = self._solved[self._releases.on[self._solved]]
        place, mv = self.stuck[rows].nonzero()
        sample = rows[place]
        count = np.bincount(sample, minlength=len(together))[sample]
        joint = np.nan_to_num(np.column_stack([together.cost, together.economics]))[sample]
        alone = np.zeros_like(joint)
        if len(shared := np.flatnonzero((count > 1) & joint.any(axis=1))):
            gains = self._gain(self._with_one_free(sample[shared], mv[shared]), sample[shared])
            alone[shared] = np.nan_to_num(np.column_stack([gains.cost, gains.economics]))
        losses = {}
        for name, whole, own in zip(("loss", "economic_loss"), joint.T, alone.T, strict=True):
            size = np.bincount(sample, np.abs(own))[sample]
            share = np.divide(np.abs(own), size, out=1 / count, where=size > 0)
            losses[name] = own + share * (whole - np.bincount(sample, own)[sample])
        states = np.array(["wound up", "out of service"], dtype=object)
        names = self._optimizer.variables.index.to_numpy()
        found = {"sample": sample, "name": names[mv], "state": states[1 * self._out[sample, mv]]}
        return pd.DataFrame(found | losses)

    def lp_costs(self) -> tuple[np.ndarray, np.ndarray]:
        """What a controller with the true costs for its own would add to all the rest; and
        [sample, MV], 1 where its own costs push an MV too far up, and -1 too far down."""
        free, rows, optimizer = self._free, self._solved, self._optimizer
        losses, pushed = np.full(len(free), np.nan), np.zeros(self.stuck.shape, dtype=np.int8)
        if free.true_cost is None or not len(rows):
            return losses, pushed
        state, mv = free.take(rows), free.columns.mv
        assert state.true_cost is not None
        own = self._solve(state, rows)
        best = self._solve(replace(state, cost=state.true_cost[:, free.columns.costed]), rows)
        gain = optimizer.improvement(optimizer.outcome(own), optimizer.outcome(best))
        # Large true costs can outweigh the penalties, and money from breaking a limit is none.
        losses[rows] = np.where(gain.violation < 0, np.nan, gain.economics)
        losses[rows[[*own.errors, *best.errors]]] = np.nan
        shift = (optimizer.inner_positions(own) - optimizer.inner_positions(best))[:, mv]
        wrong = (np.abs(shift) > _PUSHED * optimizer.scales[mv]) & (losses[rows, None] > 0)
        pushed[rows] = np.where(wrong, np.sign(shift), 0)
        return losses, pushed

    def _with_one_free(self, rows: np.ndarray, mv: np.ndarray) -> State:
        state, free = self._releases.state.take(rows), self._free
        for name in ("active", "rise", "fall"):  # `take` has copied them
            getattr(state, name)[np.arange(len(rows)), mv] = getattr(free, name)[rows, mv]
        return state

    def _solve(self, state: State, rows: np.ndarray) -> Optima:
        """With every clamp of these rows released."""
        releases = self._releases
        limits = np.where(releases.tightened[rows], releases.ideals[rows], state.limits)
        return releases.tally(self._optimizer.solve(replace(state, limits=limits)))

    def _gain(self, state: State, rows: np.ndarray) -> Outcome:
        after = self._solve(state, rows)
        gain = self._optimizer.improvement(self._released[rows], self._optimizer.outcome(after))
        gain.values[list(after.errors)] = np.nan
        return gain

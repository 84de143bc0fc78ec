"""A test that can be run: a design, its signals, and how far they take the plant."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing
from apcopt.studies.design.centre import Fit, best_centre
from apcopt.studies.design.designs import Design
from apcopt.studies.design.response import Response
from apcopt.studies.design.setup import Setup
from apcopt.studies.design.signals import signals
from apcopt.studies.design.simulation import probability_of
from apcopt.studies.design.trajectory import Trajectory, trajectory_of

_FEWEST_BITS, _MOST_BITS = 4, 10  # of a length that the user leaves to us
_MARGIN = {False: 1e-6, True: 5e-3}  # for rounding; with dynamics, for peaks between two phases
# How many times larger a test must become to be worth another centre, and then a lead-in.
_WORTH_CENTRE, _WORTH_LEAD = 3.0, 1.5
_LONGEST_LEAD = 4  # holds
_HOPED = 1.25  # times the scale that fitted one length: a longer test will hardly fit a larger
_ROUNDING = 1e-6  # of a peak


class NoFitError(InputError):
    """No test keeps within the limits."""


@dataclass(frozen=True, eq=False)
class Plan:
    setup: Setup
    design: Design
    signals: np.ndarray
    response: Response
    asked: np.ndarray  # the user's centre, from each MV's present value; NaN where left to us
    found: np.ndarray | None = None  # the `offsets`, once fitted
    scale: float = 1.0  # by which the design was shrunk to fit the limits

    def __len__(self) -> int:
        return len(self.signals)

    @property
    def offsets(self) -> np.ndarray:
        """From the present values: a row for each hold of the lead-in, then the centre."""
        return np.nan_to_num(self.asked)[None] if self.found is None else self.found

    @property
    def lead(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def moves(self) -> pd.DataFrame:
        """Of every variable from its present value, once settled. For a ramp, of its slope."""
        return self._settled(self.offsets[-1] + self.signals @ self.design.factor.T)

    @property
    def all_moves(self) -> pd.DataFrame:
        """The same, with the lead-in first."""
        return self._settled(np.vstack([self.offsets[:-1], self.moves[self.setup.mvs]]))

    def _settled(self, moves: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(moves @ self.setup.response.T, columns=self.setup.variables.index)

    @cached_property
    def trajectory(self) -> Trajectory:
        return self._trajectory(self.lead)

    course = property(lambda self: self.trajectory, doc="Another name for `trajectory`.")

    def _trajectory(self, lead: int) -> Trajectory:
        return trajectory_of(
            self.response, self.setup.room, self.signals @ self.design.factor.T, lead
        )

    @cached_property
    def path(self) -> np.ndarray:
        """[hold, phase, variable]: the distance from the present value, along the trajectory."""
        return self.trajectory.base(self.offsets) + self.trajectory.swing

    @cached_property
    def excursions(self) -> pd.DataFrame:
        """`fit` is the largest scale at which the variable keeps within its limits."""
        table, trajectory = self.setup.variables, self.trajectory
        down, up = (
            np.where(trajectory.real, (way * self.path).max(axis=1), -np.inf) for way in (-1, 1)
        )
        ends = pd.DataFrame([-down.max(axis=0), up.max(axis=0)], columns=table.index)
        peak, places = ends.abs().max(), self.setup.placed(ends).loc[:, self.response.predicted]
        beyond = (np.array([down, up]) - trajectory.room).max(axis=(0, 1))
        return table.assign(
            lowest=places.min(),
            highest=places.max(),
            peak=peak,
            variance=self.moves.var(ddof=0),
            design_variance=np.square(self.setup.response @ self.design.factor).sum(axis=1),
            crosses=beyond > _ROUNDING * peak,
            fit=trajectory.scales(self.offsets),
        )

    def fitted(self, solver: str | None = None) -> "Plan":
        """As large as the limits allow, up to the design. It stays where it is, if it can."""
        dynamic, margin = self.response.dynamic, _MARGIN[self.response.dynamic]
        best = Fit(
            self.offsets, min(float(self.trajectory.scales(self.offsets, margin).min()), 1.0)
        )
        if best.scale * _WORTH_CENTRE < 1:
            last = best_centre(self.trajectory, self.asked, margin, solver)
            tried = [last]
            if dynamic and last.scale * _WORTH_LEAD < 1:
                trajectory = self._trajectory(min(len(self.response), _LONGEST_LEAD))
                last = best_centre(trajectory, self.asked, margin, solver)
                if last.scale > _WORTH_LEAD * tried[0].scale:
                    tried.append(last)
            if tried[-1].scale > _WORTH_CENTRE * best.scale:
                best = tried[-1]
            if best.scale == 0:
                raise NoFitError(
                    "no scale fits the test about any centre: its MVs cannot make room for "
                    f"{listing(self.setup.variables.index[sorted(last.blocking)])}, already at or "
                    "beyond a limit. Correct the value, move it inside first, widen the limit, or "
                    "test other MVs with --mvs."
                )
        return replace(
            self, design=self.design.scaled(best.scale), found=best.offsets, scale=best.scale
        )

    def probability(self, runs: int, seed: int) -> float:
        """The simulated share of tests with these moves that give integral controllability."""
        return probability_of(self.setup.criterion, self.design.factor, self.signals, runs, seed)


@dataclass(frozen=True, eq=False)
class Planner:
    """What the plans for one design have in common."""

    setup: Setup
    design: Design
    response: Response
    asked: np.ndarray
    fit: bool
    solver: str | None

    def plan(self, length: int, seed: int) -> Plan:
        """A test of this length, fitted to the limits if that was asked."""
        plan = self._unfitted(length, seed)
        return plan.fitted(self.solver) if self.fit else plan

    def _unfitted(self, length: int, seed: int) -> Plan:
        wave = signals(len(self.asked), length, seed)
        return Plan(self.setup, self.design, wave, self.response, self.asked)

    def shortest_likely(self, runs: int, seed: int) -> Plan:
        """The shortest whole period that gives IC with the confidence asked; else the longest."""
        fewest = max(_FEWEST_BITS, (2 * len(self.asked) + 2).bit_length())
        lengths, hoped = [2**bits - 1 for bits in range(fewest, max(fewest, _MOST_BITS) + 1)], 1.0
        for length in lengths[:-1]:
            # A fit is dear, so first try a scale that it will hardly pass.
            hope = replace(self._unfitted(length, seed), design=self.design.scaled(hoped))
            if hope.probability(runs, seed) >= self.setup.confidence:
                plan = self.plan(length, seed)
                if plan.probability(runs, seed) >= self.setup.confidence:
                    return plan
                hoped = min(_HOPED * plan.scale, 1.0)
        return self.plan(lengths[-1], seed)

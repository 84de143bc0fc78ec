"""A test that can be run: a design, its signals, and how far they take the plant."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing
from apcopt.studies.design.designs import Design
from apcopt.studies.design.setup import Setup
from apcopt.studies.design.signals import signals
from apcopt.studies.design.simulation import probability_of

_FEWEST_BITS, _MOST_BITS = 4, 10  # of a length that the user leaves to us


@dataclass(frozen=True, eq=False)
class Plan:
    setup: Setup
    design: Design
    signals: np.ndarray
    scale: float = 1.0  # by which the design was shrunk to fit the limits

    def __len__(self) -> int:
        return len(self.signals)

    @cached_property
    def moves(self) -> pd.DataFrame:
        """Of every variable from its present value, once settled. For a ramp, of its slope."""
        moves = self.signals @ (self.setup.response @ self.design.factor).T
        return pd.DataFrame(moves, columns=self.setup.variables.index)

    @cached_property
    def excursions(self) -> pd.DataFrame:
        """`fit` is the largest scale at which the variable keeps within its limits."""
        table, moves = self.setup.variables, self.moves
        down, up = (-moves.min()).clip(lower=0), moves.max().clip(lower=0)
        below = ((table.value - table.low) / down).where(down > 0, np.inf)
        above = ((table.high - table.value) / up).where(up > 0, np.inf)
        level = table.value.where(table.kind != "ramp")
        fit = np.minimum(below, above).clip(lower=0).where(level.notna(), np.inf)
        planned = np.square(self.setup.response @ self.design.factor).sum(axis=1)
        return table.assign(
            lowest=level - down,
            highest=level + up,
            peak=moves.abs().max(),
            variance=moves.var(ddof=0),
            design_variance=planned,
            crosses=fit < 1,
            fit=fit,
        )

    def fitted(self) -> "Plan":
        fit = self.excursions.fit
        if fit.min() >= 1:
            return self
        if fit.min() <= 0:
            raise InputError(
                f"no scale fits the test: {listing(fit.index[fit <= 0])} is already at or beyond "
                "a limit. Correct its value, move it inside first, or widen the limit."
            )
        scale = float(fit.min()) * (1 - 1e-6)  # so that rounding crosses no limit
        return Plan(self.setup, self.design.scaled(scale), self.signals, scale)

    def probability(self, runs: int, seed: int) -> float:
        return probability_of(self.setup.criterion, self.design.factor, self.signals, runs, seed)


def plan_test(setup: Setup, design: Design, length: int, fit: bool, seed: int) -> Plan:
    plan = Plan(setup, design, signals(len(setup.mvs), length, seed))
    return plan.fitted() if fit else plan


def shortest_likely(setup: Setup, design: Design, fit: bool, runs: int, seed: int) -> Plan:
    """The shortest whole period that gives IC with the confidence asked, or else the longest."""
    fewest = max(_FEWEST_BITS, (2 * len(setup.mvs) + 2).bit_length())
    for bits in range(fewest, max(fewest, _MOST_BITS) + 1):
        plan = plan_test(setup, design, 2**bits - 1, fit, seed)
        if plan.probability(runs, seed) >= setup.confidence:
            break
    return plan

"""The plant's gains, learnt from the limit moves in its history.

Each past move of a limit is an experiment that has been paid for. `experiments` finds them,
`instrumental` takes the controller's feedback out of them, and `posterior` weighs them against
the stated gains.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np
import pandas as pd

from apcopt.controller.case import Case
from apcopt.controller.estimation.experiments import Experiments
from apcopt.controller.estimation.instrumental import (
    FALSE_ALARM,
    FEWEST_DIFFERENCES,
    Blocks,
    Regression,
    learn_errors,
    pairs,
)
from apcopt.controller.estimation.placebo import reactive_clamps
from apcopt.controller.estimation.posterior import SHARES, Posterior
from apcopt.controller.limits import label
from apcopt.errors import listing
from apcopt.plant.history import History
from apcopt.plant.plant import Plant

_FEWEST = 4  # experiments: fewer can all have met an upset, by chance or by cause
_UNMODELLED = 0.05  # a gain stated as 0 is as uncertain as this share of its CV's largest one
_ORDINARY = 0.2  # a share s that is usual on a plant; the data must halve its variance to tell
_MATERIAL = 0.07  # the least s that matters: a gain_error of 12%
_SUSPECT = 0.1  # the least error that is worth naming, as a share of the gain
_STEP = 0.05  # of a span: the size of the moves that are asked for
SUSPECT_COLUMNS = ["name", "mv", "stated", "measured", "standard_error"]


@dataclass(frozen=True, eq=False)
class LearntGains:
    """What the limit moves say of the gains of the CVs to the MVs, in the model's units."""

    stated: pd.DataFrame
    experiments: int
    reason: str = ""  # why nothing was learnt, and which moves would test the model
    wanted: list[str] = field(default_factory=list)  # those limits, as "NAME.side"
    reactive: list[str] = field(default_factory=list)  # limits that come with a hidden upset
    posterior: Posterior | None = None  # in units of the scales
    units: np.ndarray | float = 1.0  # from those to the model's
    blocks: Blocks | None = None

    @cached_property
    def errors(self) -> np.ndarray:
        """[CV, MV]: the plant's gains less the stated ones, as expected."""
        return self.posterior.mean * self.units if self.posterior else np.zeros(self.stated.shape)

    def draws(self, count: int, seed: int) -> np.ndarray:
        """[draw, CV, MV]: errors that the plant may have."""
        assert self.posterior is not None
        return self.posterior.draws(count, np.random.default_rng(seed)) * self.units

    @property
    def gains(self) -> pd.DataFrame:
        """The posterior means."""
        return self.stated + self.errors

    @cached_property
    def standard_errors(self) -> pd.DataFrame:
        """The posterior standard deviations; NaN if untested."""
        found = self.posterior.standard_errors() * self.units if self.posterior else np.nan
        return pd.DataFrame(found, *self.stated.axes)

    @cached_property
    def tested(self) -> pd.DataFrame:
        """Which gains the moves tell something of, one by one."""
        ordinary = SHARES.searchsorted(_ORDINARY)
        found = self.posterior.variance_left()[ordinary] < 0.5 if self.posterior else False
        return pd.DataFrame(found, *self.stated.axes)

    @property
    def gain_error(self) -> float:
        """The half-width of a uniform error of the gains, as a share of each, that fits best."""
        return float(self.posterior.weights @ SHARES * 3**0.5) if self.posterior else math.nan

    @cached_property
    def suspects(self) -> pd.DataFrame:
        """The gains that are clearly and materially off, the clearest first."""
        if self.posterior is None:
            return pd.DataFrame(columns=SUSPECT_COLUMNS)
        spread, size = self.standard_errors.to_numpy(), self.posterior.sizes * self.units
        clear = np.abs(self.errors) / np.maximum(spread, np.finfo(float).tiny)
        least = NormalDist().inv_cdf(1 - FALSE_ALARM / 2 / clear.size)  # Bonferroni's
        found = np.argwhere((clear > least) & (np.abs(self.errors) > _SUSPECT * size))
        cv, mv = found[np.argsort(-clear[tuple(found.T)], kind="stable")].T
        numbers = (x[cv, mv] for x in (self.stated.to_numpy(), self.gains.to_numpy(), spread))
        columns = (self.stated.index[cv], self.stated.columns[mv], *numbers)
        return pd.DataFrame(dict(zip(SUSPECT_COLUMNS, columns, strict=True)))

    @property
    def verdict(self) -> str:
        """It "differs" if some gain is a suspect, or the gains are clearly off on the whole."""
        if self.posterior is None:
            return "untested"
        slight = self.posterior.weights[SHARES < _MATERIAL].sum()
        return "differs" if len(self.suspects) or slight < FALSE_ALARM else "holds"

    def explained(self) -> pd.Series:
        """By CV, the share of its variance that the MVs and DVs explain in each half of the
        history, with the gains that the other half gives. NaN where it cannot be told."""
        if self.posterior is None or self.blocks is None:
            return pd.Series(np.nan, self.stated.index)
        gains, sums = self.stated.to_numpy() / self.units, np.zeros((2, len(self.stated)))
        halves = np.array_split(np.arange(len(self.blocks.minutes)), 2)
        for fitted, left_out in (halves, halves[::-1]):
            posterior = learn_errors(self.blocks.take(fitted), self.posterior.sizes)
            rest = self.blocks.take(left_out)
            misfit = rest.biases - (rest.mvs @ posterior.mean.T if posterior else 0.0)
            whole = pd.DataFrame(rest.biases + rest.mvs @ gains.T)
            misfit = Regression(rest, 0.0).detrended(
                pd.DataFrame(misfit).ffill().bfill().to_numpy()
            )
            sums += [misfit.var(axis=0), whole.var(ddof=0)]
        return 1 - pd.Series(sums[0], self.stated.index) / np.where(sums[1] > 0, sums[1], np.nan)


def gains_from_limit_moves(
    plant: Plant, history: History, solver: str | None = None
) -> LearntGains:
    """Learn the gains of `plant` from the limit moves in `history`."""
    case = Case(plant, None, None, solver)
    return learn_gains(Experiments(case.optimizer, case.samples(history)))


def learn_gains(experiments: Experiments) -> LearntGains:
    """Learn the gains from these experiments, with the stated ones as the prior."""
    stated, count = experiments.samples.plant.transformed.mv_gains, experiments.count
    if count < _FEWEST:
        moves = {0: "no limit move", 1: "1 limit move"}.get(count, f"{count} limit moves")
        lack = f"the history has {moves} that moved the MVs and had time to settle"
        return _untested(experiments, stated, f"{lack}, and it takes {_FEWEST}")
    moved = np.ptp(experiments.called_for, axis=0) > 0
    if (unread := experiments.unread_mvs() & moved).any():
        reason = f"the history does not say where {listing(stated.columns[unread])} stood. Log that"
        return LearntGains(stated, count, reason)
    mvs, cvs = np.split(experiments.scale, [stated.shape[1]])
    units = cvs[:, None] / mvs
    gains = stated.to_numpy() / units
    blocks = experiments.blocks(gains)
    if np.isnan(blocks.biases).all():
        return LearntGains(stated, count, "the history has no readings of the CVs. Log them")
    if blocks.independent < FEWEST_DIFFERENCES or not len(pairs(blocks.minutes, blocks.lag)[0]):
        return _untested(experiments, stated, "the limits were never still for long enough")
    sizes = np.where(gains != 0, np.abs(gains), _UNMODELLED * np.abs(gains).max(axis=1)[:, None])
    posterior = learn_errors(blocks, sizes)
    reactive = reactive_clamps(blocks, posterior) if posterior else np.zeros(0, bool)
    if reactive.any():
        blocks = replace(blocks, upsets=blocks.clamped[:, reactive])
        posterior = learn_errors(blocks, sizes)
    if posterior is None:
        return _untested(experiments, stated, "the MVs were not seen to follow the limit moves")
    labels = list(experiments.optimizer.limits.label.iloc[experiments.moving][reactive])
    learnt = LearntGains(stated, count, "", [], labels, posterior, units, blocks)
    if learnt.verdict == "holds" and not posterior.tells(_ORDINARY):
        return _untested(experiments, stated, "the limit moves were too small for the upsets")
    return learnt


def _untested(experiments: Experiments, stated: pd.DataFrame, why: str) -> LearntGains:
    """Moves of the limits that bind would test it: clamps first, but no accepted one."""
    optimizer, limits = experiments.optimizer, experiments.typical.limits
    optima = experiments.solve_typical(limits)
    table = optimizer.limits.assign(at_ideal=np.isclose(limits[0], optimizer.limits.ideal))
    if not optima.errors:
        worth = optimizer.duals(optima)[0] * optimizer.scales
        table = table.assign(worth=-worth)[optimizer.binding(optima)[0] & (table.kind != "ramp")]
        table = table.sort_values(["at_ideal", "worth"], kind="stable")
    accepted = experiments.samples.plant.accepted
    table = table[~table.label.isin(list(map(label, accepted.name, accepted.side)))]
    wanted = [] if optima.errors else list(table.label)
    names = listing([" ".join(x.rsplit(".", 1)) for x in wanted[:3]]) or "any limit that binds"
    hours = math.ceil(3 * experiments.lag / 60)
    reason = (
        f"{why}. To test it, move {names} by about {_STEP:.0%} of the span and back, one at a "
        f"time, and hold each setting for {hours} hours"
    )
    return LearntGains(stated, experiments.count, reason, wanted)

"""A clamp may be a back-off: the margin that keeps a scattered CV inside its ideal."""

import numpy as np
import pandas as pd

from apcopt.controller.estimation.experiments import settling_minutes
from apcopt.controller.samples import Samples
from apcopt.studies.audit.facts import Facts

_COLUMNS = ["back_off", "beyond_now", "beyond_after"]
_RARELY = 0.01  # a share beyond the ideal that is always allowed: no setting can promise none
_MUCH_MORE, _OFTEN = 2.0, 0.05  # a back-off: the share would grow so many times, and by so much
_MARGIN = 0.1  # and the margin is this share of the advised move at least
_FEWEST, _MOST = 30, 5000  # readings from which to tell the scatter


def with_back_off(
    in_force: pd.DataFrame, facts: Facts, samples: Samples, rows: np.ndarray
) -> pd.DataFrame:
    """The advice, with the back-off of each CV's clamp that is one. The facts are of these `rows`.

    The CV is taken to scatter about its new limit as it did about the old. `back_off` is the
    furthest setting at which it would be beyond its ideal no more often than now.
    """
    found = np.full((len(in_force), len(_COLUMNS)), np.nan)
    cvs = set(facts.service.name[facts.service.kind == "CV"])
    for k, clamp in enumerate(in_force.itertuples()):
        if clamp.action != "move" or clamp.name not in cvs:
            continue
        sign = 1 if clamp.side == "high" else -1
        scatter = sign * _scatter(facts, samples, rows, clamp.name, clamp.side)
        gap, left = sign * (clamp.ideal - clamp.real), sign * (clamp.ideal - clamp.pays_to)
        if len(scatter) < _FEWEST or not np.isfinite(gap):
            continue
        now, after = np.mean(scatter > gap), np.mean(scatter > left)
        margin = min(float(np.quantile(scatter, 1 - max(now, _RARELY))), gap)
        much_more = after >= max(_MUCH_MORE * now, now + _OFTEN)
        if much_more and margin - left >= _MARGIN * (gap - left):
            found[k] = clamp.ideal - sign * margin, now, after
    return in_force.assign(**dict(zip(_COLUMNS, found.T, strict=True)))


def _scatter(facts: Facts, samples: Samples, rows: np.ndarray, name: str, side: str) -> np.ndarray:
    """The CV's readings less its limit, while that clamp bound and the CV had settled on it."""
    history = samples.history
    readings, limits, clamps = history.columns.get((name, "value")), facts.limits, facts.clamps
    logged = history.columns.get((name, side))
    if readings is None:
        return np.zeros(0)
    limit = limits.index[(limits.name == name) & (limits.side == side)][0]
    own = clamps.iloc[slice(*clamps.limit.searchsorted([limit, limit + 1]))]
    own = own[own.tightened & (own.controller_loss.ne(0) | own.costing)]
    own = own.iloc[:: len(own) // _MOST + 1]
    at, setting = rows[own["sample"].to_numpy()], own.real.to_numpy()
    if logged is None:
        logged = np.full(len(history), samples.plant.cvs.loc[name, side])
    # This also leaves out a what-if's setting, which is not the one that held the CV.
    earlier = history.minutes.searchsorted(history.minutes[at] - settling_minutes(samples))
    return (readings[at] - setting)[(logged[earlier] == setting) & (logged[at] == setting)]

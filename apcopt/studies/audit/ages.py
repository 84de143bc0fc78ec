"""Dates the episodes that were already running when the period began."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from apcopt.plant.history import MODE, History, Key

_LOGGED_DIGITS = 1e-6  # a historian keeps about seven digits: so near its ideal, a limit is at it


def backdated(runs: pd.DataFrame, history: History, fixed: Collection[Key]) -> pd.DataFrame:
    """Each such episode starts at the first of the unbroken settings on its side of the ideal.

    Its hours and its loss stay those of the period. A limit that is `fixed` by the user, or whose
    ideal changes, has no known past.
    """
    if MODE in history.columns or (history.uncovered_spells.start < history.times[0]).any():
        return runs
    runs = runs.copy()
    for run in runs[runs.start == history.times[0]].itertuples():
        key, ideal = (run.name, run.side), (run.name, f"ideal_{run.side}")
        if key not in history.earlier or key in fixed or ideal in history.columns:
            continue
        settings = history.earlier[key]
        way = 1 if (run.side == "low") == (run.kind == "tightened") else -1
        margin = _LOGGED_DIGITS * abs(run.ideal) if np.isfinite(run.ideal) else 0.0
        alike = way * settings.to_numpy() > way * run.ideal + margin
        if alike[-1]:
            first = np.flatnonzero(~alike).max(initial=-1) + 1
            runs.loc[run.Index, "start"] = settings.index[first]
            runs.loc[run.Index, "may_be_older"] = bool(first == 0)
    return runs.sort_values("start", kind="stable", ignore_index=True)

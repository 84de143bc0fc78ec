"""What was in force at each sample, which readings were bad, and which samples that spoils."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing
from apcopt.files.histories.clock import HOUR, Trend, durations, usual_interval
from apcopt.plant.history import BAD, Key
from apcopt.plant.plant import Plant

_MARKERS = (BAD, -10_000.0)
_HUGE = 1e29
_NO_LIMIT = {"low": -np.inf, "high": np.inf}
MEASURED = ("value", "slope")  # the other fields are settings, which hold until they change
_LONGEST_HOLD = 8 * HOUR  # of a measurement that is logged only when it moves
_SCAN = HOUR // 240  # 15 s; a setting that is logged any later was changed after the sample


class Samples:
    """Every field at every sample, with the readings that were bad."""

    def __init__(self, times: np.ndarray, plant: Plant, tags: Mapping[Key, str]) -> None:
        self._times, self._tags = times, tags
        self._usual = usual_interval(times)
        self._fields = plant.dvs.to_dict("index")
        self._controlled = plant.mvs.to_dict("index") | plant.cvs.to_dict("index")
        self._fields |= self._controlled
        self._columns: dict[Key, np.ndarray] = {}
        self._bad: dict[Key, np.ndarray] = {}
        self.late: list[str] = []  # settings that were first read after the first sample
        self._faults: dict[str, np.ndarray] = {}  # each reason to skip, and where it holds

    def add(self, key: Key, trend: Trend) -> None:
        """A bad or blank reading is replaced by the last good one, so that all are numbers."""
        name, field = key
        good = _is_good(trend.values, field)
        if good.all() and np.array_equal(trend.times, self._times):
            self._columns[key] = trend.values
            return
        # A tag that is scanned just after the others still belongs to their sample.
        lag = self._usual // 10 if field in MEASURED else min(self._usual // 10, _SCAN)
        times = np.where(np.isin(self._times, trend.times), self._times, self._times + lag)
        if field in MEASURED:
            bad = ~self._is_covered(trend, good, times)
        else:
            bad = self._is_newly_bad(trend, good, times)
        if name in self._fields:
            before = float(self._fields[name][field])
        else:
            before = trend.values[good][0] if good.any() else _NO_LIMIT[field]
        latest = np.searchsorted(trend.times[good], times, side="right")
        self._columns[key] = np.append(before, trend.values[good])[latest]
        self._bad[key] = bad
        if field not in MEASURED and name in self._fields and (~bad & (latest == 0)).any():
            self.late.append(self._tags[key])

    def _is_covered(self, trend: Trend, good: np.ndarray, times: np.ndarray) -> np.ndarray:
        """A measurement on a regular clock lasts as a sample does; any other, until the next."""
        steps = np.diff(trend.times)
        usual = usual_interval(trend.times) if len(steps) else self._usual
        if 2 * (np.abs(steps - usual) <= usual / 10).sum() >= len(steps):
            ends = trend.times + (durations(trend.times) if len(steps) else usual)
        else:
            ends = trend.times + max(usual, _LONGEST_HOLD)
        latest = np.searchsorted(trend.times, times, side="right") - 1
        return (latest >= 0) & good[latest] & (times < ends[latest])

    def _is_newly_bad(self, trend: Trend, good: np.ndarray, times: np.ndarray) -> np.ndarray:
        """A bad setting spoils the sample that it arrives for; later blanks keep the last good."""
        logged = ~np.isnan(trend.values)
        bad = np.zeros(len(self._times), dtype=bool)
        if (logged & ~good).any():
            stamps = trend.times[logged]
            latest = np.searchsorted(stamps, times, side="right") - 1
            is_new = stamps[latest] > np.append(times[0] - self._usual, times[:-1])
            bad = (latest >= 0) & ~good[logged][latest] & is_new
        return bad

    def _column(self, name: str, field: str) -> np.ndarray:
        fixed = self._fields[name][field] if name in self._fields else _NO_LIMIT[field]
        return self._columns.get((name, field), np.broadcast_to(float(fixed), len(self._times)))

    def _in_service(self, name: str) -> np.ndarray:
        if name not in self._controlled:
            return np.ones(len(self._times), dtype=bool)
        return self._column(name, "active") != 0

    def judge(self, drop: bool) -> None:
        """Find the faults. Those of a variable that is out of service do not count."""
        for (name, field), bad in self._bad.items():
            if field != "active":
                bad &= self._in_service(name)
        for key, bad in self._bad.items():
            name = key[0]
            if bad.any() and drop and name in self._controlled:
                self._columns[name, "active"] = (self._in_service(name) & ~bad).astype(float)
            elif bad.any():
                reason = f"bad or missing reading of {self._tags[key]}"
                self._faults[reason] = self._faults.get(reason, False) | bad
        for name in dict.fromkeys(name for name, field in self._columns if field in _NO_LIMIT):
            self._check_limits(name)

    def _check_limits(self, name: str) -> None:
        crossed = self._column(name, "low") > self._column(name, "high")
        if not crossed.any():
            return
        if (counted := crossed & self._in_service(name)).any():
            self._faults[f"crossed limits of {name}"] = counted
        for side in _NO_LIMIT:  # so that a model can be stated while the variable is out of service
            if (name, side) in self._columns and name in self._fields:
                fixed = self._fields[name][side]
                self._columns[name, side] = np.where(crossed, fixed, self._columns[name, side])

    def usable(self) -> np.ndarray:
        usable = np.ones(len(self._times), dtype=bool)
        for where in self._faults.values():
            usable &= ~where
        if not usable.any():
            counts = Counter({reason: int(where.sum()) for reason, where in self._faults.items()})
            causes = listing((f"{why} in {count:,}" for why, count in counts.most_common()), 3)
            raise InputError(
                f"none of its {len(usable):,} samples is usable: {causes}. Mend or remove those "
                "columns; --on-bad drop takes a variable with a bad reading out of service."
            )
        return usable

    def why(self, rows: np.ndarray) -> pd.Series:
        reasons: list[list[str]] = [[] for _ in rows]
        for reason, where in self._faults.items():
            for k in np.flatnonzero(where[rows]):
                reasons[k].append(reason)
        return pd.Series([listing(found, most=3) for found in reasons], dtype=str)

    def bad_tags(self) -> pd.Series:
        counts = {self._tags[key]: int(bad.sum()) for key, bad in self._bad.items() if bad.any()}
        tags = pd.Series(counts, dtype=int, name="samples").rename_axis("tag")
        return tags.sort_values(ascending=False, kind="stable")

    def take(self, rows: np.ndarray) -> dict[Key, np.ndarray]:
        """Gives up the columns one by one, so that a long history is held once."""
        if len(rows) == len(self._times):
            return self._columns
        return {key: self._columns.pop(key)[rows] for key in list(self._columns)}


def _is_good(values: np.ndarray, field: str) -> np.ndarray:
    if field == "active":
        return (values == 0) | (values == 1)
    good = (np.abs(values) < _HUGE) & (values != _MARKERS[0]) & (values != _MARKERS[1])
    return good | (values == _NO_LIMIT[field]) if field in _NO_LIMIT else good

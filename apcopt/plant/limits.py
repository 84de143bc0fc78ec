"""The one home of "no limit": a plant's tables, spans and scales, free of limits out of reach."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcopt.errors import InputError
from apcopt.plant.fields import SIDES
from apcopt.plant.infinity import FAR, LIMITS, NONE, Sizes
from apcopt.plant.transforms import Transform

_NO_LIMIT = dict(zip(LIMITS, [-np.inf, np.inf] * 2, strict=True))


class Limits:
    def __init__(
        self,
        written: dict[str, pd.DataFrame],
        gains: pd.DataFrame,
        transforms: Mapping[str, Transform],
        soft: bool,
    ) -> None:
        self._written = written
        value = pd.concat([table.value for table in written.values() if len(table)])
        slopes = {name: float(curve.slope(value[name])) for name, curve in transforms.items()}
        signed = {name: slopes[name] * curve.sign for name, curve in transforms.items()}
        rows, columns = ([signed.get(name, 1.0) for name in axis] for axis in gains.axes)
        # Limits are written, and so are judged, in the engineer's units.
        self._gains = gains.to_numpy() * columns / np.array(rows)[:, None]
        self._reach = Sizes(written, self._gains, signed, soft)
        self._places = {name: k for k, name in enumerate(self._reach.names)}
        self.far = pd.DataFrame(self._reach.far, self._reach.names, LIMITS)
        self._doubtful = pd.DataFrame(self._reach.doubtful, self._reach.names, LIMITS)
        self._none = pd.DataFrame(self._reach.none, self._reach.names, LIMITS)

    def inherit(self, original: "Limits") -> None:
        """Keep the judgements made in the engineer's units: the logarithm of 9999 looks near."""
        self.far, self._doubtful, self._none = original.far, original._doubtful, original._none

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: _without(table, self._none) for name, table in self._written.items()}

    def without_none(self, name: str, fields: dict[str, Any]) -> dict[str, Any]:
        none = self._none.loc[name]
        return fields | {
            field: _NO_LIMIT[field] for field in LIMITS if field in fields and none[field]
        }

    def _less(self, gone: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        return _without(self._written["mvs"], gone), _without(self._written["cvs"], gone)

    @cached_property
    def span(self) -> pd.Series:
        return self._spans(*self._less(self.far))

    def _spans(self, mvs: pd.DataFrame, cvs: pd.DataFrame) -> pd.Series:
        mv_span = _usable(mvs.ideal_high - mvs.ideal_low).fillna(mvs.typical_move)
        swing = _usable(self._swing(mv_span)).fillna(1.0)
        cv_span = _usable(cvs.ideal_high - cvs.ideal_low).mask(cvs.ramp).fillna(swing)
        return pd.concat([mv_span, cv_span])

    @cached_property
    def scale(self) -> pd.Series:
        """A real range can still be much wider than the part of it in which the plant runs."""
        mvs, cvs = self._less(self._doubtful)
        span = self._spans(mvs, cvs)
        nearest = np.minimum(mvs.low.abs(), mvs.high.abs()).replace(np.inf, 0.0)
        size = np.maximum(np.maximum(mvs.value.abs(), nearest), mvs.typical_move)
        mv_scale = span[mvs.index].where(span[mvs.index] <= 100 * size, size)
        swing = self._swing(mv_scale).replace(0.0, np.inf)
        return pd.concat([mv_scale, np.minimum(span[cvs.index], 10 * swing)])

    def _swing(self, moves: pd.Series) -> pd.Series:
        effect = np.abs(self._gains[:, : len(moves)]) @ moves.to_numpy()
        return pd.Series(effect, self._written["cvs"].index)

    def real(self, name: str, side: str, values: ArrayLike, readings: ArrayLike) -> np.ndarray:
        is_none = self._sizes_away(name, side, values, readings) > NONE
        return np.where(is_none, _NO_LIMIT[side], np.asarray(values, float))

    def is_far(self, name: str, side: str, values: ArrayLike, readings: ArrayLike) -> np.ndarray:
        return self._sizes_away(name, side, values, readings) > FAR

    def _sizes_away(self, name: str, side: str, values: ArrayLike, readings: ArrayLike) -> Any:
        if side not in SIDES:
            raise InputError(f"side is '{side}'. Use 'low' or 'high'.")
        k = self._places[name]
        outward = np.sign(_NO_LIMIT[side]) * (np.asarray(values, float) - self._reach.origin[k])
        return outward / self._reach.size_with(k, readings)


def _without(table: pd.DataFrame, gone: pd.DataFrame) -> pd.DataFrame:
    gone = gone.loc[table.index]
    if not gone.any(axis=None):
        return table
    fields = [field for field in LIMITS if field in table]
    kept = table.assign(**{f: table[f].mask(gone[f], _NO_LIMIT[f]) for f in fields})
    if "centre" in table:  # one that was left to default goes with its limit
        is_middle = table.centre == (table.low + table.high) / 2
        kept["centre"] = table.centre.mask(is_middle & (gone.low | gone.high))
    return kept


def _usable(span: pd.Series) -> pd.Series:
    return span.where(np.isfinite(span) & (span > 0))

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
_WIDEST = 100.0  # sizes. A wider span would make the tolerances too loose where the plant runs
_SWINGS = 10.0  # likewise for a CV, in what all the MVs together can do to it
_MOST_TRAVEL = 1e4  # of an MV's own magnitude. Beyond it a gain is weak, and the MV is not large


class Limits:
    """A plant's limits as `Sizes` judges them, and the spans and scales that follow."""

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
        self._sizes = Sizes(written, self._gains, signed, soft)
        self._places = {name: k for k, name in enumerate(self._sizes.names)}
        self.far = pd.DataFrame(self._sizes.far, self._sizes.names, LIMITS)
        self._doubtful = pd.DataFrame(self._sizes.doubtful, self._sizes.names, LIMITS)
        self._none = pd.DataFrame(self._sizes.none, self._sizes.names, LIMITS)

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
        mvs, cvs = self._less(self.far)
        mv_span = _usable(mvs.ideal_high - mvs.ideal_low).fillna(mvs.typical_move)
        swing = _usable(self._swing(mv_span)).fillna(1.0)
        cv_span = _usable(cvs.ideal_high - cvs.ideal_low).mask(cvs.ramp).fillna(swing)
        return pd.concat([mv_span, cv_span])

    @cached_property
    def scale(self) -> pd.Series:
        """A real range can still be much wider than the part of it in which the plant runs.

        A scale follows its variable's units: a default of 1 counts only where nothing is known.
        """
        mvs, cvs = self._less(self._doubtful)
        span, size = _usable(mvs.ideal_high - mvs.ideal_low), self._mv_sizes(mvs)
        mv_scale = span.mask(span > _WIDEST * size).fillna(size)
        # An MV that is known only by its cost takes a move that is worth as much as the others'.
        worth = _usable(mvs.cost.abs() * mv_scale).dropna()
        mv_scale = mv_scale.fillna(_usable(worth.median() / mvs.cost.abs())).fillna(1.0)
        swing = _usable(self._swing(mv_scale))
        span = _usable(cvs.ideal_high - cvs.ideal_low).mask(cvs.ramp).fillna(swing)
        cv_scale = np.fmin(span, _SWINGS * swing).fillna(_usable(_magnitude(cvs))).fillna(1.0)
        return pd.concat([mv_scale, cv_scale])

    def _mv_sizes(self, mvs: pd.DataFrame) -> pd.Series:
        """The typical move if it is stated, or else how far the CVs let the MV go; NaN if unknown.
        Beside two limits its magnitude counts too, so that a narrow range is always kept."""
        magnitude = _usable(_magnitude(mvs))
        travel = _usable(pd.Series(self._sizes.travel[: len(mvs)], mvs.index))
        travel = travel.clip(magnitude / _MOST_TRAVEL, magnitude * _MOST_TRAVEL)
        move = mvs.typical_move.where(mvs.typical_move != 1, travel).fillna(magnitude)
        return np.fmax(move, magnitude.where(np.isfinite(mvs.ideal_high - mvs.ideal_low)))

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
        outward = np.sign(_NO_LIMIT[side]) * (np.asarray(values, float) - self._sizes.origin[k])
        return outward / self._sizes.size_with(k, readings)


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


def _magnitude(table: pd.DataFrame) -> pd.Series:
    """The size of the value or of the limit that is nearer to 0, whichever is larger."""
    nearest = np.minimum(table.low.abs(), table.high.abs()).replace(np.inf, 0.0)
    return np.maximum(table.value.abs(), nearest)


def _usable(span: pd.Series) -> pd.Series:
    return span.where(np.isfinite(span) & (span > 0))

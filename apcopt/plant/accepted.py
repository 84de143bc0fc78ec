"""Accepted clamps: limits that are tighter than their ideals for a known reason."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, model_validator

from apcopt.errors import InputError, suggest
from apcopt.plant.clock import checked_moment, in_zone
from apcopt.plant.fields import Fields, Number, validate

Side = Annotated[Literal["low", "high"], BeforeValidator(lambda word: str(word).strip().lower())]
Moment = Annotated[Any, BeforeValidator(checked_moment)]


class Accepted(Fields):
    """One accepted clamp. It holds from `start` up to, but not at, `until`."""

    name: str
    side: Side
    value: Number | None = None
    start: Moment = None
    until: Moment = None
    reason: str = ""
    owner: str = ""

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if self.start and self.until and in_zone(self.until, self.start.tz) <= self.start:
            raise ValueError(
                f"until, {self.until:%Y-%m-%d %H:%M}, is not after start. A bare date is the "
                "midnight that begins it, so give the first day on which the clamp is not accepted"
            )
        return self

    def covers(self, settings: ArrayLike, times: pd.DatetimeIndex, zone: str | None) -> np.ndarray:
        """Whether each setting of the limit, at its time, is one that this accepts."""
        covered = np.ones(len(times), bool)
        start, until = (
            moment and in_zone(in_zone(moment, zone) if zone else moment, times.tz)
            for moment in (self.start, self.until)
        )
        if self.value is not None:
            looser = np.greater_equal if self.side == "high" else np.less_equal
            covered &= looser(settings, self.value) | np.isclose(settings, self.value, _SINGLE, 0)
        if self.start:
            covered &= times >= start
        if self.until:
            covered &= times < until
        return covered


# Historians keep single precision, in which a limit typed as 9.7 is 9.6999998.
_SINGLE = float(np.finfo(np.float32).eps)


def checked_accepted(written: Any, names: Collection[str]) -> tuple[Accepted, ...]:
    """From a list of mappings, or a table with a row for each. `names` are the MVs and CVs."""
    if isinstance(written, pd.DataFrame):
        written = [row.dropna().to_dict() for _, row in written.astype(object).iterrows()]
    listed = written if isinstance(written, list | tuple) else [] if written is None else [written]
    clamps = []
    for place, fields in enumerate(listed, 1):
        if not isinstance(fields, Mapping | Accepted):
            raise InputError(
                f"accepted: expected a list of {{name: TC, side: high, ...}}, found {fields!r}."
            )
        clamps.append(accepted_of(dict(fields), names, f"accepted, entry {place}"))
    return tuple(clamps)


def accepted_of(fields: Mapping[str, Any], names: Collection[str], owner: str) -> Accepted:
    """One checked entry. `owner` says where it was written."""
    clamp = validate(Accepted, fields, owner)
    if clamp.name not in names:
        raise InputError(
            f"{owner}: '{clamp.name}' is no MV or CV of this plant. {suggest(clamp.name, names)}"
        )
    return clamp


def accepted_table(clamps: Sequence[Accepted], timezone: str | None) -> pd.DataFrame:
    """A row for each. With no `timezone`, the times take the first offset that any states."""
    table = pd.DataFrame([dict(clamp) for clamp in clamps], columns=list(Accepted.model_fields))
    moments = [moment for clamp in clamps for moment in (clamp.start, clamp.until) if moment]
    zone = timezone or next((moment.tz for moment in moments if moment.tz), None)
    kind = pd.DatetimeTZDtype("us", zone) if zone else "datetime64[us]"
    for field in ("start", "until"):
        written = [getattr(clamp, field) for clamp in clamps]
        table[field] = pd.Series([item and in_zone(item, zone) for item in written], dtype=kind)
    return table.astype({"value": float})

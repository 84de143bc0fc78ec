"""Accepted clamps: limits that are tighter than their ideals for a known reason."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, model_validator

from apcopt.errors import InputError, suggest
from apcopt.plant.clock import checked_moment, in_zone
from apcopt.plant.fields import About, Fields, Number, Variable, validate
from apcopt.plant.transforms import transform_of

Side = Annotated[Literal["low", "high"], BeforeValidator(lambda word: str(word).strip().lower())]
Moment = Annotated[Any, BeforeValidator(checked_moment)]

# Historians keep single precision, in which a limit typed as 9.7 is 9.6999998.
_SINGLE = float(np.finfo(np.float32).eps)


class Accepted(Fields):
    """One accepted clamp. It holds from `start` up to, but not at, `until`."""

    name: Annotated[str, About("The MV or CV")]
    side: Annotated[Side, About("Which of its limits: `low` or `high`")]
    value: Annotated[
        Number | None, About("The tightest setting that is accepted", default="any setting")
    ] = None
    start: Annotated[Moment, About("The first moment that is accepted", default="always")] = None
    until: Annotated[Moment, About("The moment at which it lapses", default="never")] = None
    reason: Annotated[str, About("Why the limit is held there")] = ""
    owner: Annotated[str, About("Who answers for it")] = ""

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


def checked_accepted(written: Any, variables: Mapping[str, Variable]) -> tuple[Accepted, ...]:
    """From a list of mappings, or a table with a row for each. Only MVs and CVs have clamps."""
    if isinstance(written, pd.DataFrame):
        written = [row.dropna().to_dict() for _, row in written.astype(object).iterrows()]
    listed = written if isinstance(written, list | tuple) else [] if written is None else [written]
    clamps = []
    for place, fields in enumerate(listed, 1):
        if not isinstance(fields, Mapping | Accepted):
            raise InputError(
                f"accepted: expected a list of {{name: TC, side: high, ...}}, found {fields!r}."
            )
        owner = f"accepted, entry {place}"
        clamp = accepted_of(dict(fields), variables, owner)
        curve = variables[clamp.name].transform
        if curve and clamp.value is not None and np.isinf(transform_of(curve).forward(clamp.value)):
            raise InputError(
                f"{owner}: its value, {clamp.value:g}, is outside the domain of the transform of "
                f"'{clamp.name}'. Give one {transform_of(curve).domain}."
            )
        clamps.append(clamp)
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

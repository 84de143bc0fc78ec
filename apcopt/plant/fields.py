"""The fields of an MV, a CV and a DV, with their defaults and their checks."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from apcopt.errors import InputError, suggest
from apcopt.plant.transforms import Points, checked_transform, transform_of

SIDES = ("low", "high")
UNUSED_RANK = 9999  # the optimizer does not use a limit of this rank


def _not_nan(number: float) -> float:
    if math.isnan(number):
        raise ValueError("it should be a number; leave the field out for no limit")
    return number


Number = Annotated[float, Field(allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Limit = Annotated[float, AfterValidator(_not_nan)]
Rank = Annotated[int, Field(ge=0)]
GiveUp = Annotated[Literal["linear", "quadratic"], BeforeValidator(lambda word: str(word).lower())]


class Fields(BaseModel):
    """Base of every record that a user writes: no unknown fields, and no change afterwards."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, defer_build=True
    )


class Variable(Fields):
    value: Number = 0.0
    low: Limit = -math.inf
    high: Limit = math.inf
    units: str = ""
    description: str = ""
    value_tag: str = ""
    transform: Annotated[str | Points, BeforeValidator(checked_transform)] | None = None
    valid_low: Limit = -math.inf
    valid_high: Limit = math.inf

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        _check_order("low", self.low, "high", self.high)
        _check_order("valid_low", self.valid_low, "valid_high", self.valid_high)
        if self.transform:
            self._check_domain(self.transform)
        return self

    def _check_domain(self, written: str | Points) -> None:
        transform = transform_of(written)
        for field in ("value", "setpoint", "centre", "high", "ideal_high", "valid_high"):
            x = getattr(self, field, None)
            if x is None or (transform.forward(x) > -math.inf and field.endswith("high")):
                continue
            if not transform.valid(x):
                raise ValueError(
                    f"its {field}, {x:g}, is outside the domain of its transform, which is "
                    f"{transform.domain}. Give a {field} inside it, or change the transform"
                )

    def filled(self) -> dict[str, Any]:
        """Every field, with the defaults that depend on other fields worked out."""
        return dict(vars(self))


class DV(Variable):
    typical_move: Positive = 1.0


class Optimized(Variable):
    """What MVs and CVs have in common."""

    ideal_low: Limit | None = None
    ideal_high: Limit | None = None
    cost: Number = 0.0
    weight: NonNegative = 0.0
    setpoint: Number | None = None
    setpoint_rank: Rank | None = None
    ece: Positive = 1.0
    ece_low: Positive | None = None
    ece_high: Positive | None = None
    soft_low: NonNegative = 0.0
    soft_high: NonNegative = 0.0
    penalty: Positive = 1e4
    penalty_low: Positive | None = None
    penalty_high: Positive | None = None
    active: bool = True
    max_variance: Positive | None = None
    low_tag: str = ""
    high_tag: str = ""
    active_tag: str = ""
    target_tag: str = ""
    setpoint_tag: str = ""
    true_cost: Number | None = None
    true_cost_tag: str = ""
    cost_tag: str = ""
    ideal_low_tag: str = ""
    ideal_high_tag: str = ""

    @model_validator(mode="after")
    def _check_economics(self) -> Self:
        if self.weight and self.setpoint is None:
            raise ValueError("it has a weight but no setpoint. Give a setpoint, or drop the weight")
        fields = self.filled()
        _check_order("ideal_low", fields["ideal_low"], "ideal_high", fields["ideal_high"])
        return self

    def filled(self) -> dict[str, Any]:
        fields = super().filled()
        for side in SIDES:
            _default(fields, f"ideal_{side}", fields[side])
            _default(fields, f"penalty_{side}", self.penalty)
            _default(fields, f"ece_{side}", self.ece)
        _default(fields, "setpoint_rank", math.nan)
        _default(fields, "setpoint", math.nan)
        _default(fields, "true_cost", 0.0)
        _default(fields, "max_variance", math.inf)
        return fields


class MV(Optimized):
    move_cost: NonNegative = 0.0
    max_step: Annotated[Limit, Field(ge=0)] = math.inf
    windup_tag: str = ""
    typical_move: Positive = 1.0

    def filled(self) -> dict[str, Any]:
        fields = super().filled()
        if self.max_variance is None and "typical_move" in self.model_fields_set:
            fields["max_variance"] = self.typical_move**2
        return fields


class CV(Optimized):
    rank: Rank = 1
    rank_low: Rank | None = None
    rank_high: Rank | None = None
    give_up: GiveUp = "linear"
    predicted_tag: str = ""
    ramp: bool = False
    slope: Number = 0.0
    centre: Number | None = None
    noise_variance: Positive = 1.0

    @model_validator(mode="after")
    def _check_centre(self) -> Self:
        if self.centre is not None and not self.low <= self.centre <= self.high:
            raise ValueError(
                f"centre {self.centre:g} is outside its limits, {self.low:g} to {self.high:g}. "
                "Put it between them"
            )
        return self

    def filled(self) -> dict[str, Any]:
        fields = super().filled()
        for side in SIDES:
            _default(fields, f"rank_{side}", self.rank)
        middle = (self.low + self.high) / 2
        _default(fields, "centre", middle if math.isfinite(middle) else math.nan)
        return fields


def _default(fields: dict[str, Any], name: str, default: Any) -> None:
    if fields[name] is None:
        fields[name] = default


def _check_order(low_name: str, low: float, high_name: str, high: float) -> None:
    if low > high or low == math.inf or high == -math.inf:
        raise ValueError(
            f"its limits are crossed ({low_name} {low:g}, {high_name} {high:g}). "
            f"Make {low_name} the smaller"
        )


Record = TypeVar("Record", bound=Fields)


def validate(kind: type[Record], fields: object, owner: str) -> Record:
    """Check one record, and word its first fault for the person who wrote it.

    `owner` says whose fields they are, as in "MV 'TC'". A field set to None is not given.
    """
    if not isinstance(fields, Mapping | None):
        raise InputError(f"{owner}: expected fields such as {{name: 1}}, found {fields!r}.")
    given = {str(name): item for name, item in (fields or {}).items() if item is not None}
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        # A misspelt field also shows as a missing one; the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{owner}: {_describe(kind, fault)}") from None


def _describe(kind: type[Fields], fault: Mapping[str, Any]) -> str:
    field = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        known = [info.alias or name for name, info in kind.model_fields.items()]
        return f"unknown field '{field}'. {suggest(field, known)}"
    if fault["type"] == "missing":
        return f"the field '{field}' is missing. Add it."
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    reason = reason.partition(", unable to ")[0]
    reason += "" if reason.endswith((".", "?")) else "."
    return f"{field} is {fault['input']!r}, but {reason}" if field else reason

"""The fields of an MV, a CV and a DV: their meanings, units, defaults and checks.

The manual's tables of fields are made from these declarations.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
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
Step = Annotated[Limit, Field(ge=0)]
Curve = Annotated[str | Points, BeforeValidator(checked_transform)]

OWN = "own"  # the variable's unit as the engineer writes it
LINEAR = "linear"  # its unit after its transform, which is the same if it has none
RATE = "cost / linear / h"


@dataclass(frozen=True)
class About:
    """What a field means. `default` is in words, where it is more than the declared value."""

    meaning: str
    unit: str = ""
    default: str = ""


class Fields(BaseModel):
    """Base of every record that a user writes: no unknown fields, and no change afterwards."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, defer_build=True
    )


class Variable(Fields):
    """The fields that every MV, CV and DV has."""

    value: Annotated[Number, About("The steady-state value now", OWN)] = 0.0
    low: Annotated[
        Limit, About("The operator's low limit; for a DV, the bottom of its expected range", OWN)
    ] = -math.inf
    high: Annotated[
        Limit, About("The operator's high limit; for a DV, the top of its expected range", OWN)
    ] = math.inf
    units: Annotated[str, About("The units that results show", default="from the gains")] = ""
    description: Annotated[
        str, About("What results call the variable", default="from the gains")
    ] = ""
    value_tag: Annotated[str, About("The tag of its value", default="`NAME`")] = ""
    transform: Annotated[Curve | None, About("The [curve](#transforms) that makes it linear")] = (
        None
    )
    valid_low: Annotated[Limit, About("A reading below this is bad", OWN)] = -math.inf
    valid_high: Annotated[Limit, About("A reading above this is bad", OWN)] = math.inf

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
    """A disturbance variable: an input that the controller measures but cannot set."""

    typical_move: Annotated[
        Positive,
        About("A usual move: it scales gains, and is an MV's span if it has no limits", LINEAR),
    ] = 1.0


class Optimized(Variable):
    """What MVs and CVs have in common."""

    ideal_low: Annotated[
        Limit | None,
        About("The design low limit, from which the audit measures a clamp", OWN, default="`low`"),
    ] = None
    ideal_high: Annotated[
        Limit | None, About("The design high limit, likewise", OWN, default="`high`")
    ] = None
    cost: Annotated[
        Number, About("What the controller's optimizer pays; a negative cost maximises", RATE)
    ] = 0.0
    weight: Annotated[
        NonNegative, About("`soft`: adds (weight × (x − setpoint))²", "√(cost / h) / linear")
    ] = 0.0
    setpoint: Annotated[Number | None, About("An external target", OWN)] = None
    setpoint_rank: Annotated[
        Rank | None, About("`lp`: the rank at which the setpoint is held, from both sides")
    ] = None
    ece: Annotated[
        Positive, About("`lp`: the equal-concern error, by which a give-up is divided", LINEAR)
    ] = 1.0
    ece_low: Annotated[
        Positive | None, About("The same, for the low side alone", LINEAR, default="`ece`")
    ] = None
    ece_high: Annotated[
        Positive | None, About("The same, for the high side alone", LINEAR, default="`ece`")
    ] = None
    soft_low: Annotated[
        NonNegative, About("`soft`: the width of the penalised zone inside the low limit", LINEAR)
    ] = 0.0
    soft_high: Annotated[NonNegative, About("The same, inside the high limit", LINEAR)] = 0.0
    penalty: Annotated[Positive, About("`soft`: the cost of slack", RATE)] = 1e4
    penalty_low: Annotated[
        Positive | None, About("The same, for the low side alone", RATE, default="`penalty`")
    ] = None
    penalty_high: Annotated[
        Positive | None, About("The same, for the high side alone", RATE, default="`penalty`")
    ] = None
    active: Annotated[bool, About("`false` holds an MV still, or drops a CV")] = True
    max_variance: Annotated[
        Positive | None,
        About(
            "The bound on its variance in a plant test",
            "linear²",
            default="an MV's `typical_move`², if given",
        ),
    ] = None
    low_tag: Annotated[str, About("The tag of its low limit", default="`NAME.low`")] = ""
    high_tag: Annotated[str, About("The tag of its high limit", default="`NAME.high`")] = ""
    active_tag: Annotated[str, About("The tag of its service flag", default="`NAME.active`")] = ""
    target_tag: Annotated[
        str, About("The tag of the controller's own target", default="`NAME.target`")
    ] = ""
    setpoint_tag: Annotated[
        str, About("The tag of its external target", default="`NAME.setpoint`")
    ] = ""
    true_cost: Annotated[
        Number | None,
        About(
            "What it [really costs](#true-costs), signed as `cost`",
            "money / linear / h",
            default="0, if any has one",
        ),
    ] = None
    true_cost_tag: Annotated[
        str, About("The tag of a true cost that changes", default="`NAME.true_cost`")
    ] = ""
    cost_tag: Annotated[str, About("The tag of a cost that changes", default="`NAME.cost`")] = ""
    ideal_low_tag: Annotated[
        str, About("The tag of a low ideal that changes", default="`NAME.ideal_low`")
    ] = ""
    ideal_high_tag: Annotated[
        str, About("The tag of a high ideal that changes", default="`NAME.ideal_high`")
    ] = ""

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
    """A manipulated variable: an input that the controller sets."""

    move_cost: Annotated[
        NonNegative, About("What the optimizer pays for a move either way", RATE)
    ] = 0.0
    max_step: Annotated[Step, About("The largest steady-state move", OWN)] = math.inf
    windup_tag: Annotated[str, About("The tag of its wind-up state", default="`NAME.windup`")] = ""
    typical_move: Annotated[
        Positive,
        About("A usual move: it scales gains, and is an MV's span if it has no limits", LINEAR),
    ] = 1.0

    def filled(self) -> dict[str, Any]:
        fields = super().filled()
        if self.max_variance is None and "typical_move" in self.model_fields_set:
            fields["max_variance"] = self.typical_move**2
        return fields


class CV(Optimized):
    """A controlled variable: an output that the controller keeps within limits."""

    rank: Annotated[
        Rank, About("`lp`: the least rank, from 0, is given up last, and 9999 is not used")
    ] = 1
    rank_low: Annotated[
        Rank | None, About("The same, for the low limit alone", default="`rank`")
    ] = None
    rank_high: Annotated[
        Rank | None, About("The same, for the high limit alone", default="`rank`")
    ] = None
    give_up: Annotated[
        GiveUp, About("`lp`: `quadratic` minimises Σ (slack / ece)². A rank has one kind")
    ] = "linear"
    predicted_tag: Annotated[
        str, About("The tag of where it will settle", default="`NAME.predicted`")
    ] = ""
    ramp: Annotated[bool, About("`true` for an integrator, whose gains are slopes")] = False
    slope: Annotated[Number, About("A ramp's slope now", "linear / the gains' time")] = 0.0
    centre: Annotated[
        Number | None,
        About("Where operability centres its interval", OWN, default="the middle of the limits"),
    ] = None
    noise_variance: Annotated[
        Positive, About("The variance of its noise in a plant test", "linear²")
    ] = 1.0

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
        # A list may be a history that is indented too far, with a password in it.
        found = "a list" if isinstance(fields, list) else repr(fields)
        raise InputError(f"{owner}: expected fields such as {{name: 1}}, found {found}.")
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

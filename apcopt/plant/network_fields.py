"""The fields of a tank, a flow, an event and a controller, with their defaults and checks."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from apcopt.errors import InputError, suggest
from apcopt.plant.fields import Fields, NonNegative, Number, Positive, validate

TYPES = ("mpc", "bidirectional")
OBJECTIVES = ("throughput", "setpoint")
OBSERVERS = ("youla", "output", "input", "none")

Count = Annotated[int, Field(ge=1)]
Steps = Annotated[int, Field(ge=0)]

# Far above real use. They turn a slip of the keyboard into an error, not a run without end.
MOST_STEPS = 1_000_000
MOST_AHEAD = 10_000  # steps of a horizon or a delay
MOST_PARTS = 2_000  # tanks and flows
MOST_RUN = 5_000_000  # steps × (tanks + flows)


def _check_most(record: Fields, most: int, *names: str) -> None:
    for name in names:
        if (count := getattr(record, name) or 0) > most:
            raise ValueError(
                f"{name} is {count:,}, and the limit is {most:,}. It counts steps: "
                "give fewer, with a longer step"
            )


def _matrix(given: Any) -> Any:
    """A number, a diagonal or rows of numbers, as floats in tuples."""
    try:
        matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.array(math.nan)
    if matrix.ndim > 2 or not matrix.size or not np.isfinite(matrix).all():
        raise ValueError("it should be a number, a list of numbers, or rows of equal length")
    if matrix.ndim == 2:
        return tuple(map(tuple, matrix.tolist()))
    return tuple(matrix.tolist()) if matrix.ndim else float(matrix)


Matrix = Annotated[Any, BeforeValidator(_matrix)]


class Settings(Fields):
    """The top level of a network file."""

    name: str = "network"
    description: str = ""
    synthetic: bool = False
    step: Positive = 1.0
    steps: Count = 100
    tanks: Any = None
    flows: Any = None
    controller: Any = None
    events: Any = None

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        _check_most(self, MOST_STEPS, "steps")
        return self


class Tank(Fields):
    area: Positive = 1.0
    true_area: Positive | None = None
    height: Annotated[float, Field(gt=0)] = math.inf
    low: NonNegative = 0.0
    high: Positive | None = None
    level: NonNegative | None = None
    alpha: NonNegative | None = None
    noise: NonNegative = 0.0
    description: str = ""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.height == math.inf and self.high is None:
            raise ValueError("it has no size. Give its height, its high limit, or both")
        fields = self.filled()
        if self.low >= fields["high"]:
            raise ValueError(
                f"its limits leave no room (low {self.low:g}, high {fields['high']:g}). "
                "Make low the smaller"
            )
        for name in ("high", "level"):
            if fields[name] > self.height:
                raise ValueError(
                    f"{name} {fields[name]:g} is above its height, {self.height:g}. "
                    "Give levels in the unit of the height, not in percent"
                )
        return self

    def filled(self) -> dict[str, Any]:
        high = self.high or self.height
        return self.model_dump() | {
            "true_area": math.nan if self.true_area is None else self.true_area,
            "high": high,
            "level": (self.low + high) / 2 if self.level is None else self.level,
            "alpha": math.nan if self.alpha is None else self.alpha,
        }


class Flow(Fields):
    origin: str = Field("", alias="from")
    to: str = ""
    max: NonNegative
    min: NonNegative = 0.0
    value: Number | None = None
    delay: Steps = 0
    true_delay: Steps | None = None
    initial: NonNegative | None = None
    description: str = ""

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if not self.origin and not self.to:
            raise ValueError("it goes from nowhere to nowhere. Give it 'from', 'to' or both")
        if self.origin == self.to:
            raise ValueError(f"it goes from '{self.to}' to the same tank. Change one end")
        if self.min > self.max:
            raise ValueError(
                f"its limits are crossed (min {self.min:g}, max {self.max:g}). Make min the smaller"
            )
        if self.to and self.value:
            raise ValueError(
                f"it has a value, but goes to '{self.to}'. Only a product, a flow with no 'to', "
                "has one"
            )
        _check_most(self, MOST_AHEAD, "delay", "true_delay")
        return self

    def filled(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True) | {
            "value": float(not self.to) if self.value is None else self.value,
            "true_delay": math.nan if self.true_delay is None else float(self.true_delay),
            "initial": math.nan if self.initial is None else self.initial,
        }


class Event(Fields):
    flow: str = ""
    max: NonNegative | None = None
    tank: str = ""
    leak: NonNegative | None = None
    inflow: NonNegative | None = None
    start: Steps = 0
    end: Steps | None = None
    known: bool = False
    description: str = ""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        acts = self.leak is not None or self.inflow is not None
        given = (bool(self.flow), self.max is not None, bool(self.tank), acts)
        if given not in ((True, True, False, False), (False, False, True, True)):
            raise ValueError("give either 'flow' and 'max', or 'tank' and 'leak' or 'inflow'")
        if self.end is not None and self.end <= self.start:
            raise ValueError(
                f"it ends at step {self.end} and starts at {self.start}. Make end the larger"
            )
        return self

    def filled(self) -> dict[str, Any]:
        return self.model_dump() | {
            "max": math.nan if self.max is None else self.max,
            "leak": math.nan if self.leak is None else self.leak,
            "inflow": math.nan if self.inflow is None else self.inflow,
            "end": math.inf if self.end is None else float(self.end),
        }


class ObserverMatrices(Fields):
    Bd: Matrix
    Cd: Matrix
    Kx: Matrix
    Kd: Matrix


class Tuning(Fields):
    """The `controller` section. What is None follows from the network."""

    type: Literal["mpc", "bidirectional"] = "mpc"
    objective: Literal["throughput", "setpoint"] = "throughput"
    horizon: Count | None = None
    moves: Count | None = None
    discount: Annotated[float, Field(gt=0, lt=1)] | None = None
    observer: str | ObserverMatrices = "youla"
    q: Matrix = 1.1
    setpoint: Positive | None = None
    penalty: Positive | None = None
    min_penalty: Positive | None = None
    move_penalty: NonNegative = 0.0
    margin: Annotated[float, Field(ge=0, lt=0.5)] = 0.0
    reserve: Annotated[float, Field(ge=0, le=0.5)] | None = None
    response_time: Positive | None = None

    @model_validator(mode="after")
    def _check_moves(self) -> Self:
        _check_most(self, MOST_AHEAD, "horizon", "moves")
        if self.moves and self.horizon and self.moves > self.horizon:
            raise ValueError(
                f"{self.moves} moves do not fit a horizon of {self.horizon}. Make moves the smaller"
            )
        return self


def validate_tuning(fields: object) -> Tuning:
    """Check the choices first, so that a misspelt one gets a suggestion."""
    if not isinstance(fields, Mapping):
        return validate(Tuning, fields, "controller")
    chosen = {name: choice for name, choice in fields.items() if choice is not None}
    for name, known in (("type", TYPES), ("objective", OBJECTIVES), ("observer", OBSERVERS)):
        choice = chosen.get(name, known[0])
        if name == "observer" and isinstance(choice, Mapping):
            chosen[name] = validate(ObserverMatrices, choice, "controller: observer")
        elif str(choice).casefold() in known:
            chosen[name] = str(choice).casefold()
        else:
            raise InputError(f"controller: unknown {name} '{choice}'. {suggest(choice, known)}")
    return validate(Tuning, chosen, "controller")

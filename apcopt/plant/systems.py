"""Takes a plant's gains and dynamics from a linear system, or from its step responses.

python-control and SciPy systems are known by their attributes, so neither is imported for others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, suggest, warn
from apcopt.plant.records import named_fields
from apcopt.plant.step_responses import StepResponse, of_samples, of_state_space, of_transfer

Names: TypeAlias = Sequence[str] | Mapping[str, Any] | pd.DataFrame | None

_MINUTES = {"s": 1 / 60, "min": 1.0, "h": 60.0}
_KINDS = (
    "a python-control or SciPy system, or step responses as {CV: {MV: Series by time}}. "
    "For a plain matrix of gains, use Plant(pandas.DataFrame(gains, cvs, mvs))"
)


@dataclass(frozen=True)
class _System:
    responses: list[list[StepResponse]]  # [output][input]
    outputs: list[str] | None = None  # where the system names them
    inputs: list[str] | None = None
    name: str = ""


def system_fields(
    system: Any, mvs: Names, cvs: Names, dvs: Names, time_unit: str
) -> dict[str, Any]:
    """The arguments of `Plant` that a system gives: see `Plant.from_system`."""
    if time_unit not in _MINUTES:
        raise InputError(f"unknown time_unit '{time_unit}'. {suggest(time_unit, _MINUTES)}")
    found, minutes = _read(system), _MINUTES[time_unit]
    given_mvs, given_cvs, given_dvs = _given(mvs, "mvs"), _given(cvs, "cvs"), _given(dvs, "dvs")
    outputs = _names(found.outputs, given_cvs, {}, len(found.responses), "output", "y")
    inputs = _names(found.inputs, given_mvs, given_dvs, len(found.responses[0]), "input", "u")
    gains, dynamics, fields = {}, {}, {}
    for cv, row in zip(outputs, found.responses, strict=True):
        pairs = _checked(cv, dict(zip(inputs, row, strict=True)), given_cvs.get(cv))
        ramp = any(pair.ramp for pair in pairs.values())
        gains[cv] = {name: pair.gain / (minutes if ramp else 1) for name, pair in pairs.items()}
        dynamics[cv] = {name: pair.written(minutes) for name, pair in pairs.items() if pair.gain}
        fields[cv] = {**({"ramp": True} if ramp else {}), **(given_cvs.get(cv) or {})}
    are_dvs = [n for n in inputs if n in given_dvs or (n.startswith("DV_") and n not in given_mvs)]
    return {
        "gains": gains,
        "dynamics": dynamics,
        "mvs": {name: given_mvs.get(name) for name in inputs if name not in are_dvs},
        "cvs": fields,
        "dvs": {name: given_dvs.get(name) for name in are_dvs},
        **({"name": found.name} if found.name else {}),
    }


def _checked(cv: str, pairs: dict[str, StepResponse], fields: Any) -> dict[str, StepResponse]:
    """A CV that integrates one input is a ramp, and all its gains are then slopes."""
    for name, pair in pairs.items():
        if pair.fault:
            raise InputError(f"the response of '{cv}' to '{name}' {pair.fault}.")
    if any(pair.ramp for pair in pairs.values()) or (fields or {}).get("ramp"):
        pairs = {name: pair.as_slope() for name, pair in pairs.items()}
    if moving := [name for name, pair in pairs.items() if not pair.has_settled]:
        warn(
            f"The response of {cv} to {listing(moving)} is still moving at its last sample, which "
            "is taken for the gain. Give a longer response, or `ramp: true` if the CV integrates."
        )
    return pairs


def _read(system: Any) -> _System:
    if isinstance(system, pd.DataFrame) and system.columns.nlevels == 2:
        system = {cv: system[cv] for cv in system.columns.unique(0)}
    if isinstance(system, Mapping) and system:
        return _of_mapping(system)
    if hasattr(system, "input_labels") and hasattr(system, "output_labels"):
        return _of_control(system)
    if hasattr(system, "to_ss") and hasattr(system, "dt"):
        model = system.to_ss()
        return _System(of_state_space(model.A, model.B, model.C, model.D, _interval(model.dt)))
    raise InputError(f"found {type(system).__name__}, but expected {_KINDS}.")


def _of_control(system: Any) -> _System:
    if hasattr(system, "A"):
        matrices = system.A, system.B, system.C, system.D
        responses = of_state_space(*matrices, _interval(system.dt))
    elif hasattr(system, "num"):
        responses = [
            [of_transfer(*pair, _interval(system.dt)) for pair in zip(*row, strict=True)]
            for row in zip(system.num, system.den, strict=True)
        ]
    elif hasattr(system, "t") and _is_step(system):
        rows = np.reshape(system.y, (system.noutputs, system.ninputs, -1))
        responses = [[of_samples(system.t, values) for values in row] for row in rows]
    else:
        raise InputError(
            f"this {type(system).__name__} is neither a linear system nor its response to a unit "
            "step in each input. Linearize it, or give control.step_response(system)."
        )
    # python-control's own names, such as u[0] and sys[3], are no names of the user's.
    outputs, inputs = (
        None if labels[0] in ("y[0]", "u[0]") else list(labels)
        for labels in (system.output_labels, system.input_labels)
    )
    name = getattr(system, "sysname", None) or getattr(system, "name", "")
    return _System(responses, outputs, inputs, "" if name.startswith("sys[") else name)


def _is_step(response: Any) -> bool:
    count = response.ninputs
    if not count or np.size(response.u) != count * count * len(response.t):
        return False
    return bool((np.reshape(response.u, (count, count, -1)) == np.eye(count)[..., None]).all())


def _of_mapping(rows: Mapping[Any, Any]) -> _System:
    for cv, row in rows.items():
        tabled = isinstance(row, Mapping | pd.DataFrame)
        if not tabled or not all(isinstance(row[name], pd.Series) for name in row):
            raise InputError(f"'{cv}' has no step responses. Expected {_KINDS}.")
    inputs = list(dict.fromkeys(name for row in rows.values() for name in row))
    none = pd.Series([0.0], [0.0])
    curves = [[row.get(name, none).dropna() for name in inputs] for row in rows.values()]
    responses = [[of_samples(curve.index, curve) for curve in row] for row in curves]
    return _System(responses, list(map(str, rows)), list(map(str, inputs)))


def _interval(dt: Any) -> float:
    """0 for a continuous system. True stands for a discrete one with no stated interval."""
    if dt is True:
        raise InputError("the system is discrete, but has no sampling interval. Give it its dt.")
    return float(dt or 0)


def _given(variables: Names, section: str) -> dict[str, Any]:
    if isinstance(variables, list | tuple):
        return dict.fromkeys(map(str, variables))
    return dict(named_fields(variables, section))


def _names(
    own: list[str] | None,
    first: Mapping[str, Any],
    last: Mapping[str, Any],
    count: int,
    kind: str,
    letter: str,
) -> list[str]:
    """The system's own names; or if it has none, the user's in order, with the DVs last."""
    given, default = [*first, *last], [f"{letter}{k + 1}" for k in range(count)]
    if own is None and len(given) == count and not set(given) <= set(default):
        return given
    for name in given:
        if name not in (own or default):
            raise InputError(
                f"'{name}' is no {kind} of the system. {suggest(name, own)}"
                if own
                else f"the system has {count} unnamed {kind}s, and {len(given)} are named here. "
                f"Name them all in order, or call them {listing(default, 3)}."
            )
    return own or default

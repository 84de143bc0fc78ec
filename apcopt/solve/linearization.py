"""Linearizes a Pyomo model about its solution: some outputs' derivatives in some inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from apcopt.errors import InputError, listing, suggest, warn
from apcopt.solve.runner import Runner

_KINK = 1e-3  # of the larger one-sided derivative: a smaller difference is the differencing's own
_NOISE = 1e-7  # of an output's size, for a change of an input by its own: less is no effect


@dataclass(frozen=True, eq=False)
class Linearization:
    """`fields` has each variable's value and any bounds, by section and then by name."""

    derivatives: pd.DataFrame  # a row for each output, and a column for each input
    fields: dict[str, Any]


def linearize(
    model: Any, inputs: Mapping[str, Any], outputs: Mapping[str, Any], solver: str | None
) -> Linearization:
    """`inputs` and `outputs` are {section: its variables}. The model keeps its values.

    Variables are a list of components or their names, or a mapping from a name to either a
    component or the fields of the component of that name.
    """
    if not isinstance(model, BlockData):
        raise InputError(f"expected a Pyomo model, found {type(model).__name__}.")
    named = {key: list(_members(model, items, key)) for key, items in {**inputs, **outputs}.items()}
    sources, results = ([m for key in side for m in named[key]] for side in (inputs, outputs))
    for name, item, _ in sources:
        if not (getattr(item, "fixed", False) or getattr(item, "ctype", None) is pyo.Param):
            raise InputError(f"'{name}' cannot be an input. Fix it, or make it a mutable Param.")
    if not (sources and results):
        raise InputError(f"give at least one of {' or '.join(inputs)}, and of {listing(outputs)}.")
    _check_determined(model)
    before = [(var, var.value) for var in model.component_data_objects(pyo.Var)]
    try:
        solution = Runner(model, solver=solver).solve()
        fields = {
            key: {name: _fields(item) | own for name, item, own in named[key]} for key in named
        }
        sizes = [
            [abs(pyo.value(item)) or 1.0 for _, item, _ in part] for part in (results, sources)
        ]
        of = [item for _, item, _ in results]
        sides = np.array([solution.slopes(item, of=of) for _, item, _ in sources], float)
    finally:
        for var, value in before:
            var.set_value(value, skip_validation=True)
    below, above = sides.reshape(len(sources), 2, -1).transpose(1, 2, 0)
    axes = [[name for name, _, _ in part] for part in (results, sources)]
    return Linearization(_derivatives(below, above, np.divide.outer(*sizes), axes), fields)


def _members(model: BlockData, given: Any, section: str) -> Iterator[tuple[str, Any, dict]]:
    """(name, component, the user's fields), with a row for each member of an indexed one."""
    if not isinstance(given, Mapping | list | tuple | None):
        given = [given]
    entries = given.items() if isinstance(given, Mapping) else ((None, one) for one in given or ())
    for name, item in entries:
        own: dict[str, Any] = {}
        if isinstance(item, Mapping | None):
            own, item = dict(item or {}), name
        if isinstance(item, str):
            if (found := model.find_component(item)) is None:
                known = (component.name for component in model.component_objects())
                raise InputError(f"{section}: the model has no '{item}'. {suggest(item, known)}")
            item = found
        if not hasattr(item, "is_indexed"):
            raise InputError(f"{section}: {item!r} is no Var, mutable Param or Expression.")
        if not item.is_indexed():
            yield name or getattr(item, "name", str(item)), item, own
            continue
        for index, member in item.items():
            label = ",".join(map(str, index)) if isinstance(index, tuple) else index
            yield f"{name or item.name}[{label}]", member, own


def _check_determined(model: BlockData) -> None:
    """With spare variables and no objective, any solution is as good, and no derivative holds."""
    if next(model.component_data_objects(pyo.Objective, active=True), None) is not None:
        return
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    free = {id(v) for row in rows for v in identify_variables(row.body, include_fixed=False)}
    if len(free) > (equations := sum(row.equality for row in rows)):
        raise InputError(
            f"the model has {len(free)} free variables but {equations} equations and no objective, "
            "so its inputs do not settle it. Fix the other inputs too."
        )


def _fields(item: Any) -> dict[str, Any]:
    if (value := pyo.value(item, exception=False)) is None:
        raise InputError(f"'{item}' has no value, as no constraint of the model holds it.")
    bounds = {"low": getattr(item, "lb", None), "high": getattr(item, "ub", None)}
    return {"value": value} | {side: bound for side, bound in bounds.items() if bound is not None}


def _derivatives(
    below: np.ndarray, above: np.ndarray, unit: np.ndarray, axes: list[list[str]]
) -> pd.DataFrame:
    """The mean of the two sides, or the one that exists. `unit` is output size over input size."""

    def pairs(where: np.ndarray) -> str:
        return listing((f"{axes[0][i]} to {axes[1][j]}" for i, j in np.argwhere(where)), 3)

    if (neither := ~np.isfinite(below) & ~np.isfinite(above)).any():
        raise InputError(
            f"the model has no derivative of {pairs(neither)}: the output jumps, or there is no "
            "solution near by. Linearize at another point."
        )
    below, above = (
        np.where(np.isfinite(below), below, above),
        np.where(np.isfinite(above), above, below),
    )
    larger = np.maximum(np.abs(below), np.abs(above))
    # An output that is large and moves little still moves: only what is small both ways is noise.
    relative = larger / unit
    noise = (relative < _NOISE) & (relative < _KINK * _KINK * relative.max(axis=1, keepdims=True))
    if (kinks := ~noise & (np.abs(above - below) > _KINK * larger) & (relative > _NOISE)).any():
        warn(
            f"The derivative of {pairs(kinks)} differs on the two sides of this point, where a "
            "constraint starts to bind. The gain is their mean."
        )
    return pd.DataFrame(np.where(noise, 0.0, (below + above) / 2), *axes)

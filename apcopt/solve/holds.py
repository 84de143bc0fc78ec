"""Leaves out the constraints with which a model holds its own ranked objectives.

A solver that knows no lexicographic order needs each earlier objective held by a constraint. A
model lists those in the Suffix `holds`, as {constraint: objective}; a Var in it stands for an upper
bound that depends on a Param. A runner that is given the objective to rank holds it by itself.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.core as pyo


@contextmanager
def without_holds(model: Any, ranked: Any) -> Iterator[None]:
    """While the model is read. Afterwards it is as it was."""
    holds = getattr(model, "holds", None)
    items = []
    if isinstance(holds, pyo.Suffix) and isinstance(ranked, list):
        chosen = set(map(id, ranked))
        items = [item for item, objective in holds.items() if id(objective) in chosen]
    rows = [item for item in items if item.ctype is pyo.Constraint and item.active]
    bounds = [(item, item.upper) for item in items if item.ctype is pyo.Var]
    bounds = [(var, bound) for var, bound in bounds if _has_params(bound)]
    for row in rows:
        row.deactivate()
    for var, _ in bounds:
        var.setub(None)
    try:
        yield
    finally:
        for row in rows:
            row.activate()
        for var, bound in bounds:
            var.setub(bound)


def _has_params(bound: Any) -> bool:
    return bound is not None and not pyo.is_constant(bound)

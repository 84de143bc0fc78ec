"""Writes an answer into its model, as Pyomo's own solvers do."""

import numpy as np
import pyomo.core as pyo

from apcopt.solve.compiling.compile import Compiled
from apcopt.solve.compiling.layout import Layout

_RESULTS = ("dual", "rc", "slack", "ipopt_zL_out", "ipopt_zU_out")


def clear_suffixes(model: pyo.ConcreteModel) -> list[pyo.Suffix]:
    """Empty the Suffixes that hold what a solver said of an earlier answer, and return them."""
    found = model.component_objects(pyo.Suffix, active=True)
    suffixes = [item for item in found if item.local_name in _RESULTS and item.import_enabled()]
    for suffix in suffixes:
        suffix.clear_all_values()
    return suffixes


def load_values(layout: Layout, x: np.ndarray) -> None:
    """A Var that nothing reads keeps a value that its bounds allow, in the model and in `x`."""
    for place in np.flatnonzero(~layout.index.read[: len(x)]).tolist():
        var = layout.variables[place]
        low, high = var.bounds
        if var.value is not None and (low is None or low <= var.value):
            x[place] = var.value if high is None or var.value <= high else x[place]
    for var, number in zip(layout.variables, x.tolist(), strict=True):
        var.set_value(number, skip_validation=True)


def load_duals(
    suffixes: list[pyo.Suffix],
    layout: Layout,
    model: object,
    parameters: np.ndarray,
    x: np.ndarray,
    duals: np.ndarray,
) -> None:
    """Fill the Suffixes `dual`, and `rc` with the reduced costs."""
    for suffix in suffixes:
        if suffix.local_name == "dual":
            suffix.update_values(zip(layout.constraints, (duals + 0.0).tolist(), strict=True))
        elif suffix.local_name == "rc" and isinstance(model, Compiled) and not model.before:
            reduced = model.reduced_costs(parameters, x, duals) + 0.0
            suffix.update_values(zip(layout.variables, reduced.tolist(), strict=True))

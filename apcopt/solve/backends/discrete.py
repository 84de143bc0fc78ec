"""Gives a model with SOS constraints, or a nonlinear one with integers, to a solver of Pyomo's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver
from scipy import sparse

from apcopt.solve.backends.pyomo import PyomoSolver
from apcopt.solve.nonlinear.executable import pyomo_model
from apcopt.solve.nonlinear.query import Query
from apcopt.solve.nonlinear.tape import SmoothModel
from apcopt.solve.problem import Instance, Problem


class DiscreteSolver(PyomoSolver):
    """Minimises one model at one value of its Params, in the model's own units."""

    def __init__(self, model: SmoothModel, inputs: np.ndarray, options: Mapping[str, Any]) -> None:
        size = model.tape.variables
        # Of the problem, only this is read: that it has integers, and so a bound and no duals.
        empty = sparse.csr_array((0, size)), sparse.csr_array((size, size))
        super().__init__(Problem(*empty, np.ones(size, dtype=bool)), options)
        self._smooth, self._inputs = model, inputs

    def _load(self, instance: Instance) -> pyo.ConcreteModel:
        smooth, tape = self._smooth, self._smooth.tape
        start = np.clip(np.nan_to_num(smooth.start), instance.column_lower, instance.column_upper)
        weights, span = np.append(smooth.sense, np.ones(tape.rows)), np.ones(tape.variables)
        query = Query(self._inputs, span, weights, instance.lower, instance.upper, start)
        model = pyomo_model(tape, query)
        for j in np.flatnonzero(smooth.integer).tolist():
            model.x[j].domain = pyo.Integers
        for k, (level, columns) in enumerate(smooth.ordered_sets):
            order = {j: place + 1 for place, j in enumerate(columns.tolist())}
            members = pyo.SOSConstraint(var=model.x, index=list(order), weights=order, sos=level)
            model.add_component(f"ordered_{k}", members)
        model.dual = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        if isinstance(self._solver, PersistentSolver):
            self._solver.set_instance(model)
        return model

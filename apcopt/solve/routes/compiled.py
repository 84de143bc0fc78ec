"""The route for LPs, convex QPs and MILPs: compiled once, then solved from arrays."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from apcopt.errors import InfeasibleError, SolveError, UnboundedError, ways
from apcopt.solve.compiling.compile import Compiled, NotCompilable, is_convex
from apcopt.solve.compiling.layout import Index
from apcopt.solve.compiling.scaling import Scaled
from apcopt.solve.problem import Instance
from apcopt.solve.registry import Chain
from apcopt.solve.routes.engine import Engine
from apcopt.solve.routes.route import Batch, Route
from apcopt.solve.sensitivity import faces
from apcopt.solve.sensitivity.tangent import Corners, Tangent

_BLOCK_ENTRIES = 60_000  # samples × constraints at once: few enough to stay in the cache
_FORMS_KEPT = 16


class _Form:
    """The model for one value of the Params in its matrices, ready to solve."""

    def __init__(self, compiled: Compiled, inputs: np.ndarray, chain: Chain, reuse: bool) -> None:
        self.scaled = Scaled(compiled, inputs)
        problem = self.scaled.problem
        if not (np.isfinite(problem.matrix.data).all() and np.isfinite(problem.hessian.data).all()):
            raise SolveError("a coefficient is not finite. Check the values of the Params.")
        if not is_convex(problem.hessian):
            raise SolveError("with these Params the objective is not convex.")
        unbounded = np.isinf(compiled.lower.constant) & np.isinf(compiled.upper.constant)
        self.engine = Engine(problem, chain, compiled.equality, unbounded[problem.rows :], reuse)

    @cached_property
    def tangent(self) -> Tangent:
        return Tangent(self.scaled.problem, self.engine.chain)

    def optima(self, inputs: np.ndarray, batch: Batch, samples: np.ndarray) -> Corners:
        scaled = self.scaled
        instance = scaled.instance(inputs)
        x, duals = scaled.scale_values(batch.x[samples]), batch.duals[samples] / scaled.dual_unit
        # Prices are for the integers as they are.
        integer = scaled.problem.integer
        instance.column_lower[:, integer] = instance.column_upper[:, integer] = x[:, integer]
        return Corners.of(self.engine.checker, instance, x, duals, batch.working[samples])


class CompiledRoute(Route):
    def __init__(
        self,
        compiled: Compiled,
        index: Index,
        parameters: np.ndarray,
        chain: Chain,
        time_limit: float | None,
        reuse: bool,
    ) -> None:
        self.compiled, self._index, self._chain = compiled, index, chain
        self._time_limit, self._reuse = time_limit, reuse
        self._forms: dict[bytes, _Form] = {}
        self.start = compiled.start
        self._base = compiled.inputs(parameters[None])[0]
        hessian = compiled.goal.hessian(self._base)
        if np.isfinite(hessian.data).all() and not is_convex(hessian):
            raise NotCompilable
        self.kind = ("mi" if compiled.integer.any() else "") + ("qp" if hessian.nnz else "lp")
        chain.for_kind(self.kind)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_forms": {}}  # solvers do not pickle

    def forget(self) -> None:
        for form in self._forms.values():
            form.engine.forget()
            vars(form).pop("tangent", None)

    def solve(self, parameters: np.ndarray) -> Batch:
        inputs = self.compiled.inputs(parameters)
        parts = [(rows, self._solve_block(inputs[rows])) for rows in self._blocks(inputs)]
        return parts[0][1] if len(parts) == 1 else Batch.join(parts, len(inputs))

    def _blocks(self, inputs: np.ndarray) -> Iterator[np.ndarray]:
        """Sample numbers, in blocks that share their matrices."""
        groups = [np.arange(len(inputs))]
        structure = inputs[:, self.compiled.structural]
        if (structure != structure[:1]).any():
            labels = np.unique(structure, axis=0, return_inverse=True)[1].ravel()
            order = np.argsort(labels, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        size = max(64, _BLOCK_ENTRIES // max(len(self.compiled.lower.constant), 1))
        for group in groups:
            for first in range(0, len(group), size):
                yield group[first : first + size]

    def _form(self, inputs: np.ndarray) -> _Form:
        key = inputs[self.compiled.structural].tobytes()
        if key not in self._forms:
            if len(self._forms) >= _FORMS_KEPT:
                del self._forms[next(iter(self._forms))]
            # Scaling looks at the costs. Those of the base keep it the same for every split.
            typical = np.nan_to_num(self._base, nan=1.0, posinf=1.0, neginf=-1.0)
            typical[self.compiled.structural] = inputs[self.compiled.structural]
            self._forms[key] = _Form(self.compiled, typical, self._chain, self._reuse)
        return self._forms[key]

    def _solve_block(self, inputs: np.ndarray) -> Batch:
        try:
            form = self._form(inputs[0])
        except SolveError as error:
            batch = Batch.empty(len(inputs), *self.compiled.matrix.shape[::-1])
            batch.errors = dict.fromkeys(range(len(inputs)), error)
            return batch
        scaled = form.scaled
        instance = scaled.instance(inputs)
        if self._time_limit is not None or self.compiled.integer.any():
            start = scaled.scale_values(self.start) if np.isfinite(self.start).all() else None
            instance = replace(instance, start=start, time_limit=self._time_limit)
        batch = form.engine.solve(instance)
        for sample, failure in batch.errors.items():
            batch.errors[sample] = self._explain(form, instance.take(sample), failure)
        batch.objective = scaled.objective(batch.objective, inputs)
        batch.bound = scaled.objective(batch.bound, inputs)
        batch.x, batch.duals = scaled.values(batch.x), batch.duals * scaled.dual_unit
        return batch

    def _explain(self, form: _Form, instance: Instance, error: Exception) -> Exception:
        """Solvers confuse unbounded with failed, so look for a ray, and name its variables."""
        if isinstance(error, InfeasibleError) or not isinstance(error, SolveError | UnboundedError):
            return error
        try:
            direction = faces.ray(form.scaled.problem, self._chain, instance)
        except (SolveError, UnboundedError):
            return error
        if not direction.any():
            return error if isinstance(error, SolveError) else SolveError(f"unverified: {error}")
        names = self._index.names(is_row=False)
        ray = {names[k]: float(direction[k] * form.scaled.span[k]) for k in direction.nonzero()[0]}
        return UnboundedError(
            f"the problem is unbounded: the objective improves for ever as {ways(ray)}. "
            "Add a bound.",
            ray,
        )

    def prices(
        self, parameters: np.ndarray, batch: Batch, rows: np.ndarray, tighten: bool
    ) -> np.ndarray:
        inputs = self.compiled.inputs(parameters[None])
        form = self._form(inputs[0])
        optimum = form.optima(inputs, batch, np.zeros(1, dtype=int))
        steps, equality = 1 / form.scaled.unit[rows], self.compiled.equality[rows]
        return form.tangent.prices(optimum, rows, steps, equality, tighten) / form.scaled.boost

    def rates(
        self, parameters: np.ndarray, batch: Batch, samples: np.ndarray, parameter: int, way: float
    ) -> np.ndarray | None:
        if self.rows_moved_by(parameter) is None:
            return None
        inputs = self.compiled.inputs(parameters[samples])
        step = np.zeros(inputs.shape[1])
        step[parameter] = way
        rates = np.zeros(len(samples))
        for rows in self._blocks(inputs):
            form = self._form(inputs[rows[0]])
            lower, upper = form.scaled.lower.matrix @ step, form.scaled.upper.matrix @ step
            optima = form.optima(inputs[rows], batch, samples[rows])
            rates[rows] = form.tangent.rates(optima, lower, upper) / form.scaled.boost
        return rates

    def break_ties(
        self, parameters: np.ndarray, batch: Batch, hessian: sparse.csr_array, cost: np.ndarray
    ) -> np.ndarray:
        """For one sample: among its optima, the x with the least of a second objective."""
        inputs = self.compiled.inputs(parameters[None])
        form = self._form(inputs[0])
        scaled = form.scaled
        stretch = sparse.diags_array(scaled.span)
        x = faces.least_on_face(
            scaled.problem,
            self._chain,
            scaled.instance(inputs[0]),
            scaled.scale_values(batch.x[0]),
            form.optima(inputs, batch, np.zeros(1, dtype=int)),
            sparse.csr_array(stretch @ hessian @ stretch),
            (cost + hessian @ scaled.origin) * scaled.span,
        )
        return scaled.values(x)

    def rows_moved_by(self, parameter: int) -> np.ndarray | None:
        compiled, goal = self.compiled, self.compiled.goal
        elsewhere = (goal.cost, goal.offset, goal.hessian.values, compiled.matrix.values)
        if any(len(part.moved_by(parameter)) for part in elsewhere):
            return None
        if any(term.reads(parameter) for term in compiled.derived):
            return None
        moved = np.union1d(compiled.lower.moved_by(parameter), compiled.upper.moved_by(parameter))
        return moved if (moved < compiled.matrix.shape[0]).all() else None

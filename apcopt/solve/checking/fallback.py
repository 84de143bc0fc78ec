"""Asks the solvers of the chain in turn, until one gives an answer that passes the check."""

import math
from dataclasses import dataclass, replace

import numpy as np

from apcopt.errors import InfeasibleError, InputError, SolveError, UnboundedError
from apcopt.solve.checking.kkt import Checker, Residuals, passes
from apcopt.solve.problem import Answer, Backend, Instance, Problem, crashed
from apcopt.solve.registry import Chain, SolverSpec

_INTEGER_TOLERANCE = 1e-5
_NEAR_MISS = 1e-4
_DISTANT = 1e6  # in spans


@dataclass(frozen=True, eq=False)
class Checked:
    x: np.ndarray
    duals: np.ndarray
    residuals: np.ndarray
    solver: str
    bound: float = math.nan
    timed_out: bool = False


class Unverified(SolveError):
    """`near_miss` is an answer that just failed the check: no result, but a start for pivoting."""

    def __init__(self, message: str, near_miss: Checked | None = None) -> None:
        super().__init__(message)
        self.near_miss = near_miss


class Solvers:
    """The chain, for one problem and one instance at a time."""

    def __init__(self, problem: Problem, chain: Chain) -> None:
        self.problem, self.chain = problem, chain
        self.checker = Checker(problem, exact=chain.tolerance / 10)
        self._specs = chain.for_kind(problem.kind)
        self._backends: dict[str, Backend] = {}

    def forget(self) -> None:
        self._backends.clear()

    def solve(self, instance: Instance) -> Checked:
        instance = self._uncrossed(instance)
        if not self.problem.columns:
            if self.checker.infeasibility(instance, np.zeros(0)) > self.chain.tolerance:
                raise InfeasibleError("every Var is fixed, and a constraint is broken. Free one.")
            return Checked(np.zeros(0), np.zeros(self.problem.rows), np.zeros(3), "")
        reasons, claims, near_miss = [], set(), None
        for spec in self._specs:
            for shown in self._versions(instance):
                answer = self._ask(spec, shown)
                try:
                    return self._verify(instance, answer, spec.name)
                except Unverified as reason:
                    why, near_miss = reason, near_miss or reason.near_miss
                if answer.status == "time limit":
                    break
            claims.add(answer.status)
            reasons.append(f"{spec.name}: {why}")
        said = "; ".join(reasons)
        if "infeasible" in claims:
            raise InfeasibleError(f"the constraints cannot all hold ({said}). Relax one of them.")
        if "unbounded" in claims:
            raise UnboundedError(f"the problem is unbounded ({said}).")
        fix = "Allow more time." if "time limit" in claims else "Try another solver with --solver."
        raise Unverified(f"no solver gave a verified answer ({said}). {fix}", near_miss)

    def _versions(self, instance: Instance) -> list[Instance]:
        """A distant bound spoils a solver's own tolerances, so it is first shown none. If that
        answer keeps to them, it is the same whether they are written 1e10, 3e38 or not at all."""
        lower = np.where(instance.lower < -_DISTANT, -np.inf, instance.lower)
        upper = np.where(instance.upper > _DISTANT, np.inf, instance.upper)
        lower, upper = (
            np.where(instance.upper < -_DISTANT, instance.lower, lower),
            np.where(instance.lower > _DISTANT, instance.upper, upper),
        )
        same = (lower == instance.lower).all() and (upper == instance.upper).all()
        if same or self.problem.integer.any():
            return [instance]
        return [replace(instance, lower=lower, upper=upper), instance]

    def _uncrossed(self, instance: Instance) -> Instance:
        """Solvers differ in what they make of crossed bounds, so none is shown any."""
        lower, upper = instance.lower, instance.upper
        if np.isnan(lower).any() or np.isnan(upper).any() or not np.isfinite(instance.cost).all():
            raise InputError("a bound or a cost is not a number. Check the values of the Params.")
        if (lower > upper + 1e-10).any() or (lower == np.inf).any() or (upper == -np.inf).any():
            raise InfeasibleError("a lower bound is above its upper bound. Uncross them.")
        # Rows of a block are strided views, which a solver written in C can misread.
        cost, lower = np.ascontiguousarray(instance.cost), np.ascontiguousarray(lower)
        return replace(instance, cost=cost, lower=lower, upper=np.maximum(lower, upper))

    def _ask(self, spec: SolverSpec, instance: Instance) -> Answer:
        try:
            if spec.name not in self._backends:
                self._backends[spec.name] = spec.load()(self.problem, spec.options)
            return self._backends[spec.name].solve(instance)
        except InputError:
            raise
        except Exception as error:  # a missing or broken solver must not stop the chain
            self._backends.pop(spec.name, None)
            return crashed(error)

    def _verify(self, instance: Instance, answer: Answer, solver: str) -> Checked:
        if answer.x is None:
            raise Unverified(answer.message or answer.status)
        x = self.checker.within(instance, _vector(answer.x, self.problem.columns, "values"))
        if self.problem.integer.any():
            return self._verify_integers(instance, answer, x, solver)
        duals = _vector(answer.duals if self.problem.rows else (), self.problem.rows, "duals")
        residuals = self.checker.residuals(instance.take(np.newaxis), x[None], duals[None])[0]
        checked = Checked(x, duals, residuals, solver)
        if not passes(residuals, self.chain.tolerance):
            said = answer.message or answer.status
            raise Unverified(
                f"said '{said}', but failed the check with {Residuals(*residuals)}",
                checked if passes(residuals, _NEAR_MISS) else None,
            )
        return checked

    def _verify_integers(
        self, instance: Instance, answer: Answer, x: np.ndarray, solver: str
    ) -> Checked:
        """There are no optimality conditions to check. Check that the point is feasible, then
        fix the integers and solve the rest again, since MILP tolerances are loose."""
        integer = self.problem.integer
        whole = np.round(x[integer])
        if answer.status not in ("optimal", "time limit"):
            raise Unverified(answer.message or answer.status)
        if np.abs(x[integer] - whole).max() > _INTEGER_TOLERANCE:
            raise Unverified("its answer is not integer")
        if self.checker.infeasibility(instance, x) > _INTEGER_TOLERANCE:
            raise Unverified("its answer breaks a constraint")
        try:
            rest = self._solve_with_fixed(instance, whole)
        except (SolveError, UnboundedError) as error:
            raise Unverified(f"with its integers fixed, {error}") from None

        objective = float(self.checker.objective(instance, rest.x))
        timed_out = answer.status == "time limit"
        claimed = -math.inf if timed_out else float(self.checker.objective(instance, x))
        if not timed_out and objective > claimed + 1e-4 * (1 + abs(objective)):
            raise Unverified(
                "its answer leans on integers that are not quite whole; "
                "make the large coefficients of the integers smaller"
            )
        bound = claimed if answer.bound is None else answer.bound
        if bound > objective + 1e-4 * (1 + abs(objective)):
            raise Unverified("a better point exists than its bound allows")
        return replace(rest, solver=solver, bound=min(bound, objective), timed_out=timed_out)

    def _solve_with_fixed(self, instance: Instance, whole: np.ndarray) -> Checked:
        integer = self.problem.integer
        fixed = Instance(instance.cost, instance.lower.copy(), instance.upper.copy())
        fixed.column_lower[integer] = fixed.column_upper[integer] = whole
        continuous = replace(self.problem, integer=np.zeros_like(integer))
        return Solvers(continuous, self.chain.unchosen()).solve(fixed)


def _vector(found: object, length: int, what: str) -> np.ndarray:
    vector = np.asarray(found, dtype=float)
    if vector.shape != (length,) or not np.isfinite(vector).all():
        raise Unverified(f"it did not return {length} finite {what}")
    return vector

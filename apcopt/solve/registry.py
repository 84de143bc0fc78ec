"""Which solvers there are and in which order they are tried: solvers.yaml, and those registered."""

import os
import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from apcopt.errors import InputError, suggest
from apcopt.solve.backends.settings import KINDS, read_settings
from apcopt.solve.problem import Backend

_PYOMO_BACKEND = "apcopt.solve.backends.pyomo:PyomoSolver"


@dataclass(frozen=True)
class SolverSpec:
    """An entry of solvers.yaml: a back end, the kinds of problem that it takes, and its options."""

    name: str
    backend: str | type[Backend]  # the class, or "module:Class" so that it loads only if used
    kinds: Sequence[str] = ("lp", "qp")
    options: Mapping[str, Any] = field(default_factory=dict)

    def load(self) -> type[Backend]:
        return pkgutil.resolve_name(self.backend) if isinstance(self.backend, str) else self.backend

    def probe(self) -> tuple[bool, str]:
        """Whether the solver is installed, with its version or else the reason."""
        try:
            return True, self.load().version(self.options)
        except Exception as error:  # a vendor's package may fail in any way
            return False, str(error).strip().split("\n")[0] or type(error).__name__


@dataclass(frozen=True)
class Chain:
    """The solvers to try for each kind of problem. `chosen` overrides the file's order."""

    specs: Mapping[str, SolverSpec]
    orders: Mapping[str, Sequence[str]]
    tolerance: float
    chosen: Sequence[str] = ()

    def for_kind(self, kind: str) -> list[SolverSpec]:
        names = self.chosen or self.orders.get(kind, ())
        fitting = [self.specs[name] for name in names if kind in self.specs[name].kinds]
        if not fitting:
            able = [spec.name for spec in self.specs.values() if kind in spec.kinds]
            cause = f"{', '.join(names)} cannot solve" if names else "no solver is set for"
            fix = f"Choose one of: {', '.join(able)}." if able else "Add one to solvers.yaml."
            raise InputError(f"{cause} this kind of problem ({kind.upper()}). {fix}")
        return fitting

    @property
    def through_pyomo(self) -> list[SolverSpec]:
        """The chosen solvers that Pyomo calls. Some take models that no other back end does."""
        specs = [self.specs[name] for name in self.chosen]
        return [spec for spec in specs if spec.backend == _PYOMO_BACKEND]

    def unchosen(self) -> "Chain":
        """For side problems, such as one-sided prices, that must not depend on the choice."""
        return replace(self, chosen=())


_registered: dict[str, SolverSpec] = {}


def register_solver(
    name: str,
    backend: type[Backend],
    *,
    kinds: Sequence[str] = ("lp", "qp"),
    options: Mapping[str, Any] | None = None,
) -> None:
    """Make a `Backend` subclass available as `solver=name`, in every study and in `bench`."""
    if not (isinstance(backend, type) and issubclass(backend, Backend)):
        raise InputError(f"solver '{name}': the back end must be a subclass of apcopt.Backend.")
    for kind in set(kinds) - set(KINDS):
        raise InputError(f"solver '{name}': unknown kind '{kind}'. {suggest(kind, KINDS)}")
    _registered[name] = SolverSpec(name, backend, tuple(kinds), dict(options or {}))


def load_chain(solver: str | Sequence[str] | None = None) -> Chain:
    """The chain of solvers.yaml, with the file that APCOPT_SOLVERS names laid over it."""
    own = os.environ.get("APCOPT_SOLVERS")
    settings = read_settings(Path(own) if own else None)
    specs = {name: SolverSpec(name, **entry) for name, entry in settings["solvers"].items()}
    specs |= _registered
    chosen = (solver,) if isinstance(solver, str) else tuple(solver or ())
    for name in [*chosen, *(name for order in settings["chains"].values() for name in order)]:
        if name not in specs:
            specs[name] = _known_to_pyomo(name, specs)
    if len(chosen) == 1:
        _require(specs[chosen[0]])
    return Chain(specs, settings["chains"], settings["tolerance"], chosen)


def solvers() -> pd.DataFrame:
    """Every known solver: whether it was found, its version or why not, and what it solves."""
    chain = load_chain()
    rows = []
    for name, spec in chain.specs.items():
        found, detail = spec.probe()
        used = [kind for kind, order in chain.orders.items() if name in order]
        rows.append((name, found, ", ".join(spec.kinds), ", ".join(used), detail))
    return pd.DataFrame(rows, columns=["name", "found", "kinds", "chains", "detail"])


def _known_to_pyomo(name: str, specs: Mapping[str, SolverSpec]) -> SolverSpec:
    from pyomo.environ import SolverFactory

    if name not in SolverFactory:
        raise InputError(f"unknown solver '{name}'. {suggest(name, specs)}")
    return SolverSpec(name, _PYOMO_BACKEND, ("lp", "qp", "milp", "miqp"), {"interface": name})


def _require(spec: SolverSpec) -> None:
    found, reason = spec.probe()
    if not found:
        raise InputError(
            f"the solver '{spec.name}' is not available ({reason}). "
            "Install it, or choose one that 'apcopt solvers' finds."
        )

"""Limit audits and other studies for industrial model predictive controllers, on Pyomo."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

# Loaded on first use, so that `apcopt --help` does not pay for Pyomo and pandas.
_HOMES = {
    "load": "files.cases",
    "examples": "files.cases",
    "Plant": "plant.plant",
    "Network": "plant.network",
    "target": "studies.steady_state.target",
    "audit": "api.audit",
    "condition": "studies.conditioning.analysis",
    "design": "api.design",
    "inventory": "studies.inventory.analysis",
    "operability": "studies.operability.analysis",
    "bench": "api.bench",
    "solvers": "solve.registry",
    "register_solver": "solve.registry",
    "Runner": "solve.runner",
    "Backend": "solve.problem",
    "Answer": "solve.problem",
    "init": "api.init",
    "read_history": "files.history",
    "conditioning_model": "studies.conditioning.model",
    "experiment_model": "studies.experiment.model",
    "integral_controllability": "studies.experiment.controllability",
    "inventory_model": "studies.inventory.model",
    "InventoryMPC": "studies.inventory.mpc",
    "InventoryController": "studies.inventory.controller",
    "BidirectionalControl": "studies.inventory.bidirectional",
    "operability_model": "studies.operability.model",
    "steady_state_model": "studies.steady_state.model",
    "InputError": "errors",
    "SolveError": "errors",
    "Notice": "errors",
}

__all__ = list(_HOMES)

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'apcopt' has no attribute {name!r}")
    return getattr(import_module(f"apcopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

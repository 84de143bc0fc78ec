"""Limit audits and other studies for industrial model predictive controllers, on Pyomo."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

# Loaded on first use, so that `apcopt --help` does not pay for Pyomo and pandas.
_HOMES = {
    # Cases
    "load": "files.cases",
    "read_history": "files.history",
    "init": "api.init",
    "examples": "files.cases",
    "Plant": "plant.plant",
    "Network": "plant.network",
    # Studies
    "target": "studies.steady_state.target",
    "audit": "api.audit",
    "condition": "studies.conditioning.analysis",
    "design": "api.design",
    "inventory": "studies.inventory.analysis",
    "operability": "studies.operability.analysis",
    "bench": "api.bench",
    # Their Pyomo builders, and parts that are of use alone
    "steady_state_model": "studies.steady_state.model",
    "conditioning_model": "studies.conditioning.model",
    "experiment_model": "studies.experiment.model",
    "inventory_model": "studies.inventory.model",
    "operability_model": "studies.operability.model",
    "integral_controllability": "studies.experiment.controllability",
    "InventoryMPC": "studies.inventory.mpc",
    "InventoryController": "studies.inventory.controller",
    "BidirectionalControl": "studies.inventory.bidirectional",
    # Solving any model
    "Runner": "solve.runner",
    "solvers": "solve.registry",
    "register_solver": "solve.registry",
    "Backend": "solve.problem",
    "Answer": "solve.problem",
    # Errors and warnings
    "InputError": "errors",
    "SolveError": "errors",
    "Notice": "errors",
}

__all__ = list(_HOMES)

if TYPE_CHECKING:
    from apcopt.api.audit import audit as audit
    from apcopt.api.bench import bench as bench
    from apcopt.api.design import design as design
    from apcopt.api.init import init as init
    from apcopt.errors import InputError as InputError
    from apcopt.errors import Notice as Notice
    from apcopt.errors import SolveError as SolveError
    from apcopt.files.cases import examples as examples
    from apcopt.files.cases import load as load
    from apcopt.files.history import read_history as read_history
    from apcopt.plant.network import Network as Network
    from apcopt.plant.plant import Plant as Plant
    from apcopt.solve.problem import Answer as Answer
    from apcopt.solve.problem import Backend as Backend
    from apcopt.solve.registry import register_solver as register_solver
    from apcopt.solve.registry import solvers as solvers
    from apcopt.solve.runner import Runner as Runner
    from apcopt.studies.conditioning.analysis import condition as condition
    from apcopt.studies.conditioning.model import conditioning_model as conditioning_model
    from apcopt.studies.experiment.controllability import (
        integral_controllability as integral_controllability,
    )
    from apcopt.studies.experiment.model import experiment_model as experiment_model
    from apcopt.studies.inventory.analysis import inventory as inventory
    from apcopt.studies.inventory.bidirectional import BidirectionalControl as BidirectionalControl
    from apcopt.studies.inventory.controller import InventoryController as InventoryController
    from apcopt.studies.inventory.model import inventory_model as inventory_model
    from apcopt.studies.inventory.mpc import InventoryMPC as InventoryMPC
    from apcopt.studies.operability.analysis import operability as operability
    from apcopt.studies.operability.model import operability_model as operability_model
    from apcopt.studies.steady_state.model import steady_state_model as steady_state_model
    from apcopt.studies.steady_state.target import target as target


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'apcopt' has no attribute {name!r}")
    return getattr(import_module(f"apcopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

"""The controllers that a study runs: the one that the network names, and its rivals."""

import warnings
from contextvars import Context

from apcopt.errors import Notice, listing, notice, warn
from apcopt.plant.network import Network
from apcopt.plant.network_fields import OBJECTIVES, OBSERVERS
from apcopt.solve.edits import components
from apcopt.studies.inventory.bidirectional import RESERVE, BidirectionalControl, branch_points
from apcopt.studies.inventory.controller import InventoryController
from apcopt.studies.inventory.edits import Edits, define_added_limits
from apcopt.studies.inventory.mpc import InventoryMPC
from apcopt.studies.inventory.trials import tuned_pi


def retuned(network: Network, **choices: object) -> Network:
    """The network with those of its controller's settings replaced that are not None."""
    changed = network.replace(controller={k: v for k, v in choices.items() if v is not None})
    if changed.controller.objective == network.controller.objective:
        return changed
    # Penalties are on the scale of the objective that they were written for.
    return changed.replace(controller={"penalty": None, "min_penalty": None})


def make_controller(network: Network, solver: str | None, seed: int) -> InventoryController:
    """The controller that the network's settings describe."""
    if network.controller.type == "bidirectional":
        return tuned_pi(network, seed)
    return InventoryMPC(network, solver=solver)


def rivals_of(
    chosen: InventoryController, network: Network, edits: Edits, solver: str | None, seed: int
) -> list[InventoryController]:
    """The other objectives and observers, and PI control. Each obeys the user's added limits."""
    own = network.controller.observer
    observers = OBSERVERS if isinstance(own, str) else (own.model_dump(), *OBSERVERS)
    variants = [
        retuned(network, type="mpc", objective=objective, observer=observer)
        for objective in OBJECTIVES
        for observer in observers
    ]
    if network.flows["min"].any() and network.controller.reserve is None:
        variants.append(retuned(network, type="mpc", reserve=RESERVE))
    if not branch_points(network) and not isinstance(chosen, BidirectionalControl):
        if edits.limits:
            names = listing(f"'{limit.name}'" for limit in edits.limits)
            warn(f"PI control is left out of the comparison: it cannot obey your model's {names}.")
        else:
            variants.append(retuned(network, type="bidirectional"))
    if edits.tuning:
        notice(
            f"your model's edit of {components(edits.tuning)} tunes your MPC, and does not limit "
            "the plant. The rivals run without it."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # the poor observers are here on purpose
        # In a context of their own, their notices do not reach the result either.
        rivals = [Context().run(make_controller, variant, solver, seed) for variant in variants]
    for rival in rivals:
        if edits.limits and isinstance(rival, InventoryMPC):
            define_added_limits(rival.model, edits.limits)
    return [rival for rival in rivals if rival.label != chosen.label]

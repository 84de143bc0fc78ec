"""How much throughput does this buffer control keep when bottlenecks move?"""

import itertools
import math
from collections.abc import Callable

import pandas as pd

from apcopt.errors import InfeasibleError, InputError, check_seed, listing, notice, require, warn
from apcopt.plant.network import Network
from apcopt.report.result import with_notices
from apcopt.solve.edits import leave_out
from apcopt.solve.parallel import Progress
from apcopt.studies.inventory.bidirectional import BidirectionalControl
from apcopt.studies.inventory.bottleneck import Bottlenecks
from apcopt.studies.inventory.bound import Bound, foresight_bound
from apcopt.studies.inventory.closed_loop import Run, simulate
from apcopt.studies.inventory.controller import InventoryController
from apcopt.studies.inventory.edits import UNCARRIED, Edits
from apcopt.studies.inventory.mpc import InventoryMPC
from apcopt.studies.inventory.result import InventoryResult
from apcopt.studies.inventory.rivals import make_controller, retuned, rivals_of
from apcopt.studies.inventory.simulation import faults, inflows, losses
from apcopt.studies.inventory.tuning import NO_LIMIT, flow_size


@with_notices
def inventory(
    network: Network,
    *,
    controller: str | InventoryController | None = None,
    objective: str | None = None,
    observer: str | None = None,
    noise: float | None = None,
    seed: int = 0,
    compare: bool = False,
    solver: str | None = None,
    progress: Progress | None = None,
) -> InventoryResult:
    """Run a network's events in closed loop, and set the result against perfect foresight.

    `controller` ("mpc", "bidirectional", or a new controller of your own), `objective` and
    `observer` replace the network's settings. `noise` is the standard deviation of every level
    measurement, and `seed` its seed. `compare` also runs the other objectives and observers, and
    the PI scheme, which is first tuned on the scenario. `progress(done, total)` is called after
    each step.

    The simulated plant has each `true_area` and `true_delay`; the controllers are not told them.

    A linear constraint on one step's flows and levels, added to the `model` of an `InventoryMPC`,
    counts in the bound, the bottlenecks and the rivals. What cannot follow an edit is left out,
    with a warning that names it.
    """
    require(network, Network)
    check_seed(seed)
    if noise is not None:
        if not 0 <= noise < math.inf:
            raise InputError(f"noise is {noise}. Give a standard deviation, 0 or more.")
        network = network.replace({name: {"noise": noise} for name in network.tanks.index})
    if isinstance(controller, InventoryController):
        _check_own(controller, network, objective or observer)
    else:
        network = retuned(network, type=controller, objective=objective, observer=observer)
        controller = make_controller(network, solver, seed)
        if network.controller.type == "bidirectional" and (objective or observer) and not compare:
            notice(f"'{objective or observer}' is for the MPC, and has no effect on PI control.")
    _notice_oddities(network)
    edits = controller.edits if isinstance(controller, InventoryMPC) else Edits()
    if edits.uncarried:
        leave_out(
            f"the bound{', the rivals' * compare} and the bottlenecks",
            edits.uncarried,
            UNCARRIED,
        )
        compare = False
    rivals = rivals_of(controller, network, edits, solver, seed) if compare else []
    done = itertools.count(1)

    def tick() -> None:
        if progress:
            progress(next(done), network.steps * (1 + len(rivals)))

    bound, solvers = _bound(network, edits, solver)
    run, estimates, named = _watched_run(network, controller, seed, tick)
    runs = {controller.label: run} | {c.label: simulate(network, c, seed, tick) for c in rivals}
    solvers += [
        name for c in (controller, *rivals) if isinstance(c, InventoryMPC) for name in c.runner.used
    ]
    scores = pd.DataFrame([_scores(label, run, bound) for label, run in runs.items()])
    pi = [c for c in (controller, *rivals) if isinstance(c, BidirectionalControl)]
    return InventoryResult(
        name=network.name,
        synthetic=network.synthetic,
        inputs=(network.source,) if network.source else (),
        solvers=tuple(dict.fromkeys(solvers)),
        network=network,
        **scores.to_dict("records")[0],
        bound=bound.production,
        revenue_bound=bound.revenue,
        limits_can_hold=bound.limits_can_hold,
        levels=run.levels,
        flows=run.flows,
        commanded=run.commanded,
        leaks=run.leaks,
        inflows=inflows(network).set_axis(run.flows.index).rename_axis(columns=None),
        spills=run.spills,
        swinging=run.swinging(),
        pi_tuning=pi[0].loops if pi else None,
        disturbances=run.disturbances(),
        estimates=estimates,
        violations=run.violations(),
        prices=_true_prices(network, edits, solver).set_axis(run.flows.index),
        controller_prices=named,
        comparison=scores if compare else None,
    )


def _check_own(controller: InventoryController, network: Network, setting: str | None) -> None:
    if setting:
        raise InputError(
            f"'{setting}' cannot be set on a controller that is already made. "
            "Make it from network.replace(controller={...})."
        )
    ours, theirs = network.incidence, controller.network.incidence
    if not (ours.index.equals(theirs.index) and ours.columns.equals(theirs.columns)):
        raise InputError(
            "the controller was made for other tanks or flows. Give its network the same names, "
            "in the same order."
        )
    if controller.steps_taken:
        raise InputError("the controller has run before, and remembers that run. Make a new one.")


def _notice_oddities(network: Network) -> None:
    flows, events = network.flows, network.events
    if late := [place + 1 for place in events.index[events.start >= network.steps]]:
        notice(
            f"Event {listing(late)} starts after the last of the {network.steps} steps, and has "
            "no effect. Events are timed in steps, from 0."
        )
    hidden = flows[flows.index.isin(events.flow[~events.known.astype(bool)])]
    if endless := list(hidden.index[hidden["max"] > NO_LIMIT * flow_size(network)]):
        notice(
            f"The max of {listing(endless)} is so large as to be no limit. During an unknown cut "
            "the command winds up, and floods the tank when the cut ends. Give the true capacity."
        )
    fed = {*flows.to, *events.tank[events.inflow > 0]}
    if unfed := [tank for tank in network.tanks.index if tank not in fed]:
        notice(
            f"No flow enters {listing(unfed)}, which can only drain. For a flow that no one "
            "controls, add an event with 'tank' and 'inflow'."
        )
    if network.controller.objective == "throughput" and flows.value.max() <= 0:
        notice("No product has a value above 0, so the MPC has no reason to produce.")
    if delayed := list(flows.query("to == '' and (delay > 0 or true_delay > 0)").index):
        notice(f"The delay of {listing(delayed)} has no effect: a product counts as it leaves.")


def _watched_run(
    network: Network, controller: InventoryController, seed: int, tick: Callable[[], None]
) -> tuple[Run, pd.DataFrame | None, pd.DataFrame | None]:
    """The run and, for an MPC, its estimates and the bottlenecks that it named."""
    if not isinstance(controller, InventoryMPC):
        return simulate(network, controller, seed, tick), None, None
    estimates, named = [], []

    def watch() -> None:
        estimates.append(controller.disturbance.to_numpy())
        named.append({} if controller.edits.uncarried else controller.bottleneck)
        tick()

    run = simulate(network, controller, seed, watch)
    limits = [*run.flows.columns, *(limit.name for limit in controller.edits.limits)]
    return (
        run,
        pd.DataFrame(estimates, index=run.flows.index, columns=run.levels.columns),
        pd.DataFrame(named, index=run.flows.index, columns=limits, dtype=float),
    )


def _bound(network: Network, edits: Edits, solver: str | None) -> tuple[Bound, list[str]]:
    if not edits.uncarried:
        try:
            return foresight_bound(network, solver, edits.limits)
        except InfeasibleError:
            if not edits.limits:
                raise
        names = listing(f"'{limit.name}'" for limit in edits.limits)
        warn(f"the bound is left out: through these events no run can keep your model's {names}.")
    return Bound(math.nan, math.nan, None), []


def _true_prices(network: Network, edits: Edits, solver: str | None) -> pd.DataFrame:
    bottlenecks, capacity = Bottlenecks(network, solver, edits), faults(network)[0]
    found = list(map(bottlenecks.find, capacity.to_numpy(), losses(network).to_numpy()))
    return pd.DataFrame(found, columns=bottlenecks.names, dtype=float)


def _scores(label: str, run: Run, bound: Bound) -> dict[str, object]:
    scores = run.scores()
    share = scores["production"] / bound.production if bound.production > 0 else math.nan
    return {"controller": label, "production": scores["production"], "share": share, **scores}

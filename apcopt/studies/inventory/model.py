"""The inventory MPC of Turan, Skogestad and Jäschke (ADCHEM 2024), as a Pyomo model."""

from typing import Any

import pyomo.environ as pyo

from apcopt.plant.network import Network
from apcopt.studies.inventory import tuning
from apcopt.studies.inventory.building import flows_by_tank, scale

# Moves that weigh less than this hardly bear on the first, and strain every solver.
_LEAST_WEIGHT = 1e-4


def inventory_model(network: Network) -> pyo.ConcreteModel:
    """One step of the MPC, for tanks i, flows j, and steps k of the horizon.

        minimise    J + penalties
        subject to  h[i,k+1] = h[i,k] + step (Σ M[i,j] F[j,k] − loss[i]) / area[i]
                    low − s ≤ h ≤ high + s,   min − r ≤ F ≤ capacity,   F, s, r ≥ 0

        throughput  J = −Σ γᵏ (step Σ value F[j,k] + Σ α area h[i,k])
        setpoint    J = Σ γᵏ ‖F[k] − setpoint‖²

    The flows are held after the last move. Every limit but the capacity is soft, so there is
    always a solution. A controller sets the mutable Params at each step: `start`, `loss`,
    `capacity`, `floor` and `ceiling`; with delays `sent`; with a move penalty `previous` and
    `leeway`.
    """
    model = pyo.ConcreteModel(name=network.name)
    define_variables(model, network)
    define_balances(model, network)
    define_level_limits(model, network)
    define_no_worsening(model, network)
    define_flow_limits(model, network)
    define_reserves(model, network)
    define_move_penalty(model, network)
    define_objective(model, network)
    define_scaling(model, network)
    return model


def define_variables(model: pyo.ConcreteModel, network: Network) -> None:
    """The flows at each move, and the levels over the horizon."""
    horizon, moves = tuning.horizon_and_moves(network)
    model.tanks = pyo.Set(initialize=list(network.tanks.index))
    model.flows = pyo.Set(initialize=list(network.flows.index))
    model.steps = pyo.RangeSet(0, horizon - 1)
    model.ahead = pyo.RangeSet(1, horizon)
    model.moves = pyo.RangeSet(0, moves - 1)
    model.flow = pyo.Var(model.flows, model.moves, within=pyo.NonNegativeReals)
    model.level = pyo.Var(model.tanks, model.ahead)


def define_balances(model: pyo.ConcreteModel, network: Network) -> None:
    """A flow leaves at once and arrives `delay` steps later; `sent[j,k]` left at step k < 0."""
    tanks, flows = network.tanks, network.flows
    area, delay = tanks.area.to_dict(), flows.delay.to_dict()
    entering, leaving = flows_by_tank(network, "to"), flows_by_tank(network, "from")
    past = [(j, k) for j in flows.index[flows.to != ""] for k in range(-delay[j], 0)]
    initial = flows.initial.fillna(0.0)
    model.start = pyo.Param(model.tanks, initialize=tanks.level.to_dict(), mutable=True)
    model.loss = pyo.Param(model.tanks, initialize=0.0, mutable=True)
    model.past = pyo.Set(initialize=past, dimen=2)
    model.sent = pyo.Param(model.past, initialize=lambda _, j, k: initial[j], mutable=True)

    @model.Constraint(model.tanks, model.steps)
    def balance(model: Any, i: str, k: int) -> Any:
        inflow = sum(_flow(model, j, k - delay[j]) for j in entering[i])
        outflow = sum(_flow(model, j, k) for j in leaving[i])
        before = model.level[i, k] if k else model.start[i]
        rise = network.step / area[i] * (inflow - outflow - model.loss[i])
        return model.level[i, k + 1] == before + rise


def define_level_limits(model: pyo.ConcreteModel, network: Network) -> None:
    """Soft limits. Under held flows a level runs straight, so there only its end is checked."""
    low, high = (limits.to_dict() for limits in tuning.level_limits(network))
    bends = len(model.moves) + tuning.longest_delay(network)
    model.checked = pyo.Set(
        initialize=[k for k in model.ahead if k <= bends or k == len(model.ahead)]
    )
    model.violation = pyo.Var(model.tanks, model.checked, within=pyo.NonNegativeReals)

    @model.Constraint(model.tanks, model.checked)
    def level_low(model: Any, i: str, k: int) -> Any:
        return model.level[i, k] + model.violation[i, k] >= low[i]

    @model.Constraint(model.tanks, model.checked)
    def level_high(model: Any, i: str, k: int) -> Any:
        return model.level[i, k] - model.violation[i, k] <= high[i]


def define_no_worsening(model: pyo.ConcreteModel, network: Network) -> None:
    """A second charge on any level that the next move takes further outside its limits.

    Without it, passing an excess on to a full neighbour would cost nothing. `floor` and
    `ceiling` are the limits, widened to take in the level now.
    """
    (low, high), level = tuning.level_limits(network), network.tanks.level
    floor, ceiling = low.clip(upper=level), high.clip(lower=level)
    model.floor = pyo.Param(model.tanks, initialize=floor.to_dict(), mutable=True)
    model.ceiling = pyo.Param(model.tanks, initialize=ceiling.to_dict(), mutable=True)
    model.soon = pyo.RangeSet(1, 1 + tuning.longest_delay(network))
    model.worsening = pyo.Var(model.tanks, model.soon, within=pyo.NonNegativeReals)

    @model.Constraint(model.tanks, model.soon)
    def no_lower(model: Any, i: str, k: int) -> Any:
        return model.level[i, k] + model.worsening[i, k] >= model.floor[i]

    @model.Constraint(model.tanks, model.soon)
    def no_higher(model: Any, i: str, k: int) -> Any:
        return model.level[i, k] - model.worsening[i, k] <= model.ceiling[i]


def define_flow_limits(model: pyo.ConcreteModel, network: Network) -> None:
    """A hard capacity and a soft minimum. A shortfall is discounted, so it is put off."""
    flows = network.flows
    least = flows["min"].to_dict()
    model.capacity = pyo.Param(model.flows, initialize=flows["max"].to_dict(), mutable=True)
    model.with_min = pyo.Set(initialize=[j for j in model.flows if least[j]])
    model.shortfall = pyo.Var(model.with_min, model.moves, within=pyo.NonNegativeReals)

    @model.Constraint(model.flows, model.moves)
    def flow_max(model: Any, j: str, k: int) -> Any:
        return model.flow[j, k] <= model.capacity[j]

    @model.Constraint(model.with_min, model.moves)
    def flow_min(model: Any, j: str, k: int) -> Any:
        return model.flow[j, k] + model.shortfall[j, k] >= least[j]

    _, penalty = tuning.penalties(network)
    weight = _move_weights(model, network)
    volume = sum(weight[k] * network.step * r for (_, k), r in model.shortfall.items())
    model.shortfall_cost = pyo.Expression(expr=penalty * volume)


def define_reserves(model: pyo.ConcreteModel, network: Network) -> None:
    """With `reserve`, keep stock before each minimum flow and room after it.

    Using either costs more than production earns, and less than falling short of the minimum.
    """
    tanks, flows = network.tanks.to_dict("index"), network.flows.to_dict("index")
    share, discount = network.controller.reserve, tuning.discount(network)
    ends = [(j, end) for j in model.with_min for end in ("from", "to") if share and flows[j][end]]
    lag = {(j, end): flows[j]["delay"] if end == "to" else 0 for j, end in ends}
    kept = [(*end, k) for end in ends for k in range(len(model.steps) - lag[end])]
    model.reserves = pyo.Set(initialize=kept, dimen=3)
    model.reserve_used = pyo.Var(model.reserves, within=pyo.NonNegativeReals)

    @model.Constraint(model.reserves)
    def reserve(model: Any, j: str, end: str, k: int) -> Any:
        tank, level = tanks[flows[j][end]], model.level[flows[j][end], k + 1 + lag[j, end]]
        spare = level - tank["low"] if end == "from" else tank["high"] - level
        wanted = share * (tank["high"] - tank["low"])
        return tank["area"] * (spare - wanted) + model.reserve_used[j, end, k] >= 0

    _, penalty = tuning.penalties(network)
    used = sum(discount**k * volume for (_, _, k), volume in model.reserve_used.items())
    model.reserve_cost = pyo.Expression(expr=0.4 * (1 - discount) * penalty * used)


def define_move_penalty(model: pyo.ConcreteModel, network: Network) -> None:
    """move_penalty Σ ‖F[k] − F[k−1]‖². Where no earlier flow is known, `leeway` frees the first."""
    penalty, flows = network.controller.move_penalty, network.flows
    if not penalty:
        model.move_cost = pyo.Expression(expr=0.0)
        return
    previous, leeway = flows.initial.fillna(0.0), flows["max"] * flows.initial.isna()
    model.previous = pyo.Param(model.flows, initialize=previous.to_dict(), mutable=True)
    model.leeway = pyo.Param(model.flows, initialize=leeway.to_dict(), mutable=True)
    model.free = pyo.Var(model.flows, bounds=lambda model, j: (0, model.leeway[j]))
    model.change = pyo.Var(model.flows, model.moves)

    @model.Constraint(model.flows, model.moves)
    def move(model: Any, j: str, k: int) -> Any:
        before = model.flow[j, k - 1] if k else model.previous[j] + model.free[j]
        return model.change[j, k] == model.flow[j, k] - before

    model.move_cost = pyo.Expression(expr=penalty * sum(c**2 for c in model.change.values()))


def define_objective(model: pyo.ConcreteModel, network: Network) -> None:
    """The goal, plus the exact penalties of the soft limits."""
    goal = _throughput if network.controller.objective == "throughput" else _setpoint
    model.goal = pyo.Expression(expr=goal(model, network))
    area, (penalty, _) = network.tanks.area.to_dict(), tuning.penalties(network)
    slacks = [*model.violation.items(), *model.worsening.items()]
    model.level_cost = pyo.Expression(expr=penalty * sum(area[i] * s for (i, _), s in slacks))
    costs = model.level_cost + model.shortfall_cost + model.reserve_cost + model.move_cost
    model.objective = pyo.Objective(expr=model.goal + costs)


def define_scaling(model: pyo.ConcreteModel, network: Network) -> None:
    """The size of each Var, so that no answer depends on the units."""
    flows = [var for var in ("flow", "shortfall", "free", "change") if hasattr(model, var)]
    scale(model, network, flows, levels=["level", "violation", "worsening"])
    size = network.step * tuning.flow_size(network)
    model.scaling_factor.update((volume, 1 / size) for volume in model.reserve_used.values())


def _throughput(model: pyo.ConcreteModel, network: Network) -> Any:
    """What is in a pipe counts as stock of the tank that it is bound for."""
    flows, discount = network.flows, tuning.discount(network)
    alpha, area = tuning.inventory_weights(network).to_dict(), network.tanks.area.to_dict()
    worth, to = (flows.value - tuning.tie_costs(network)).to_dict(), flows.to.to_dict()
    weight = _move_weights(model, network)
    sold = sum(weight[k] * worth[j] * flow for (j, k), flow in model.flow.items())
    held = sum(discount**k * alpha[i] * area[i] * h for (i, k), h in model.level.items())
    piped = sum(
        discount**k * alpha[to[j]] * _flow(model, j, k + age)
        for j, age in model.past
        for k in model.ahead
    )
    return -(network.step * (sold + piped) + held)


def _setpoint(model: pyo.ConcreteModel, network: Network) -> Any:
    setpoint, weight = tuning.flow_setpoint(network), _move_weights(model, network)
    return sum(weight[k] * (flow - setpoint) ** 2 for (_, k), flow in model.flow.items())


def _flow(model: pyo.ConcreteModel, j: str, k: int) -> Any:
    """Flow j at any step: already sent, a move, or the last move held."""
    return model.sent[j, k] if k < 0 else model.flow[j, min(k, len(model.moves) - 1)]


def _move_weights(model: pyo.ConcreteModel, network: Network) -> list[float]:
    """γᵏ for each move; the last has the weight of all the steps for which it is held."""
    discount, last = tuning.discount(network), len(model.moves) - 1
    weights = [discount**k for k in model.steps]
    return [max(weight, _LEAST_WEIGHT) for weight in (*weights[:last], sum(weights[last:]))]

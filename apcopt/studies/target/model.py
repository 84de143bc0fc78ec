"""The controller's steady-state optimizer, as a Pyomo model.

Both optimizers share the process and its limits (Vargan et al., equation 1):

    gain[i]           cv = value + Σ K (mv − value)                       (1b)
    low_limit[v]      x + slack ≥ low + soft_low                          (1c, 1d)
    high_limit[v]     x − slack ≤ high − soft_high
    step_limit[j]     −step ≤ mv − value ≤ step
    move_split[j]     mv − value = rise − fall

`soft` minimises economics + penalties (1a), where an MV's slack ends at its limit (1f):

    economics = Σ cost x + Σ weight² (x − setpoint)² + Σ move_cost (rise + fall)
    penalties = Σ penalty slack

`lp` has no soft zones and no weights. It minimises give_up[1], give_up[2], ... in turn,
sets held[r] to what each reached, and then minimises the economics:

    give_up[r] = Σ slack / ece over the limits of rank r
    hold[r]           give_up[r] ≤ held[r]

For a ramp, `cv` and `value` are its slope, and both its limits are 0.
"""

from typing import Any

import pyomo.environ as pyo

from apcopt.errors import require
from apcopt.plant.fields import SIDES
from apcopt.plant.plant import Plant
from apcopt.studies.target.variables import Readings, variable_table

Fields = dict[str, dict[str, Any]]  # variable -> field -> value


def steady_state_model(plant: Plant) -> pyo.ConcreteModel:
    """The model of the optimizer that the plant names."""
    require(plant, Plant)
    return lp_model(plant) if plant.optimizer == "lp" else soft_model(plant)


def soft_model(plant: Plant) -> pyo.ConcreteModel:
    """The soft-constraint QP; an LP if no variable has a weight."""
    model, fields = _start(plant, "soft")
    define_soft_slacks(model, fields)
    define_limits(model, fields)
    define_economics(model, fields)
    define_penalties(model, fields)
    model.objective = pyo.Objective(expr=model.economics + model.penalties)
    return model


def lp_model(plant: Plant) -> pyo.ConcreteModel:
    """The LP with ranked give-up. As built it gives up nothing; `target` runs the ranks."""
    model, fields = _start(plant, "lp")
    define_ranked_slacks(model, fields)
    define_limits(model, fields)
    define_give_up(model, fields)
    define_economics(model, fields)
    model.objective = pyo.Objective(expr=model.economics)
    return model


def _start(plant: Plant, optimizer: str) -> tuple[pyo.ConcreteModel, Fields]:
    table = variable_table(plant, optimizer)
    model, fields = pyo.ConcreteModel(name=plant.name), table.to_dict("index")
    define_sets(model, fields)
    define_readings(model, Readings.now(table))
    define_variables(model, fields)
    define_gains(model, plant.mv_gains.to_dict("index"))
    define_moves(model, fields)
    return model, fields


def define_sets(model: pyo.ConcreteModel, fields: Fields) -> None:
    model.MV = pyo.Set(initialize=[name for name in fields if fields[name]["kind"] == "MV"])
    model.CV = pyo.Set(initialize=[name for name in fields if fields[name]["kind"] == "CV"])
    model.VARIABLE = pyo.Set(initialize=list(fields))


def define_readings(model: pyo.ConcreteModel, now: Readings) -> None:
    """What changes from one sample of a history to the next."""
    for name, numbers in now.parameters().items():
        names = {"step": model.MV, "in_service": model.CV}.get(name, model.VARIABLE)
        initial = dict(zip(names, numbers[0].tolist(), strict=True))
        model.add_component(name, pyo.Param(names, initialize=initial, mutable=True))


def define_variables(model: pyo.ConcreteModel, fields: Fields) -> None:
    model.mv = pyo.Var(model.MV, initialize=lambda _, j: fields[j]["origin"])
    model.cv = pyo.Var(model.CV, initialize=lambda _, i: fields[i]["origin"])
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    _scale(model, model.mv, fields)
    _scale(model, model.cv, fields)


def define_gains(model: pyo.ConcreteModel, gains: Fields) -> None:
    @model.Constraint(model.CV)
    def gain(m: Any, i: str) -> Any:
        effect = sum(k * (m.mv[j] - m.value[j]) for j, k in gains[i].items() if k)
        return m.cv[i] == m.value[i] + effect


def define_moves(model: pyo.ConcreteModel, fields: Fields) -> None:
    model.MINIMUM_MOVE = pyo.Set(initialize=[j for j in model.MV if fields[j]["move_cost"]])
    model.rise = pyo.Var(model.MINIMUM_MOVE, bounds=(0, None), initialize=0)
    model.fall = pyo.Var(model.MINIMUM_MOVE, bounds=(0, None), initialize=0)
    _scale(model, model.rise, fields)
    _scale(model, model.fall, fields)

    @model.Constraint(model.MINIMUM_MOVE)
    def move_split(m: Any, j: str) -> Any:
        return m.mv[j] - m.value[j] == m.rise[j] - m.fall[j]

    @model.Constraint(model.MV)
    def step_limit(m: Any, j: str) -> Any:
        return (-m.step[j], m.mv[j] - m.value[j], m.step[j])


def define_soft_slacks(model: pyo.ConcreteModel, fields: Fields) -> None:
    widths = {(j, side): fields[j][f"soft_{side}"] for j in model.MV for side in SIDES}
    most = {limit: width for limit, width in widths.items() if width}
    _define_slacks(model, fields, most | {(i, side): None for i in model.CV for side in SIDES})


def define_ranked_slacks(model: pyo.ConcreteModel, fields: Fields) -> None:
    ranks = {(i, side): int(fields[i][f"rank_{side}"]) for i in model.CV for side in SIDES}
    model.RANK = pyo.Set(initialize=sorted(set(ranks.values())))
    model.held = pyo.Param(model.RANK, initialize=0.0, mutable=True)
    # hold[r] implies these bounds, but there a CV in tiny units could hide in the rounding.
    most = {(i, side): fields[i][f"ece_{side}"] * model.held[r] for (i, side), r in ranks.items()}
    _define_slacks(model, fields, most)


def _define_slacks(model: pyo.ConcreteModel, fields: Fields, most: dict[Any, Any]) -> None:
    model.SOFT = pyo.Set(initialize=list(most), dimen=2)
    model.slack = pyo.Var(model.SOFT, bounds=lambda _, *limit: (0, most[limit]), initialize=0)
    _scale(model, model.slack, fields)


def define_limits(model: pyo.ConcreteModel, fields: Fields) -> None:
    def slack(name: str, side: str) -> Any:
        return model.slack[name, side] if (name, side) in model.SOFT else 0

    @model.Constraint(model.VARIABLE)
    def low_limit(m: Any, v: str) -> Any:
        return _x(m, v) + slack(v, "low") >= m.low[v] + fields[v]["soft_low"]

    @model.Constraint(model.VARIABLE)
    def high_limit(m: Any, v: str) -> Any:
        return _x(m, v) - slack(v, "high") <= m.high[v] - fields[v]["soft_high"]


def define_give_up(model: pyo.ConcreteModel, fields: Fields) -> None:
    @model.Objective(model.RANK)
    def give_up(m: Any, rank: int) -> Any:
        limits = [(i, side) for i, side in m.SOFT if fields[i][f"rank_{side}"] == rank]
        return sum(m.slack[i, side] / fields[i][f"ece_{side}"] for i, side in limits)

    model.give_up.deactivate()

    @model.Constraint(model.RANK)
    def hold(m: Any, rank: int) -> Any:
        return m.give_up[rank].expr <= m.held[rank]


def define_economics(model: pyo.ConcreteModel, fields: Fields) -> None:
    def worth(name: str) -> Any:
        x, field = _x(model, name), fields[name]
        pull = field["weight"] ** 2 * (x - field["setpoint"]) ** 2 if field["weight"] else 0
        return field["cost"] * x + pull

    model.economics = pyo.Expression(
        expr=sum(worth(j) for j in model.MV)
        + sum(model.in_service[i] * worth(i) for i in model.CV)
        + sum(fields[j]["move_cost"] * (model.rise[j] + model.fall[j]) for j in model.MINIMUM_MOVE)
    )


def define_penalties(model: pyo.ConcreteModel, fields: Fields) -> None:
    model.penalties = pyo.Expression(
        expr=sum(fields[v][f"penalty_{side}"] * model.slack[v, side] for v, side in model.SOFT)
    )


def _x(model: pyo.ConcreteModel, name: str) -> Any:
    return model.mv[name] if name in model.MV else model.cv[name]


def _scale(model: pyo.ConcreteModel, var: pyo.Var, fields: Fields) -> None:
    for key, member in var.items():
        name = key[0] if isinstance(key, tuple) else key
        model.scaling_factor[member] = 1 / fields[name]["scale"]

"""The controller's steady-state optimizer, as a Pyomo model.

Both optimizers share the process and its limits (Vargan et al., equation 1):

    gain[i]           cv = value + Σ K (mv − value)                       (1b)
    low_limit[v]      x + slack ≥ low + soft_low                          (1c, 1d)
    high_limit[v]     x − slack ≤ high − soft_high
    step_limit[j]     −step ≤ mv − value ≤ step; with a transform, −step_down and step_up
    move_split[j]     mv − value = rise − fall

`soft` minimises economics + penalties (1a), where an MV's slack ends at its limit (1f):

    economics = Σ cost x + Σ weight² (x − setpoint)² + Σ move_cost (rise + fall)
    penalties = Σ penalty slack

`lp` has no soft zones and no weights. It minimises each give_up[r] in turn, holding those before,
and then the economics. An external target is a pair of limits at its setpoint:

    not_under[v]      x + slack ≥ setpoint
    not_over[v]       x − slack ≤ setpoint
    give_up[r] = Σ slack / ece over the limits of rank r, or Σ (slack / ece)²
    hold[r]           Σ slack / ece ≤ held[r], for solving the economics alone

For a ramp, `cv` and `value` are its slope, and both its limits are 0. A variable with a transform
is in its transformed units.
"""

from collections.abc import Collection
from typing import Any

import pandas as pd
import pyomo.core as pyo
from pyomo.core.expr import replace_expressions

from apcopt.controller.state import Readings
from apcopt.controller.variables import variable_table
from apcopt.errors import require
from apcopt.plant.fields import SIDES
from apcopt.plant.plant import Plant

Fields = dict[str, dict[str, Any]]  # variable -> field -> value
Terms = dict[tuple[str, str], dict[str, Any]]  # the rows of `give_up_terms`


def steady_state_model(plant: Plant) -> pyo.ConcreteModel:
    """The model of the optimizer that the plant names."""
    require(plant, Plant)
    return lp_model(plant) if plant.optimizer == "lp" else soft_model(plant)


def soft_model(plant: Plant) -> pyo.ConcreteModel:
    """The soft-constraint QP; an LP if no variable has a weight."""
    model, table = _start(plant, "soft")
    fields = table.to_dict("index")
    define_soft_slacks(model, fields)
    define_limits(model, fields)
    define_economics(model, fields)
    define_penalties(model, fields)
    model.objective = pyo.Objective(expr=model.economics + model.penalties)
    return model


def lp_model(plant: Plant) -> pyo.ConcreteModel:
    """The LP with ranked give-up. As built it gives up nothing; `target` runs the ranks."""
    model, table = _start(plant, "lp")
    fields, terms = (
        table.to_dict("index"),
        give_up_terms(table, plant.quadratic_ranks).to_dict("index"),
    )
    define_ranked_slacks(model, fields, terms)
    define_limits(model, fields)
    define_external_targets(model)
    define_give_up(model, terms)
    define_economics(model, fields)
    model.objective = pyo.Objective(expr=model.economics)
    return model


def _start(plant: Plant, optimizer: str) -> tuple[pyo.ConcreteModel, pd.DataFrame]:
    table = variable_table(plant, optimizer)
    now = Readings.now(plant, table)
    if plant.transforms:
        table = variable_table(plant.transformed, optimizer)
    model, fields = pyo.ConcreteModel(name=plant.name), table.to_dict("index")
    define_sets(model, fields)
    define_readings(model, now)
    define_variables(model, fields)
    define_gains(model, plant.transformed.mv_gains.to_dict("index"))
    define_moves(model, fields, plant.transforms)
    return model, table


def define_sets(model: pyo.ConcreteModel, fields: Fields) -> None:
    model.MV = pyo.Set(initialize=[name for name in fields if fields[name]["kind"] == "MV"])
    model.CV = pyo.Set(initialize=[name for name in fields if fields[name]["kind"] == "CV"])
    model.VARIABLE = pyo.Set(initialize=list(fields))
    model.AIMED = pyo.Set(initialize=[name for name in fields if fields[name]["aimed"]])


def define_readings(model: pyo.ConcreteModel, now: Readings) -> None:
    """What changes from one sample of a history to the next."""
    sets = dict.fromkeys(["step", "step_up", "step_down"], model.MV) | {"in_service": model.CV}
    sets |= dict.fromkeys(["value", "low", "high"], model.VARIABLE)
    for name, numbers in now.as_built().items():
        names = sets.get(name, model.AIMED)
        initial = dict(zip(names, numbers, strict=True))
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


def define_moves(model: pyo.ConcreteModel, fields: Fields, transformed: Collection[str]) -> None:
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
        down, up = (m.step_down, m.step_up) if j in transformed else (m.step, m.step)
        return (-down[j], m.mv[j] - m.value[j], up[j])


def split_steps(model: pyo.ConcreteModel) -> None:
    """For a history, where wind-up stops an MV on one side only."""
    for j, row in model.step_limit.items():
        # In place, since a user may have written other bounds around `step`.
        least, move, most = row.to_bounded_expression()
        least = replace_expressions(least, {id(model.step[j]): model.step_down[j]})
        most = replace_expressions(most, {id(model.step[j]): model.step_up[j]})
        row.set_value((least, move, most))


def define_soft_slacks(model: pyo.ConcreteModel, fields: Fields) -> None:
    widths = {(j, side): fields[j][f"soft_{side}"] for j in model.MV for side in SIDES}
    most = {limit: width for limit, width in widths.items() if width}
    _define_slacks(model, fields, most | {(i, side): None for i in model.CV for side in SIDES})


def give_up_terms(table: pd.DataFrame, quadratic: Collection[int]) -> pd.DataFrame:
    """A row for each (name, side) that `lp` may give up: its rank, ece, scale and power."""
    parts = {}
    for side, miss in zip(SIDES, ("under", "over"), strict=True):
        terms = table.assign(ece=table[f"ece_{side}"], rank=table[f"rank_{side}"])
        parts[side] = terms[(terms.kind == "CV") & terms[f"uses_{side}"]]
        parts[miss] = terms.assign(rank=terms.setpoint_rank)[terms.aimed]
    terms = pd.concat(parts).swaplevel().astype({"rank": int})
    return terms[["rank", "ece", "scale"]].assign(power=1 + terms["rank"].isin(list(quadratic)))


def define_ranked_slacks(model: pyo.ConcreteModel, fields: Fields, terms: Terms) -> None:
    model.RANK = pyo.Set(initialize=sorted({term["rank"] for term in terms.values()}))
    model.held = pyo.Param(model.RANK, initialize=0.0, mutable=True)
    # hold[r] implies these bounds, but there a CV in tiny units could hide in the rounding.
    most = {limit: term["ece"] * model.held[term["rank"]] for limit, term in terms.items()}
    _define_slacks(model, fields, most)


def free_slacks(model: pyo.ConcreteModel) -> None:
    """For a runner that solves the ranks in turn, and holds them itself."""
    model.hold.deactivate()
    for slack in model.slack.values():
        if slack.has_ub() and not pyo.is_constant(slack.upper):  # a user's own bound stays
            slack.setub(None)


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


def define_external_targets(model: pyo.ConcreteModel) -> None:
    """`aim_low` and `aim_high` are the setpoint, or infinite while it is not in force."""

    @model.Constraint(model.AIMED)
    def not_under(m: Any, v: str) -> Any:
        return _x(m, v) + m.slack[v, "under"] >= m.aim_low[v]

    @model.Constraint(model.AIMED)
    def not_over(m: Any, v: str) -> Any:
        return _x(m, v) - m.slack[v, "over"] <= m.aim_high[v]


def define_give_up(model: pyo.ConcreteModel, terms: Terms) -> None:
    def total(rank: int, powers: bool) -> Any:
        return sum(
            (model.slack[limit] / term["ece"]) ** (term["power"] if powers else 1)
            for limit, term in terms.items()
            if term["rank"] == rank
        )

    model.give_up = pyo.Objective(model.RANK, rule=lambda _, rank: total(rank, powers=True))
    model.give_up.deactivate()
    model.hold = pyo.Constraint(model.RANK, rule=lambda m, r: total(r, powers=False) <= m.held[r])


def define_economics(model: pyo.ConcreteModel, fields: Fields) -> None:
    def worth(name: str) -> Any:
        x, field = _x(model, name), fields[name]
        pull = field["weight"] ** 2 * (x - model.setpoint[name]) ** 2 if field["weight"] else 0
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

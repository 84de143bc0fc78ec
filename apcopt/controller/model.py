"""The controller's steady-state optimizer, as a Pyomo model.

Both optimizers share the process and its limits (Vargan et al., equation 1):

    gain[i]           cv = value + Σ K (mv − value)                       (1b)
    low_limit[v]      x + slack ≥ low + soft_low                          (1c, 1d)
    high_limit[v]     x − slack ≤ high − soft_high
    step_limit[j]     −step_down ≤ mv − value ≤ step_up
    move_split[j]     mv − value = rise − fall

`soft` minimises economics + penalties (1a), where an MV's slack ends at its limit (1f):

    economics = Σ unit_cost x + Σ weight² (x − setpoint)² + Σ move_cost (rise + fall)
    penalties = Σ penalty slack

`lp` has no soft zones and no weights. It minimises the give_up[r] and then the economics,
lexicographically. An external target is a pair of limits at its setpoint:

    not_under[v]      x + slack ≥ setpoint
    not_over[v]       x − slack ≤ setpoint
    give_up[r] = Σ slack / ece over the limits of rank r, or Σ (slack / ece)²
    hold[r]           Σ slack / ece ≤ held[r], for a solver that knows no ranks

Among equal optima, the targets are those with the least `squared_moves`, Σ ((mv − value) / span)².
For a ramp, `cv` and `value` are its slope, and both its limits are 0. A variable with a transform
is in its transformed units.
"""

import math
import sys
from collections.abc import Collection
from typing import Any

import pyomo.core as pyo

from apcopt.controller.state import State
from apcopt.controller.variables import variable_table
from apcopt.errors import require
from apcopt.plant.fields import SIDES
from apcopt.plant.frames import by_row
from apcopt.plant.plant import Plant

Fields = dict[str, dict[str, Any]]  # variable -> field -> value
Terms = dict[tuple[str, str], dict[str, Any]]  # (variable, side) -> field -> value


class SteadyStateModel(pyo.ConcreteModel):
    """A Pyomo model that knows the order of its objectives."""

    def ranked_objectives(self) -> list[Any]:
        """For `Runner(model, objective=...)`: each rank's give-up, and then the objective."""
        ranks = self.component("give_up") if self.component("RANK") is not None else {}
        return [*ranks.values(), self.objective]


def steady_state_model(plant: Plant) -> SteadyStateModel:
    """The Pyomo model of the plant's steady-state optimizer, to solve or to extend.

    `Runner(model, objective=model.ranked_objectives())` finds the optimum that `target` does.
    """
    require(plant, Plant)
    return build_model(plant, settable_step=True)


def build_model(plant: Plant, settable_step: bool = False) -> SteadyStateModel:
    """With `settable_step`, a script that sets the Param `step` overrides both `step_up` and
    `step_down`. That costs each solve a little, so a model that no script sees goes without."""
    now = State.now(plant, variable_table(plant))
    fields = by_row(variable_table(plant.transformed))
    model = SteadyStateModel(name=plant.name)
    define_sets(model, fields)
    define_state(model, now, fields)
    define_variables(model, fields)
    define_gains(model, by_row(plant.transformed.mv_gains))
    define_moves(model, fields)
    define_step_limits(model, {*model.MV} - {*plant.transforms} if settable_step else ())
    if plant.optimizer == "lp":
        terms = give_up_terms(fields, plant.quadratic_ranks)
        define_ranked_slacks(model, fields, terms)
        define_limits(model, fields)
        define_external_targets(model)
        define_give_up(model, terms)
        define_economics(model, fields)
        model.objective = pyo.Objective(expr=model.economics)
    else:
        define_soft_slacks(model, fields)
        define_limits(model, fields)
        define_economics(model, fields)
        define_penalties(model, fields)
        model.objective = pyo.Objective(expr=model.economics + model.penalties)
    return model


def define_sets(model: pyo.ConcreteModel, fields: Fields) -> None:
    model.MV = pyo.Set(initialize=[name for name in fields if fields[name]["kind"] == "MV"])
    model.CV = pyo.Set(initialize=[name for name in fields if fields[name]["kind"] == "CV"])
    model.VARIABLE = pyo.Set(initialize=list(fields))
    model.AIMED = pyo.Set(initialize=[name for name in fields if fields[name]["aimed"]])
    model.COSTED = pyo.Set(initialize=[name for name in fields if fields[name]["costed"]])


def define_state(model: pyo.ConcreteModel, now: State, fields: Fields) -> None:
    """What changes from one sample of a history to the next."""
    sets = dict.fromkeys(["step", "step_up", "step_down"], model.MV) | {"in_service": model.CV}
    sets |= dict.fromkeys(["value", "low", "high"], model.VARIABLE)
    for name, numbers in now.as_built().items():
        names = sets.get(name, model.AIMED)
        initial = dict(zip(names, numbers, strict=True))
        model.add_component(name, pyo.Param(names, initialize=initial, mutable=True))
    model.unit_cost = pyo.Param(
        model.COSTED, initialize=lambda _, v: fields[v]["cost"], mutable=True
    )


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

    model.squared_moves = pyo.Expression(
        expr=sum(((model.mv[j] - model.value[j]) / fields[j]["span"]) ** 2 for j in model.MV)
    )


def define_step_limits(model: pyo.ConcreteModel, settable: Collection[str]) -> None:
    def most(way: Any, j: str) -> Any:
        step, built = model.step[j], model.step[j].value
        if j not in settable:
            return way[j]
        if math.isfinite(built):
            return way[j] + (step - built)
        return pyo.Expr_if(step <= sys.float_info.max, step, way[j])

    @model.Constraint(model.MV)
    def step_limit(m: Any, j: str) -> Any:
        return (-most(m.step_down, j), m.mv[j] - m.value[j], most(m.step_up, j))


def define_soft_slacks(model: pyo.ConcreteModel, fields: Fields) -> None:
    widths = {(j, side): fields[j][f"soft_{side}"] for j in model.MV for side in SIDES}
    most = {limit: width for limit, width in widths.items() if width}
    _define_slacks(model, fields, most | {(i, side): None for i in model.CV for side in SIDES})


def give_up_terms(fields: Fields, quadratic: Collection[int]) -> Terms:
    """For each (name, side) that `lp` may give up: its rank, ece, scale and power."""
    terms: Terms = {}
    for side, miss in zip(SIDES, ("under", "over"), strict=True):
        limited = {
            v: f[f"rank_{side}"]
            for v, f in fields.items()
            if f["kind"] == "CV" and f[f"uses_{side}"]
        }
        aimed = {v: f["setpoint_rank"] for v, f in fields.items() if f["aimed"]}
        for key, ranks in ((side, limited), (miss, aimed)):
            for name, rank in ranks.items():
                terms[name, key] = {
                    "rank": int(rank),
                    "ece": fields[name][f"ece_{side}"],
                    "scale": fields[name]["scale"],
                    "power": 1 + (rank in quadratic),
                }
    return terms


def define_ranked_slacks(model: pyo.ConcreteModel, fields: Fields, terms: Terms) -> None:
    model.RANK = pyo.Set(initialize=sorted({term["rank"] for term in terms.values()}))
    model.held = pyo.Param(model.RANK, initialize=0.0, mutable=True)
    # hold[r] implies these bounds, but there a CV in tiny units could hide in the rounding.
    most = {limit: term["ece"] * model.held[term["rank"]] for limit, term in terms.items()}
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


def define_external_targets(model: pyo.ConcreteModel) -> None:
    """`aim_low` and `aim_high` are the setpoint, or infinite while it is not in force."""

    @model.Constraint(model.AIMED)
    def not_under(m: Any, v: str) -> Any:
        return _x(m, v) + m.slack[v, "under"] >= m.aim_low[v]

    @model.Constraint(model.AIMED)
    def not_over(m: Any, v: str) -> Any:
        return _x(m, v) - m.slack[v, "over"] <= m.aim_high[v]


def define_give_up(model: pyo.ConcreteModel, terms: Terms) -> None:
    """Each rank's objective, and the `hold` rows, which a runner that has the ranks leaves out."""

    def total(rank: int, powers: bool) -> Any:
        return sum(
            (model.slack[limit] / term["ece"]) ** (term["power"] if powers else 1)
            for limit, term in terms.items()
            if term["rank"] == rank
        )

    model.give_up = pyo.Objective(model.RANK, rule=lambda _, rank: total(rank, powers=True))
    model.give_up.deactivate()
    model.hold = pyo.Constraint(model.RANK, rule=lambda m, r: total(r, powers=False) <= m.held[r])
    model.holds = pyo.Suffix(direction=pyo.Suffix.LOCAL, datatype=None)
    model.holds.update((model.hold[r], model.give_up[r]) for r in model.RANK)
    model.holds.update((model.slack[k], model.give_up[term["rank"]]) for k, term in terms.items())


def define_economics(model: pyo.ConcreteModel, fields: Fields) -> None:
    def worth(name: str) -> Any:
        x, field = _x(model, name), fields[name]
        pull = field["weight"] ** 2 * (x - model.setpoint[name]) ** 2 if field["weight"] else 0
        return (model.unit_cost[name] * x if field["costed"] else 0) + pull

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

"""Interval operability at one disturbance, after Lima and Georgakis (2006)."""

import math

import pandas as pd
import pyomo.environ as pyo

from apcopt.plant.plant import Plant
from apcopt.studies.operability.ranges import counted_limits, mv_spans


def operability_model(plant: Plant) -> pyo.ConcreteModel:
    """The least scale h of the CV intervals that the MVs can hold with the DVs at `dv`.

        minimise    h ≥ 0
        where       y = y₀ + G (u − u₀) + G_d (d − d₀)                      cv
        subject to  y ≥ centre − h (centre − low)                           cv_low
                    y ≤ centre + h (high − centre)                          cv_high
                    slope + G (u − u₀) + G_d (d − d₀) = 0   for a ramp      ramp
                    low ≤ u ≤ high                                          mv_low, mv_high

    A CV with one limit, or with low = high, keeps its limits whatever h is. `dv` is fixed at
    the present values; the study finds the worst that it can be between `low` and `high`.
    A variable with a transform is in its transformed units. Limits that the optimizer does not
    use, and those of CVs and DVs that are far out of reach, are left out.
    """
    limits, spans, plant = counted_limits(plant), mv_spans(plant), plant.transformed
    model = pyo.ConcreteModel(name=f"operability of {plant.name}")
    define_sets(model, plant, limits)
    define_limits(model, plant, limits)
    define_variables(model, plant, spans)
    define_response(model, plant)
    define_cv_limits(model)
    define_ramps(model)
    define_mv_limits(model)
    model.objective = pyo.Objective(expr=model.scale)
    return model


def define_sets(model: pyo.ConcreteModel, plant: Plant, limits: pd.DataFrame) -> None:
    """The active variables. `intervals` are the CVs whose limits scale with h."""
    mvs, cvs = plant.mvs, plant.cvs
    cvs = cvs[cvs.active]
    width = (limits.high - limits.low)[cvs.index]
    model.mvs = pyo.Set(initialize=list(mvs.index[mvs.active]))
    model.dvs = pyo.Set(initialize=list(plant.dvs.index))
    model.cvs = pyo.Set(initialize=list(cvs.index))
    model.ramps = pyo.Set(initialize=list(cvs.index[cvs.ramp]))
    model.intervals = pyo.Set(
        initialize=list(cvs.index[~cvs.ramp & (width > 0) & (width < math.inf)])
    )


def define_limits(model: pyo.ConcreteModel, plant: Plant, limits: pd.DataFrame) -> None:
    """Limits and centres as mutable Params; infinite where there is no limit."""
    low, high = limits.low.to_dict(), limits.high.to_dict()
    centre = plant.cvs.centre
    names = [*model.mvs, *model.cvs, *model.dvs]
    model.low = pyo.Param(names, initialize=lambda _, name: low[name], mutable=True)
    model.high = pyo.Param(names, initialize=lambda _, name: high[name], mutable=True)
    model.centre = pyo.Param(model.intervals, initialize=lambda _, i: centre[i], mutable=True)


def define_variables(model: pyo.ConcreteModel, plant: Plant, span: dict[str, float]) -> None:
    """The scale, the MVs, and the DVs, which are fixed."""
    mvs, dvs = plant.mvs, plant.dvs
    model.scale = pyo.Var(domain=pyo.NonNegativeReals)
    model.mv = pyo.Var(model.mvs, initialize=mvs.value[mvs.active].to_dict())
    model.dv = pyo.Var(model.dvs, initialize=dvs.value.to_dict())
    model.dv.fix()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for j in model.mvs:
        model.scaling_factor[model.mv[j]] = 1 / span[j]


def define_response(model: pyo.ConcreteModel, plant: Plant) -> None:
    """Each CV, or a ramp's slope, as a linear expression of the MVs and DVs."""
    cvs, gains = plant.cvs, plant.gains.to_dict("index")
    now = cvs.value.mask(cvs.ramp, cvs.slope).to_dict()
    moves = {j: var - var.value for j, var in [*model.mv.items(), *model.dv.items()]}

    @model.Expression(model.cvs)
    def cv(_: pyo.ConcreteModel, i: str) -> object:
        return now[i] + sum(gains[i][j] * move for j, move in moves.items())


def define_cv_limits(model: pyo.ConcreteModel) -> None:
    """An interval CV's limits, scaled by h about its centre; any other's as they are."""

    def edge(i: str, limit: pyo.Param) -> object:
        if i in model.intervals:
            return model.centre[i] + model.scale * (limit[i] - model.centre[i])
        return limit[i]

    levels = [i for i in model.cvs if i not in model.ramps]
    model.cv_low = pyo.Constraint(
        _limited(levels, model.low), rule=lambda m, i: m.cv[i] - edge(i, m.low) >= 0
    )
    model.cv_high = pyo.Constraint(
        _limited(levels, model.high), rule=lambda m, i: m.cv[i] - edge(i, m.high) <= 0
    )


def define_ramps(model: pyo.ConcreteModel) -> None:
    """A side of rank 9999 lets the level run that way."""

    def ramp(m: pyo.ConcreteModel, i: str) -> object:
        low, high = (0 if math.isfinite(limit[i].value) else None for limit in (m.low, m.high))
        if low is None and high is None:
            return pyo.Constraint.Skip
        return m.cv[i] == 0 if low == high else (low, m.cv[i], high)

    model.ramp = pyo.Constraint(model.ramps, rule=ramp)


def define_mv_limits(model: pyo.ConcreteModel) -> None:
    """The available input set."""
    model.mv_low = pyo.Constraint(
        _limited(model.mvs, model.low), rule=lambda m, j: m.mv[j] >= m.low[j]
    )
    model.mv_high = pyo.Constraint(
        _limited(model.mvs, model.high), rule=lambda m, j: m.mv[j] <= m.high[j]
    )


def _limited(names: list[str], limit: pyo.Param) -> list[str]:
    return [name for name in names if math.isfinite(limit[name].value)]

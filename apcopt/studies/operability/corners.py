"""Models over the rows of an operability model: one corner, and the choice of the worst."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from apcopt.studies.operability.rows import ScaledRows

_ROUNDING = 1e-13  # rows are scaled to about 1, so what is smaller came from a subtraction
_CANCELLED = 1e-11  # likewise, for what an LP has made equal
_TIDY = 1e-5  # the weight that chooses between equally good feedforwards


def corner_model(rows: ScaledRows) -> pyo.ConcreteModel:
    """How far the rows must stretch at one disturbance d, where `room` is r − b d.

    minimise h ≥ 0  subject to  a x − h w ≤ room                           limit
    """
    model = pyo.ConcreteModel(name="one corner")
    model.rows = pyo.Set(initialize=range(len(rows.r)))
    model.room = pyo.Param(model.rows, initialize=dict(enumerate(rows.r)), mutable=True)
    model.w = pyo.Param(model.rows, initialize=dict(enumerate(rows.w)), mutable=True)
    model.x = pyo.Var(range(rows.a.shape[1]))
    model.scale = pyo.Var(domain=pyo.NonNegativeReals)
    model.limit = pyo.Constraint(
        model.rows, rule=lambda m, k: _dot(rows.a[k], m.x) - m.w[k] * m.scale <= m.room[k]
    )
    model.objective = pyo.Objective(expr=model.scale)
    return model


def many_plants_model(plants: list[ScaledRows], penalty: float) -> pyo.ConcreteModel:
    """`corner_model` for several plants side by side. So that one which no scale will suit does
    not cost the others their answers, it may miss its firm limits, but for those of its MVs.

    minimise Σ (h + penalty · miss)  subject to  a x − h w − miss ≤ room   limit
    """
    rows = plants[0]
    stretch, firm = rows.w.tolist(), ((rows.w == 0) & (rows.labels.kind != "MV")).tolist()
    model = pyo.ConcreteModel(name="many plants")
    model.plants = pyo.Set(initialize=range(len(plants)))
    model.rows = pyo.Set(initialize=range(len(rows.r)))
    model.room = pyo.Param(model.plants, model.rows, initialize=0.0, mutable=True)
    model.x = pyo.Var(model.plants, range(len(rows.span)))
    model.scale = pyo.Var(model.plants, domain=pyo.NonNegativeReals)
    model.miss = pyo.Var(model.plants, domain=pyo.NonNegativeReals)
    moves = [[model.x[p, j] for j in range(len(rows.span))] for p in model.plants]

    @model.Constraint(model.plants, model.rows)
    def limit(m: pyo.ConcreteModel, p: int, k: int) -> object:
        give = m.miss[p] if firm[k] else stretch[k] * m.scale[p]
        return _dot(plants[p].a[k], moves[p]) - give <= m.room[p, k]

    model.objective = pyo.Objective(
        expr=sum(model.scale[p] + penalty * model.miss[p] for p in model.plants)
    )
    return model


def worst_corner_model(rows: ScaledRows, feedforward: np.ndarray) -> pyo.ConcreteModel:
    """The corner d at which a x + b d ≤ r is furthest from having a solution x.

    By duality, the least violation that any x leaves at d is the greatest λᵀ(b d − r) over
    λ ≥ 0 with aᵀλ = 0 and Σλ ≤ 1. The best d for a given λ makes λᵀb d = Σ |λᵀb_j|, so:

        maximise    Σ (rise_j + fall_j) − λᵀr
        subject to  aᵀλ = 0,  Σλ ≤ 1                                balance, total
                    rise_j − fall_j = λᵀb_j                         effect
                    rise_j ≤ max(b_j, 0) z_j                        only_up
                    fall_j ≤ max(−b_j, 0) (1 − z_j)                 only_down
                    rise_j ≤ λᵀ max(b_j, 0), row by row             most

    The optimum is 0 exactly when every disturbance can be held. The big-Ms cut nothing off:
    λ ≥ 0 and Σλ ≤ 1, so λᵀb_j lies between the least and the greatest of 0 and b_j's entries.

    Since aᵀλ = 0, b + a K serves as b for any `feedforward` K. A K that cancels most of b
    shrinks the big-Ms, and the search tree with them; a poor one costs time, never accuracy.
    """
    used = np.isfinite(rows.r)
    a, r = rows.a[used], rows.r[used]
    b = rows.b[used] + a @ feedforward
    b[np.abs(b) < _CANCELLED] = 0.0
    model = pyo.ConcreteModel(name="worst corner")
    model.dvs = pyo.Set(initialize=range(b.shape[1]))
    model.price = pyo.Var(range(len(r)), domain=pyo.NonNegativeReals)
    model.rise = pyo.Var(model.dvs, domain=pyo.NonNegativeReals)
    model.fall = pyo.Var(model.dvs, domain=pyo.NonNegativeReals)
    model.up = pyo.Var(model.dvs, domain=pyo.Binary)
    define_duals(model, a)
    define_effects(model, b)
    swing = sum(model.rise[j] + model.fall[j] for j in model.dvs)
    model.violation = pyo.Objective(expr=swing - _dot(r, model.price), sense=pyo.maximize)
    return model


def define_duals(model: pyo.ConcreteModel, a: np.ndarray) -> None:
    """Dual feasibility, with the multipliers normalised."""
    moving = np.flatnonzero((np.abs(a) > _ROUNDING).any(axis=0)).tolist()
    model.balance = pyo.Constraint(moving, rule=lambda m, j: _dot(a[:, j], m.price) == 0)
    model.total = pyo.Constraint(expr=sum(model.price.values()) <= 1)


def define_effects(model: pyo.ConcreteModel, b: np.ndarray) -> None:
    """Each DV's |λᵀb_j|, by a binary and big-M constraints."""
    rises, falls = np.maximum(b, 0), np.maximum(-b, 0)
    model.effect = pyo.Constraint(
        model.dvs, rule=lambda m, j: m.rise[j] - m.fall[j] == _dot(b[:, j], m.price)
    )
    model.only_up = pyo.Constraint(
        model.dvs, rule=lambda m, j: m.rise[j] <= rises[:, j].max() * m.up[j]
    )
    model.only_down = pyo.Constraint(
        model.dvs, rule=lambda m, j: m.fall[j] <= falls[:, j].max() * (1 - m.up[j])
    )
    model.most = pyo.Constraint(
        model.dvs, rule=lambda m, j: m.rise[j] <= _dot(rises[:, j], m.price)
    )


def feedforward_model(rows: ScaledRows) -> pyo.ConcreteModel:
    """The rule x = x₀ + K d that comes nearest to holding a x + b d ≤ r for every d.

    minimise    v ≥ 0
    subject to  rise_j − fall_j = b_j + a K_j                      left
                a x₀ + Σ (rise_j + fall_j) − v ≤ r                 limit
    """
    used = np.flatnonzero(np.isfinite(rows.r)).tolist()
    # The two limits of a variable are one row but for its sign and unit, so they share `left`.
    first: dict[tuple[str, str], int] = {}
    keys = list(zip(rows.labels.kind, rows.labels.name, strict=True))
    twin = {k: first.setdefault(keys[k], k) for k in used}
    model = pyo.ConcreteModel(name="feedforward")
    model.dvs = pyo.Set(initialize=range(rows.b.shape[1]))
    model.rows = pyo.Set(initialize=list(first.values()))
    model.start = pyo.Var(range(len(rows.span)))
    model.gain = pyo.Var(range(len(rows.span)), model.dvs)
    model.rise = pyo.Var(model.rows, model.dvs, domain=pyo.NonNegativeReals)
    model.fall = pyo.Var(model.rows, model.dvs, domain=pyo.NonNegativeReals)
    model.violation = pyo.Var(domain=pyo.NonNegativeReals)
    gains = {j: [model.gain[x, j] for x in model.start] for j in model.dvs}
    swing = {k: sum(model.rise[k, j] + model.fall[k, j] for j in model.dvs) for k in model.rows}

    @model.Constraint(model.rows, model.dvs)
    def left(m: pyo.ConcreteModel, k: int, j: int) -> object:
        return m.rise[k, j] - m.fall[k, j] - _dot(rows.a[k], gains[j]) == rows.b[k, j]

    @model.Constraint(used)
    def limit(m: pyo.ConcreteModel, k: int) -> object:
        reach = float(rows.unit[twin[k]] / rows.unit[k]) * swing[twin[k]]
        return _dot(rows.a[k], m.start) + reach - m.violation <= rows.r[k]

    model.objective = pyo.Objective(expr=model.violation + _TIDY * sum(swing.values()))
    return model


def _dot(numbers: np.ndarray, variables: Any) -> Any:
    return sum(n * variables[k] for k, n in enumerate(numbers.tolist()) if abs(n) > _ROUNDING)

"""Two models over the rows of an operability model: one corner, and the choice of the worst."""

import numpy as np
import pyomo.environ as pyo

from apcopt.studies.operability.rows import Rows

_ROUNDING = 1e-13  # rows are scaled to about 1, so what is smaller came from a subtraction


def corner_model(rows: Rows) -> pyo.ConcreteModel:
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


def worst_corner_model(rows: Rows) -> pyo.ConcreteModel:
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
    """
    used = np.isfinite(rows.r)
    a, b, r = rows.a[used], unrejected(rows)[used], rows.r[used]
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
    moving = np.flatnonzero((np.abs(a) > _ROUNDING).any(axis=0)).tolist()
    model.balance = pyo.Constraint(moving, rule=lambda m, j: _dot(a[:, j], m.price) == 0)
    model.total = pyo.Constraint(expr=sum(model.price.values()) <= 1)


def define_effects(model: pyo.ConcreteModel, b: np.ndarray) -> None:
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


def unrejected(rows: Rows) -> np.ndarray:
    """b + a K, for the feedforward K that cancels most of b in least squares.

    Since aᵀλ = 0, any K leaves λᵀb as it was. This one shrinks the big-Ms, and the search
    tree with them.
    """
    used = np.isfinite(rows.r)
    b = rows.b - rows.a @ np.linalg.lstsq(rows.a[used], rows.b[used], rcond=1e-6)[0]
    return np.where(np.abs(b) > _ROUNDING, b, 0.0)


def _dot(numbers: np.ndarray, variables: pyo.Var) -> object:
    return sum(n * variables[k] for k, n in enumerate(numbers.tolist()) if abs(n) > _ROUNDING)

"""Reused active sets against a solver's own answers, on problems made to be awkward."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from apcopt import Runner
from apcopt.solve.checking.verified import Solvers


def awkward(seed, quadratic):
    """Repeated rows, equations, idle and free variables, and bounds and costs that all move."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 9), rng.integers(3, 14)
    matrix = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.7)
    matrix[-1] = 2 * matrix[0]
    matrix[~matrix.any(axis=1), 0] = 1
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n), bounds=(-3, 3))
    model.y, model.over = pyo.Var(range(m)), pyo.Var(range(m), bounds=(0, None))
    model.high = pyo.Param(range(m), initialize=1, mutable=True)
    model.cost = pyo.Param(range(n), initialize=0, mutable=True)
    model.define = pyo.Constraint(
        range(m), rule=lambda _, i: model.y[i] == sum(matrix[i, j] * model.x[j] for j in range(n))
    )
    model.limit = pyo.Constraint(
        range(m), rule=lambda _, i: model.y[i] - (i % 2) * model.over[i] <= model.high[i]
    )
    curved = sum((model.y[i] - 0.5) ** 2 for i in range(2)) if quadratic else 0
    linear = sum(model.cost[j] * model.x[j] for j in range(n)) + 5 * sum(model.over.values())
    model.goal = pyo.Objective(expr=linear + curved)

    high = np.cumsum(rng.normal(0, 0.3, (40, m)), axis=0).round(seed % 2 * 6) + 1
    high[rng.random(high.shape) < 0.05] = np.inf
    cost = np.repeat(rng.integers(-2, 3, (4, n)), 10, axis=0)
    columns = [f"high[{i}]" for i in range(m)] + [f"cost[{j}]" for j in range(n)]
    return model, pd.DataFrame(np.hstack([high, cost]), columns=columns)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_reuse_agrees_with_the_solver_and_seldom_calls_it(seed, quadratic, monkeypatch):
    model, table = awkward(seed, quadratic)
    alone = Runner(model, reuse=False).sweep(table)
    calls, solve = [], Solvers.solve
    monkeypatch.setattr(Solvers, "solve", lambda *given: calls.append(1) or solve(*given))
    reused = Runner(model).sweep(table)
    assert list(reused.errors.index) == list(alone.errors.index)
    np.testing.assert_allclose(reused.objective, alone.objective, atol=1e-6)
    assert len(calls) <= 2 + len(alone.errors)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(0, 12, 2))
def test_prices_are_one_sided_derivatives_where_duals_are_not_unique(seed, quadratic):
    model, table = awkward(seed, quadratic)
    runner, step = Runner(model), 1e-6
    sweep = runner.sweep(table)
    for sample in sweep.objective.dropna().index[::10]:
        base, row = sweep[sample], table.loc[sample]
        for i in model.high:
            moved = pd.DataFrame([row, row]).reset_index(drop=True)
            moved[f"high[{i}]"] += [step, -step]
            relaxed, tightened = runner.sweep(moved).objective.fillna(np.inf) - base.objective
            assert base.price(model.limit[i]) == pytest.approx(-relaxed / step, abs=1e-3)
            assert base.price_tighten(model.limit[i]) == pytest.approx(tightened / step, abs=1e-3)

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, milp

from apcopt import Runner
from apcopt.errors import InfeasibleError
from apcopt.solve import conflict


def conflict_of(model):
    with pytest.raises(InfeasibleError) as refusal:
        Runner(model).solve()
    return refusal.value.conflict


def random_system(rng, integers):
    """Rows are added until they cannot hold. The last of the limits are the Vars' bounds."""
    n = rng.integers(2, 7)
    matrix, lower, upper = np.eye(n), np.full(n, -3.0), np.full(n, 3.0)
    whole = integers & (rng.random(n) < 0.6)

    def holds(kept):
        rows = LinearConstraint(matrix[kept], lower[kept], upper[kept]) if len(kept) else None
        return milp(np.zeros(n), constraints=rows, integrality=whole, bounds=(-1e3, 1e3)).success

    while holds(list(range(len(matrix)))):
        row, right = rng.integers(-2, 3, n) * (rng.random(n) < 0.6), rng.integers(-6, 3) / 2
        if row.any():
            matrix, upper = np.vstack([row, matrix]), np.append(right, upper)
            lower = np.append(right - rng.choice([0, 4, np.inf, np.inf]), lower)
    m, count = pyo.ConcreteModel(), len(matrix) - n
    m.x = pyo.Var(
        range(n), bounds=(-3, 3), domain=lambda _, j: [pyo.Reals, pyo.Integers][int(whole[j])]
    )
    m.c = pyo.Constraint(range(count))
    for i in range(count):
        m.c[i] = (lower[i], sum(float(matrix[i, j]) * m.x[j] for j in m.x), upper[i])
    return m, [item.name for item in (*m.c.values(), *m.x.values())], holds


@pytest.mark.parametrize("seed", range(12))
def test_a_conflict_is_infeasible_and_irreducible(seed):
    model, names, holds = random_system(np.random.default_rng(seed), seed % 3 == 0)
    members = [names.index(name) for name in conflict_of(model)]
    assert not holds(members)
    assert all(holds([k for k in members if k != member]) for member in members)


def test_crossed_bounds_a_big_coefficient_and_a_nonlinear_model():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(2, 1)), pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 1))
    m.spare = pyo.Constraint(expr=m.x + m.y <= 50)
    assert conflict_of(m) == ["x"]
    m.x.setub(9)
    m.big = pyo.Constraint(expr=m.x + 1e6 * m.z <= 1)
    assert conflict_of(m) == ["big", "x", "z"]
    m.big.deactivate()
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    assert conflict_of(m) == ["disc", "x"]


def test_a_sweep_pays_for_a_conflict_only_when_asked(monkeypatch):
    m = pyo.ConcreteModel()
    m.x, m.need = pyo.Var(bounds=(0, 5)), pyo.Param(initialize=1, mutable=True)
    m.supply = pyo.Constraint(expr=m.x >= m.need)
    with monkeypatch.context() as patch:
        patch.setattr(conflict, "irreducible", pytest.fail)
        sweep = Runner(m).sweep({"need": [1, 6]})
        error = pickle.loads(pickle.dumps(sweep.failures[1]))
        assert sweep.errors.tolist() == [str(error)]
    assert error.conflict == ["supply", "x"]


def test_rows_that_hold_together_only_far_out_are_no_conflict_by_themselves():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(bounds=(-5, None))
    model.above = pyo.Constraint(expr=model.x + model.y >= 1)
    model.below = pyo.Constraint(expr=model.x + (1 + 5e-10) * model.y <= 0)
    assert conflict_of(model) == ["above", "below", "y"]

"""Every installed back end keeps the contract of solve/problem.py, above all its dual signs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from apcopt.errors import InputError
from apcopt.solve.problem import Instance, Problem
from apcopt.solve.registry import load_chain

INF = np.inf
# appsi_highs is not in solvers.yaml: it stands for the solvers that only Pyomo knows.
SPECS = load_chain(["highs", "appsi_highs"]).specs
SPECS["appsi_highs"] = replace(SPECS["appsi_highs"], kinds=("lp", "milp"))
SPECS["pyomo highs"] = replace(SPECS["appsi_highs"], kinds=("qp",), options={"interface": "highs"})


def able(kind):
    return pytest.mark.parametrize("name", [name for name in SPECS if kind in SPECS[name].kinds])


def backend(name, matrix, hessian=None, integer=False, **options):
    found, reason = SPECS[name].probe()
    if not found:
        pytest.skip(reason)
    columns = np.shape(matrix)[1]
    problem = Problem(
        sparse.csr_array(np.array(matrix, float)),
        sparse.csr_array(np.zeros((columns, columns)) if hessian is None else np.array(hessian)),
        np.broadcast_to(integer, columns),
    )
    return SPECS[name].load()(problem, {**SPECS[name].options, **options})


def solve(solver, cost, bounds, **more):
    # Views with strides, as the rows of a sweep are.
    lower, upper = np.array(bounds, float).T
    cost = np.repeat(np.array(cost, float), 2)[::2]
    answer = solver.solve(Instance(cost, lower, upper, **more))
    if "license" in answer.message.lower():
        pytest.skip(answer.message)
    return answer


def close(expected):
    return pytest.approx(np.array(expected, float), abs=1e-5)


@able("lp")
def test_a_dual_is_the_slope_of_the_objective_in_the_bound(name, capfd):
    # Minimising 3 x + y = 2 (x + y) + (x - y) shows the duals: 2 and 1, on whichever side binds.
    solver = backend(name, [[1, 1], [1, -1], [1, 0]])
    free = [(-INF, INF)] * 3
    for sign, rows, x in [
        (1, [(1, 2), (-1, 1)], [0, 1]),
        (-1, [(1, 2), (-1, 1)], [1.5, 0.5]),
        (1, [(1, INF), (-1, INF)], [0, 1]),
        (-1, [(-INF, 2), (-INF, 1)], [1.5, 0.5]),
        (1, [(3, 3), (1, 4)], [2, 1]),
        (-1, [(3, 3), (1, 1)], [2, 1]),
    ]:
        answer = solve(solver, [3 * sign, sign], rows + free)
        assert answer.status == "optimal"
        assert answer.x == close(x)
        assert answer.duals == close([2 * sign, sign, 0])
    assert capfd.readouterr().out == ""


@able("qp")
def test_the_same_holds_with_a_full_hessian(name, capfd):
    # x² + x y + y² on x + y = b is least at 3 b² / 4, whose slope is 3 b / 2.
    solver = backend(name, [[1, 1]], hessian=[[2.0, 1.0], [1.0, 2.0]])
    for row, total in [((2, 5), 2), ((-INF, -4), -4), ((1, 1), 1), ((-1, 1), 0)]:
        answer = solve(solver, [0, 0], [row, (-9, 9), (-INF, INF)])
        assert answer.status == "optimal"
        assert answer.x == close([total / 2] * 2)
        assert answer.duals == close([1.5 * total])
    assert capfd.readouterr().out == ""


@able("lp")
def test_repeated_equations_empty_rows_and_unused_columns_are_solved(name):
    solver = backend(name, [[1, 1, 0], [2, 2, 0], [0, 0, 0]])
    answer = solve(solver, [1, 2, 0], [(1, 1), (2, 2), (-1, 1), (0, 5), (0, 5), (3, 3)])
    assert answer.x == close([1, 0, 3])
    assert answer.duals @ [1, 2, 0] == close(1)


@able("lp")
def test_a_problem_with_no_answer_is_not_called_optimal_and_spoils_nothing(name):
    solver = backend(name, [[1, 1]])
    assert solve(solver, [1, 2], [(5, INF), (0, 1), (0, 1)]).status in ("infeasible", "failed")
    assert solve(solver, [-1, 2], [(5, INF), (0, INF), (0, 1)]).status in ("unbounded", "failed")
    assert solve(solver, [1, 2], [(1.5, INF), (0, 1), (0, 1)]).x == close([1, 0.5])


@able("milp")
def test_integers_are_whole_and_come_with_a_bound(name):
    solver = backend(name, [[6, 4], [1, 2]], integer=True)
    bounds = [(-INF, 24), (-INF, 6), (0, INF), (0, INF)]
    answer = solve(solver, [-5, -4], bounds, start=np.array([1.0, 1.0]), time_limit=30.5)
    assert answer.x == close([4, 0])  # the relaxation has 3, 1.5
    assert answer.bound == close(-20)


@pytest.mark.parametrize("name", ["osqp", "cvxopt"])
def test_a_misspelt_option_is_refused(name):
    with pytest.raises(InputError, match="tolerence"):
        solve(backend(name, [[1]], tolerence=1e-3), [1], [(0, 1), (0, 1)])


def test_a_missing_pyomo_solver_is_reported_without_noise(capfd):
    spec = replace(SPECS["appsi_highs"], options={"interface": "no_such_solver"})
    assert spec.probe() == (False, "Pyomo's no_such_solver finds no solver")
    assert capfd.readouterr() == ("", "")


@able("lp")
def test_a_kept_model_answers_as_a_new_one_would(name):
    """Costs and bounds move, and rows gain and lose sides, from one solve to the next."""
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(4, 3))
    solver, bounds = backend(name, matrix), np.array([(-1.0, 1.0)] * 7)
    for _ in range(4):
        low, high = -rng.uniform(0.1, 1), rng.uniform(0.1, 1)
        sides = [(low, high), (low, INF), (-INF, high), (-INF, INF), (0, 0)]
        for row in rng.choice(4, size=2):
            bounds[row] = sides[rng.integers(5)]
        bounds[4 + rng.integers(3)] = low, high
        for shrink in (1, 0.7):  # the second time, every row keeps its sense
            cost = rng.normal(size=3)
            expected = solve(backend("highs", matrix), cost, shrink * bounds)
            assert solve(solver, cost, shrink * bounds).x == close(expected.x)


def test_a_persistent_pyomo_solver_is_loaded_once(monkeypatch):
    from pyomo.contrib.appsi.solvers.highs import Highs

    loads, load = [], Highs.set_instance
    monkeypatch.setattr(Highs, "set_instance", lambda *both: loads.append(load(*both)))
    solver = backend("appsi_highs", [[1, 1]])
    for least in (1, 2, 3):
        assert solve(solver, [1, 2], [(least, INF), (0, 9), (0, 9)]).x == close([least, 0])
    assert len(loads) == 1

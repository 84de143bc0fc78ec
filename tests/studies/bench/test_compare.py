"""How answers are judged. The trials run in this process, on solvers with known faults."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import apcopt
from apcopt.solve.backends.highs import Highs
from apcopt.solve.problem import Answer

pytestmark = pytest.mark.usefixtures("in_this_process")


def register(name, change, **settings):
    class Faulty(Highs):
        def solve(self, instance):
            return change(super().solve, instance)

    apcopt.register_solver(name, Faulty, **settings)


def factory():
    """Hillier and Lieberman's Wyndor problem: 36 at (2, 6), with prices 0, 1.5 and 1."""
    model = pyo.ConcreteModel("factory")
    model.x = pyo.Var([0, 1], bounds=(0, 100))
    model.hours = pyo.Param([0, 1, 2], initialize={0: 4, 1: 12, 2: 18}, mutable=True)
    use = [model.x[0], 2 * model.x[1], 3 * model.x[0] + 2 * model.x[1]]
    model.shop = pyo.Constraint([0, 1, 2], rule=lambda m, i: use[i] <= m.hours[i])
    model.profit = pyo.Objective(expr=3 * model.x[0] + 5 * model.x[1], sense=pyo.maximize)
    return model


HOURS = pd.DataFrame({"hours[1]": [13, 14]})


def runs(model, table, *solvers, **settings):
    return apcopt.bench(model, table, solver=solvers, **settings).runs.set_index("solver")


def test_each_row_of_the_table_is_solved():
    result = apcopt.bench(factory(), HOURS, solver=["highs", "clarabel"])
    assert list(result.solves["objective"]) == pytest.approx([36, 37.5, 39] * 2)
    assert list(result.runs["status"]) == ["verified"] * 2
    assert result.runs[["objective_error", "price_error"]].to_numpy().max() < 1e-8
    assert (result.problem, result.variables, result.constraints) == ("lp", 2, 3)


@pytest.mark.parametrize(("factor", "error"), [(1.1, 0.15 / 2.5), (0.5, 0.75 / 2.5), (-1, 3 / 2.5)])
def test_wrong_duals_are_unverified_and_measured(factor, error):
    register("off", lambda solve, at: replace(solve(at), duals=factor * solve(at).duals))
    found = runs(factory(), None, "off", "highs")
    assert list(found["status"].items()) == [("highs", "verified"), ("off", "unverified")]
    assert found.loc["off", "price_error"] == pytest.approx(error)
    assert found.loc["off", "objective_error"] == 0


def test_a_wrong_optimum_is_measured_against_the_verified_one():
    register("worst", lambda solve, at: solve(replace(at, cost=-at.cost)))
    found = runs(factory(), HOURS, "worst", "highs").loc["worst"]
    assert (found["status"], found["verified"]) == ("unverified", 0)
    assert found["objective_error"] == pytest.approx(39 / 40)


def test_multipliers_that_are_not_unique_are_no_error():
    model = pyo.ConcreteModel()
    model.u = pyo.Var(bounds=(0, 20))
    model.once = pyo.Constraint(expr=model.u <= 5)
    model.twice = pyo.Constraint(expr=2 * model.u <= 10)
    model.cost = pyo.Objective(expr=-model.u)
    one, other = (
        apcopt.Runner(model, solver=name, reuse=False).solve().duals
        for name in ("highs", "clarabel")
    )
    assert np.abs(one - other).max() > 0.1
    assert runs(model, None, "highs", "clarabel")["price_error"].max() < 1e-8


def test_a_failing_solver_gets_no_help_from_the_chain_or_from_reuse():
    calls = []

    def only_once(solve, instance):
        calls.append(instance)
        return solve(instance) if len(calls) == 1 else Answer("failed", message="no licence")

    register("once", only_once)
    result = apcopt.bench(factory(), HOURS, solver="once")
    row = result.runs.iloc[0]
    assert (row["status"], row["verified"], row["reason"]) == ("failed", 1, "2 of 3: no licence")
    assert np.isnan(row["resolve_seconds"])
    assert "1 of 3 solves verified" in result.summary()[0]


def test_missing_and_unsuitable_solvers_are_rows(tmp_path, cli):
    own = tmp_path / "solvers.yaml"
    own.write_text(
        "solvers:\n"
        "  gone: {backend: 'no_such_package:Solver'}\n"
        "  whole: {backend: 'apcopt.solve.backends.highs:Highs', kinds: [milp]}\n",
        encoding="utf-8",
    )
    arguments = ["--solvers-file", own, "--solver", "gone", "--solver", "whole"]
    gone, whole = cli("bench", "shell", *arguments, "--json").json["runs"]
    assert (gone["status"], whole["status"]) == ("missing", "unsuitable")
    assert "no_such_package" in gone["reason"]
    assert "No solver gave" in cli("bench", "shell", *arguments, "--out", tmp_path / "out").out


def test_by_default_every_solver_that_fits_has_a_row():
    model = factory()
    model.x.domain = pyo.Integers
    register("idle", lambda solve, at: replace(solve(at), status="time limit", x=0 * at.cost),
             kinds=["milp"])  # fmt: skip
    found = apcopt.bench(model).runs.set_index("solver")
    assert set(found.index) == {"highs", "gurobi", "cplex", "xpress", "mosek", "idle"}
    assert found.loc["highs", "objective_error"] == 0
    assert found.loc["idle", "status"] == "time limit"
    assert found.loc["idle", "objective_error"] == pytest.approx(36 / 37)
    assert found["price_error"].isna().all()


def test_among_unfinished_solvers_the_best_answer_comes_first():
    model = factory()
    model.x.domain = pyo.Integers
    for name, share in {"poor": 0, "fair": 0.5}.items():

        def stop_early(solve, instance, share=share):
            answer = solve(instance)
            return replace(answer, status="time limit", x=share * answer.x)

        register(name, stop_early, kinds=["milp"])
    result = apcopt.bench(model, solver=["poor", "fair"])
    assert "fair found the best answer" in result.summary()[0]
    assert result.runs["reason"][0] == "stopped with a gap of 100.00%"


def test_no_resolve_starts_after_the_time_limit():
    register("unhurried", lambda solve, at: solve(replace(at, time_limit=None)))
    row = runs(factory(), HOURS, "unhurried", time_limit=1e-9).iloc[0]
    assert (row["status"], row["verified"]) == ("time limit", 1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"table": pd.DataFrame({"hour[1]": [1]})}, r"Did you mean 'hours\[1\]'"),
        ({"table": pd.DataFrame({"hours[1]": [1, None]})}, r"blank or text under hours\[1\]"),
        ({"solver": "hihgs"}, "Did you mean 'highs'"),
        ({"time_limit": 0}, "positive number of seconds"),
        ({"study": "audit"}, "Leave study= out"),
    ],
)
def test_bad_input_is_the_callers_fault(settings, words):
    with pytest.raises(apcopt.InputError, match=words):
        apcopt.bench(factory(), **settings)


@pytest.mark.parametrize(
    ("case", "study", "words"),
    [
        ("shell", "inventory", "a network file"),
        ("three-tanks", "audit", "a plant file"),
        ("shell", "audti", "Did you mean 'audit'"),
    ],
)
def test_a_study_that_does_not_fit_the_case_is_refused(cli, case, study, words):
    run = cli("bench", case, "--study", study)
    assert run.status == 2
    assert words in run.err


@pytest.mark.parametrize(
    ("case", "study", "solver", "problem"),
    [
        ("fcc", "audit", "clarabel", "qp"),
        ("shell", "target", "highs", "lp"),
        ("debutanizer-8x5", "condition", "highs", "milp"),
        ("fcc-regenerator-a", "design", "ipopt", "nlp"),
        ("three-tanks", "inventory", "highs", "lp"),
        ("reformer", "operability", "highs", "lp"),
    ],
)
def test_every_study_can_be_benchmarked(cli, case, study, solver, problem):
    found = cli("bench", case, "--study", study, "--solver", solver, "--json").json
    assert (found["kind"], found["study"], found["problem"]) == ("bench", study, problem)
    (run,) = found["runs"]
    assert (run["status"], run["verified"]) == ("verified", found["resolves"] + 1)


def test_a_history_that_cannot_be_read_names_the_way_round(cli, tmp_path):
    (tmp_path / "plant.yaml").write_text("gains: {y: {u: 1}}\nhistory: gone.csv", "utf-8")
    run = cli("bench", tmp_path / "plant.yaml", "--solver", "highs")
    assert run.status == 2
    assert "no such file" in run.err and "--study target" in run.err


def test_the_output_folder_and_the_figures_hold_the_runs(tmp_path):
    register("<b>mine", lambda solve, at: solve(at))
    result = apcopt.bench(factory(), HOURS, solver=["highs", "<b>mine"])
    result.write(tmp_path)
    assert set(pd.read_csv(tmp_path / "bench.csv")["solver"]) == {"highs", "<b>mine"}
    assert len(pd.read_csv(tmp_path / "solves.csv")) == 6
    assert "<b>mine" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    resolves = result.plot("speed").data[-1]
    assert list(resolves.x) == list(1000 * result.runs["resolve_seconds"])


def test_solvers_lists_what_was_found_and_the_chains(cli, tmp_path):
    own = tmp_path / "solvers.yaml"
    own.write_text("chains: {lp: [clarabel]}\nsolvers: {gone: {backend: 'nil:X'}}", "utf-8")
    document = cli("solvers", "--solvers-file", own, "--json").json
    found = {solver["name"]: solver["found"] for solver in document["solvers"]}
    assert found.keys() >= {"osqp", "cvxopt", "gurobi", "cplex", "xpress", "mosek"}
    assert (found["highs"], found["gone"]) == (True, False)
    assert document["chains"]["lp"] == ["clarabel"]
    assert "clarabel, highs" in cli("solvers").out

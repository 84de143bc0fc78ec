"""The chain of solvers: no status is trusted, and a user's own file and back end are heard."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import apcopt
from apcopt import Answer, InputError, Runner, SolveError
from apcopt.solve import registry
from apcopt.solve.backends.highs import Highs
from apcopt.solve.backends.settings import read_settings
from tests.solve.models import knapsack, wyndor

LIES = {
    "feasible but not optimal": lambda a: replace(a, x=a.x * 0.5),
    "infeasible": lambda a: replace(a, x=a.x * 1.001),
    "no duals": lambda a: replace(a, duals=0 * a.duals),
    "duals of the wrong sign": lambda a: replace(a, duals=-a.duals),
    "duals 1% off": lambda a: replace(a, duals=1.01 * a.duals),
    "not a number": lambda a: replace(a, x=a.x * np.nan),
    "the wrong length": lambda a: replace(a, x=a.x[:1]),
    "a false claim of infeasibility": lambda a: Answer("infeasible"),
    "a crash": lambda a: 1 / 0,
}


@pytest.fixture
def liar(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})

    def register(lie):
        class Liar(Highs):
            def solve(self, instance):
                return lie(super().solve(instance))

        apcopt.register_solver("liar", Liar, kinds=["lp", "milp"])

    return register


@pytest.mark.parametrize("lie", LIES)
def test_a_wrong_answer_is_rejected_and_the_next_solver_used(lie, liar):
    liar(LIES[lie])
    solution = Runner(wyndor(), solver=["liar", "clarabel"]).solve()
    assert (solution.solver, solution.objective) == ("clarabel", pytest.approx(36))
    with pytest.raises(SolveError, match="liar"):
        Runner(wyndor(), solver="liar").solve()


def test_huge_duals_that_cancel_excuse_nothing(liar):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-100, 100)), pyo.Var(bounds=(-100, 100))
    model.below = pyo.Constraint(expr=model.x + model.y <= 0)
    model.above = pyo.Constraint(expr=model.x + model.y >= 0)
    model.goal = pyo.Objective(expr=model.x)
    liar(lambda answer: Answer("optimal", np.zeros(2), np.array([-1e12, 1e12])))
    assert Runner(model, solver=["liar", "highs"]).solve().objective == pytest.approx(-100)


def test_an_honest_answer_of_the_same_back_end_is_taken(liar):
    liar(lambda answer: answer)
    assert Runner(wyndor(), solver=["liar", "clarabel"]).solve().solver == "liar"


@pytest.mark.parametrize("x", [[0.5, 1, 1, 0, 0], [1, 1, 1, 1, 0]])
def test_a_wrong_answer_with_integers_is_rejected(x, liar):
    liar(lambda answer: replace(answer, x=np.array(x, dtype=float)))
    assert Runner(knapsack(), solver=["liar", "highs"]).solve().solver == "highs"


def test_no_verified_answer_is_exit_status_3(liar, cli, tmp_path):
    liar(LIES["no duals"])
    (tmp_path / "targets.csv").write_text("earlier", encoding="utf-8")
    run = cli("target", "debutanizer", "--solver", "liar", "--out", tmp_path)
    assert (run.status, run.out) == (3, "")
    assert "failed the check" in run.err
    assert (tmp_path / "targets.csv").read_text(encoding="utf-8") == "earlier"


def test_an_own_file_is_laid_over_the_shipped_one(tmp_path, monkeypatch, cli):
    own = tmp_path / "own.yaml"
    own.write_text(
        "chains: {lp: clarabel}\nsolvers: {clarabel: {options: {tol_feas: 1e-11}}}", "utf-8"
    )
    cli("target", "debutanizer", "--solvers-file", own, "--out", tmp_path)
    assert "clarabel" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert Runner(wyndor()).solve().solver == "highs"
    monkeypatch.setenv("APCOPT_SOLVERS", str(own))
    assert Runner(wyndor()).solve().solver == "clarabel"


def test_options_keep_their_types(tmp_path):
    options = '{a: 1e-9, b: "1e-9", c: 20, d: off, e: "off", f: .inf, g: 1.0e+3}'
    (tmp_path / "own.yaml").write_text(f"solvers: {{ipopt: {{options: {options}}}}}", "utf-8")
    found = read_settings(tmp_path / "own.yaml")["solvers"]["ipopt"]["options"]
    assert repr(list(found.values())) == "[1e-09, 1e-09, 20, False, 'off', inf, 1000.0]"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_own_file_reads_however_it_was_saved(encoding, tmp_path, monkeypatch):
    (tmp_path / "own.yaml").write_text("# précis\nchains: {lp: clarabel}", encoding=encoding)
    monkeypatch.setenv("APCOPT_SOLVERS", str(tmp_path / "own.yaml"))
    assert Runner(wyndor()).solve().solver == "clarabel"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("chain: {lp: [highs]}", "Did you mean 'chains'"),
        ("chains: {lp: [hgihs]}", "Did you mean 'highs'"),
        ("format: 2", "Upgrade"),
        ("tolerance: tight", "small number"),
        ("solvers: {mine: {kinds: [lp]}}", "names no back end"),
        ("solvers: {highs: {options: {presolv: 'on'}}}", "does not take the option presolv"),
        ("[", "not valid YAML"),
        ("tolerance: 1e-7\ntolerance: 1e-3", "line 2: 'tolerance' appears twice"),
        pytest.param("chains: " + "[" * 5000 + "]" * 5000, "nesting", id="deep"),
    ],
)
def test_a_bad_file_is_bad_input(text, words, tmp_path, monkeypatch):
    (tmp_path / "own.yaml").write_text(text, encoding="utf-8")
    monkeypatch.setenv("APCOPT_SOLVERS", str(tmp_path / "own.yaml"))
    with pytest.raises(InputError, match=words):
        Runner(wyndor()).solve()

"""The model against the plant: learnt gains, measured money, the ledger and back-off."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import apcopt
from apcopt import Plant
from apcopt.controller.case import Case
from apcopt.controller.economics import MismatchedLoop
from apcopt.controller.estimation.posterior import SHARES, Posterior
from apcopt.studies.audit.measured import ledger
from apcopt.studies.audit.model import AuditModel
from benchmarks import make_evaporator, workload

pytestmark = pytest.mark.filterwarnings("ignore::apcopt.Notice")


def blender(optimizer="lp"):
    """Butane is worth 50 an hour, and the vapour pressure limits it."""
    mvs = {"C4": {"value": 27, "low": 0, "high": 60, "cost": -50}}
    cvs = {"RVP": {"value": 13.5, "low": 5, "high": 13.5, "ideal_high": 13.5}}
    return Plant({"RVP": {"C4": 0.5}}, mvs, cvs, currency="USD", optimizer=optimizer)


def blending(limit, gain=0.5, upset=0.0, noise=0.0, minutes=10):
    """Its history under perfect control, on a plant with this gain and drifting upsets."""
    rng, limit = np.random.default_rng(2), np.asarray(limit, float)
    memory = np.exp(-np.arange(200) * minutes / 240)
    drift = np.convolve(rng.normal(size=len(limit) + 199), memory / np.linalg.norm(memory), "valid")
    reading = limit + noise * rng.normal(size=len(limit))
    columns = {"C4": (limit - upset * drift) / gain, "RVP": reading, "RVP.predicted": limit}
    time = pd.date_range("2026-03-02", periods=len(limit), freq=f"{minutes}min")
    return pd.DataFrame({"time": time, **columns, "RVP.high": limit})


CLAMPED = np.tile(np.repeat([13.5, 12.0], 72), 7)  # half of each day, for a week


@pytest.mark.parametrize("optimizer", ["lp", "soft"])
def test_a_wrong_gain_is_measured_through_the_feedback(optimizer):
    history = blending(CLAMPED, gain=0.75, upset=0.4)
    least_squares = np.polyfit(history.C4, history.RVP, 1)[0]
    result = apcopt.audit(blender(optimizer), history)
    check, true = result.model_check, 50 * 1.5 / 0.75 * 84
    assert (check.verdict, check.experiments, check.reactive) == ("differs", 13, [])
    suspect = check.suspects.iloc[0]
    assert abs(suspect.measured - 0.75) < suspect.standard_error < abs(least_squares - 0.75)
    assert result.joint_economic_loss == approx(true * 1.5)
    assert result.measured_joint_low < true < result.measured_joint_high < 1.25 * true
    assert result.totals.measured_loss[0] == approx(result.measured_joint_loss, rel=0.01)
    assert len([text for text in result.warnings if "limit moves" in text]) == 1
    changes = result.limit_changes.dropna()
    assert len(changes) == 13 and changes.predicted.abs().to_numpy() == approx(150)
    assert (abs(changes.measured.abs() - 100) < changes.within).sum() >= 10


def test_a_right_gain_holds_whatever_the_mvs_did_while_the_controller_was_off():
    history = blending(CLAMPED, upset=0.4).assign(**{"controller.on": 1})
    history.loc[72:143, ["controller.on", "C4"]] = 0, 5.0
    result = apcopt.audit(blender(), history.drop(index=range(400, 440)))
    assert result.model_check.verdict == "holds" and result.model_check.suspects.empty
    assert result.measured_joint_loss == approx(result.joint_loss, rel=0.05)


def test_a_clamp_that_comes_with_a_hidden_upset_is_named():
    idle = np.tile(np.repeat([60, 50, 60], 36), 10)[: len(CLAMPED)]
    history = blending(CLAMPED, upset=0.1).assign(**{"C4.high": idle})
    assert apcopt.audit(blender(), history).model_check.reactive == []
    result = apcopt.audit(blender(), history.assign(C4=history.C4 - (idle < 60)))
    assert (result.model_check.reactive, result.model_check.verdict) == (["C4.high"], "holds")
    assert any("C4 high is clamped" in text for text in result.warnings)


def test_a_partial_release_is_in_the_ledger_and_tests_nothing():
    result = apcopt.audit(blender(), blending(np.repeat([9, 12, 10], 96), minutes=5))
    changes, check = result.limit_changes, result.model_check
    assert changes.time.dt.hour.tolist() == [8, 16] and changes.new.tolist() == [12, 10]
    assert changes.predicted.tolist() == approx([300, -200])
    assert result.recovered == approx(8 * 300 + 8 * 100)
    assert (check.verdict, check.wanted) == (
        "untested",
        ["RVP.high"],
    ) and "RVP high" in check.reason
    assert result.to_dict()["measured_joint_loss"] is None


def test_only_the_easing_of_a_clamp_is_recovered():
    glide = blending(np.r_[[9] * 6, np.linspace(9.5, 15, 12), [15] * 5])
    result = apcopt.audit(blender(), glide)
    assert result.limit_changes[["old", "new", "predicted"]].to_numpy().ravel() == approx(
        [9, 15, 600]
    )
    assert result.recovered == approx(450)  # as far as the ideal, for an hour
    grades = blending(np.repeat([9, 13.5], 6))
    result = apcopt.audit(blender(), grades.assign(**{"RVP.ideal_high": grades["RVP.high"]}))
    assert (result.limit_changes.predicted.tolist(), result.recovered) == ([approx(450)], 0)


def test_the_ledger_is_the_same_solved_a_stretch_at_a_time(tmp_path):
    plant = apcopt.load(workload.write(tmp_path, 6, 4, 3000, "ranked"))
    result, case = apcopt.audit(plant), Case(plant, None, None, None)
    model, samples = AuditModel(plant, case.optimizer), case.samples(result.history)
    cut = result.history.times.get_loc(result.limit_changes.time[5])
    parts = [ledger.limit_changes(model, samples, rows) for rows in (slice(cut), slice(cut, None))]
    for column in ("predicted", "recovers", "ideal"):
        assert pd.concat(parts)[column].to_numpy() == approx(result.limit_changes[column], abs=1e-3)
    assert result.limit_changes.predicted.any() and result.model_check.verdict != "differs"


def test_a_clamp_is_a_back_off_only_where_the_scatter_is_large():
    noisy, quiet = (
        apcopt.audit(blender(), blending([12.0] * 2000, noise=noise)).in_force.iloc[0]
        for noise in (0.4, 0.01)
    )
    assert noisy.back_off == approx(13.5 - 2.326 * 0.4, abs=0.08)
    assert (noisy.beyond_now, noisy.beyond_after) == approx((0, 0.5), abs=0.03)
    assert np.isnan(quiet.back_off)


def test_the_evaporator_bears_out_the_measured_money_and_not_the_models():
    result = apcopt.audit(apcopt.load("evaporator"))
    true = json.loads(make_evaporator.TRUTH.read_bytes())["loss"]
    assert (result.fidelity.verdict, result.model_check.verdict) == ("agrees", "differs")
    assert result.measured_joint_low < true["joint"] < result.measured_joint_high
    assert result.joint_loss > 2 * true["joint"]
    totals, advice = result.totals, result.in_force
    assert totals.name[0] == advice.name[0] == "X2" != totals.name[totals.loss.idxmax()]
    assert totals.measured_loss[0] == approx(true["X2.low"], rel=0.25)
    assert advice.ideal[0] < advice.back_off[0] < advice.real[0]


@pytest.mark.parametrize("joint", [True, False])
def test_the_posterior_is_that_of_the_textbook_formulas(joint):
    rng = np.random.default_rng(0)
    moves, sizes, root = rng.normal(size=(2, 3)), rng.uniform(1, 2, (2, 3)), rng.normal(size=(2, 2))
    noise = 0.01 * (root @ root.T + np.eye(2)) * (1 if joint else np.eye(2))
    effects, design = 0.3 * rng.normal(size=(2, 2)), np.kron(np.eye(2), moves)
    weights, means = [], []
    for share in SHARES:
        prior = np.diag((share * sizes.ravel()) ** 2)
        whole = design @ prior @ design.T + np.kron(noise, np.eye(2))
        pull = np.linalg.solve(whole, effects.ravel())
        weights.append(np.exp(-effects.ravel() @ pull / 2) / np.sqrt(np.linalg.det(whole)))
        means.append(prior @ design.T @ pull)
    posterior = Posterior(effects, moves, noise if joint else np.diag(noise), sizes)
    assert posterior.mean.ravel() == approx(np.average(means, axis=0, weights=weights))
    assert posterior.draws(20_000, rng).std(axis=0) == approx(posterior.standard_errors(), rel=0.05)


@pytest.mark.parametrize("weight", [0, 3])
def test_the_loop_settles_on_a_collinear_plant_and_its_gradient_is_true(weight):
    gains, errors = np.array([[1, 0.9], [0.9, 1]]), np.array([[0.2, -0.1], [-0.1, 0.15]])
    mvs = {name: {"low": -9, "high": 9, "cost": cost} for name, cost in (("A", -1), ("B", -1.05))}
    cvs = {"X": {"low": -9, "high": 1}, "Y": {"low": -9, "high": 1.1}}
    if weight:
        cvs["Y"] = {"low": -9, "high": 9, "weight": weight, "setpoint": 1}
    plant = Plant(pd.DataFrame(gains, ["X", "Y"], ["A", "B"]), mvs, cvs, optimizer="soft")
    optimizer = Case(plant, None, None, None).optimizer
    state = optimizer.now.take(np.zeros(5, int))
    nudged = errors + 1e-4 * np.vstack([np.zeros(4), np.eye(4)]).reshape(5, 2, 2)
    loop = MismatchedLoop(optimizer, state, gains, nudged, np.arange(5))
    settled = loop.solve(state)
    mv, cv = settled.sweep.array("mv")[0], settled.sweep.array("cv")[0]
    assert cv == approx((gains + errors) @ mv, abs=1e-3) and cv[0] == approx(1)
    money, (worth, moves) = optimizer.outcome(settled).economics, loop.gradients(settled)
    assert np.outer(worth[0], moves[0]).ravel() == approx((money[1:] - money[0]) / 1e-4, rel=0.02)

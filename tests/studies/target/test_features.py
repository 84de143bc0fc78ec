"""What real optimizers do: each by a value worked by hand, and all mixed against CVXPY."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import apcopt
from apcopt import Plant
from tests.plants import hourly


def one_mv(cvs, gains=None, mv=None, **settings):
    gains = {name: {"u": (gains or {}).get(name, 1)} for name in cvs}
    return Plant(gains, {"u": {"low": 0, "high": 10, "cost": -1} | (mv or {})}, cvs, **settings)


def prices(result):
    return result.limits.set_index(["name", "side"]).price


def test_rank_0_comes_before_rank_1():
    result = apcopt.target(one_mv({"a": {"low": 6, "rank": 1}, "b": {"high": 4, "rank": 0}}))
    assert result.targets["u"] == approx(4)
    result = apcopt.target(one_mv({"a": {"low": 12, "rank": 0}}))
    assert "Given up (rank 0): a ends 2 beyond" in repr(result)


@pytest.mark.parametrize("optimizer", ["lp", "soft"])
def test_a_limit_of_rank_9999_is_neither_held_nor_blamed(optimizer):
    feed = {"value": 100, "low": 90, "high": 104, "ideal_high": 110, "cost": -10}
    dp = {"value": 50, "low": 0, "high": 52, "ideal_high": 60, "rank_high": 9999}
    result = apcopt.audit(
        Plant({"DP": {"FEED": 1}}, {"FEED": feed}, {"DP": dp}, optimizer=optimizer)
    )
    assert result.recommendations[["name", "loss"]].to_numpy().tolist() == [["FEED", approx(60)]]
    assert result.target.given_up.empty and "Not audited: DP.high" in " ".join(result.notices)


def test_with_every_rank_unused_only_the_mvs_have_limits():
    assert apcopt.target(one_mv({"a": {"high": 4, "rank": 9999}})).targets["u"] == 10


def test_a_quadratic_give_up_shares_the_pain():
    """min ((6 − u) / 1)² + ((u − 2) / 2)² is at u = 5.2; a linear one would hold a whole."""
    cvs = {"a": {"low": 6}, "b": {"high": 2, "ece": 2}}
    assert apcopt.target(one_mv(cvs)).targets["u"] == approx(6)
    plant = one_mv({name: fields | {"give_up": "quadratic"} for name, fields in cvs.items()})
    assert apcopt.target(plant).targets["u"] == approx(5.2, abs=1e-6)
    first = apcopt.audit(plant.replace({"b": {"ideal_high": 7}})).recommendations.iloc[0]
    assert first.give_up == approx({1: 0.8**2 + 1.6**2}, abs=1e-6)
    assert (first.loss, first.pays_to) == approx((1.8, 7), abs=1e-5)


def test_an_external_target_is_held_at_its_rank():
    cvs = {"a": {"setpoint": 3, "setpoint_rank": 2}, "b": {"low": 0, "rank": 1}}
    assert apcopt.target(one_mv(cvs)).targets["u"] == approx(3)
    result = apcopt.target(one_mv(cvs | {"b": {"low": 5, "rank": 1}}))
    assert result.targets["u"] == approx(5)
    assert "Given up (rank 2): a ends 2 from its setpoint of 3." in repr(result)
    result = apcopt.target(one_mv({"b": {"low": 5, "rank": 3}}, mv=cvs["a"]))
    assert (result.targets["u"], result.given_up.name.tolist()) == (approx(3), ["b"])


@pytest.mark.parametrize("how", [{"setpoint_rank": 1}, {"weight": 1000}])
def test_an_external_target_follows_the_history(how):
    optimizer = "soft" if "weight" in how else "lp"
    plant = one_mv({"a": {"setpoint": 3, **how}}, optimizer=optimizer)
    history = hourly(range(3), u=0, a=0, a_setpoint=[2, 4, 6], a_active=[1, 1, 0])
    assert apcopt.audit(plant, history).loss.objective.tolist() == approx([-2, -4, -10], abs=1e-4)


def test_a_multiplier_scales_its_gain():
    result = apcopt.target(one_mv({"a": {"high": 6}}, multipliers={"a": {"u": 1.5}}))
    assert (result.targets["u"], prices(result)["a", "high"]) == approx((4, 1 / 1.5))


@pytest.mark.parametrize(("transform", "log"), [("log", math.log), ("log10", math.log10)])
def test_a_logarithm_is_worded_in_the_engineers_units(transform, log):
    """log a = log 2 + u / 2, so u = 2 log(high / 2), as far as u = 10."""
    cv = {"value": 2, "high": 8, "ideal_high": 1e6, "transform": transform}
    result = apcopt.audit(one_mv({"a": cv}, {"a": 0.5}, mv={"high": 4}))
    first, end = result.recommendations.iloc[0], 2 * math.exp(2 / log(math.e))
    assert result.target.targets.tolist() == approx([2 * log(4), 8])
    assert (first.price, first.loss) == approx((2 * log(math.e) / 8, 4 - 2 * log(4)))
    assert (first.holds_to, first.pays_to, first.takes_over) == (approx(end), approx(end), "u.high")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_valve_curve_may_rise_or_fall(sign):
    """The valve passes 80 at 50% and 100 at 100%; 90 is at 75%, where 1% passes 0.4."""
    curve = [[0, 0], [50, sign * 80], [100, sign * 100]]
    valve = {"value": 25, "high": 75, "ideal_high": 100, "transform": curve}
    result = apcopt.audit(one_mv({"a": valve}, {"a": sign * 10}, mv={"high": 5.5}))
    first = result.recommendations.iloc[0]
    assert result.target.targets.tolist() == approx([5, 75])
    assert (first.price, first.loss, first.pays_to) == approx((0.04, 0.5, 87.5))


def test_max_step_is_in_the_engineers_units():
    mv = {"value": 2, "low": 1, "max_step": 3, "transform": "log"}
    assert apcopt.target(one_mv({"a": {}}, mv=mv)).targets.tolist() == approx([5, math.log(2.5)])


CURVES = {"log": np.log, "log10": np.log10, None: np.asarray}
CURVES["bent"] = lambda x: np.interp(x, [0, 3, 9], [0, 6, 9])


def mixed(seed):
    rng = np.random.default_rng(seed)
    shapes = {f"{kind}{k}": rng.choice([*CURVES, None]) for kind in "uy" for k in range(4)}
    fields = {}
    for name, shape in shapes.items():
        fields[name] = {
            "value": rng.uniform(2.2, 3.8),
            "low": 2,
            "high": 4,
            "ece": rng.uniform(0.5, 2),
        }
        fields[name]["transform"] = [[0, 0], [3, 6], [9, 9]] if shape == "bent" else shape
        if name[0] == "u":
            fields[name]["cost"] = rng.normal()
        else:
            rank = int(rng.choice([0, 1, 2, 9999]))
            fields[name] |= {"value": rng.uniform(1, 7), "rank": rank}
            fields[name]["give_up"] = "quadratic" if rank == 1 else "linear"
        if rng.random() < 0.2 and fields[name].get("rank") != 1:
            fields[name] |= {
                "setpoint": rng.uniform(2, 4),
                "setpoint_rank": int(rng.choice([2, 3])),
            }
    tables = [
        pd.DataFrame(x, list(shapes)[4:], list(shapes)[:4]) for x in rng.normal(size=(2, 4, 4))
    ]
    return shapes, fields, 0.5 * tables[0], tables[1].abs()


@pytest.mark.parametrize("seed", range(12))
def test_mixed_plants_agree_with_cvxpy(seed):
    cp = pytest.importorskip("cvxpy")
    shapes, fields, gains, multipliers = mixed(seed)

    def inner(name, field):
        return float(CURVES[shapes[name]](fields[name][field]))

    move = cp.Variable(4)
    steps = cp.hstack([move, (gains * multipliers).to_numpy() @ move])
    x = {name: inner(name, "value") + steps[k] for k, name in enumerate(fields)}
    held = [rule for u in gains for rule in (x[u] >= inner(u, "low"), x[u] <= inner(u, "high"))]
    misses = {rank: [] for rank in (0, 1, 2, 3, 9999)}
    for name, given in fields.items():
        if "rank" in given:
            beyond = cp.maximum(inner(name, "low") - x[name], x[name] - inner(name, "high"), 0)
            misses[given["rank"]].append(beyond / given["ece"])
        if "setpoint" in given:
            miss = cp.abs(x[name] - inner(name, "setpoint"))
            misses[given["setpoint_rank"]].append(miss / given["ece"])
    for rank in (0, 1, 2, 3):
        if misses[rank]:
            goal = sum(cp.square(miss) if rank == 1 else miss for miss in misses[rank])
            cp.Problem(cp.Minimize(goal), held).solve(
                "CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11
            )
            # The misses of a quadratic rank are unique, so each is held.
            held += [part <= part.value + 1e-7 for part in (misses[rank] if rank == 1 else [goal])]
    cost = cp.Problem(cp.Minimize(sum(fields[u]["cost"] * x[u] for u in gains)), held).solve(
        "HIGHS"
    )
    mvs, cvs = ({name: fields[name] for name in names} for names in (gains.columns, gains.index))
    result = apcopt.target(Plant(gains, mvs, cvs, multipliers=multipliers))
    assert result.objective == approx(cost, abs=2e-3)
    found = [float(CURVES[shapes[u]](result.targets[u])) for u in gains]
    assert found == approx([float(x[u].value) for u in gains], abs=5e-3)


def test_a_script_may_set_and_read_the_models_step():
    plant = one_mv({"a": {"high": 20}}, mv={"value": 1, "max_step": 2})
    model = apcopt.steady_state_model(plant)
    runner = apcopt.Runner(model)
    assert runner.solve().value(model.mv["u"]) == approx(3)
    assert runner.resolve({model.step["u"].name: 5}).value(model.mv["u"]) == approx(6)
    model.gentle = pyo.Constraint(expr=model.mv["u"] - model.value["u"] - model.step["u"] / 2 <= 0)
    assert apcopt.target(plant, model=model).targets["u"] == approx(2)


def test_a_users_own_step_limit_stays():
    plant = one_mv({"a": {"high": 20}}, mv={"value": 5, "max_step": 2, "cost": 1})
    model = apcopt.steady_state_model(plant)
    step = model.step["u"]
    model.step_limit["u"].set_value((-step / 2, model.mv["u"] - model.value["u"], step))
    assert apcopt.target(plant, model=model).targets["u"] == approx(4)


@pytest.mark.parametrize("mv", [{}, {"max_step": 9}])
def test_the_built_model_gives_what_target_gives(mv):
    """Rank 1 wants u ≥ 6 and rank 2 u ≤ 4, so something must be given up."""
    plant = one_mv({"a": {"low": 6, "rank": 1}, "b": {"high": 4, "rank": 2}}, mv=mv)
    model = apcopt.steady_state_model(plant)
    runner = apcopt.Runner(model, objective=model.ranked_objectives())
    best = runner.break_ties(runner.solve(), model.squared_moves)
    wanted = apcopt.target(plant)
    assert (best.value(model.mv["u"]), best.objective) == approx((6, wanted.objective))
    assert best.objectives[:-1] == approx([0, 2])
    assert runner.resolve({"step_up[u]": 5}).value(model.mv["u"]) == approx(5)
    assert runner.resolve({"step[u]": 3}).value(model.mv["u"]) == approx(3)
    assert runner.resolve({"unit_cost[u]": 2}).objective == approx(12)
    with pytest.raises(apcopt.InfeasibleError):  # a solver that knows no ranks gives nothing up
        apcopt.Runner(model).solve()
    model.held[2] = 2
    assert pyo.SolverFactory("highs").solve(model) and model.mv["u"].value == approx(6)

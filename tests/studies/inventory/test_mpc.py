import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import apcopt
from apcopt.studies.inventory import tuning
from apcopt.studies.inventory.closed_loop import simulate
from apcopt.studies.inventory.mpc import InventoryMPC
from apcopt.studies.inventory.workload import workload

OBJECTIVES = ["throughput", "setpoint"]
TANK = {"height": 10, "low": 1, "high": 9, "level": 9}


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("area", "move_penalty"), [(1, 0), (500, 0), (1, 100)])
def test_a_level_returns_as_fast_as_it_can(one_tank, objective, area, move_penalty):
    network = one_tank(105, area, controller={"move_penalty": move_penalty})
    result = apcopt.inventory(network, objective=objective)
    assert np.allclose(result.levels["T"].iloc[:3], [105, 103, 101])
    assert (result.levels["T"].iloc[3:] <= 100 + 1e-6).all()
    (broken,) = result.violations.to_dict("records")
    assert (broken["side"], broken["violation"], broken["steps"]) == ("high", 5, 3)
    assert not result.limits_can_hold
    assert result.bound == pytest.approx(12 * area)


def test_a_low_level_returns_before_anything_is_sold(one_tank):
    controller = InventoryMPC(one_tank())
    assert controller.step([8]).tolist() == pytest.approx([5, 0])
    assert controller.violation["T"] == pytest.approx(7)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_an_excess_is_not_passed_to_a_full_neighbour(example, objective):
    network = example("three-tanks").replace({"T1": {"level": 2.3}, "F3": {"max": 0.1}}, steps=4)
    levels = apcopt.inventory(network, objective=objective).levels
    assert np.allclose(levels.T1, [2.3, 2.2, 2.1, 2.07, 2.07])
    assert np.allclose(levels[["T2", "T3"]], [2.52, 2.88])


def test_a_leak_that_nothing_can_make_up_is_still_solved(one_tank):
    result = apcopt.inventory(one_tank(25, events=[{"tank": "T", "leak": 30, "known": True}]))
    assert np.allclose(result.flows, [5, 0])
    assert result.steps_dry == 6


def test_default_weights_follow_the_topology(example):
    weights = tuning.inventory_weights(example("three-tanks"))
    assert np.allclose(weights, [1 / (flows + 1 / 1.5) for flows in (3, 2, 1)])
    branched = tuning.inventory_weights(
        example("branched").replace({"Crude": {"alpha": 0.1}}, controller={"discount": 0.5})
    )
    assert np.allclose(branched, [0.1, 1 / 2.5, 1 / 1.5, 1 / 2])


@pytest.mark.parametrize(("discount", "value"), [(0.95, 1), (0.5, 1e4), (0.5, 1e-3), (0.1, 1)])
def test_it_sells_before_it_fills_and_keeps_its_limits(one_tank, discount, value):
    network = one_tank(22, controller={"discount": discount})
    result = apcopt.inventory(network.replace({"In": {"max": 1}, "Out": {"value": value}}))
    assert np.allclose(result.flows.Out, [2, 2, 1, 1, 1, 1])


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_of_equal_routes_the_first_is_used_and_nothing_circles(solver):
    flows = {
        "In": {"to": "A", "max": 5},
        "First": {"from": "A", "to": "B", "max": 2},
        "Second": {"from": "A", "to": "B", "max": 2},
        "Back": {"from": "B", "to": "A", "max": 2},
        "Out": {"from": "B", "max": 3},
    }
    controller = InventoryMPC(apcopt.Network({"A": TANK, "B": TANK}, flows), solver=solver)
    assert np.allclose(controller.step([9, 9]), [3, 2, 1, 0, 3], atol=1e-5)


def test_a_delay_is_planned_for():
    flows = {"In": {"to": "T", "max": 3, "delay": 4}, "Out": {"from": "T", "max": 1}}
    result = apcopt.inventory(apcopt.Network({"T": TANK | {"level": 3}}, flows, steps=20))
    assert np.allclose(result.levels["T"].iloc[:6], [3, 2, 1, 1, 1, 3])
    assert result.levels["T"].iloc[-1] == pytest.approx(9)
    assert result.violations.empty
    assert (result.production, result.bound) == pytest.approx((18, 18))


def test_a_dear_product_behind_a_delay_is_preferred_to_a_cheap_one():
    flows = {
        "In": {"to": "A", "max": 1},
        "Cheap": {"from": "A", "max": 2},
        "Pipe": {"from": "A", "to": "B", "max": 2, "delay": 3},
        "Dear": {"from": "B", "max": 2, "value": 2.5},
    }
    result = apcopt.inventory(apcopt.Network({"A": TANK, "B": TANK}, flows, steps=20))
    assert np.allclose(result.flows.iloc[-1], [1, 0, 1, 1])


def test_a_minimum_flow_is_kept_until_a_level_limit_needs_it(one_tank):
    network = one_tank(98).replace({"In": {"min": 3}})
    result = apcopt.inventory(network)
    assert np.allclose(result.flows.In, [3, 3, 2, 2, 2, 2])
    assert (result.shortfall, result.steps_outside) == pytest.approx((4, 0))


def test_a_move_penalty_smooths_the_flows_and_leaves_no_offset(example):
    network = example("three-tanks")
    sharp = simulate(network, InventoryMPC(network), 0)
    smooth = apcopt.inventory(network.replace(controller={"move_penalty": 1}))
    assert smooth.commanded.F0.diff().max() < 0.5 * sharp.commanded.F0.diff().max()
    assert np.allclose(smooth.flows.iloc[0], 1)
    assert smooth.violations.empty
    assert smooth.share > 0.99


def test_a_margin_keeps_noisy_levels_inside(one_tank):
    network = one_tank(90, steps=30)
    assert apcopt.inventory(network, noise=0.3).steps_outside > 3
    careful = apcopt.inventory(network.replace(controller={"margin": 0.05}), noise=0.3)
    assert careful.steps_outside == 0
    assert careful.levels["T"].iloc[10:].mean() == pytest.approx(96, abs=0.3)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_huge_capacity_stands_for_no_limit(one_tank, objective):
    result = apcopt.inventory(one_tank().replace({"In": {"max": 1e9}}), objective=objective)
    assert result.levels["T"].iloc[-1] == pytest.approx(100)
    assert (result.production, result.bound) == pytest.approx((12, 12))


def test_small_side_streams_do_not_set_the_scale(one_tank):
    network = one_tank()
    dose = {"to": "T", "max": 1e-5}
    flows = {"A": dose, "B": dose, "In": {"to": "T", "max": 5}, "Out": {"from": "T", "max": 2}}
    assert tuning.flow_size(network.replace(flows=flows)) == 5
    trickle = network.replace({"In": {"max": 1e-5}})
    assert np.allclose(apcopt.inventory(trickle).flows.Out, 2)


def test_another_simulator_can_drive_it(example):
    network = example("three-tanks")
    controller, levels = InventoryMPC(network), network.tanks.level
    for _ in range(22):
        flows = controller.step(levels[::-1], capacity={"F0": 0.833})
        levels = levels + (network.incidence @ flows - [0, 0.1, 0]) / network.tanks.area
    assert pytest.approx(0.23) == levels.T1
    assert np.allclose(controller.disturbance, [0, -0.1, 0])
    assert controller.bottleneck == pytest.approx({"F0": 1.5})


def test_a_constraint_can_be_added_and_has_a_price(example):
    controller = InventoryMPC(example("three-tanks"))
    model = controller.model
    model.pump = pyo.Constraint(model.moves, rule=lambda m, k: m.flow["F3", k] <= 0.7)
    assert pytest.approx(0.7) == controller.step([2.07, 2.52, 2.88]).F3
    assert controller.solution.price(model.pump)[0] == pytest.approx(1.5, rel=0.01)


def test_equal_limits_in_series_are_both_named_and_have_no_price(example):
    controller = InventoryMPC(example("three-tanks"))
    controller.step([1, 1, 1], capacity={"F1": 1})
    assert controller.bottleneck == pytest.approx({"F1": 0, "F3": 0})
    controller = InventoryMPC(example("three-tanks"))
    controller.step([1, 1, 1], capacity={"F1": 0})
    assert controller.bottleneck == pytest.approx({"F1": 1.5})


def test_prices_are_what_more_capacity_earns_in_the_long_run(example):
    drained = {"Transfer": {"max": 0.9}, "Blend": {"level": 0.4}, "Heavy": {"level": 0.3}}
    network = example("branched").replace(drained, events=[], steps=20)
    base = apcopt.inventory(network)
    prices = base.controller_prices.iloc[-1].dropna()
    assert list(prices.index) == ["Import", "Transfer", "LightOut"]
    for flow, price in prices.items():
        widened = network.replace({flow: {"max": network.flows["max"][flow] + 0.01}})
        wider = simulate(widened, InventoryMPC(widened), 0)
        gain = (wider.flows - base.flows).iloc[-1] @ network.flows.value
        assert gain / 0.01 == pytest.approx(price)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2],), "expected 3 numbers"),
        (([1, np.nan, 2],), "no finite number for T2"),
        (({"T1": 1, "T2": 1},), "no finite number for T3"),
        ((pd.Series({"T1": 1, "T2": 1, "T33": 1}),), "Did you mean 'T3'"),
        (([1, "bad", 1],), "expected numbers"),
        (([1, 1, 1], {"F1": -1}), "'F1' is negative"),
    ],
)
def test_a_bad_measurement_is_refused_and_forgotten(example, arguments, words):
    controller = InventoryMPC(example("three-tanks"))
    with pytest.raises(apcopt.InputError, match=words):
        controller.step(*arguments)
    assert np.allclose(controller.step([2.07, 2.52, 2.88]), 1)


def test_the_workload_solves(example):
    model, table = workload(example("branched"))
    sweep = apcopt.Runner(model).sweep(table)
    assert sweep.errors.empty
    assert sweep.objective.nunique() == len(table)

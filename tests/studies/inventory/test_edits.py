"""What a user adds to the MPC's model counts in the bound, the bottlenecks and the rivals."""

import math

import pyomo.environ as pyo
import pytest

import apcopt


def controller(steps=12):
    network = apcopt.Network(
        tanks={"A": {"high": 2, "level": 1}, "B": {"high": 2, "level": 1}},
        flows={
            "F0": {"to": "A", "max": 2},
            "F1": {"from": "A", "to": "B", "max": 2},
            "F2": {"from": "B", "max": 2},
        },
        steps=steps,
    )
    mpc = apcopt.InventoryMPC(network)
    return network, mpc, mpc.model


def test_a_shared_pump(example):
    network = example("three-tanks")
    mpc = apcopt.InventoryMPC(network)
    mpc.model.pump = pyo.Constraint(
        mpc.model.moves, rule=lambda m, k: m.flow["F1", k] + m.flow["F2", k] <= 1.4
    )
    result = apcopt.inventory(network, controller=mpc)
    # By hand, with the pump and perfect foresight but without the feed's cut, the bound is 62.8.
    assert result.production - 1e-6 <= result.bound <= 62.8 and result.share > 0.96
    (spell,) = result.bottlenecks.itertuples()
    assert (spell.flow, spell.named) == ("pump", 1)
    assert spell.price == pytest.approx(network.flows.value["F3"] / 2)
    assert "pump" in result.plot("bottleneck").data[0].y


def test_the_rivals_obey_a_limit_or_are_left_out():
    network, mpc, model = controller()
    model.pump = pyo.Constraint(
        model.moves, rule=lambda m, k: m.flow["F1", k] + m.flow["F2", k] <= 1
    )
    result = apcopt.inventory(network, controller=mpc, compare=True)
    assert result.bound == pytest.approx(6.5)  # half of what the pump passes, and of B's stock
    assert len(result.comparison) == 8 and result.comparison.share.max() < 1 + 1e-6
    (warning,) = result.notices
    assert "PI control is left out" in warning and "'pump'" in warning and result.warnings


def test_a_limit_in_a_level_and_a_ratio_of_flows():
    network, mpc, model = controller()
    model.head = pyo.Constraint(
        model.moves, rule=lambda m, k: 1e6 * m.flow["F2", k] <= 4e5 * m.level["B", k + 1]
    )
    result = apcopt.inventory(network, controller=mpc)
    assert result.bound == pytest.approx(12 * 0.8) and set(result.bottlenecks.flow) == {"head"}


def test_what_cannot_follow_an_edit_is_left_out_by_name():
    network, mpc, model = controller(steps=3)
    model.rate = pyo.Constraint(expr=model.flow["F2", 0] <= model.start["B"] / 2)
    result = apcopt.inventory(network, controller=mpc, compare=True)
    assert result.flows.F2.iloc[0] == pytest.approx(0.5)
    assert math.isnan(result.bound) and result.bottlenecks.empty and result.comparison is None
    assert "'rate'" in result.warnings[0] and "nan" not in repr(result).lower()
    assert result.to_dict()["limits_can_hold"] is None


def test_tuning_leaves_the_bound_and_the_rivals_as_they_are():
    network, mpc, model = controller(steps=3)
    model.terminal = pyo.Constraint(expr=model.level["A", model.ahead.last()] == 1)
    result = apcopt.inventory(network, controller=mpc, compare=True)
    assert result.bound == pytest.approx(6) and not result.warnings
    assert "'terminal' tunes your MPC" in result.notices[0]


def test_an_edit_counts_though_the_runner_was_made_before_it():
    _, mpc, model = controller()
    assert mpc.runner.kind == "lp"
    model.flow["F2", 0].setub(0.25)
    assert mpc.step([1, 1])["F2"] == pytest.approx(0.25)

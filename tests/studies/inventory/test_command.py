import json

import numpy as np
import pandas as pd
import pytest

import apcopt
from apcopt import Result
from apcopt.studies.inventory.controller import InventoryController


def test_json_and_files(cli, tmp_path):
    document = cli("inventory", "branched", "--json", "--out", tmp_path).json
    levels, flows = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("levels", "flows"))
    assert list(levels) == ["time", "Crude", "Blend", "Light", "Heavy"]
    assert (len(levels), len(flows)) == (121, 120)
    assert (document["kind"], document["synthetic"]) == ("inventory", True)
    assert document["production"] == pytest.approx((flows.LightOut + flows.HeavyOut).sum())
    assert document["production"] == pytest.approx(document["bound"], rel=0.01)
    assert (tmp_path / "report.html").exists()


def test_compare_runs_every_rival_without_warning_of_them(cli):
    run = cli("inventory", "unknown-faults", "--compare", "--json")
    rows = pd.DataFrame(run.json["comparison"]).set_index("controller")
    assert not run.err
    assert len(rows) == 9 and rows.index[0] == "MPC (throughput, youla)"
    assert rows.steps_dry["MPC (setpoint, output)"] > 0 == rows.steps_dry["MPC (setpoint, youla)"]
    assert rows.movement.idxmax().endswith("input)")
    assert rows.share["bidirectional PI"] > 0.99
    assert rows.steps_outside["bidirectional PI"] == 0
    assert run.json["pi_as_good"] is True


def test_the_summary_says_whether_pi_does_as_well(one_tank):
    cut = [{"flow": "Out", "max": 0, "start": 1, "known": True}]
    network = one_tank(100, events=cut, controller={"response_time": 0.5})
    result = apcopt.inventory(network, compare=True)
    assert result.pi_as_good is False  # it learns of the cut from the level, a step late
    assert "trails the MPC" in repr(result)


def test_a_poor_observer_is_explained_on_standard_error(cli):
    run = cli("inventory", "unknown-faults", "--observer", "output")
    assert "not detectable" in run.err
    assert "A tank ran dry" in run.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["three-tanks", "--objective", "thruput"], "Did you mean 'throughput'"),
        (["three-tanks", "--noise", "-1"], "noise is -1"),
        (["three-tanks", "--seed", "-1"], "seed is -1"),
    ],
)
def test_bad_options(cli, arguments, words):
    run = cli("inventory", *arguments)
    assert run.status == 2 and words in run.err


def test_production_is_a_volume_and_time_is_not_steps(one_tank):
    result = apcopt.inventory(one_tank(step=0.5))
    assert result.production == pytest.approx(6)
    assert list(result.levels.index) == [0, 0.5, 1, 1.5, 2, 2.5, 3]


class HalfOpen(InventoryController):
    def decide(self, levels, capacity, leak):
        return capacity / 2


def test_a_controller_of_your_own_is_compared_but_not_run_twice(one_tank):
    network, calls = one_tank(), []
    own = HalfOpen(network)
    result = apcopt.inventory(
        network, controller=own, compare=True, progress=lambda *call: calls.append(call)
    )
    assert (result.controller, result.share) == ("HalfOpen", pytest.approx(0.5))
    assert np.allclose(result.comparison.share[1:], 1)
    assert calls[-1] == (60, 60)
    assert "PI control, tuned on this scenario, does as well as the MPC" in repr(result)
    assert "Controllers on the same scenario" in repr(result)
    assert list(result.figures())[-1] == "comparison"
    with pytest.raises(apcopt.InputError, match="has run before"):
        apcopt.inventory(network, controller=own)


def test_figures_show_the_run_and_keep_names_as_text():
    flows = {"<i>": {"to": "<b>", "max": 2}, "Out": {"from": "<b>", "max": 1}}
    events = [{"flow": "<i>", "max": 0.5, "start": 2}]
    result = apcopt.inventory(apcopt.Network({"<b>": {"height": 2}}, flows, events=events, steps=6))
    found = Result.charts(result)
    delivered, commanded = found["flows"].figure["data"][:2]
    assert (delivered["y"][-1], commanded["y"][-1]) == pytest.approx((0.5, 2))
    assert [shape["x0"] for shape in found["levels"].figure["layout"]["shapes"]] == [2]
    drawn = json.dumps([chart.figure for chart in found.values()], default=str)
    assert "<b>" not in drawn and "<i>" not in drawn


def test_an_unknown_cut_of_a_flow_with_no_limit_is_warned_of():
    flows = {"In": {"to": "T", "max": 1e9}, "Out": {"from": "T", "max": 1}}
    cut = {"flow": "In", "max": 0.2, "start": 1, "end": 12}
    network = apcopt.Network({"T": {"height": 2}}, flows, events=[cut], steps=15)
    with pytest.warns(apcopt.Notice, match="max of In is so large"):
        assert apcopt.inventory(network).spill > 1
    assert apcopt.inventory(network.replace(events=[cut | {"known": True}])).spill == 0


def test_an_option_of_the_mpc_is_not_dropped_in_silence(one_tank):
    with pytest.warns(apcopt.Notice, match="'input' is for the MPC"):
        apcopt.inventory(one_tank(), controller="bidirectional", observer="input")

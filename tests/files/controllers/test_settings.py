"""The keys of a plant mean the same in a plant file, in a workbook and in Python."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import apcopt
from apcopt import Notice, Plant
from apcopt.files.controllers.mdl import scaled_mdl
from benchmarks.dmcplus import mdl_text

GAINS = {"y": {"u": 2, "v": 1}, "z": {"u": -1, "v": 0}}
LAGS = {"y": {"u": {"lag": 20, "delay": 10}, "v": {"lag": 5}}, "z": {"u": {"lag": 30}}}
PLANT = Plant(
    GAINS,
    {"u": {"setpoint": 1, "setpoint_rank": 3, "ece": 2, "windup_tag": "7"}, "v": {}},
    {"y": {"transform": [[0, 0], [5, 1]], "give_up": "quadratic"}, "z": {"predicted_tag": "P"}},
    multipliers={"y": {"v": 1.5}},
    dynamics=LAGS,
    gain_error=0.2,
    on_tag="ONSTS",
    states={"active": {True: ["AUTO", 3], "off": 0}},
)
YAML = f"""\
gains: {GAINS}
gain_error: 20%
on_tag: ONSTS
history: [a.csv, 'old/*.csv']
states: {{active: {{on: [AUTO, 3], off: [0]}}}}
mvs: {{u: {{setpoint: 1, setpoint_rank: 3, ece: 2, windup_tag: 7}}, v: }}
cvs: {{y: {{transform: [[0, 0], [5, 1]], give_up: quadratic}}, z: {{predicted_tag: P}}}}
"""
SHEETS = {
    "gains": [["cv", "u", "v"], ["y", 2, 1], ["z", -1, 0]],
    "MVs": [["name", "setpoint", "Setpoint rank", "ece", "windup_tag"], ["u", 1, 3, 2, 7], ["v"]],
    "CVs": [
        ["name", "transform", "give_up", "predicted_tag"],
        ["y", "[[0, 0], [5, 1]]", "quadratic"],
        ["z", None, None, "P"],
    ],
    "settings": [
        ["gain_error", 0.2],
        ["on_tag", "ONSTS"],
        ["history", "[a.csv, old/*.csv]"],
        ["states", "{active: {on: [AUTO, 3], off: [0]}}"],
    ],
}
LAG_ROWS = [
    ["CV", "Input", "Lag", "Delay"],
    ["", "", "min", "min"],
    ["y", "u", 20, 10],
    ["Y", "v", 5],
    ["z", "u", 30],
]


def test_every_way_of_writing_gives_the_same_plant(write, workbook, tmp_path):
    write("factors.csv", "cv;u;v\ny;;1,5\n")
    write("lags.csv", "\n".join(",".join(map(str, row)) for row in LAG_ROWS))
    cells = [["multipliers", "{y: {v: 1.5}}"], ["dynamics", str(LAGS)]]
    for file in [
        write("a.yaml", YAML + f"multipliers: {{y: {{v: 1.5}}}}\ndynamics: {LAGS}\n"),
        write("b.yaml", YAML + "multipliers: factors.csv\ndynamics: lags.csv\n"),
        workbook("c.xlsx", SHEETS | {"settings": SHEETS["settings"] + cells}),
        workbook(
            "d.xlsx", SHEETS | {"multipliers": [["cv", "v"], ["y", 1.5]], "dynamics": LAG_ROWS}
        ),
    ]:
        plant = apcopt.load(file)
        for table in ("mvs", "cvs", "gains"):
            pd.testing.assert_frame_equal(getattr(plant, table), getattr(PLANT, table))
        assert (plant.gain_error, plant.on_tag, plant.states) == (0.2, "ONSTS", PLANT.states)
        assert plant.dynamics.shares([12]) == approx(PLANT.dynamics.shares([12]))
        assert plant.history == (tmp_path / "a.csv", tmp_path / "old/*.csv")


@pytest.mark.parametrize("name", ["dynamics", "multipliers"])
def test_a_sheet_of_the_users_own_under_one_of_these_names_is_passed_over(workbook, name):
    with pytest.warns(Notice, match=f"sheet '{name}' was left out"):
        plant = apcopt.load(workbook("a.xlsx", SHEETS | {name: [["to do"], ["step test", 3]]}))
    assert plant.gains.equals(PLANT.stated_gains)
    assert plant.dynamics is None


def test_a_model_brings_its_curves_and_a_ramp_its_slopes(write):
    model = write("unit.mdl", mdl_text(PLANT.replace({"z": {"ramp": True, "rank": 2}}), 210))
    own = apcopt.load(write("a.yaml", "gains: unit.mdl\n"))
    lent = apcopt.load(write("b.yaml", "gains: {z: {u: 7}, y: {v: 1, u: 1}}\ndynamics: unit.mdl\n"))
    times = [0, 20, 60, 500]
    assert own.dynamics.shares(times) == approx(PLANT.dynamics.shares(times), abs=2e-3)
    assert lent.dynamics.shares(times) == approx(own.dynamics.shares(times)[:, ::-1])
    assert (own.mdl, lent.mdl, own.replace(gains=own.gains * 2).mdl) == (model, None, None)


def test_scaling_a_model_changes_only_the_pairs_that_are_scaled(write):
    text = mdl_text(PLANT, 12).replace("\n", "\r\n").replace("Synthetic", "Synthétique")
    model = write("unit.mdl", text)
    scaled = scaled_mdl(model, pd.DataFrame({"U": [-1.5, 1], "v": [1, np.nan]}, ["y", "z"]))
    pairs = list(zip(model.read_bytes().split(b"\r\n"), scaled.split(b"\r\n"), strict=True))
    assert [len(old) == len(new) for old, new in pairs if old != new] == [True] * 4
    before, after = apcopt.load(model), apcopt.load(write("scaled.mdl", scaled.decode()))
    assert after.gains.to_numpy().tolist() == [[-3, 1], [-1, 0]]
    assert after.dynamics.written.responses[:, 0, 0] == approx(
        -1.5 * before.dynamics.written.responses[:, 0, 0]
    )

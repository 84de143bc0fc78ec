import math
import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import apcopt
from apcopt import InputError, Notice
from apcopt.files import limits
from apcopt.files.cases import load_network, load_plant

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format1"
PLANT = """\
format: 1
gains: {RVP: {TC: -0.2, FC: -0.072}}
mvs:
  TC: {value: 300, low: 291, high: 305, cost: -1}
  FC: {value: 11, low: 2, high: 20}
cvs:
  RVP: {value: 9, low: 8, high: 9.5}
"""
MVS = "name,value,low,high,cost\nTC,300,291,305,-1\nFC,11,2,20,\n"


def test_names_and_numbers_read_as_meant(write):
    plant = apcopt.load(
        write(
            "plant.yaml",
            "name: 1.10\ngains: {NO: {007: 1e-3, null: −2}}\n"
            "mvs: {007: {high: 1e3, low: -.inf, value_tag: 010, units: on}, null: {active: No}}\n"
            "cvs: {NO: {high: 010}}\n",
        )
    )
    assert plant.name == "1.10"
    assert plant.gains.to_dict("index") == {"NO": {"007": 0.001, "null": -2}}
    assert plant.given("007") == {"high": 1e3, "low": -math.inf, "value_tag": "010", "units": "on"}
    assert plant.given("null") == {"active": False}
    assert plant.cvs.high["NO"] == 10


def test_the_currency_of_a_plant_file_and_of_a_workbook(write, workbook):
    assert apcopt.load(write("plant.yaml", PLANT)).currency == ""
    assert apcopt.load(write("plant.yaml", PLANT + "currency: k€\n")).currency == "k€"
    sheets = {"gains": [["cv", "u"], ["y", 1]], "MVs": [["name"], ["u"]]}
    path = workbook("plant.xlsx", sheets | {"settings": [["Currency", "EUR"]]})
    assert apcopt.load(path).currency == "EUR"


def test_merged_fields_give_way_to_a_variables_own(write):
    text = PLANT.replace("TC: {value", "TC: &usual {value").replace(
        "low: 2,", "<<: *usual, low: 2,"
    )
    fields = apcopt.load(write("plant.yaml", text)).given("FC")
    assert fields == {"value": 11, "low": 2, "high": 20, "cost": -1}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("high: 305", "hihg: 305", "MV 'TC': unknown field 'hihg'. Did you mean 'high'"),
        ("mvs:", "mv:", "unknown field 'mv'. Did you mean 'mvs'"),
        ("FC: -0.072", "FCC: -0.072", "'FCC' is no MV or DV"),
        ("-0.072", ".nan", "gain of 'RVP' to 'FC' is 'nan'"),
        ("-0.072", "", "gain of 'RVP' to 'FC' is ''"),
        ("low: 291", "low: 310", "MV 'TC': its limits are crossed"),
        ("FC: {value", "TC: {value", "line 5: 'TC' appears twice"),
        ("low: 2,", "low: 2, Low: 3,", "'FC' has the field 'low' twice"),
        ("format: 1", "format: 2\nnovelty: 1", "format 2, but this apcopt reads format 1"),
        ("format: 1", "format: one", "Write format: 1"),
        ("{RVP: {TC: -0.2, FC: -0.072}}", "gone.csv", "gone.csv: there is no such file"),
        ("gains: {RVP: {TC: -0.2, FC: -0.072}}", "", "'gains' is missing"),
        ("high: 9.5", "high: 9,5", "line 7: '5' stands alone"),
        ("high: 9.5", "high:9.5", "line 7: 'high:9.5' stands alone"),
        ("high: 305", "high: '1,305'", "high of 'TC': '1,305' may mean 1.305 or 1305"),
        ("  FC: {", "\tFC: {", "line 5 is not valid YAML"),
        ("  TC: {value: 300, low: 291, high: 305, cost: -1}\n  FC", "  - FC", "no dash"),
        ("cost: -1", "cost: *price", "*price has no &price"),
        ("cvs:", "---\ncvs:", "a second document"),
        (PLANT, "tanks: {}\nsource: a paper", "unknown field 'source'"),
        (PLANT, "just words", "no plant file"),
        (PLANT, "", "the file is empty"),
    ],
)
def test_bad_input_names_the_file_and_the_cause(cli, write, old, new, message):
    path = write("plant.yaml", PLANT.replace(old, new))
    run = cli("target", path)
    assert (run.status, run.out) == (2, "")
    assert str(path) in run.err
    assert message in run.err


def test_a_case_that_is_not_there_or_of_another_kind(write):
    path = write("plant.yaml", PLANT)
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'plant\.yaml'"):
        apcopt.load(path.with_name("plnat.yaml"))
    with pytest.raises(InputError, match="Did you mean 'shell'"):
        apcopt.load("shel")
    with pytest.raises(InputError, match="no tanks"):
        load_network(path)
    with pytest.raises(InputError, match="tank network"):
        load_plant(FORMAT_1 / "network.yaml")
    with pytest.raises(InputError, match=r"apcopt init .+[/\\]gains\.csv"):
        load_plant(write("gains.csv", "cv,u\ny,1\n"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_plant_file_in_any_encoding(write, encoding):
    text = PLANT.replace("cost: -1", "units: °C").replace("\n", "\r\n")
    assert apcopt.load(write("plant.yaml", text, encoding)).mvs.units["TC"] == "°C"


def test_a_guessed_code_page_is_said(write):
    path = write("plant.yaml", "name: Колонна стабилизации бензина\n" + PLANT, "cp1251")
    with pytest.warns(Notice, match="read as cp1251"):
        assert apcopt.load(path).name == "Колонна стабилизации бензина"


@pytest.mark.parametrize(
    "table",
    [
        MVS,
        "Limits, March\n\nMV;Value;LOW;High ;Cost;Notes\n;-;-;-;$/h;\nTC;300,0;291;305;(1,0);ok\n"
        "\nFC;11;2;20;;\n;;;;;\n",
        ",value,low,high,cost\nTC,3e2,291,305,-$1.00\nFC,11,2,20\n",
    ],
)
def test_variables_from_a_table(write, table):
    path = write("tables/mvs.csv", table)
    text = re.sub(r"mvs:\n.*\n.*\n", r"mvs: tables\\mvs.csv\n", PLANT)
    plant = apcopt.load(write("plant.yaml", text))
    pd.testing.assert_frame_equal(plant.mvs, apcopt.load(write("inline.yaml", PLANT)).mvs)
    assert path in plant.files


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cost", "cots", "line 2: MV 'TC': unknown field 'cots'"),
        ("FC", "TC", "line 3: 'TC' appears twice"),
        ("FC", "", "line 3: the row has no name"),
        ("305", "305,5", "line 2: '-1' is in a column with no heading"),
        ("305", "#REF!", "line 2: MV 'TC': high is '#REF!'"),
        ("cost", "low", "the column 'low' appears twice"),
    ],
)
def test_a_fault_in_a_table_names_that_table(write, old, new, message):
    write("mvs.csv", MVS.replace(old, new))
    with pytest.raises(InputError, match=re.escape(f"mvs.csv: {message}")):
        apcopt.load(write("plant.yaml", re.sub(r"mvs:\n.*\n.*\n", "mvs: mvs.csv\n", PLANT)))


SHEETS = {
    "Read me": [["Limits as of March"]],
    "Gains": [[None, "TC", 101], ["RVP", -0.2, 0.5]],
    "MV": [["name", "high", "active"], ["TC", 305, True], [101, "20", False]],
    "CVs": [["name", "low"], ["RVP", 8]],
    "Settings": [["Optimizer", "Soft"], ["conditioning", "{rga: 10}"]],
    "History": [["time", "TC"], ["2026-03-02 00:00", 300]],
}


def test_a_whole_plant_in_a_workbook(workbook):
    path = workbook("column.xlsx", SHEETS)
    plant = apcopt.load(path)
    assert (plant.name, plant.optimizer, plant.history) == ("column", "soft", path)
    assert plant.given("101") == {"high": 20, "active": False}
    assert plant.gains.to_dict("index") == {"RVP": {"TC": -0.2, "101": 0.5}}
    assert plant.conditioning == {"rga": "10"}


def test_a_formula_with_no_result_is_not_read_as_no_limit(workbook):
    path = workbook("plant.xlsx", SHEETS | {"CVs": [["name", "low"], ["RVP", "=4*2"]]})
    with pytest.raises(InputError, match="sheet 'CVs': the formula in B2 has no saved result"):
        apcopt.load(path)


def test_a_damaged_or_old_workbook(workbook):
    path = workbook("plant.xlsx", SHEETS)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="cannot be read as an Excel workbook"):
        apcopt.load(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    with pytest.raises(InputError, match=r"Save it as \.xlsx"):
        apcopt.load(path)


def test_limits_of_yaml(write):
    with pytest.raises(InputError, match="20 levels of nesting"):
        apcopt.load(write("deep.yaml", "gains: " + "[" * 50 + "]" * 50))
    lines = [f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 10)}]" for k in range(1, 12)]
    with pytest.raises(InputError, match="once aliases are written out"):
        apcopt.load(write("aliases.yaml", "\n".join(["a0: &a0 1", *lines])))
    with pytest.raises(InputError, match="20,000,000 bytes"):
        apcopt.load(write("long.yaml", "#" * (limits.YAML_BYTES + 1)))


def test_limits_of_workbooks_and_matrices(write, workbook, monkeypatch):
    names = ",".join(f"u{j}" for j in range(2500))
    with pytest.raises(InputError, match="2,000 variables"):
        apcopt.load(write("gains.csv", f"cv,{names}\ny{',1' * 2500}\n"))
    path = workbook("plant.xlsx", SHEETS)
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 10)
    with pytest.raises(InputError, match="10 cells"):
        apcopt.load(path)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 100_000)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("filling.xml", " " * 100_000)
    with pytest.raises(InputError, match="100,000 bytes unpacked"):
        apcopt.load(path)


def test_format_1_plant_file_opens_whole():
    plant = apcopt.load(FORMAT_1 / "plant.yaml")
    assert (plant.name, plant.optimizer, plant.synthetic) == ("column", "soft", True)
    assert plant.description == "Every field of format 1"
    assert plant.history == FORMAT_1 / "history.csv"
    assert plant.gains.to_numpy().tolist() == [[-0.2, 0.01], [0.003, -0.004]]
    shared = "low value high ideal_low ideal_high cost weight setpoint soft_low soft_high penalty "
    shared += "penalty_low penalty_high max_variance "
    for name, own in [
        ("TC", "move_cost max_step typical_move"),
        ("RVP", "rank rank_low rank_high ece ece_low ece_high slope noise_variance"),
    ]:
        fields = (shared + own).split()
        assert [plant.given(name)[field] for field in fields] == list(range(1, len(fields) + 1))
        for field in ("value", "low", "high", "active"):
            assert plant.given(name)[f"{field}_tag"] == f"{name}:{field}"
    assert plant.given("LEVEL") == {"ramp": True, "active": False, "centre": 50, "units": "%"}
    assert plant.given("FEED") == {"low": -1, "high": 1, "typical_move": 5, "description": "Feed"}


def test_format_1_workbook_opens_whole():
    book, text = apcopt.load(FORMAT_1 / "plant.xlsx"), apcopt.load(FORMAT_1 / "plant.yaml")
    for table in ("gains", "mvs", "cvs", "dvs"):
        pd.testing.assert_frame_equal(getattr(book, table), getattr(text, table))
    for setting in ("name", "description", "optimizer", "synthetic", "history"):
        assert getattr(book, setting) == getattr(text, setting)


def test_format_1_network_file_opens_whole():
    network = load_network(FORMAT_1 / "network.yaml")
    assert (network.name, network.step, network.steps) == ("two tanks", 0.5, 20)
    tank = network.tanks.loc["T2", ["area", "height", "low", "high", "level"]]
    assert tank.tolist() == [1.5, 3, 0.3, 2.7, 2]
    assert network.flows.loc["F1", ["min", "max", "delay"]].tolist() == [0.1, 1.5, 1]
    assert network.flows.value["F2"] == 2.5
    tuning = network.controller
    assert (tuning.type, tuning.objective, tuning.observer) == ("mpc", "throughput", "youla")
    assert (tuning.horizon, tuning.moves, tuning.discount, tuning.q) == (8, 2, 0.6, 1.2)
    assert network.events.start.tolist() == [2, 4]
    assert network.events.known.tolist() == [True, False]

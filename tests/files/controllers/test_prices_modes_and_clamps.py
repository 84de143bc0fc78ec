"""True costs, modes, accepted clamps and the rest are the same however a plant is given."""

import pickle
import re
from datetime import datetime, time

import pandas as pd
import pytest

import apcopt
from apcopt import InputError, Notice, Plant
from apcopt.files.controllers.saving import plant_text

GAINS = {"y": {"u": 2, "v": 1}, "z": {"u": -1}}
MVS = {"u": {"true_cost": -30, "valid_low": 0, "cost_tag": "7"}, "v": {"ideal_high_tag": "V.EU"}}
CVS = {"y": {"high": 9.5, "true_cost_tag": "PRICE"}, "z": {"valid_high": 1e3}}
CLAMP = {"name": "y", "side": "high", "value": 8.5, "start": "2026-03-02", "until": "2026-04-25"}
PLANT = Plant(
    GAINS,
    MVS,
    CVS,
    timezone="Europe/Berlin",
    shifts=["06:00", "18:00"],
    mode_tag="GRADE",
    modes={True: {"y": {"ideal_high": 9}, "u": {"cost": -1.5}}, "1": {}, False: "shutdown"},
    accepted=[CLAMP | {"reason": "fouled, again", "owner": "101"}, {"name": "u", "side": "low"}],
    gain_error={"y": {"u": 1.5, "v": 0.2}},
)
BASE = f"gains: {GAINS}\nmvs: {MVS}\ncvs: {CVS}\n"
MODES = "{ON: {y: {ideal_high: 9}, u: {cost: -1.5}}, 1: {}, OFF: shutdown}"
YAML = f"{BASE}timezone: europe/berlin\nshifts: [18:00, 6:00]\nmode_tag: GRADE\nmodes: {MODES}\n"
ERRORS = "{y: {u: 1.5, v: 20%}}"
CLAMPS = (
    "[{name: y, side: high, value: 8.5, start: 2026-03-02, until: 2026-04-25, "
    "reason: 'fouled, again', owner: 101}, {name: u, side: low}]"
)
SHEETS = {
    "gains": [["cv", "u", "v"], ["y", 2, 1], ["z", -1, 0]],
    "MVs": [
        ["name", "True cost", "valid_low", "cost_tag", "ideal_high_tag"],
        ["u", -30, 0, 7],
        ["v", None, None, None, "V.EU"],
    ],
    "CVs": [
        ["name", "high", "true_cost_tag", "valid_high"],
        ["y", 9.5, "PRICE"],
        ["z", None, None, 1000],
    ],
}
SETTINGS = [["timezone", "Europe/Berlin"], ["mode_tag", "GRADE"]]


def assert_same(found):
    for key in ("timezone", "shifts", "mode_tag", "gain_error", "has_true_costs"):
        assert getattr(found, key) == getattr(PLANT, key), key
    assert list(found.modes.items()) == list(PLANT.modes.items())
    for key in ("mvs", "cvs", "gains", "accepted", "gain_errors"):
        pd.testing.assert_frame_equal(getattr(found, key), getattr(PLANT, key))


def test_a_plant_file(write):
    assert_same(apcopt.load(write("p.yaml", f"{YAML}gain_error: {ERRORS}\naccepted: {CLAMPS}")))


def test_tables_beside_a_plant_file_as_a_german_spreadsheet_saves_them(write):
    errors = write("errors.csv", "MV;Y\nu;1,5\nv;20 %\n")
    clamps = write(
        "clamps.csv",
        "Accepted clamps\nName;Side;Value;Start;Until;Reason;Owner;Notes\n"
        ";;(kPa);;\n"
        "Y;High;8,5;02/03/2026;25/04/2026;fouled, again;101;ask Monday\nu;low\n",
    )
    with pytest.warns(Notice, match=r"taken as exact: z to u\.$"):
        plant = apcopt.load(write("p.yaml", YAML + "gain_error: errors.csv\naccepted: clamps.csv"))
    assert_same(plant)
    assert {errors, clamps} <= set(plant.files)


def test_a_workbook_with_sheets(workbook):
    sheets = {
        "settings": [*SETTINGS, ["shifts", time(6), time(18), "two a day"]],
        "Gain error": [["cv", "u", "v"], ["y", 1.5, 0.2]],
        "modes": [
            ["mode", "name", "ideal_high", "cost"],
            ["ON", "y", 9],
            [1],
            ["on", "u", None, -1.5],
            ["OFF", "shutdown"],
        ],
        "accepted": [
            ["name", "side", "value", "start", "until", "reason", "owner"],
            ["y", "high", 8.5, datetime(2026, 3, 2), datetime(2026, 4, 25), "fouled, again", 101],
            ["u", "low"],
        ],
    }
    assert_same(apcopt.load(workbook("p.xlsx", SHEETS | sheets)))


def test_a_workbook_with_yaml_in_its_cells(workbook):
    cells = {"shifts": "06:00, 18:00", "modes": MODES, "gain_error": ERRORS, "accepted": CLAMPS}
    assert_same(apcopt.load(workbook("p.xlsx", SHEETS | {"settings": [*SETTINGS, *cells.items()]})))


@pytest.mark.parametrize("title", ["modes", "accepted", "gain_error"])
def test_a_sheet_of_something_else_with_such_a_title_is_named_and_passed_over(title, workbook):
    with pytest.warns(Notice, match=f"sheet '{title}' was left out"):
        plant = apcopt.load(workbook("p.xlsx", SHEETS | {title: [["by", "on"], ["Ops", 3]]}))
    assert not plant.modes and plant.accepted.empty and plant.gain_errors is None


def test_a_mode_is_never_taken_for_a_row_of_units_or_sums(workbook):
    rows = [["name", "mode"], [None, "WINTER"], ["shutdown", "TOTAL"]]
    plant = apcopt.load(workbook("p.xlsx", SHEETS | {"settings": SETTINGS, "modes": rows}))
    assert plant.modes == {"WINTER": {}, "TOTAL": "shutdown"}


def test_they_survive_replace_pickling_and_saving(write):
    assert_same(PLANT.replace({"u": {"cost": 1}}).replace({"u": {"cost": None}}))
    assert_same(PLANT.replace(accepted=PLANT.accepted, gain_error=PLANT.gain_errors))
    assert_same(pickle.loads(pickle.dumps(PLANT)))
    assert_same(apcopt.load(write("p.yaml", plant_text(PLANT))))


@pytest.mark.parametrize("name", ["fcc", "shell", "debutanizer", "reformer"])
def test_a_saved_example_is_the_same_plant(name, write, tmp_path):
    plant = apcopt.load(name)
    plant = plant.replace(multipliers=plant.multipliers * 1.5, states={"active": {"on": "AUTO"}})
    found = apcopt.load(write("p.yaml", plant_text(plant, tmp_path)))
    for key in ("mvs", "cvs", "dvs", "gains", "multipliers"):
        pd.testing.assert_frame_equal(getattr(found, key), getattr(plant, key), check_exact=True)
    for key in ("name", "optimizer", "currency", "synthetic", "states", "conditioning", "on_tag"):
        assert getattr(found, key) == getattr(plant, key)
    assert [path.resolve() for path in found.histories] == [p.resolve() for p in plant.histories]
    assert getattr(found.dynamics, "settling", 0) == getattr(plant.dynamics, "settling", 0)


HEADING = "name,side,value,start,until\n"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (HEADING + "y,high,9,02/03/2026,01/04/2026", "order of day and month"),
        (HEADING + "y,high,9,soon,", "line 2: start is 'soon', but it should be a date"),
        (HEADING + "y,high,9,2026-02-30,", "line 2: start is '2026-02-30'"),
        (HEADING + "y,high,9,,\nyy,high,9,,", "line 3: 'yy' is no MV or CV"),
        (HEADING + "y,high,9,,,fouled", "line 2: 'fouled' is in a column with no heading"),
        (HEADING + ",high,,,", "line 2: the field 'name' is missing"),
        ("name,side,untill\ny,high,2026-03-02", "Did you mean 'until'"),
        ("tag,limit\ny,high", "Give the table the headings name and side"),
    ],
)
def test_a_bad_table_of_clamps(table, message, write):
    write("clamps.csv", table + "\n")
    with pytest.raises(InputError, match=f"clamps.csv.*{re.escape(message)}"):
        apcopt.load(write("p.yaml", BASE + "accepted: clamps.csv"))


@pytest.mark.parametrize("written", ["0.1", "1.e-1", "10 %", "'0,1'"])
def test_a_share_is_never_taken_for_a_path(written, write):
    assert apcopt.load(write("p.yaml", f"{BASE}gain_error: {written}")).gain_error == 0.1


def test_a_table_of_no_clamps(write):
    write("clamps.csv", HEADING)
    assert apcopt.load(write("p.yaml", BASE + "accepted: clamps.csv")).accepted.empty


LIVE = {"sql": "postgresql://me:hunter2@localhost/${APCOPT_BASE}", "query": "select 1"}


def test_mappings_in_a_history_pass_through_and_are_never_shown(write, tmp_path):
    text = f"{BASE}history: [a.csv, {{file: 'old\\b.csv', time: 1, where: {{k: v}}}}, {LIVE}]"
    plant = pickle.loads(pickle.dumps(apcopt.load(write("p.yaml", text)).replace(name="p")))
    stated = {"file": tmp_path / "old" / "b.csv", "time": "1", "where": {"k": "v"}}
    assert plant.history == (tmp_path / "a.csv", stated, LIVE)
    assert plant.history_files == (tmp_path / "a.csv", stated["file"])
    plant.history[1]["where"].clear()
    with pytest.warns(Notice, match="leaves out the history's sql source"):
        saved = plant_text(plant, tmp_path)
    assert apcopt.load(write("q.yaml", saved)).history == (tmp_path / "a.csv", stated)
    assert "hunter2" not in f"{plant} {plant.history} {plant.history[2]} {vars(plant)} {saved}"


@pytest.mark.parametrize(
    "written",
    [
        f"[[{LIVE}]]",
        "postgresql://me:hunter2@localhost/base",
        "{sql: postgresql://me:a,hunter2@localhost/base}",
        '{sql:"postgresql://me:hunter2@localhost/base"}',
        "{pi: x, password: *hunter2}",
        "{pi: x, password: hunter2",
    ],
)
def test_no_error_shows_a_password(written, write, workbook):
    book = workbook("p.xlsx", SHEETS | {"settings": [["history", written]]})
    for path in (write("p.yaml", f"{BASE}history: {written}\n"), book):
        with pytest.raises(InputError) as caught:
            apcopt.load(path)
        assert "hunter2" not in str(caught.value).replace(str(path), "")

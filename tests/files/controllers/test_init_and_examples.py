import openpyxl
import pandas as pd
import pytest

import apcopt

GAINS = 'cv,NO,007,=1+1,feed\nUnits,°C,,"a, b: #c",\nnull,1,2,3,1e-30\n"y: ""2""",-1,0,0.1,4\n'


@pytest.mark.parametrize("name", ["plant.yaml", "elsewhere/plant.xlsx", "elsewhere/plant.yml"])
def test_what_init_writes_opens_with_the_names_as_typed(cli, write, tmp_path, name):
    gains = write("my gains.csv", GAINS)
    run = cli("init", gains, tmp_path / name, "--dv", "FEED")
    assert run.status == 0, run.err
    plant = apcopt.load(tmp_path / name)
    pd.testing.assert_frame_equal(plant.gains, apcopt.load(gains).gains)
    assert plant.mvs.units.to_dict() == {"NO": "°C", "007": "", "=1+1": "a, b: #c"}
    assert (list(plant.cvs.index), list(plant.dvs.index)) == (["null", 'y: "2"'], ["feed"])


def test_a_workbook_holds_no_formula(write, tmp_path):
    book = openpyxl.load_workbook(apcopt.init(write("gains.csv", GAINS), tmp_path / "plant.xlsx"))
    cells = [cell for sheet in book for row in sheet for cell in row if cell.value == "=1+1"]
    assert [cell.data_type for cell in cells] == ["s", "s"]


def test_a_filled_in_plant_file_runs(cli, write, tmp_path):
    path = apcopt.init(write("gains.csv", "cv,u\ny,2\n"), tmp_path / "plant.yaml")
    text = path.read_text("utf-8").replace("cost: null}", "cost: -1}")
    write("plant.yaml", text.replace(" high: null", " high: 10"))
    assert cli("target", path, "--json").json["targets"] == pytest.approx({"u": 5, "y": 10})


def test_init_overwrites_nothing_and_checks_its_arguments(cli, write, tmp_path):
    gains, mine = write("gains.csv", GAINS), write("plant.yaml", "mine")
    for arguments, message in [
        ([mine], "already there"),
        ([tmp_path / "plant.csv"], "end the name in .yaml"),
        ([tmp_path / "new.yaml", "--dv", "fed"], "Did you mean 'feed'"),
    ]:
        run = cli("init", gains, *arguments)
        assert run.status == 2
        assert message in run.err
    assert mine.read_text("utf-8") == "mine"


def test_every_example_is_listed_described_and_loads(cli):
    listed = cli("examples", "--json").json["examples"]
    assert {"shell", "debutanizer", "fcc"} <= {example["name"] for example in listed}
    for example in listed:
        assert example["description"] and example["studies"]
        assert apcopt.load(example["name"]).synthetic == example["synthetic"]
    assert "fcc" in cli("examples").out


def test_an_example_is_copied_once(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("examples", "shell").status == 0
    copy = tmp_path / "shell" / "plant.yaml"
    edited = copy.read_text("utf-8").replace("Shell fractionator", "mine")
    copy.write_text(edited, "utf-8")
    again = cli("examples", "shell")
    assert again.status == 2
    assert "already has" in again.err
    assert apcopt.load("shell").name == "mine"

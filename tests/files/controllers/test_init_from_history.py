import numpy as np
import pandas as pd
import pytest
from pytest import approx

import apcopt
from apcopt import InputError, Plant
from apcopt.files.controllers.tag_roles import candidates
from benchmarks.dmcplus import mdl_text

pytestmark = pytest.mark.filterwarnings("ignore::apcopt.Notice")


@pytest.fixture
def model(write):
    return write("unit.mdl", mdl_text(Plant({"AI7": {"FC1.SP": 0.1, "TC2": 0.2, "TI9": 1}}), 5))


def history(**more):
    high = np.repeat([120, 110, 9999, 104], [1, 49, 20, 30])  # 120 was not held for long
    columns = {
        "time": pd.date_range("2026-03-02", periods=100, freq="h"),
        "FC1.PV": 100.4,
        "FC1.SP": 100,
        "FC1.LO": 90,
        "FC1.HI": high,
        "FC1.STATUS": "ON",
        "TC2.PV": 149.7,
        "TC2.SP": 150,
        "TC2.OP": 40,
        "APC.TC2.LLINDM": 140,
        "APC.TC2.ULINDM": 160,
        "APC.TC2.SSMAN": 140,
        "APC.ONSTS": 1,
        "TI9.PV": 20,
        "AI7.PV": [5.5] * 97 + [5, -9999, 1e30],
        "AI7.LDEPTG": 0,
        "AI7.UDEPTG": 9,
    }
    return pd.DataFrame(columns | more).to_csv(index=False)


@pytest.mark.parametrize("name", ["plant.yaml", "elsewhere/plant.xlsx"])
def test_only_costs_ranks_and_the_split_are_left_to_type(cli, model, write, tmp_path, name):
    run = cli("init", model, tmp_path / name, "--history", write("h.csv", history()), "--dv", "TI9")
    left = run.out.partition("Still to type:")[2].partition("Then")[0]
    assert left.split() == ["cost:", "FC1.SP,", "TC2", "rank:", "AI7"], run.err
    assert "not used: FC1.PV, TC2.PV, TC2.OP" in run.err
    plant = apcopt.load(tmp_path / name)
    numbers = {"value": 100, "low": 90, "high": 104, "ideal_low": 90, "ideal_high": 110}
    tags = {"low_tag": "FC1.LO", "high_tag": "FC1.HI", "active_tag": "FC1.STATUS"}
    assert plant.given("FC1.SP") == numbers | tags
    assert plant.mvs.loc["TC2", ["value_tag", "target_tag"]].tolist() == ["TC2.SP", "APC.TC2.SSMAN"]
    assert (plant.cvs.value["AI7"], plant.dvs.value["TI9"], plant.on_tag) == (5, 20, "APC.ONSTS")
    audit = apcopt.audit(
        plant.replace({"FC1.SP": {"cost": -1}}), start="2026-03-05", end="2026-03-05 10:00"
    )
    assert audit.joint_loss == approx(60)


def test_guesses_are_marked_and_an_ambiguous_tag_is_left_blank(model, write, tmp_path):
    source = write("h.csv", history(**{"AI7.HI": 8, "AI7.HILIM": 7}))
    file = apcopt.init(model, tmp_path / "plant.yaml", history=source)
    text = file.read_text("utf-8")
    assert "# high_tag may be AI7.UDEPTG or AI7.HI or AI7.HILIM" in text
    assert "# guess: ideal_low, ideal_high (the widest limits" in text
    assert not {"high", "high_tag", "cost"} & apcopt.load(file).given("AI7").keys()


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        (["FLOW", "AMBIENT_F", "F1LOW"], {("F1", "low"): ["F1LOW"]}),
        (["\\\\pi\\f_1.pv (t/h)"], {("F1", "value"): ["\\\\pi\\f_1.pv (t/h)"]}),
        (["F.PV", "F.OP"], {("F", "value"): ["F.PV", "F.OP"]}),
        (["F", "F.SP", "F.HI"], {("F", "value"): ["F"], ("F", "high"): ["F.HI"]}),
        (["F1.SP", "F1.PV"], {("F1", "value"): ["F1.PV"]}),
        (["T.PV", "T.SP.HI"], {("T.SP", "high"): ["T.SP.HI"]}),
        (["T.LO"], {("T.SP", "low"): ["T.LO"], ("T.OP", "low"): ["T.LO"]}),
    ],
)
def test_tags_are_matched_by_whole_names(tags, expected):
    assert candidates(tags, {"F": "mvs", "F1": "cvs", "T.SP": "mvs", "T.OP": "cvs"}) == expected


@pytest.mark.parametrize(
    "text",
    [
        history(),
        "t_stamp,F,T\n1772431200000,1,2\n1772431260000,1,3\n",
        "tag,time,value\nF,2026-03-02 06:00,1\nT,2026-03-02 06:00,2\n",
        "Time (min),F,T\n0,1,2\n1,1,3\n2,1,4\n",
    ],
    ids=["wide", "Unix times", "long", "elapsed"],
)
def test_a_history_is_not_taken_for_gains(write, tmp_path, text):
    with pytest.raises(InputError, match=r"a history, not a gain matrix.*--history"):
        apcopt.init(write("h.csv", text), tmp_path / "plant.yaml")


@pytest.mark.parametrize(("ending", "high"), [("UL", 160), ("CEILING", None)])
def test_a_limit_whose_tag_is_not_known_is_asked_for(cli, model, write, tmp_path, ending, high):
    source = write("h.csv", history().replace("ULINDM", ending))
    run = cli("init", model, tmp_path / "p.yaml", "--history", source, "--dv", "ti9,")
    assert apcopt.load(tmp_path / "p.yaml").given("TC2").get("high") == high
    assert ("high, if it has one: TC2" in run.out) == (high is None)


def test_a_status_that_is_always_0_does_not_take_an_mv_out_of_service(model, write, tmp_path):
    source = write("h.csv", history(**{"FC1.STATUS": 0}))
    file = apcopt.init(model, tmp_path / "p.yaml", history=source)
    assert "active_tag" not in apcopt.load(file).given("FC1.SP")
    assert "active_tag may be FC1.STATUS, but that is always 0" in file.read_text("utf-8")


def test_a_guess_that_many_share_is_marked_once(cli, write, tmp_path):
    mvs = [f"F{k}" for k in range(6)]
    gains = write("gains.csv", f"cv,{','.join(mvs)}\ny,1,2,3,4,5,6\n")
    tags = {f"{mv}.{end}": at for mv in mvs for end, at in [("SP", 2), ("LO", 1), ("HI", 3)]}
    times = pd.date_range("2026-03-02", periods=3, freq="h", name="time")
    source = write("h.csv", pd.DataFrame(tags | {"F0.TGT": 3}, times).to_csv())
    run = cli("init", gains, tmp_path / "p.yaml", "--history", source)
    assert "in it:\n  ideal_low, ideal_high of 6 variables (the widest" in run.out
    text = (tmp_path / "p.yaml").read_text("utf-8")
    assert text.count("guess") == 4 and "# guess: every ideal_low, ideal_high (" in text
    assert "    # guess: target_tag (by name)" in text

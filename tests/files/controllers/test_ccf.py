"""From a synthetic controller configuration to an audit."""

import random
import re

import pandas as pd
import pytest
from pytest import approx

import apcopt
from apcopt import InputError, Plant
from benchmarks.dmcplus import ccf_text, mdl_text, write_controller
from tests.files.controllers.test_dmcplus import damaged

pytestmark = pytest.mark.filterwarnings("ignore::apcopt.Notice")

GAINS = {
    "DP": {"FEED": 0.5, "TEMP": 0.1, "AIR": 1},
    "C5": {"FEED": 0.02, "TEMP": -0.05},
    "VALVE": {"FEED": 1},
}
CCF = """\
CCF_Version 1
[COMMENT]
Synthetic. [not a section] here
[CONFIG]
.MDLNAM~~~CONFIG~~~CH(24)~~~C:\\DMCplus\\app\\COLUMN.MDL~~~
.CTLINT~~~CONFIG~~~I4~~~60~~~
[GENERAL]
.ONSTS~~~WRITE~~~I4~~~1~~~""::"APC.ON":ORD:
[IND:FEED]
.DESCIND~~~LOCAL~~~CH(9)~~~Débit: "brut", #1~~~
.ISFF~~~CONFIG~~~I4~~~0.~~~
.VIND~~~READ~~~R4~~~100.~~~"dcs:1":2:"FC1:SP":DBVL:
.LLINDM~~~LOCAL~~~R4~~~90.
.ULINDM~~~READ~~~R4~~~10"---
"4.~~~""::"FC1."---
"HI":DBVL:
.LMVENG~~~LOCAL~~~R4~~~90.~~~
.UMVENG~~~LOCAL~~~R4~~~110.~~~
.CST~~~LOCAL~~~R4~~~-1.~~~
.cst~~~CONSTANT~~~R4~~~-1.0E+01~~~
.SSSTEP~~~LOCAL~~~R4~~~50.~~~
.MAXMOV~~~LOCAL~~~R4~~~0.1~~~
.GMULT001~~~LOCAL~~~R4~~~2.~~~
.GMULT002~~~LOCAL~~~R4~~~1.~~~
.SHPMAN~~~LOCAL~~~R4~~~3.~~~
[IND:temp]
.ENGIND~~~LOCAL~~~CH(2)~~~°C~~~
.VIND~~~READ~~~R4~~~150.~~~""::"TC2.SP":DBVL:
.LLINDM~~~LOCAL~~~R4~~~140.~~~
.ULINDM~~~LOCAL~~~R4~~~160.~~~
.LMVENG~~~LOCAL~~~R4~~~140.~~~
.UMVENG~~~LOCAL~~~R4~~~160.~~~
.LPCRIT~~~LOCAL~~~I4~~~1~~~
.CST~~~LOCAL~~~R4~~~2.~~~
.TYPMOV~~~LOCAL~~~R4~~~0.5~~~
[IND:AIR]
.ISFF~~~CONFIG~~~I4~~~1~~~
.VIND~~~LOCAL~~~R4~~~20.~~~
[DEP:DP]
.DEP~~~READ~~~R4~~~20.~~~""::"PDI3.PV":DBVL:
.UDEPTG~~~LOCAL~~~R4~~~28.~~~
.UDPENG~~~LOCAL~~~R4~~~28.~~~
.CVRANKL~~~LOCAL~~~I4~~~9999~~~
.CVRANKU~~~LOCAL~~~I4~~~0~~~
.ECELPU~~~LOCAL~~~R4~~~0.5~~~
[DEP:C5]
.DEP~~~LOCAL~~~R4~~~2.~~~
.UDEPTG~~~LOCAL~~~R4~~~4.~~~
.UDPENG~~~LOCAL~~~R4~~~5.~~~
.CVRANKL~~~LOCAL~~~I4~~~20~~~
.CVRANKU~~~LOCAL~~~I4~~~20~~~
.CVLPQL~~~LOCAL~~~I4~~~1~~~
.CVLPQU~~~LOCAL~~~I4~~~1~~~
.XFORM~~~CONFIG~~~CH(3)~~~LOG~~~
[DEP:VALVE]
.DEP~~~LOCAL~~~R4~~~40.~~~
.UDEPTG~~~LOCAL~~~R4~~~90.~~~
.UDPENG~~~LOCAL~~~R4~~~90.~~~
.CVRANKU~~~LOCAL~~~I4~~~1000~~~
.XFORM~~~CONFIG~~~CH(26)~~~PWLN 3 0 0 50 80 100 100~~~
[SUB:TOP]
[CALC]
.CALC001~~~CALC~~~CH(30)~~~IND:TEMP:ULINDM = 150 + AIR / 2~~~
"""
BY_HAND = """\
gains: column.mdl
on_tag: APC.ON
multipliers: {DP: {FEED: 2}}
mvs:
  FEED: {value: 100, low: 90, high: 104, ideal_high: 110, cost: -10, max_step: 50,
         description: 'Débit: "brut", #1', value_tag: 'FC1:SP', high_tag: FC1.HI}
  TEMP: {value: 150, low: 140, high: 160, move_cost: 2, typical_move: 0.5, units: °C,
         value_tag: TC2.SP}
cvs:
  DP: {value: 20, high: 28, rank_low: 9999, rank_high: 0, ece_high: 0.5, value_tag: PDI3.PV}
  C5: {value: 2, high: 4, ideal_high: 5, rank_low: 20, rank_high: 20, give_up: quadratic,
       transform: log}
  VALVE: {value: 40, high: 90, rank_high: 1000, transform: [[0, 0], [50, 80], [100, 100]]}
dvs:
  AIR: {value: 20}
"""
HISTORY = """\
time,FC1:SP,FC1.HI,TC2.SP,PDI3.PV,APC.ON
2026-03-02 06:00,100,104,150,20,1
2026-03-02 07:00,100,102,150,20,1
"""


@pytest.fixture
def ccf(write):
    write("column.mdl", mdl_text(Plant(GAINS, {"FEED": {}, "TEMP": {}}, dvs={"AIR": {}}), 5))
    return lambda text=CCF: write("unit.ccf", text.replace("\n", "\r\n"), "cp1252")


def assert_same(found, expected):
    for table in ("mvs", "cvs", "dvs", "gains", "multipliers"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table))
    assert (found.on_tag, found.dynamics.settling) == (expected.on_tag, expected.dynamics.settling)


@pytest.mark.parametrize("name", ["unit.yaml", "elsewhere/unit.xlsx"])
def test_a_configuration_goes_to_an_audit_with_nothing_typed(cli, ccf, write, tmp_path, name):
    run = cli("init", ccf(), tmp_path / name)
    assert "Nothing is left to type" in run.out, run.err
    by_hand, history = write("hand.yaml", BY_HAND), write("history.csv", HISTORY)
    assert_same(apcopt.load(tmp_path / name), apcopt.load(by_hand))
    # DP leaves FEED room for 8, of which its limit takes 4 and then 6, at 10 each.
    for file in (tmp_path / name, by_hand):
        assert cli("audit", file, "--history", history, "--json").json["joint_loss"] == approx(100)


def test_a_history_adds_the_siblings_of_a_connected_tag(ccf, write, tmp_path):
    history = write(
        "h.csv", "time,PDI3.PV,PDI3.PRED\n2026-03-02 06:00,20,22\n2026-03-02 07:00,21,22\n"
    )
    file = apcopt.init(ccf(), tmp_path / "unit.yaml", history=history)
    assert apcopt.load(file).cvs.loc["DP", ["value", "predicted_tag"]].tolist() == [21, "PDI3.PRED"]
    assert "last reading" not in file.read_text("utf-8")


def test_all_that_is_not_modelled_is_named(cli, ccf, tmp_path):
    said = " ".join(cli("init", ccf(), tmp_path / "unit.yaml").err.split())
    for words in [
        "FEED: not modelled: SHPMAN",
        "FEED: dynamic tuning, which sets no target: MAXMOV",
        "VALVE: rank 1000",
        "TEMP: a calculation overwrites IND:TEMP:ULINDM",
        "[SUB:TOP]",
        "[CONFIG]: CTLINT",
        "one public reader",
        "fidelity check",
    ]:
        assert words in said
    text = (tmp_path / "unit.yaml").read_text("utf-8")
    assert re.search(r"# guess: every ideal_\w+ \(engineering", text)
    assert re.search(r"FEED: .*\n +# guess: ideal_\w+ .*\n +# not modelled: SHPM", text)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("~~~LOG~~~", "~~~MLOG 1~~~", "C5: the transform MLOG 1 is left out"),
        ("~~~2.~~~\n.UDEPTG", "~~~-9999.~~~\n.UDEPTG", "guess: value .*domain"),
        ("~~~1000~~~", "~~~20~~~", "VALVE: it gives up quadratically here"),
        ("~~~140.~~~\n.UL", "~~~170.~~~\n.UL", "TEMP: left out high: its limits are crossed"),
        ("[SUB", ".ISRAMP~~~A~~~I4~~~1\n.MXNIMB~~~A~~~I4~~~3\n[SUB", "VALVE: MXNIMB"),
        ("[SUB", ".ETCSWC~~~A~~~I4~~~1\n.ETCRL~~~A~~~I4~~~7\n[SUB", "setpoint: VALVE.*_rank: 7"),
    ],
)
def test_an_odd_entry_is_said_and_the_plant_still_opens(cli, ccf, tmp_path, old, new, words):
    run = cli("init", ccf(CCF.replace(old, new)), tmp_path / "unit.yaml")
    text = run.err + run.out + (tmp_path / "unit.yaml").read_text("utf-8")
    assert re.search(words, " ".join(text.split()))
    assert len(apcopt.load(tmp_path / "unit.yaml").cvs) == 3


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("COLUMN.MDL", "colum.mdl", "line 5: .* Did you mean 'column.mdl'"),
        ("[DEP:DP]", "[DEP:DPP]", r"line 39: \[DEP:DPP\] is not in column.mdl"),
        ("50 80", "50 120", "line 60: .* not monotone"),
        ("GMULT002", "GMULT004", "line 24: expected the number of a CV"),
        ("~~~28.", "~~~2B.", "line 41: expected a number for UDEPTG"),
    ],
)
def test_a_fault_is_named_with_its_line(ccf, tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        apcopt.init(ccf(CCF.replace(old, new)), tmp_path / "unit.yaml")


def test_a_damaged_configuration_gives_a_plant_or_a_line(ccf, tmp_path):
    rng, refused = random.Random(5), 0
    for k in range(80):
        text = damaged(CCF, rng) if k % 4 else CCF[: rng.randrange(1, len(CCF))]
        try:
            file = apcopt.init(ccf(text), tmp_path / f"{k}.yaml")
        except InputError as error:
            assert re.search(r"line \d+", str(error))
            refused += 1
        else:
            assert apcopt.load(file).gains.shape == (3, 3)
    assert 20 < refused < 70


def test_the_synthetic_writer_keeps_a_whole_plant(ccf, write, tmp_path):
    ccf()
    plant = apcopt.load(write("hand.yaml", BY_HAND)).replace(
        {"C5": {"description": "long " * 30 + "."}}
    )
    assert '"---\n' in ccf_text(plant, "unit.mdl")
    copy = apcopt.load(apcopt.init(write_controller(plant, tmp_path / "a"), tmp_path / "a.yaml"))
    pd.testing.assert_frame_equal(copy.gains, plant.gains)
    for table in ("mvs", "cvs", "dvs"):
        found, expected = (getattr(p, table).filter(regex="(?<!_tag)$") for p in (copy, plant))
        pd.testing.assert_frame_equal(found, expected)

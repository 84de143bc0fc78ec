"""`apcopt condition`, its files and its figures."""

import pandas as pd
import pytest

import apcopt
from tests.studies.condition import brute
from tests.studies.condition.brute import frame

GAINS = "cv,A,B\na,1,2\nb,3,6.1\n"


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def test_json_and_that_collinearity_survives_the_files(cli, tmp_path):
    document = cli("condition", "debutanizer-8x5", "--json", "--out", tmp_path).json
    assert (document["kind"], len(document["pairs"]), document["pairs_after"]) == (
        "condition",
        11,
        [],
    )
    assert (document["collinear"], document["collinear_after"]) == (0, 10)
    assert document["pairs"][0]["mvs"] == ["TC-REBOIL-SP", "PC-TOP-SP"]
    assert document["gains"]["AI-DIST-C5"]["TC-REBOIL-SP"] == pytest.approx(0.1907)
    assert 0.04 < document["max_change"] < 1 / 23
    gains, multipliers = (
        pd.read_csv(tmp_path / f"{name}.csv", index_col=0) for name in ("gains", "multipliers")
    )
    typed_in = apcopt.load("debutanizer-8x5").gains * multipliers
    for matrix in (gains, typed_in):
        assert len(brute.collinear(matrix)) == 10 and not brute.near(matrix)
    assert len(pd.read_csv(tmp_path / "pairs.csv")) == 11
    again = cli("condition", tmp_path / "gains.csv", "--json").json
    assert (again["pairs"], again["collinear"], again["max_change"]) == ([], 10, 0)


def test_the_order_is_the_users(cli, tmp_path):
    source = write(tmp_path / "k.csv", "cv,B,DV_feed,A\nb,6.1,1,3\na,2,-1,1\n")
    plant = write(
        tmp_path / "p.yaml",
        "gains: k.csv\nmvs: {A: {}, B: {}}\ncvs: {a: {}, b: {}}\ndvs: {DV_feed: {}}",
    )
    for case in (source, plant):
        assert cli("condition", case, "--out", tmp_path / "out").status == 0
        written = pd.read_csv(tmp_path / "out" / "gains.csv", index_col=0)
        assert (list(written.index), list(written)) == (["b", "a"], ["B", "DV_feed", "A"])


def test_the_input_is_never_overwritten(cli, tmp_path):
    source = write(tmp_path / "gains.csv", GAINS)
    for case in (source, write(tmp_path / "plant.yaml", "gains: gains.csv")):
        run = cli("condition", case, "--out", tmp_path)
        assert run.status == 2 and "is an input" in run.err
        assert source.read_text(encoding="utf-8") == GAINS


def test_rules_in_a_plant_file(cli, tmp_path):
    write(tmp_path / "gains.csv", GAINS)
    rules = "conditioning:\n  apart:\n    - {cvs: [a, b], mvs: [A, B]}\n"
    case = write(tmp_path / "plant.yaml", f"gains: gains.csv\n{rules}")
    run = cli("condition", case)
    assert run.status == 2 and "plant.yaml" in run.err and "--method minimal" in run.err
    balance = "  balance:\n    - {gains: [{cv: a, mv: A}], total: 1.01}\n"  # no bins can meet it
    hard = write(tmp_path / "hard.yaml", f"gains: gains.csv\n{rules}{balance}")
    assert cli("condition", hard, "--method", "minimal", "--time-limit", 1e-9).status == 3
    document = cli("condition", case, "--method", "minimal", "--json").json
    assert (document["pairs"][0]["outcome"], document["gap"]) == ("apart", 0)


def test_a_part_of_the_matrix(cli, tmp_path):
    case = write(tmp_path / "k.csv", 'cv,A,"B, net",C\na,1,2,0\nb,3,6.1,1\nc,1,1,1\n')
    document = cli(
        "condition", case, "--cvs", "a, b", "--mvs", "A", "--mvs", "B, net", "--json"
    ).json
    assert document["matrix"]["rga"]["a"] == pytest.approx({"A": 61, "B, net": -60})
    assert "typical move" in document["matrix"]["scaling"]


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--method", "minmal", "Did you mean 'minimal'"),
        ("--rga", "1", "above 1"),
        ("--rga", "nan", "above 1"),
        ("--condition", "0", "1 or more"),
        ("--time-limit", "0", "positive"),
        ("--cvs", "x", "no CV"),
        ("--solver", "hihgs", "Did you mean 'highs'"),
    ],
)
def test_bad_options(cli, tmp_path, option, value, words):
    run = cli("condition", write(tmp_path / "k.csv", GAINS), option, value)
    assert run.status == 2 and words in run.err


def test_a_matrix_without_names():
    assert apcopt.condition(pd.DataFrame([[1, 2], [3, 6.1]])).pairs.cvs[0] == ("CV1", "CV2")


def test_a_repair_that_leaves_the_lp_unbounded_is_said():
    cvs = {"a": {"high": 1}, "b": {"low": 0}}
    plant = apcopt.Plant(frame([[1, 2], [3, 6.1]]), {"A": {"cost": -1}, "B": {}}, cvs)
    with pytest.warns(apcopt.Notice, match="repaired gains, the problem is unbounded"):
        assert apcopt.condition(plant).jumps is None


def test_figures():
    result = apcopt.condition(apcopt.load("debutanizer-8x5"))
    figures = result.figures()
    assert list(figures) == ["gains", "changes", "pairs", "jumps", "rga"]
    frames = figures["gains"].data[1]
    assert len(frames.x) == 6 * (result.offending > 0).to_numpy().sum() == 6 * 20
    assert list(apcopt.condition(frame([[1]])).figures()) == ["gains", "rga"]


def test_a_part_may_be_given_as_an_index():
    gains = frame([[1, 2], [3, 6.1], [1, -1]])
    result = apcopt.condition(gains, cvs=gains.index[:2], mvs=gains.columns.to_numpy())
    assert result.matrix.rga.iloc[0, 0] == pytest.approx(61)
    assert repr(result).count("largest RGA element") == 1  # none for the singular part after


def test_pairs_that_were_apart_and_end_collinear_are_shown():
    assert "Apart before" not in repr(apcopt.condition(frame([[1, 2], [3, 6.1]])))
    result = apcopt.condition(frame([[1, 0.95, 0], [0.95, 0.81, 1]]), method="bin-all")
    assert result.pairs.empty and result.collinear_after == 1
    assert "makes collinear 1 pair that needed no repair" in repr(result)
    table = next(block for block in result.details() if "Apart before" in str(block))
    assert table.rows["RGA before"].tolist() == ["9.757"]

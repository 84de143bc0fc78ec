"""What scripts rely on: the keys and files of `target` and `audit`."""

import pandas as pd
import pytest
from pytest import approx


def test_target_keys_and_files(cli, tmp_path):
    found = cli("target", "debutanizer", "--json", "--out", tmp_path).json
    assert (found["format"], found["kind"]) == (1, "target")
    assert found["objective"] == approx(-found["targets"]["TC"] - found["targets"]["FC"])
    assert len(found["limits"]) == 10
    assert {"name", "side", "limit", "price", "price_tighten", "violation"} <= set(
        found["limits"][0]
    )
    assert {path.name for path in tmp_path.iterdir()} == {
        "targets.csv",
        "limits.csv",
        "report.html",
    }


def test_point_keys_and_files(cli, tmp_path):
    found = cli("audit", "fcc", "--now", "--json", "--out", tmp_path).json
    assert (found["kind"], found["synthetic"]) == ("audit-point", True)
    assert {"objective", "joint_loss", "edit_distance"} <= set(found)
    keys = ["name", "side", "real", "ideal", "price", "nonlocal_price", "loss", "economic_loss"]
    keys += ["give_up", "action"]
    assert set(keys) <= set(found["recommendations"][0])
    assert set(keys) <= set(pd.read_csv(tmp_path / "recommendations.csv"))


def test_history_keys_and_files(cli, tmp_path):
    found = cli("audit", "fcc", "--json", "--out", tmp_path).json
    assert (found["kind"], found["samples"], found["skipped"]) == ("audit-history", 864, 0)
    assert {"name", "side", "loss", "economic_loss", "give_up", "hours"} <= set(found["totals"][0])
    loss = pd.read_csv(tmp_path / "loss.csv")
    head = ["time", "objective", "joint_loss", "joint_economic_loss", "edit_distance"]
    assert list(loss)[:5] == head
    totals = {f"{row['name']}.{row['side']}": row["loss"] for row in found["totals"]}
    assert (loss.drop(columns=head).sum() / 12).to_dict() == approx(totals)
    assert list(totals.values()) == sorted(totals.values(), reverse=True)
    episodes = pd.read_csv(tmp_path / "episodes.csv")
    assert (len(episodes), episodes.hours[~episodes.in_force].tolist()) == (4, [approx(12)])
    assert pd.read_csv(tmp_path / "skipped.csv").empty


@pytest.mark.parametrize("case", ["shell", "fcc"])
def test_the_answer_is_one_screen_and_comes_first(case, cli):
    run = cli("audit", case)
    lines = run.out.splitlines()
    assert run.err == "" and any(line.startswith("1. Raise ") for line in lines[:12])
    assert len(lines) <= 24


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["audit", "fcc", "--now", "--history", "x.csv"], "exclude each other"),
        (["audit", "fcc", "--history", "none.csv"], "none.csv"),
        (["audit", "fcc", "--jobs", "0"], "1 or more"),
        (["audit", "shell", "--every", "1h"], "applies to a history"),
        (["audit", "three-tanks"], "network"),
        (["target", "shell", "--solver", "hihgs"], "Did you mean 'highs'"),
        (["target", "shell", "--solvers-file", "none.yaml"], "none.yaml"),
    ],
)
def test_bad_input_is_status_2(arguments, words, cli):
    run = cli(*arguments, "--json")
    assert (run.status, run.out) == (2, "")
    assert words in run.err


def test_an_unbounded_plant_names_the_file_the_variable_and_the_fix(cli, tmp_path):
    path = tmp_path / "open.yaml"
    path.write_text("gains: {y: {NO: 1e-3}}\nmvs: {NO: {cost: -1}}\ncvs: {y: {low: 0}}", "utf-8")
    run = cli("audit", path)
    assert run.status == 2
    assert "open.yaml" in run.err and "Give NO a high limit" in run.err

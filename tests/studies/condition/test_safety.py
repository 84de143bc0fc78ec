"""A repair must be safe to load: no pair reversed, clean once saved, and in the user's form."""

import time
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import apcopt
from apcopt import InputError
from apcopt.studies.condition import minimal
from apcopt.studies.condition.task import Task
from tests.studies.condition.brute import assert_repaired, frame, names, random_gains, ruled

DATA = Path(__file__).parent / "data"
TURNED = [[0.73, 0.57, 1], [0.48, 0.4, -1]]
PAIR = {"cvs": ["a", "b"], "mvs": ["A", "B"]}


def near_collinear(seed, shape):
    """Rank one but for a few percent, with mixed signs, zeros and units."""
    rng = np.random.default_rng(seed)
    rows, columns = (rng.choice([-1, 1], n) * rng.lognormal(0, 2, n) for n in shape)
    noise = rng.lognormal(0, 0.06, shape) * (rng.random(shape) > 0.1)
    return frame(np.outer(rows, columns) * noise)


def turned(before, after):
    """The pairs whose determinant changes its sign."""
    found, both = set(), np.array([before, after])
    for rows, columns in product(*(combinations(range(n), 2) for n in before.shape)):
        parts = both[:, rows][:, :, columns]
        sizes = np.abs(parts[:, 0, 0] * parts[:, 1, 1])
        determinants = np.linalg.det(parts)
        if determinants.prod() < 0 and (np.abs(determinants) > 1e-9 * sizes).all():
            found.add((tuple(before.columns[list(columns)]), tuple(before.index[list(rows)])))
    return found


def saved(matrix):
    return matrix.map(lambda number: float(f"{number:.7g}"))


def test_a_reversed_pair_is_the_first_thing_said(cli, tmp_path):
    case = DATA / "reversed-pair.csv"
    first = " ".join(cli("condition", case, "--out", tmp_path).out.splitlines()[:6])
    assert "1 pair reversed" in first and "minimal" in first
    assert len(pd.read_csv(tmp_path / "reversed.csv")) == 1
    binned = cli("condition", case, "--mvs", "U1,U2", "--json").json
    (pair,) = binned["reversed"]
    assert (pair["mvs"], pair["cvs"]) == (["U1", "U2"], ["A", "B"])
    before, after = (binned[key]["rga"]["A"]["U1"] for key in ("matrix", "matrix_after"))
    assert (before, after) == pytest.approx((15.87, -11), abs=0.005)
    assert binned["integral_controllable"] is False
    least = cli("condition", case, "--mvs", "U1,U2", "--method", "minimal", "--json").json
    assert (least["reversed"], least["integral_controllable"]) == ([], True)


@pytest.mark.parametrize("method", ["bin", "bin-all"])
def test_reversed_is_exact(method):
    count = 0
    for seed in range(4):
        gains = near_collinear(seed, (10, 6))
        result = apcopt.condition(gains, method=method)
        assert set(names(result.reversed)) == turned(gains, result.gains)
        count += len(result.reversed)
    assert count > 5


@pytest.mark.parametrize("seed", range(8))
def test_minimal_reverses_no_pair_with_or_without_time(seed):
    shape, seconds = [((4, 3), 30), ((7, 5), 1e-9)][seed % 2]
    gains = near_collinear(seed, shape)
    result = apcopt.condition(gains, method="minimal", time_limit=seconds)
    assert result.reversed.empty and not turned(gains, result.gains)
    assert_repaired(gains, result.gains)


def test_binning_reverses_five_pairs_of_shell_and_minimal_none():
    task = Task.of(apcopt.load("shell"), 12)
    gains = task.frame(task.given)
    assert len(turned(gains, apcopt.condition(gains).gains)) == 5
    least = minimal.repair(task, None, time.monotonic() + 100)
    assert task.total_change(least.gains) == pytest.approx(0.33309, abs=5e-6)
    assert not turned(gains, task.frame(least.gains))


def test_rules_that_need_a_reversal_are_refused():
    """Only bB can move, and it must fall by 3%: from RGA 61 to the other side of collinear."""
    gains = [[1, 2, 0], [3, 6.1, 0], [0, 0, 1]]
    rules = {"balance": [{"gains": [{"cv": "b", "mv": "B"}], "total": 5.9}]}
    lock = [{"cv": "a"}, {"cv": "b", "mv": "A"}]
    with pytest.raises(InputError, match=r"no pair is reversed \(such as a, b / A, B\).*balance"):
        apcopt.condition(ruled(gains, lock=lock, ignore=[PAIR], **rules), method="minimal")
    free = apcopt.condition(ruled(gains, ignore=[PAIR], **rules), method="minimal")
    assert free.gains.at["b", "B"] == pytest.approx(5.9) and not turned(frame(gains), free.gains)


def test_a_pair_that_can_only_part_on_the_wrong_side_is_refused():
    """Each of its gains is tied so that c can fall to -0.087, but rise by too little."""
    gains = [[1, 1], [1, 1.001]]
    rules = {"apart": [PAIR], "balance": [{"gains": [{"cv": "b", "mv": "B"}], "total": 0.96}]}
    with pytest.raises(InputError, match="no pair is reversed"):
        apcopt.condition(ruled(gains, lock=[{"cv": "b", "mv": "A"}], **rules), method="minimal")


@pytest.mark.parametrize("seed", range(4))
def test_integral_controllability_is_that_of_the_eigenvalues(seed):
    gains = near_collinear(seed, (3, 3)) * [1e-7, 1, 1e5]
    result = apcopt.condition(gains.assign(DV_1=0.0), rga=40)
    model = result.gains[gains.columns].to_numpy()
    least = np.linalg.eigvals(gains.to_numpy() @ np.linalg.inv(model)).real.min()
    assert result.least_eigenvalue == pytest.approx(least, rel=1e-5)
    assert result.integral_controllable == (least > 0)


def test_integral_controllability_needs_a_square_and_regular_repair():
    assert apcopt.condition(frame(TURNED)).integral_controllable is None
    singular = apcopt.condition(frame([[1, 2], [3, 6.1]]))
    assert singular.integral_controllable is None and "does not apply" in repr(singular)
    assert "NOT integral controllable" in repr(apcopt.condition(frame(TURNED), mvs=["A", "B"]))
    parted = apcopt.condition(ruled([[1, 2], [3, 6]], apart=[PAIR]), method="minimal")
    assert parted.integral_controllable is False


@pytest.mark.parametrize("method", ["bin", "minimal"])
def test_a_repair_in_seven_digits_is_clean(cli, method):
    answer = cli("condition", DATA / "repaired-7-digits.csv", "--method", method, "--json").json
    assert (answer["pairs"], answer["changes"]) == ([], []) and answer["collinear"] > 0


@pytest.mark.parametrize("method", ["bin", "bin-all", "minimal"])
def test_any_repair_is_clean_once_saved(method):
    gains = saved(random_gains(1, (6, 4)) * 1.0000004)
    result = apcopt.condition(gains, method=method)
    assert result.collinear_after
    for stored in (result.gains.astype("float32"), saved(result.multipliers) * gains):
        again = apcopt.condition(saved(stored), method=method)
        assert again.pairs.empty and again.collinear == result.collinear_after
        assert method == "bin-all" or again.changes.empty


def test_a_fifth_digit_is_no_rounding():
    assert len(apcopt.condition(frame([[1, 2], [3, 6.0001]])).pairs) == 1


def test_a_second_repair_does_not_polish_the_first():
    gains = frame([[1, 0.3333333, 0, 0], [3, 1, 0, 0], [0, 0, 1, 2], [0, 0, 3, 6.1]])
    changes = apcopt.condition(gains, method="minimal").changes
    assert len(changes) and set(changes.cv) <= {"c", "d"}


def test_new_multipliers_replace_the_plants_own():
    stated = frame([[1, 2, 5], [3, 12.2, 5]])
    plant = apcopt.Plant(stated, multipliers={"b": {"B": 0.5, "C": 0}, "a": {"C": 2}})
    result = apcopt.condition(plant)
    assert result.pairs.rga.tolist() == pytest.approx([61])
    assert_repaired(plant.gains, result.gains)
    for gains in (stated * result.multipliers, result.plant.gains):
        assert gains.to_numpy() == pytest.approx(result.gains.to_numpy())
    assert result.max_change < 0.0435 and "replace the plant's own" in repr(result)
    assert np.abs(result.plot("changes").data[0].z).max() < 4.35


def test_a_transform_changes_no_repair():
    plain = apcopt.Plant(frame([[1, 2], [3, 6.1]]))
    bent = plain.replace({"a": {"value": 1, "transform": [[0, 5], [2, 1]]}})
    result = apcopt.condition(bent)
    assert result.gains.equals(apcopt.condition(plain).gains)
    assert list(result.plant.transforms) == ["a"]


def synthetic_mdl(gains):
    """Each curve rises to its gain in five even steps."""
    lines = ["Synthetic", "0", *map(str, gains.shape[::-1]), "5", "15", "5.000000", "9896.000000"]
    lines += [f"{'-999.000000':>16}{'':20}{mv:25}" for mv in gains]
    lines += [f"{'0.000000':>16}{'':20}{cv:25}{0:6}{2:6}" for cv in gains.index]
    for cv, row in gains.iterrows():
        lines += [f"{cv:26}{0:4}      0.000000", *["        0.000000"] * 10]
        for mv, gain in row.items():
            lines += [f"{mv:26}{gain:43.6e}", "".join(f"{gain * k / 5:15.6e}" for k in range(1, 6))]
    return "\r\n".join([*lines, ""]).encode()


@pytest.mark.parametrize("case", ["k.mdl", "plant.yaml"])
def test_a_model_file_comes_back_with_the_repaired_gains(cli, tmp_path, case):
    stated = frame([[1, 2, -7], [3, 6.1, 0], [-1, 5, 2]])
    (tmp_path / "k.mdl").write_bytes(synthetic_mdl(stated))
    variables = "mvs: {B: {}, A: {}, C: {}}\ncvs: {c: {}, b: {}, a: {}}"
    text = f"gains: k.mdl\nmultipliers: {{c: {{C: 1.5}}}}\n{variables}"
    (tmp_path / "plant.yaml").write_text(text, encoding="utf-8")
    answer = cli("condition", tmp_path / case, "--out", tmp_path / "out", "--json").json
    repaired = pd.DataFrame(answer["gains"]).T.loc[stated.index, stated.columns]
    assert answer["changes"] and repaired.at["c", "C"] == (2 if case == "k.mdl" else 3)
    assert (tmp_path / "out" / "model.mdl").read_bytes() == synthetic_mdl(repaired)
    again = cli("condition", tmp_path / "out" / "model.mdl", "--json").json
    assert (again["pairs"], again["collinear"]) == ([], 1)


def test_other_gains_give_no_model_file():
    assert apcopt.condition(frame([[1, 2], [3, 6.1]])).extra_files() == {}

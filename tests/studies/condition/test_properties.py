"""What must hold for any matrix, checked against a scan of every submatrix."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import apcopt
from apcopt.studies.condition import binning
from apcopt.studies.condition.task import Task
from tests.studies.condition import brute
from tests.studies.condition.brute import assert_repaired, frame, names, random_gains

METHODS = ["bin", "bin-all", "minimal"]


@pytest.mark.parametrize("seed", range(4))
def test_the_scan_finds_what_brute_force_finds(seed):
    rga = [12, 5, 1.5, 40][seed % 4]
    gains = random_gains(seed, (9, 6)).round(1)  # rounding makes some pairs collinear
    result = apcopt.condition(gains, rga=rga)
    found = dict(zip(names(result.pairs), result.pairs.rga, strict=True))
    assert found == pytest.approx(brute.near(gains, rga))
    listed = result.collinear_pairs
    assert set(names(listed[listed.before])) == brute.collinear(gains)
    assert set(names(listed[listed.after])) == brute.collinear(result.gains)
    assert set(names(result.separated)) == brute.collinear(gains) - brute.collinear(result.gains)


def test_flagging_by_condition_number():
    gains = random_gains(3) * [1, 1, 0.02, 1, 1]
    result = apcopt.condition(gains, condition=80)
    scaled = gains.div(gains.abs().max(axis=1), axis=0)
    numbers = {
        (mvs, cvs): np.linalg.cond(scaled.loc[list(cvs), list(mvs)])
        for mvs, cvs in brute.rga_numbers(gains)
    }
    wanted = {pair: n for pair, n in numbers.items() if n > 80 or pair in brute.near(gains)}
    found = dict(zip(names(result.pairs), result.pairs.condition, strict=True))
    assert found == pytest.approx(wanted)
    assert (result.pairs_after.condition > 80).all()
    assert "Still over condition number 80" in repr(result)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_the_guarantee_whatever_the_units(method, seed):
    rga = [12, 6, 25][seed % 3]
    gains = random_gains(seed, (6, 4) if method == "minimal" else (8, 5))
    result = apcopt.condition(gains, method=method, rga=rga)
    assert_repaired(gains, result.gains, rga)
    assert result.max_change == pytest.approx((result.gains / gains - 1).abs().max(axis=None))
    assert apcopt.condition(result.plant, rga=rga).gains.equals(result.gains)

    units = np.random.default_rng(seed).choice([-1, 1], len(gains)) * np.logspace(-9, 6, len(gains))
    other = apcopt.condition(gains.mul(units, axis=0), method=method, rga=rga)
    assert_repaired(other.original, other.gains, rga)
    assert other.total_change == pytest.approx(result.total_change, rel=1e-6)
    if method != "minimal":
        assert other.multipliers.to_numpy() == pytest.approx(result.multipliers.to_numpy())


def test_one_round_of_binning_is_often_not_enough():
    rounds = []
    for gains in map(random_gains, range(20, 40)):
        task = Task(
            list(gains.index), list(gains), gains.to_numpy(), np.ones(5), np.zeros(5, bool), 12, ()
        )
        repair = binning.repair(task, "bin")
        assert_repaired(gains, task.frame(repair.gains))
        rounds.append(repair.rounds)
    assert sum(count > 1 for count in rounds) >= 5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "rows",
    [
        [[0, 0], [0, 0]],
        [[1, 0, 2], [0, 0, 0], [3, 0, 6.1]],
        [[1, 1.01, 0.99]],
        [[1], [1.01]],
        [[1e-9, 2e6, 1], [3e-9, 6.1e6, 3.1], [1e-9, 0, 1.02]],
    ],
)
def test_awkward_matrices(method, rows):
    result = apcopt.condition(frame(rows), method=method, triples=True)
    assert_repaired(frame(rows), result.gains)
    assert len(result.pairs) == len(brute.near(frame(rows)))
    assert repr(result) and result.to_dict()["pairs_after"] == []


def least_by_enumeration(gains, rga=12):
    """One LP for every way in which the pairs can end: collinear, or on their own side."""
    delta, bound, size = -np.log(1 - 1 / rga), 1 / (2 * rga - 1), gains.size
    rows = []
    for (i, k), (j, m) in product(*(combinations(range(n), 2) for n in gains.shape)):
        row = np.zeros(gains.shape)
        row[[i, k, i, k], [j, m, m, j]] = 1, 1, -1, -1
        rows.append(row.ravel())
    now, rows = np.array(rows) @ np.log(gains.ravel()), np.hstack([rows, -np.array(rows)])
    totals = []
    for ends in product(*([(0, 0), (delta, 9) if c > 0 else (-9, -delta)] for c in now)):
        low, high = np.array(ends).T
        bounds = [(0, np.log(1 + bound))] * size + [(0, -np.log(1 - bound))] * size
        answer = linprog(
            np.ones(2 * size),
            np.vstack([rows, -rows]),
            [*(high - now), *(now - low)],
            bounds=bounds,
        )
        totals += [answer.fun] if answer.success else []
    return min(totals)


@pytest.mark.parametrize("seed", range(5))
def test_minimal_is_the_least(seed):
    gains = np.random.default_rng(seed).lognormal(0, 0.05, (2, 3))
    result = apcopt.condition(frame(gains), method="minimal")
    assert result.total_change == pytest.approx(least_by_enumeration(gains), abs=1e-8)


def test_minimal_keeps_the_collinear_pair_that_binning_separates():
    gains = frame([[1, 0.9, 0.5], [0.5, 0.45, 1], [0.97, 0, 0.5]])
    gains.loc["b"] = [0.485, 0.4365, 1]
    gains.loc["c", "A"] = 0.96
    pair = (("A", "B"), ("a", "b"))
    gains.loc["d"] = [0, 0.44, 1.03]
    binned = apcopt.condition(gains)
    assert pair in brute.collinear(gains) - brute.collinear(binned.gains)
    assert names(binned.separated) == [pair]
    assert "separates 1 collinear pair" in repr(binned)
    least = apcopt.condition(gains, method="minimal")
    assert pair in brute.collinear(least.gains) and least.separated.empty
    assert_repaired(gains, least.gains)


def test_with_no_time_minimal_is_no_worse_than_binning():
    gains = random_gains(1, (12, 8))
    least = apcopt.condition(gains, method="minimal", time_limit=1e-9)
    assert least.status == "time limit" and 0 < least.gap < 1
    assert least.total_change <= apcopt.condition(gains).total_change
    assert_repaired(gains, least.gains)


def test_the_gap_never_promises_too_much():
    for seed in range(2):
        gains = random_gains(seed, (6, 4))
        hurried = apcopt.condition(gains, method="minimal", time_limit=1e-9)
        least = apcopt.condition(gains, method="minimal").total_change
        assert hurried.total_change * (1 - hurried.gap) <= least + 1e-9


def test_pairs_of_two_dvs_can_be_left_out():
    gains = pd.DataFrame([[1.0, 5.0, 1.0], [3.0, -1.0, -0.201]], ["a", "b"], ["u", "DV_1", "DV_2"])
    assert len(apcopt.condition(gains).pairs) == 1
    result = apcopt.condition(gains, skip_dv_pairs=True, method="minimal")
    assert result.pairs.empty and result.gains.equals(gains)
    assert names(result.ignored) == [(("DV_1", "DV_2"), ("a", "b"))]
    with_an_mv = gains.rename(columns={"DV_1": "v"})
    assert len(apcopt.condition(with_an_mv, skip_dv_pairs=True).pairs) == 1


@pytest.mark.parametrize("shape", [(4, 4), (6, 3), (3, 6)])
def test_rga_and_singular_values_of_any_shape(shape):
    gains = random_gains(2, shape)
    matrix = apcopt.condition(gains).matrix
    scaled = gains.div(gains.abs().max(axis=1), axis=0).to_numpy()
    assert matrix.rga.to_numpy() == pytest.approx(scaled * np.linalg.pinv(scaled).T)
    assert matrix.condition == pytest.approx(np.linalg.cond(scaled))
    assert matrix.rank == min(shape)


def test_rga_of_a_singular_part_and_of_a_column_in_small_units():
    gains = frame([[1, 2, 5e-12], [2, 4, 1e-12], [1, -1, 3e-12]])
    whole = apcopt.condition(gains).matrix
    assert whole.rank == 3
    assert whole.rga.to_numpy() == pytest.approx((gains * np.linalg.inv(gains).T).to_numpy())
    part = apcopt.condition(gains, cvs=["a", "b"], mvs=["A", "B"]).matrix
    assert (part.rank, part.condition) == (1, np.inf)
    assert part.rga.to_numpy() == pytest.approx(np.array([[0.1, 0.4], [0.1, 0.4]]))


def test_triples_against_brute_force():
    gains = random_gains(5, (9, 5), zeros=0.25)
    gains.loc["i"] = gains.loc["a"] - gains.loc["b"]  # exactly singular, and so harmless
    offending = {*brute.near(gains), *brute.collinear(gains)}
    wanted, values = {}, gains.to_numpy()
    for mvs, cvs in product(combinations(gains.columns, 3), combinations(gains.index, 3)):
        part = values[np.ix_(*([ord(name.lower()) - 97 for name in axis] for axis in (cvs, mvs)))]
        inside = set(product(combinations(mvs, 2), combinations(cvs, 2)))
        if np.linalg.cond(part) < 1e10 and not inside & offending:
            wanted[mvs, cvs] = np.abs(part * np.linalg.inv(part).T).max()
    wanted = {triple: number for triple, number in wanted.items() if number > 12}
    result = apcopt.condition(gains, triples=True)
    assert dict(zip(names(result.triples), result.triples.rga, strict=True)) == pytest.approx(
        wanted
    )
    assert result.triple_count == len(wanted) > 0


def test_the_builder_gives_a_model_that_can_be_extended():
    model = apcopt.conditioning_model(apcopt.Plant(frame([[1, 2], [3, 6.1]])))
    assert apcopt.Runner(model).solve().objective == pytest.approx(np.log(6.1 / 6))
    model.above["a", "b", "A", "B"].fix(1)
    assert apcopt.Runner(model).solve().objective == pytest.approx(np.log(12 / 11 * 6 / 6.1))

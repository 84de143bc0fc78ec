"""The `conditioning:` section."""

import numpy as np
import pytest
from scipy.optimize import minimize

import apcopt
from apcopt import InputError, SolveError
from tests.studies.condition import brute
from tests.studies.condition.brute import assert_repaired, frame, names, random_gains, ruled

SQUARE = [[1, 2], [3, 6.1]]
PAIR = {"cvs": ["a", "b"], "mvs": ["A", "B"]}


def gains_of(words, weights=None):
    """ "aA bA" are the gains of a and b to A; a lone letter leaves the MV out."""
    gains = [dict(zip(("cv", "mv"), word, strict=False)) for word in words.split()]
    for gain, weight in zip(gains, weights or (), strict=False):
        gain["weight"] = weight
    return gains


def least(plant, **options):
    return apcopt.condition(plant, method="minimal", **options)


def test_locks_leave_the_change_to_the_last_gain():
    result = least(ruled(SQUARE, lock=[{"cv": "a"}, {"cv": "b", "mv": "A"}]))
    assert result.gains.to_numpy().tolist() == [[1, 2], [3, pytest.approx(6, rel=1e-12)]]


@pytest.mark.parametrize("method", ["bin", "bin-all"])
def test_binning_honours_a_lock_where_it_can(method):
    result = apcopt.condition(ruled([[1, 2, 0.7], [3, 6.1, 0]], lock={"mv": "C"}), method=method)
    assert result.gains.at["a", "C"] == 0.7
    assert_repaired(result.original, result.gains)


@pytest.mark.parametrize("method", ["bin", "bin-all"])
@pytest.mark.parametrize(
    "rules",
    [
        {"lock": gains_of("aA")},
        {"ratio": [{"gains": gains_of("aA bB")}]},
        {"balance": [{"gains": gains_of("aA bA")}]},
        {"apart": [PAIR]},
    ],
)
def test_binning_names_the_rule_that_it_cannot_honour(method, rules):
    plant = ruled(SQUARE, **rules)
    with pytest.raises(
        InputError, match=rf"cannot honour {next(iter(rules))} 1 .*--method minimal"
    ):
        apcopt.condition(plant, method=method)
    assert_repaired(plant.gains, least(plant).gains)


def test_a_ratio_is_kept():
    result = least(ruled(SQUARE, ratio={"gains": gains_of("aA bB")}, lock=gains_of("aB bA")))
    assert result.gains.at["b", "B"] / result.gains.at["a", "A"] == pytest.approx(6.1, rel=1e-12)
    assert result.multipliers.at["a", "A"] == pytest.approx((6 / 6.1) ** 0.5)


def test_forcing_a_pair_apart_or_collinear():
    assert least(ruled(SQUARE, apart=[PAIR])).pairs.rga_after[0] == pytest.approx(12)
    assert least(ruled([[1, 2], [3, 6]], apart=[PAIR])).separated.rga_after[0] == pytest.approx(12)
    harmless = [[1, 2], [3, 6.7]]
    assert least(ruled(harmless)).changes.empty
    assert len(brute.collinear(least(ruled(harmless, collinear=[PAIR])).gains)) == 1


def test_two_cvs_forced_collinear_in_every_column():
    gains = [[1, 2, 0, 4], [1.07, 2, 1, 3.8]]
    assert len(brute.collinear(least(ruled(gains, collinear={"cvs": ["a", "b"]})).gains)) == 3


@pytest.mark.parametrize("method", ["bin", "minimal"])
def test_zero_and_ignore(method):
    zeroed = apcopt.condition(ruled(SQUARE, zero=gains_of("aB")), method=method)
    assert zeroed.gains.equals(frame([[1, 0], [3, 6.1]]))
    assert (list(zeroed.pairs.outcome), zeroed.multipliers.at["a", "B"]) == (["zeroed"], 0)
    assert "set 1 gain to zero" in repr(zeroed)
    assert apcopt.condition(zeroed.plant, method=method).changes.empty

    ignored = apcopt.condition(ruled(SQUARE, ignore=[PAIR]), method=method)
    assert ignored.changes.empty and ignored.pairs.empty and ignored.pairs_after.empty
    assert names(ignored.ignored) == [(("A", "B"), ("a", "b"))]


@pytest.mark.parametrize("seed", range(1, 6))
def test_mass_balances_are_kept(seed):
    gains = random_gains(seed, (5, 4), zeros=0.1)
    gains.loc["c"] = -(gains.loc["a"] + 2.5 * gains.loc["b"])
    rules = {"balance": [{"gains": gains_of("a b c", [1, "2.5", 1])}], "lock": gains_of("dA")}
    result = least(ruled(gains, **rules))
    assert result.total_change > 0 and result.gap < 0.05
    assert np.abs(np.array([1, 2.5, 1]) @ result.gains.iloc[:3]).max() < 1e-11
    assert result.gains.at["d", "A"] == gains.at["d", "A"]
    assert_repaired(gains, result.gains)


def test_a_balance_costs_what_a_nonlinear_solver_finds():
    gains = np.array([[1, 2], [3, 6.1], [-4, 8.1]])
    result = least(ruled(gains, balance=[{"gains": gains_of("a b c")}]))

    def changed(z):
        return gains * np.exp(z[:6] - z[6:]).reshape(3, 2)

    equations = [
        {"type": "eq", "fun": lambda z: (changed(z) - gains).sum(axis=0)},
        {"type": "eq", "fun": lambda z: np.linalg.det(changed(z)[:2])},
    ]
    peer = minimize(np.sum, np.zeros(12), bounds=[(0, 0.04)] * 12, constraints=equations, tol=1e-12)
    assert result.total_change * (1 - result.gap) <= peer.fun + 1e-9
    assert result.total_change == pytest.approx(peer.fun, rel=1e-4)


def test_a_balance_is_closed_to_its_total_and_makes_up_for_a_zero():
    gains = [[1, 0], [-0.98, 1], [0.01, 1]]
    balance = {"gains": gains_of("aA bA cA"), "total": "0"}
    result = least(ruled(gains, balance=[balance], zero=gains_of("cA")))
    assert result.gains.A.sum() == pytest.approx(0, abs=1e-12)
    assert result.total_change == pytest.approx(-np.log(0.98))


def test_a_balance_whose_optimum_is_at_no_vertex():
    result = least(ruled([[1], [1]], balance=[{"gains": gains_of("aA bA"), "total": 1.97}]))
    assert result.gains.A.sum() == pytest.approx(1.97, abs=1e-12)
    assert result.total_change == pytest.approx(-2 * np.log(0.985), rel=0.01)


@pytest.mark.parametrize(
    ("gains", "rules", "named", "innocent"),
    [
        (SQUARE, {"collinear": [PAIR], "apart": [PAIR]}, ["collinear 1", "apart 1"], []),
        (SQUARE, {"lock": {"cv": "a"}, "zero": gains_of("aB")}, ["lock 1", "zero 1"], []),
        (SQUARE, {"collinear": [PAIR], "zero": gains_of("aB")}, ["collinear 1", "zero 1"], []),
        (SQUARE, {"ignore": [PAIR], "apart": [PAIR]}, ["ignore 1", "apart 1"], []),
        (
            [[1, 2], [3, 6.1], [1, -1]],
            {"lock": [{"cv": "a"}, {"cv": "c"}, {"cv": "b"}]},
            ["lock 1", "lock 3"],
            ["lock 2"],
        ),
        (
            [[1, 2], [3, 6.1], [1, -1]],
            {"ratio": [{"gains": gains_of(words)} for words in ("aA bA", "cA cB", "aB bB")]},
            ["ratio 1", "ratio 3"],
            ["ratio 2"],
        ),
        ([[1, 2], [3, 9]], {"collinear": [PAIR]}, ["collinear 1", "4.35%"], []),
        ([[1, 2, 3], [2, 4, 6]], {"apart": [PAIR]}, ["apart 1", "stay collinear"], []),
        (
            SQUARE,
            {"balance": [{"gains": gains_of("aA bA")}], "zero": gains_of("aA")},
            ["balance 1", "zero 1"],
            [],
        ),
        ([[1, 0], [1, 0]], {"balance": [{"gains": gains_of("a b"), "total": 2}]}, ["a, b / B"], []),
    ],
)
def test_rules_in_conflict_are_named(gains, rules, named, innocent):
    with pytest.raises(InputError) as error:
        least(ruled(gains, **rules))
    assert [words for words in named + innocent if words in str(error.value)] == named


def test_no_repair_in_time_is_an_error():
    moved = {"gains": [{"cv": "a", "mv": "A"}], "total": 1.01 * SQUARE[0][0]}  # bins cannot
    with pytest.raises(SolveError, match=r"time limit.*--partial"):
        least(ruled(SQUARE, balance=[moved]), time_limit=1e-9)


def test_shifted_bins_give_a_first_solution_that_keeps_the_rules():
    gains = random_gains(4, (12, 8), zeros=0)
    gains.loc["b"] = 0.37 * gains.loc["a"] * [1, 1, 1, 1, 1, -1, -2, -3]
    result = least(ruled(gains, lock=[{"cv": "e"}]), time_limit=1e-9)
    assert result.gains.loc["e"].equals(gains.loc["e"])
    assert len(brute.collinear(gains)) == 10
    assert brute.collinear(gains) <= brute.collinear(result.gains)
    assert_repaired(gains, result.gains)


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"locks": []}, "Did you mean 'lock'"),
        ({"lock": [{"cv": "aa"}]}, "lock 1: 'aa' is no CV.*Did you mean 'a'"),
        ({"lock": [{"cvs": "a"}]}, "unknown field 'cvs'"),
        ({"lock": [{}]}, "names no gain"),
        ({"lock": "a"}, "expected fields"),
        ({"zero": [{"cv": "a"}]}, "'mv' is missing"),
        ({"ratio": [{"gains": gains_of("aA")}]}, "two gains"),
        ({"ratio": [{"gains": gains_of("aA aC")}]}, "is zero"),
        ({"balance": [{"gains": gains_of("aA aA")}]}, "twice"),
        ({"balance": [{"gains": gains_of("aA b")}]}, "each with an mv"),
        ({"balance": [{"gains": gains_of("a b", ["x"])}]}, "weight is 'x'"),
        ({"apart": [{"cvs": ["a", "a"]}]}, "two CVs and two MVs"),
        ({"collinear": [{"mvs": ["A", "C"]}]}, "zero gain"),
        ({"collinear": [PAIR]}, "change of sign"),
    ],
)
def test_faults_in_the_rules(rules, words):
    with pytest.raises(InputError, match=words):
        apcopt.condition(ruled([[1, 2, 0], [3, -6, 1]], **rules))

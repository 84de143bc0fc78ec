"""Dense matrices for `minimal`, the partial repair, and what the summary says first."""

import numpy as np
import pytest

import apcopt
from apcopt import InputError
from apcopt.studies.condition import scan
from tests.studies.condition import brute
from tests.studies.condition.brute import assert_repaired, frame, names, ruled
from tests.studies.condition.test_safety import near_collinear, turned

PAIR = {"cvs": ["a", "b"], "mvs": ["A", "B"]}


@pytest.mark.parametrize("seed", range(3))
def test_proportional_rows_and_columns_leave_the_bins_free(seed):
    """As in the Tennessee Eastman gains. Its collinear pairs touch every row and column."""
    gains = near_collinear(seed, (8, 5))
    gains.loc["h"], gains["E"] = 0.7 * gains.loc["g"], np.nan
    gains["E"] = -3.1 * gains["D"]
    result = apcopt.condition(gains, method="minimal", time_limit=1e-9)
    assert_repaired(gains, result.gains)
    assert not turned(gains, result.gains)
    assert brute.collinear(gains) <= brute.collinear(result.gains)


def test_adjacent_pairs_decide_whether_any_is_reversed():
    gains = near_collinear(0, (6, 3)).to_numpy()
    every, adjacent = (scan.within(gains, 9, adjacent=flag) for flag in (False, True))
    assert len(adjacent) < len(every) and scan.among(adjacent, every).all()
    verdicts = set()
    for size in np.geomspace(1e-4, 0.1, 30):
        after = gains * np.random.default_rng(1).lognormal(0, size, gains.shape)
        any_pair, any_adjacent = (
            scan.is_reversed(gains, after, p).any() for p in (every, adjacent)
        )
        assert any_pair == any_adjacent
        verdicts.add(any_pair)
    assert verdicts == {True, False}


@pytest.mark.parametrize("balanced", [False, True])
def test_a_partial_repair_leaves_only_what_it_must(balanced):
    gains = frame([[1, 2, 1], [3, 6.1, 9], [1, 2.1, 3.05]])
    rules = {"lock": [{"cv": cv, "mv": mv} for cv in "ab" for mv in "AB"]}
    if balanced:
        rules["balance"] = [{"gains": [{"cv": "b", "mv": "C"}, {"cv": "c", "mv": "C"}]}]
    with pytest.raises(InputError, match="lock"):
        apcopt.condition(ruled(gains, **rules), method="minimal")
    result = apcopt.condition(ruled(gains, **rules), partial=True)
    assert result.status == "partial" and len(result.pairs) > 3
    assert not turned(gains, result.gains) and result.gains.iloc[:2, :2].equals(gains.iloc[:2, :2])
    assert set(names(result.pairs_after)) == set(brute.near(result.gains))
    freed = apcopt.condition(ruled(gains, ignore=[PAIR], **rules), method="minimal")
    assert names(result.pairs_after) == [(("A", "B"), ("a", "b"))]
    assert result.total_change == pytest.approx(freed.total_change, rel=1e-4)
    assert result.warnings[0].startswith("the repair is partial: 1 pair is")


def test_partial_changes_nothing_where_there_is_a_whole_repair(cli):
    whole = cli("condition", "debutanizer-8x5", "--method", "minimal", "--partial", "--json").json
    assert (whole["status"], whole["pairs_after"], whole["warnings"]) == ("optimal", [], [])
    assert cli("condition", "debutanizer-8x5", "--method", "bin", "--partial").status == 2


def test_partial_does_not_bend_rules_that_conflict():
    with pytest.raises(InputError, match="conflict"):
        rules = {"lock": [{"cv": "a"}, {"cv": "b"}], "apart": [PAIR]}
        apcopt.condition(ruled([[1, 2], [3, 6.1]], **rules), partial=True)


def test_where_nothing_can_be_repaired_it_says_so():
    result = apcopt.condition(
        ruled([[1, 2], [3, 6.1]], lock=[{"cv": "a"}, {"cv": "b"}]), partial=True
    )
    assert result.changes.empty and "No change was found" in repr(result)


def test_an_rga_that_depends_on_units_says_that_it_needs_typical_moves():
    gains = frame([[3, 1, 2], [1, 4, -1]])
    assert "typical_move" in apcopt.condition(gains).notices[0]
    assert not apcopt.condition(gains, mvs=["A", "B"]).notices
    results = [
        apcopt.condition(
            apcopt.Plant(
                gains.assign(C=gains.C * unit),
                mvs={"A": {}, "B": {}, "C": {"typical_move": 2 / unit}},
            )
        )
        for unit in (1, 1000)
    ]
    assert not results[1].notices
    assert results[0].matrix.rga.to_numpy() == pytest.approx(results[1].matrix.rga.to_numpy())

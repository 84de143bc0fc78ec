"""Values from O'Connor, Lim and Elnawawi (2022), and from the textbook columns."""

import numpy as np
import pandas as pd
import pytest

import apcopt
from tests.studies.condition.brute import assert_repaired, frame, names

TC, FC, PC, DIST, FEED = "TC-REBOIL-SP", "FC-REFLUX-SP", "PC-TOP-SP", "FC-DIST-SP", "FI-FEED-PV"
RVP, C5, PCT, LEVEL = "AI-RVP-PV", "AI-DIST-C5", "TOP-PCT", "LI-ACCUM-PV"
DP, VENT, STEAM = "DP-DEBUT-PV", "PC-TOP-OP", "FC-REBOIL-OP"

PAIRS = {  # condition number, RGA number
    ((FC, FEED), (VENT, STEAM)): (59.14, 14.36),
    ((TC, FEED), (DP, VENT)): (59.99, 10.75),
    ((TC, PC), (RVP, LEVEL)): (67.50, 9.26),
    ((TC, FC), (DP, STEAM)): (81.83, 14.37),
    ((FC, PC), (C5, PCT)): (124.38, 30.54),
    ((TC, PC), (C5, VENT)): (131.01, 33.24),
    ((TC, FC), (C5, PCT)): (165.64, 40.79),
    ((PC, FEED), (C5, PCT)): (169.40, 16.04),
    ((TC, PC), (PCT, VENT)): (181.27, 45.81),
    ((TC, FEED), (C5, PCT)): (189.76, 18.39),
    ((FC, FEED), (C5, PCT)): (276.03, 32.66),
    ((TC, PC), (C5, PCT)): (472.37, 118.54),
    ((TC, PC), (LEVEL, STEAM)): (530.00, 66.23),
}
BINNED = [
    [-1, -0.0754, 0.3664, 0, 0.0337],
    [1, -0.7703, -1, 0, 0.1914],
    [1, -0.7703, -1, 0, 0.1914],
    [0.5439, 0, -0.1755, -1, 0.5129],
    [1, 0.4189, -0.1848, 0, 0.4189],
    [1, 0.4985, -1, 0, 0.3840],
    [1, 0.3840, -0.3227, 0, 0.2958],
    [0, 1, 0, 0, 0],
]
COLLINEAR = {
    *(
        (mvs, (C5, PCT))
        for mvs in [(TC, FC), (TC, PC), (TC, FEED), (FC, PC), (FC, FEED), (PC, FEED)]
    ),
    ((FC, FEED), (VENT, STEAM)),
    ((TC, PC), (LEVEL, STEAM)),
    ((TC, PC), (C5, VENT)),
    ((TC, PC), (PCT, VENT)),
}


def without_costs(plant):
    """Then there are no jumps to find, which take most of the time."""
    moves = pd.concat([plant.mvs, plant.dvs])[["typical_move"]]
    return apcopt.Plant(plant.gains, moves.loc[plant.mvs.index], dvs=moves.loc[plant.dvs.index])


@pytest.fixture(scope="module")
def plant():
    return apcopt.load("debutanizer-8x5")


@pytest.fixture(scope="module")
def binned(plant):
    return apcopt.condition(plant)


@pytest.mark.parametrize(
    ("gains", "number", "tolerance"),
    [
        ([[1, 2], [3, 6.1]], 61, 1e-9),
        ([[1, 2], [3, 6.6]], 11, 1e-9),
        ([[6.6, -1], [7, -1]], 17.5, 1e-9),
        ([[87.8, -86.4], [108.2, -109.6]], 35.1, 0.05),  # LV column, Skogestad and Postlethwaite
        ([[12.8, -18.9], [6.6, -19.4]], 2.0094, 5e-5),  # Wood and Berry
    ],
)
def test_rga_number(gains, number, tolerance):
    result = apcopt.condition(frame(gains), rga=2)
    assert list(result.pairs.rga) == pytest.approx([number], abs=tolerance)
    assert result.matrix.rga.max(axis=None) == pytest.approx(number, abs=tolerance)


def test_condition_number_of_the_lv_column():
    matrix = apcopt.condition(frame([[87.8, -86.4], [108.2, -109.6]])).matrix
    assert matrix.unscaled_condition == pytest.approx(141.7, abs=0.05)


def test_eleven_pairs_by_rga_number(binned):
    assert set(names(binned.pairs)) == {pair for pair, (_, rga) in PAIRS.items() if rga > 12}
    assert len(binned.pairs) == 11
    assert binned.pairs.rga.is_monotonic_decreasing


def test_thirteen_pairs_with_the_condition_number(plant, binned):
    result = apcopt.condition(without_costs(plant), condition=59)
    assert sorted(names(result.pairs)) == sorted(PAIRS)
    published = np.array([PAIRS[pair] for pair in names(result.pairs)])
    # The published table came from gains with more digits than were printed.
    assert result.pairs[["condition", "rga"]].to_numpy() == pytest.approx(published, rel=0.07)
    assert result.gains.equals(binned.gains)


def test_the_binned_debutanizer(binned):
    scaled = binned.gains * [2, 10, 2, 5, 10]
    scaled = scaled.div(scaled.abs().max(axis=1), axis=0).to_numpy()
    changed = (binned.multipliers != 1).to_numpy()
    assert scaled[changed] == pytest.approx(np.array(BINNED)[changed], abs=5e-5)
    assert scaled == pytest.approx(np.array(BINNED), abs=1e-3)
    assert set(names(binned.collinear_pairs)) == COLLINEAR
    assert (binned.collinear, binned.collinear_after, len(binned.pairs_after)) == (0, 10, 0)
    assert binned.total_change == pytest.approx(0.3145, abs=5e-5)
    assert_repaired(binned.original, binned.gains)


def test_the_second_round_changes_one_gain(binned):
    assert binned.rounds == 2
    late = (binned.multipliers != 1) & (binned.offending == 0)
    assert [gain for gain, is_late in late.stack().items() if is_late] == [(DP, FEED)]


def test_the_least_change_of_the_debutanizer(plant):
    result = apcopt.condition(without_costs(plant), method="minimal")
    assert result.total_change == pytest.approx(0.11367, abs=5e-6)
    assert (result.status, result.gap) == ("optimal", 0)
    assert_repaired(result.original, result.gains)


def test_the_bound_is_reached_halfway_between_bins():
    halfway = (1 + 11 / 12) / 2
    result = apcopt.condition(frame([[1, halfway]]), method="bin-all")
    assert result.max_change == pytest.approx(0.0435, abs=5e-5)
    assert result.max_change == pytest.approx(result.change_limit)


def test_jumps_are_those_of_target(plant, binned):
    worst = binned.jumps.iloc[0]
    for case, jump in ((plant, worst.jump), (binned.plant, worst.jump_after)):
        limit, mvs = case.cvs.at[worst["name"], worst.side], case.mvs.index
        base = apcopt.target(case).targets[mvs]
        moved = [
            apcopt.target(case.replace({worst["name"]: {worst.side: limit + step}})).targets[mvs]
            for step in (-worst.step, worst.step)
        ]
        assert jump == pytest.approx(max((abs(m - base) / case.span).max() for m in moved))
    assert worst.step == pytest.approx(0.01 * plant.span[worst["name"]])
    assert worst.jump > 20 * binned.jumps.jump_after.max()
    assert list(binned.targets.target_after) == pytest.approx(list(base))

"""A fitted test holds every limit at all times, in simulations that share no code with it."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.signal import fftconvolve

import apcopt
from apcopt.errors import InputError, Notice
from apcopt.plant.dynamics import Curves

DT = 0.1  # minutes


def shell(**changes):
    """Three rows and columns of the Shell fractionator (Prett and Morari); made-up bounds."""
    pairs = {
        "y1": [(4.05, 50, 27), (1.77, 60, 28), (5.88, 50, 27)],
        "y2": [(5.39, 50, 18), (5.72, 60, 14), (6.90, 40, 15)],
        "y7": [(4.38, 33, 20), (4.42, 44, 22), (7.20, 19, 0)],
    }
    pairs = {cv: dict(zip(["u1", "u2", "u3"], row, strict=True)) for cv, row in pairs.items()}
    limits = {"value": 0, "low": -0.5, "high": 0.5}
    return apcopt.Plant(
        {cv: {mv: pair[0] for mv, pair in row.items()} for cv, row in pairs.items()},
        dict.fromkeys(pairs["y1"], limits | {"max_variance": 0.25}),
        dict.fromkeys(pairs, limits | {"max_variance": 0.05, "noise_variance": 0.04}),
        dynamics={
            cv: {mv: {"lag": lag, "delay": delay} for mv, (_, lag, delay) in row.items()}
            for cv, row in pairs.items()
        },
    ).replace(changes)


def column(**changes):
    """Wood and Berry's gains, with the reflux at its limit."""
    gains = {"top": {"reflux": 12.8, "steam": -18.9}, "bottom": {"reflux": 6.6, "steam": -19.4}}
    mvs = {
        "reflux": {"value": 2, "low": 1, "high": 2, "typical_move": 0.1},
        "steam": {"value": 1.7, "low": 1, "high": 2.5, "typical_move": 0.1},
    }
    cvs = {
        "top": {"value": 96, "low": 90, "high": 99.5, "noise_variance": 0.09},
        "bottom": {"value": 5, "low": 0, "high": 10, "noise_variance": 0.04},
    }
    return apcopt.Plant(gains, mvs, cvs).replace(changes)


def lagged(plant):
    def step(cv, mv, minutes):
        pair = plant.dynamics.written[cv][mv]
        return plant.gains.loc[cv, mv] * (
            1 - np.exp(-np.maximum(minutes - pair["delay"], 0) / pair["lag"])
        )

    return step


def simulated(plant, result, step, stay=False, rest=400):
    """Each CV every DT minutes: the sum of the step responses to all moves."""
    setpoints = result.schedule.set_index("time")
    now, end = plant.mvs.value[result.mvs], len(setpoints) * result.hold
    if not stay:
        setpoints.loc[end] = pd.Series(result.centre) if result.lead_in else now
    minutes = DT * np.arange(round((end + rest) / DT))
    moves = np.zeros((len(minutes), len(now)))
    moves[np.round(setpoints.index / DT).astype(int)] = np.diff([now, *setpoints.values], axis=0)
    paths = {
        cv: row.value
        + row.slope * minutes
        + sum(
            fftconvolve(moves[:, j], step(cv, mv, minutes))[: len(minutes)]
            for j, mv in enumerate(result.mvs)
        )
        for cv, row in plant.cvs.iterrows()
    }
    return pd.DataFrame(paths, minutes)


def assert_inside(plant, result, paths):
    for table, limits in ((paths, plant.cvs), (result.schedule[result.mvs], plant.mvs)):
        assert (table.min() >= limits.low[table.columns] - 1e-7).all()
        assert (table.max() <= limits.high[table.columns] + 1e-7).all()
    assert not result.excursions.crosses.any()


def test_the_peaks_on_the_way_are_seen_and_fitted():
    plant, options = shell(), {"hold": 270, "length": 31, "runs": 10}
    with pytest.warns(Notice, match=r"takes y7 to -?2\.1"):
        free = apcopt.design(plant, **options)
    assert free.response.y7.abs().max() < 0.5
    fitted = apcopt.design(plant, fit=True, **options)
    paths = simulated(plant, fitted, lagged(plant))
    assert_inside(plant, fitted, paths)
    assert paths.y7.abs().max() > 0.49
    assert not fitted.notices and "at all times" in fitted.summary()[1]
    # What is reported and drawn is that of the schedule as fitted.
    transient = fitted.transient.query("time < 8700")
    assert np.interp(transient.time, paths.index, paths.y7) == approx(transient.y7, abs=2e-3)
    drawn = fitted.charts()["response"].figure["data"][-1]["y"]
    assert (drawn.min(), drawn.max()) == approx((paths.y7.min(), paths.y7.max()), abs=1e-3)
    criterion = fitted.plan.setup.criterion
    beta = criterion.beta(np.linalg.cholesky(fitted.schedule[fitted.mvs].cov(ddof=0)))
    assert (fitted.beta, fitted.samples) == approx((beta, criterion.samples(beta)), rel=0.05)


@pytest.mark.parametrize("stay", [False, True])
def test_a_short_hold_is_warned_of_and_still_safe(stay):
    plant = shell()
    with pytest.warns(Notice, match="hold of 20 min is too short.*Give --hold 230"):
        result = apcopt.design(plant, hold=20, length=15, fit=True, runs=1)
    assert "too short to settle" in result.summary()[2]
    assert_inside(plant, result, simulated(plant, result, lagged(plant), stay))


def test_an_mv_at_its_limit_is_tested_about_a_centre_inside():
    plant = column()
    result = apcopt.design(plant, fit=True, runs=50)
    assert result.to_dict()["centre"] == approx({"reflux": 1.9, "steam": 1.7}, abs=1e-4)
    assert (result.scale, result.lead_in) == (1, 0)
    settled = (result.schedule[result.mvs] - plant.mvs.value) @ plant.gains.T + plant.cvs.value
    assert result.response[["top", "bottom"]].to_numpy() == approx(settled.to_numpy())
    assert_inside(plant, result, settled)
    assert "Only steady state is checked" in result.summary()[1]
    with pytest.warns(Notice, match="Add --fit to move its centre"):
        apcopt.design(plant, runs=1)


@pytest.mark.parametrize(
    ("changes", "lead_in"),
    [
        ({"u1": {"high": 0}}, False),
        ({"y7": {"high": 0}, "y1": {"low": 0}, "u2": {"low": 0}}, True),
    ],
)
def test_the_way_to_the_centre_crosses_no_limit(changes, lead_in):
    plant = shell(**changes)
    result = apcopt.design(plant, hold=270, length=15, fit=True, runs=1)
    assert_inside(plant, result, simulated(plant, result, lagged(plant)))
    assert bool(result.lead_in) == lead_in
    assert len(result.schedule) == 15 + result.lead_in and result.scale > 0.03


def test_a_cv_beyond_its_limit_is_first_brought_inside():
    plant = shell(y2={"high": -0.05})
    result = apcopt.design(plant, hold=270, length=15, fit=True, runs=1)
    y2 = simulated(plant, result, lagged(plant)).y2
    assert y2.max() < 1e-7 and y2[y2.index >= 270 * result.lead_in].max() <= -0.05


def test_a_centre_of_your_own():
    result = apcopt.design(column(), centre={"reflux": 1.95}, fit=True, runs=1)
    assert result.centre["reflux"] == approx(1.95) and result.scale == approx(0.5, rel=1e-3)
    for centre, words in ({"reflux": 3}, "within its limits"), ({"refux": 1}, "mean 'reflux'"):
        with pytest.raises(InputError, match=words):
            apcopt.design(column(), centre=centre)


def test_where_no_centre_has_room_the_limits_at_fault_are_named():
    plant = column(top={"low": 96}, steam={"low": 1.7})
    with pytest.raises(InputError, match="cannot make room for reflux, steam, top, already"):
        apcopt.design(plant, fit=True, runs=1)


@pytest.mark.parametrize("slope", [0, 0.002])
def test_step_response_coefficients_with_a_ramp(slope):
    """Synthetic curves: an overshoot, an inverse response, and a level. Only limits bound it."""
    minutes = 1.5 * np.arange(1, 41)
    rise, hump = 1 - np.exp(-minutes / 6), minutes / 5 * np.exp(-minutes / 5)
    shapes = [
        [2 * rise + 3 * hump, rise],
        [rise, 0.8 * rise - 2 * hump],
        [0.02 * rise, -0.01 * rise],
    ]
    curves = Curves(["x", "y", "level"], ["A", "B"], 1.5, np.moveaxis(shapes, 2, 0))
    gains = pd.DataFrame(curves.responses[-1], curves.cvs, curves.inputs)
    limits = {"value": 50, "low": 45, "high": 55}
    cvs = {"x": limits, "y": limits, "level": limits | {"ramp": True, "slope": slope}}
    plant = apcopt.Plant(gains, cvs=cvs, dynamics=curves)

    def step(cv, mv, times):
        shape = shapes[curves.cvs.index(cv)][curves.inputs.index(mv)]
        response = np.interp(times, [0, *minutes], [0, *shape])
        return DT * (response.cumsum() - response / 2) if cv == "level" else response

    result = apcopt.design(plant, hold=50, length=31, fit=True, runs=1)
    paths = simulated(plant, result, step, rest=60)
    assert_inside(plant, result, paths)
    assert (paths.level - 50).abs().max() > 0.9 * 5


@pytest.mark.parametrize("transform", ["log", [[0, 9], [5, 2], [10, 0]]])
def test_a_transform_is_honoured(transform):
    plant = column(bottom={"transform": transform, "low": 2, "high": 9}, reflux={"high": 3})
    result = apcopt.design(plant, fit=True, length=15, runs=1)
    moved = (result.schedule[result.mvs] - plant.mvs.value) @ plant.gains.loc["bottom"]
    bottom = (
        5 * np.exp(moved) if transform == "log" else np.interp(2 + moved, [0, 2, 9], [10, 5, 0])
    )
    assert result.response.bottom.to_numpy() == approx(np.array(bottom))
    assert max(bottom) == approx(9, rel=1e-4) and min(bottom) > 2
    data = result.schedule.join(result.response.drop(columns="time"))
    found = apcopt.design(plant, data=data, runs=1).estimate.gains
    assert found.to_numpy() == approx(plant.gains.to_numpy())


def test_multipliers_count_and_far_limits_do_not():
    base = column(steam={"high": None}, top={"high": 97})
    halved = base.replace(gains=base.gains / 2, multipliers=base.gains * 0 + 2)
    first, *others = (
        apcopt.design(plant, fit=True, length=15, runs=1).schedule.to_numpy()
        for plant in (
            base,
            halved,
            *(base.replace({"steam": {"high": far}}) for far in (1e4, 3e38)),
        )
    )
    assert all(other == approx(first) for other in others)

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import apcopt
from apcopt import Result
from apcopt.plant.history import History
from apcopt.report.page import page


def traces(chart):
    return {trace.get("name"): trace for trace in chart.figure["data"]}


@pytest.fixture(scope="module")
def fcc():
    return apcopt.audit(apcopt.load("fcc").replace(gain_error=None), every="1h")


@pytest.fixture(scope="module")
def valve():
    """One MV worth 1 per unit, so that the loss is 10 less its high limit."""
    return apcopt.Plant({"y": {"u": 1}}, mvs={"u": {"low": 0, "high": 10, "cost": -1}})


def hourly(**columns):
    table = pd.DataFrame({name.replace("_", "."): values for name, values in columns.items()})
    return table.assign(time=pd.date_range("2026-03-02", periods=len(table), freq="h"))


def test_the_area_under_each_line_is_that_limits_total(fcc):
    chart = Result.charts(fcc)["loss"]
    assert chart.figure["layout"]["yaxis"]["type"] == "log"
    totals = {f"{row.name} {row.side}": row.loss for row in fcc.totals.itertuples()}
    areas = {
        name: np.nansum(trace["y"][:-1] * (np.diff(trace["x"]) / np.timedelta64(1, "h")))
        for name, trace in traces(chart).items()
    }
    assert areas == pytest.approx(totals | {"All together": fcc.joint_loss}, rel=1e-6)


def test_the_area_of_each_cause_is_its_loss(fcc):
    bars = Result.charts(fcc)["causes"].figure["data"]
    areas = [bar["y"] @ bar["width"] / 3.6e6 for bar in bars]
    assert areas == pytest.approx(fcc.causes.economic_loss.tolist(), rel=1e-6)


def test_the_stack_adds_up_to_all_that_was_lost(fcc):
    bars = traces(Result.charts(fcc)["by_limit"])
    areas = {name: bar["y"] @ bar["width"] / 3.6e6 for name, bar in bars.items()}
    assert sum(areas.values()) == pytest.approx(fcc.causes.economic_loss.sum(), rel=1e-6)
    assert areas["Light cycle oil 95% point, high"] == pytest.approx(fcc.totals.loss[0], rel=1e-3)


def test_two_clamps_that_each_claim_the_same_loss_share_it():
    """Either MV alone could fill the 4 units that y has left, so the loss is 4 and not 8."""
    mv = {"value": 3, "low": 0, "high": 3, "ideal_high": 10, "cost": -1}
    plant = apcopt.Plant({"y": {"u": 1, "v": 1}}, {"u": mv, "v": mv}, {"y": {"high": 10}})
    bars = traces(Result.charts(apcopt.audit(plant, hourly(u=[3], v=[3], y=[6])))["by_limit"])
    assert {name: bar["y"].tolist() for name, bar in bars.items()} == {
        "u, high": [2],
        "v, high": [2],
    }


def test_the_map_tells_a_clamp_from_a_design_limit(valve):
    table = hourly(u=[10, 8, 8, 5], u_high=[10, 8, 8, 10], controller_on=[1, 1, 0, 1])
    chart = Result.charts(apcopt.audit(valve, table))["binding"]
    assert chart.figure["layout"]["yaxis"]["ticktext"] == ["Controller", "u, high"]
    cells = {name: np.argwhere(trace["z"] > 0).tolist() for name, trace in traces(chart).items()}
    assert cells == {
        "At its design limit": [[1, 0]],
        "Clamped and binding": [[1, 1]],
        "Clamped, not binding": [[1, 2]],
        "Controller off": [[0, 2]],
    }


def test_a_trend_follows_an_ideal_that_changes(valve):
    result = apcopt.audit(
        valve, hourly(u=[8, 8], u_high=[8, 8]).assign(**{"u.ideal_high": [9, 10]})
    )
    assert traces(Result.charts(result)["trends"])["Ideal limit"]["y"][:2].tolist() == [9, 10]


def test_the_copys_targets_are_drawn_on_the_logged_ones(fcc):
    logged, copy = Result.charts(fcc)["targets"].figure["data"]
    assert len(copy["y"]) == 67 and copy["y"] == pytest.approx(logged["y"], rel=5e-3)


@pytest.mark.parametrize(("currency", "shown"), [("", ""), ("US$", " (US&#36;)")])
def test_the_money_axes_name_the_currency(valve, currency, shown):
    plant = valve.replace({"u": {"high": 8, "ideal_high": 10}}, currency=currency)
    over_time, now = (
        Result.charts(apcopt.audit(plant, hourly(u=[8, 8]))),
        Result.charts(apcopt.audit(plant)),
    )
    for chart, axis, words in [
        (over_time["loss"], "yaxis", "Loss per hour"),
        (over_time["totals"], "xaxis", "Loss over the period"),
        (now["loss"], "xaxis", "Loss per hour"),
        (now["reach"], "xaxis", "Loss per hour"),
        (
            Result.charts(apcopt.target(plant))["prices"],
            "xaxis",
            "Gain per hour for 1% of the range",
        ),
    ]:
        assert chart.figure["layout"][axis]["title"]["text"] == words + shown


def test_the_timeline_and_trends_show_the_clamps(fcc):
    found = Result.charts(fcc)
    released = ["loss", "causes", "clamps", "totals", "trends", "targets", "coverage"]
    assert list(found) == ["by_limit", "binding", *released]
    assert [name for name, chart in found.items() if chart.folded] == released
    bars = traces(found["clamps"])["Tighter, at a cost"]
    assert (bars["x"] / 3.6e6).tolist() == [72, 67, 12, 22]
    assert bars["base"][2] == np.datetime64("2026-03-02T22:00")
    real, ideal, value = found["trends"].figure["data"][-6:-3]
    assert real["y"][:3].tolist() == [275, 252, 275]
    assert ideal["y"][0] == 275
    assert np.nanmax(value["y"]) == fcc.history.columns["FC101-FEED", "value"].max()
    assert fcc.plot().layout.title.text == "Loss by limit (synthetic data)"
    assert list(fcc.figures()) == list(found)


def test_bad_samples_show_as_gaps_and_in_the_coverage(valve):
    table = hourly(u=[-9999, 1, 1, -9999, 1, -9999], u_high=[8, 8, 8, 8, 12, 12])
    found = Result.charts(result := apcopt.audit(valve, table))
    assert traces(found["coverage"])["Analysed"]["y"][:-1].tolist() == [0, 100, 100, 0, 100, 0]
    loss = traces(found["loss"])
    assert pd.DatetimeIndex(loss["No usable data"]["base"]).hour.tolist() == [0, 3, 5]
    np.testing.assert_array_equal(loss["u high"]["y"], [2, 2, np.nan, -2, -2, np.nan])
    assert {"Looser than ideal", "Tighter, at a cost"} < set(traces(found["clamps"]))
    assert traces(found["bad_tags"])["Samples"]["x"].tolist() == [3]
    assert len(result.figures()) == len(found)


def test_a_sample_without_a_solution_is_a_gap_too(valve):
    table = hourly(u=[1] * 4, u_high=[8, np.inf, 7, 7])
    result = apcopt.audit(valve, table.iloc[[0, 2, 3]])
    read = replace(
        result.history,
        times=pd.DatetimeIndex(table.time),
        ends=None,
        hours=np.ones(4),
        columns={("u", "high"): table["u.high"].to_numpy()},
        period_hours=4,
    )
    loss = traces(Result.charts(apcopt.audit(valve, read))["loss"])
    np.testing.assert_array_equal(loss["u high"]["y"], [2, 2, np.nan, 3, 3, np.nan])


@pytest.mark.parametrize(
    ("highs", "expected"),
    [([10, 10], ["coverage"]), ([12], ["loss", "clamps", "totals", "trends", "coverage"])],
)
def test_a_history_in_which_nothing_is_lost(valve, highs, expected):
    assert list(apcopt.audit(valve, hourly(u_high=highs)).figures()) == expected


def test_a_point_audit_shows_what_the_local_price_overstates():
    plant = apcopt.Plant(
        {"A": {"u": 1}, "B": {"v": 2}, "C": {"u": 3, "v": 2}},
        mvs={"u": {"low": 0, "cost": -3}, "v": {"low": 0, "cost": -5}},
        cvs={"A": {"high": 4}, "B": {"high": 12, "ideal_high": 24}, "C": {"high": 18}},
    )
    result = apcopt.audit(plant)
    found = Result.charts(result)
    assert traces(found["loss"])["Economic loss"]["x"] == pytest.approx([9])
    solved, promised, labels = found["reach"].figure["data"]
    assert (solved["x"], promised["x"]) == (pytest.approx([9]), pytest.approx([9]))
    assert labels["text"][0].strip() == "holds only to 18"
    assert list(result.figures()) == ["loss", "reach", "places", "prices"]


def test_penalties_are_drawn_apart_from_money():
    plant = apcopt.Plant(
        {"y": {"u": 1}},
        mvs={"u": {"low": 0, "high": 4, "ideal_high": 10, "cost": -1}},
        cvs={"y": {"low": 5, "penalty": 100}},
        optimizer="soft",
    )
    bars = traces(Result.charts(apcopt.audit(plant))["loss"])
    assert [*bars["Economic loss"]["x"], *bars["Slack penalties"]["x"]] == pytest.approx([6, 100])


def test_a_point_audit_without_clamps_still_has_figures():
    assert list(apcopt.audit(apcopt.load("debutanizer")).figures()) == ["places", "prices"]


def test_a_restless_year_gives_a_small_page_that_keeps_its_peak(fcc):
    """Every limit changes every minute, and there are hundreds of gaps: the worst for size."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2026-01-01", periods=525_600, freq="min")
    times = times[np.arange(len(times)) % 1500 < 900]
    noise = rng.random(len(times)) * 1234.5
    spiky = noise.copy()
    spiky[123_456] = 98_765
    names = [*fcc.plant.mvs.index, *fcc.plant.cvs.index]
    limits = pd.MultiIndex.from_product([names, ["low", "high"]], names=["name", "side"])
    limits = limits.to_frame(index=False).assign(loss=1.0, economic_loss=1.0, give_up=[{}] * 58)
    unmeasured = dict.fromkeys(["measured_loss", "accepted_loss", "loss_beyond"], 0.0)
    starts = pd.DataFrame({"start": times[::700], "end": times[10::700]})
    losses = {f"{row.name}.{row.side}": noise for row in limits.itertuples()}
    losses[f"{names[-1]}.high"] = spiky
    history = History(
        times=times,
        hours=np.full(len(times), 1 / 60),
        columns={(name, field): noise for name in names for field in ("value", "low", "high")},
        skipped=fcc.history.skipped,
        bad_tags=fcc.history.bad_tags,
        period_hours=8760,
    )
    head = {
        "time": times,
        "joint_loss": spiky,
        "joint_economic_loss": noise,
        "edit_distance": noise,
    }
    year = replace(
        fcc,
        history=history,
        hours=history.hours,
        loss=pd.DataFrame(head | losses, copy=False),
        causes_over_time=pd.DataFrame(dict.fromkeys(["limits", "mvs", "off"], noise)),
        totals=limits.assign(
            hours=1.0, description="", loss_low=0, loss_high=1, reached=1.0, **unmeasured
        ),
        on_share=1.0,
        episodes=limits.merge(starts, "cross").assign(
            kind="tightened", real=1.0, ideal=2.0, hours=1.0, in_force=False
        ),
    )
    html = "".join(page(year, {}, []))
    assert len(html.encode()) < 10e6
    assert "98765.0," in html

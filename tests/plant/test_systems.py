"""Plants from linear systems, step responses and Pyomo models."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import signal

import apcopt
from apcopt import InputError, Notice, Plant
from apcopt.files.controllers.saving import plant_text

MINUTES = np.linspace(0, 150, 301)
SAMPLED = {"minutes": [2, 4, 10], "response": [-1, 3, 4]}


def response(plant, minutes=MINUTES):
    return plant.dynamics.shares(minutes) * plant.gains.to_numpy()


@pytest.mark.parametrize(
    "parts",
    [
        ([-8, 2], [30, 13, 1]),  # inverse response
        ([3], [25, 2, 1]),  # rings
        ([40, 2], [10, 1]),  # jumps at once
        ([1], np.polymul([0.001, 1], [30, 1])),  # stiff
    ],
)
def test_a_scipy_system_has_scipys_step_response(parts):
    plant = Plant.from_system(signal.lti(*parts), mvs=["fuel"], cvs={"T": {"high": 9}})
    assert (plant.gains.loc["T", "fuel"], plant.cvs.high["T"]) == (approx(parts[0][-1]), 9)
    assert response(plant)[:, 0, 0] == approx(signal.step(parts, T=MINUTES)[1], abs=0.01)


def test_discrete_time_in_seconds():
    plant = Plant.from_system(signal.dlti([0.5], [1, -0.75, 0, 0], dt=30), time_unit="s")
    assert response(plant, [1, 1.5, 2, 99])[:, 0, 0] == approx([0, 0.5, 0.875, 2], abs=2e-3)


def test_an_integrator_makes_a_ramp_of_its_own_output_only():
    a, b = [[-0.2, 0], [3, 0]], [[0.4, 0], [0, -1]]
    system = signal.StateSpace(a, b, np.eye(2), np.zeros((2, 2)))
    plant = Plant.from_system(system, cvs=["flow", "level"], mvs=["in"], dvs=["out"], time_unit="h")
    assert plant.cvs.ramp.tolist() == [False, True]
    assert plant.gains.to_numpy() == approx(np.array([[2, 0], [6 / 60, -1 / 60]]), rel=1e-4)
    assert list(plant.dvs.index) == ["out"]


def test_python_control_gives_its_names_in_every_form():
    control = pytest.importorskip("control")
    lags = [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]]
    names = {"inputs": ["reflux", "steam"], "outputs": ["top", "bottom"], "name": "column"}
    system = control.tf([[[12.8], [-18.9]], [[6.6], [-19.4]]], lags, **names)
    plant = Plant.from_system(system, dvs=["steam"], mvs={"reflux": {"high": 2}})
    assert (plant.name, plant.gains.loc["bottom", "reflux"]) == ("column", approx(6.6))
    assert plant.dynamics.shares(21)[0, 0, 1] == approx(1 - np.exp(-1), abs=1e-3)
    space = control.ss([[-0.1, 0], [0.2, -0.3]], [[1, 0], [0, 2]], np.eye(2), 0, **names)
    exact, steps = Plant.from_system(space), control.step_response(space, MINUTES)
    assert exact.gains.to_numpy() == approx(control.dcgain(space))
    assert response(Plant.from_system(steps)) == approx(response(exact), abs=0.02)
    with pytest.raises(InputError, match="neither a linear system nor"):
        Plant.from_system(control.impulse_response(space, MINUTES))


def test_step_responses_that_stop_too_soon_draw_a_warning():
    curve = pd.Series(-np.expm1(-MINUTES / 100), MINUTES)
    with pytest.warns(Notice, match="y to u is still moving"):
        plant = Plant.from_system({"y": {"u": curve}, "z": {"v": pd.Series([0, 2, 2], [0, 1, 9])}})
    assert plant.gains.to_numpy() == approx(np.diag([curve.iloc[-1], 2]))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Plant.from_system(np.eye(2)), "found ndarray, but expected a python-control"),
        (lambda: Plant.from_system({"y": {"u": 2}}), "'y' has no step responses"),
        (lambda: Plant.from_system(signal.lti([1], [1, -1])), "'y1' to 'u1' is unstable"),
        (lambda: Plant.from_system(signal.lti([1], [1, 0, 1])), "unstable"),
        (lambda: Plant.from_system(signal.lti([1], [1, 0, 0])), "unstable"),
        (lambda: Plant.from_system(signal.dlti([1], [1, 0.5])), "no sampling interval"),
        (lambda: Plant.from_system(signal.lti([1], [1, 1]), mvs=["a", "b"]), "1 unnamed inputs"),
        (lambda: Plant(np.eye(2)), "found ndarray.*DataFrame"),
        (lambda: Plant(signal.lti([1], [1, 1])), "Plant.from_system"),
        (lambda: Plant(pd.DataFrame(np.eye(2))), "Name its rows"),
        (lambda: Plant.from_model("m", mvs=["a"], cvs=["b"]), "expected a Pyomo model"),
    ],
)
def test_what_is_no_system(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_sampled_responses_in_files(tmp_path):
    plant = Plant({"y": {"u": 8, "v": 1}}, dynamics={"y": {"u": SAMPLED, "v": {"lag": 1}}})
    assert response(plant, [-1, 1, 3, 7, 50])[:, 0, 0] == approx([0, -1, 2, 7, 8])
    assert plant.dynamics.settling == 10
    rows = "cv;input;lag;minutes;response\ny;u;;2;-1\ny;u;;4;3,0\ny;v;1;;\ny;u;;10;4\n"
    files = {
        "a.yaml": plant_text(plant),
        "b.yaml": "gains: {y: {u: 8, v: 1}}\ndynamics: curves.csv\n",
        "curves.csv": rows,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    for name in "a.yaml", "b.yaml":
        assert response(apcopt.load(tmp_path / name)) == approx(response(plant))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"minutes": [2, 4]}, "2 minutes and 3 values"),
        ({"minutes": [2, 2, 3]}, "do not rise"),
        ({"response": [1, 1, 0]}, "ends at 0"),
        ({"lag": 3}, "Keep one"),
    ],
)
def test_a_faulty_sampled_response(change, words):
    with pytest.raises(InputError, match=f"'y' to 'u'.*{words}"):
        Plant({"y": {"u": 1}}, dynamics={"y": {"u": SAMPLED | change}})


def reactor():
    """A stirred tank with a first-order reaction: left = feed × flow / (flow + rate)."""
    model = pyo.ConcreteModel(name="reactor")
    model.flow = pyo.Var(initialize=2, bounds=(1, 5))
    model.flow.fix()
    model.feed = pyo.Param(initialize=10, mutable=True)
    model.heat = pyo.Param(["jacket"], initialize=0, mutable=True)
    model.left = pyo.Var(initialize=1, bounds=(0, 6))
    rate = 3 * pyo.exp(0.1 * model.heat["jacket"])
    model.balance = pyo.Constraint(expr=model.flow * (model.feed - model.left) == rate * model.left)
    return model


def test_a_nonlinear_model_gives_its_derivatives():
    model = reactor()
    cvs = {"left": {"high": 5}, "made": model.flow * (model.feed - model.left)}
    plant = Plant.from_model(model, mvs=[model.flow, model.heat], cvs=cvs, dvs=["feed"])
    assert list(plant.gains) == ["flow", "heat[jacket]", "feed"]
    assert plant.gains.to_numpy() == approx(np.array([[1.2, -0.24, 0.4], [3.6, 0.48, 1.2]]), 1e-4)
    assert plant.cvs.value.tolist() == approx([4, 12])
    assert (plant.name, plant.mvs.high["flow"], plant.cvs.high["left"]) == ("reactor", 5, 5)
    assert model.left.value == 1


def test_a_model_that_its_inputs_do_not_settle():
    model = reactor()
    with pytest.raises(InputError, match="'left' cannot be an input"):
        Plant.from_model(model, mvs=[model.left], cvs=[model.flow])
    model.flow.unfix()
    with pytest.raises(InputError, match="2 free variables but 1 equations"):
        Plant.from_model(model, mvs=[model.feed], cvs=[model.left])

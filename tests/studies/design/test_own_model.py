"""An edit to the experiment model counts in every figure, or is refused by name."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import apcopt

PLANT = apcopt.Plant(
    {"x": {"A": 1.0, "B": 0.8}, "y": {"A": 0.7, "B": 1.0}},
    mvs={"A": {"typical_move": 1, "low": -1, "high": 1}, "B": {"typical_move": 1}},
)


def design(model=None, plant=PLANT, **options):
    return apcopt.design(plant, model=model, length=15, runs=20, **options)


def variance(model, name):
    return sum(model.move[name, j] ** 2 for j in model.signals)


def test_another_variance_bound_is_that_of_another_plant():
    model = apcopt.experiment_model(PLANT)
    model.max_variance["B"] = 0.25
    found, same = design(model), design(plant=PLANT.replace({"B": {"max_variance": 0.25}}))
    assert found.designs.beta.tolist() == approx(same.designs.beta.tolist())
    assert found.lower_bound == approx(same.lower_bound)


def test_an_added_constraint_shapes_the_schedule_and_drops_the_rivals():
    model = apcopt.experiment_model(PLANT)
    model.quiet = pyo.Constraint(expr=variance(model, "x") <= 0.05)
    found, same = design(model), design(plant=PLANT.replace({"x": {"max_variance": 0.05}}))
    assert found.schedule.to_numpy() == approx(same.schedule.to_numpy(), abs=1e-3)
    assert (found.designs.design.tolist(), found.to_dict()["lower_bound"]) == (["icmin"], None)
    assert any("'quiet'" in words for words in found.warnings)
    assert model.factor[0, 0].value == 1 and found.figures()


def test_a_fit_may_not_break_an_edit():
    model = apcopt.experiment_model(PLANT.replace({"A": {"max_variance": 4}}))
    model.lively = pyo.Constraint(expr=variance(model, "A") >= 2)
    with pytest.raises(apcopt.InputError, match="breaks your model's 'lively'"):
        design(model, PLANT.replace({"A": {"max_variance": 4}}), fit=True, centre={"A": 0})


def test_what_cannot_be_followed_is_refused():
    model = apcopt.experiment_model(PLANT)
    with pytest.raises(apcopt.InputError, match="neither data nor a budget"):
        design(model, budget=1)
    model.inverse[0, 0].deactivate()
    with pytest.raises(apcopt.InputError, match=r"'inverse\[0,0\]'"):
        design(model)

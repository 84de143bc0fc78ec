import warnings

import pytest

import apcopt


def audit(name, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", apcopt.Notice)
        return apcopt.audit(apcopt.load(name), **options)


def test_shell_has_one_clamp_and_without_it_the_known_optimum():
    first, *others = audit("shell").recommendations.itertuples()
    assert (first.name, first.side, first.action) == ("top_draw", "high", "move")
    assert first.loss == pytest.approx(0.2 * 0.6361, abs=1e-4)
    assert {row.action for row in others} == {"keep"}
    free = apcopt.target(apcopt.load("shell").replace({"top_draw": {"high": 0.5}}))
    assert free.targets.iloc[:3].tolist() == pytest.approx([0.5, -0.0875, -0.3181], abs=1e-4)


def test_the_debutanizer_is_the_teaching_case():
    advice = audit("debutanizer").recommendations
    assert advice.action.tolist() == ["keep", "keep"]
    assert advice.price.tolist() == pytest.approx([5.4004, 0.6406], abs=1e-4)


def test_fcc_has_the_shape_of_the_papers_unit_and_loses_money_not_penalties():
    now = audit("fcc", now=True)
    plant = now.plant
    assert (len(plant.cvs), len(plant.mvs), len(plant.dvs), now.synthetic) == (19, 10, 18, True)
    assert now.recommendations.action.tolist().count("move") == 3
    assert now.joint_economic_loss == pytest.approx(now.joint_loss)
    assert (now.target.moves.abs() / plant.span).max() < 0.01

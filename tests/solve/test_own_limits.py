import runpy
from pathlib import Path

from pytest import approx
from scipy.optimize import linprog


def margin(throughput, sulphur, furnace):
    rows = [[1, 1], [0.5, 2], [2, 2]]
    return -linprog([-4, -7], rows, [throughput, sulphur, furnace], bounds=(0, 80)).fun


def test_the_example_agrees_with_plain_solves():
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_limits.py"))
    audit, ideal = names["audit"], names["ideal"]
    hours = names["history"].to_dict("records")
    for name, best in ideal.items():
        loss = sum(margin(**hour | {name: best}) - margin(**hour) for hour in hours)
        assert audit.loss[name] == approx(loss)
    assert names["joint_loss"] == approx(sum(margin(**ideal) - margin(**hour) for hour in hours))
    assert audit.price_now.to_dict() == approx({"throughput": 0, "sulphur": 2, "furnace": 1.5})
    assert audit.pays_to.to_dict() == approx({"throughput": 110, "sulphur": 130, "furnace": 220})

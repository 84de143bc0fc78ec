"""A large ranked controller that has to give many limits up: the synthetic workload, upset."""

import numpy as np
import pandas as pd
import pytest

import apcopt
from benchmarks import workload


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("upset")
    return apcopt.load(workload.write(folder, 100, 40, 30, "ranked", seed=0, upsets=6))


def test_no_sample_is_skipped_and_few_go_to_a_solver(plant):
    result = apcopt.audit(plant)
    assert result.skipped == 0
    assert result.asked <= 0.05 * result.solves
    assert result.tables()["loss"]["joint_loss"].abs().max() > 1


def test_prices_are_found_alike_by_a_solver_and_from_the_active_set(plant):
    model = apcopt.steady_state_model(plant)
    model.hold.deactivate()
    model.slack.setub(None)
    ranks = [*model.give_up.values(), model.objective]
    table = {"value": pd.read_csv(plant.history)[list(model.VARIABLE)].to_numpy()[::10]}
    sweeps = [apcopt.Runner(model, objective=ranks, reuse=r).sweep(table) for r in (True, False)]
    assert (sweeps[0].objectives.to_numpy()[:, :-1] > 1).sum() > 4
    priced = np.array(list(model.VARIABLE))[sweeps[0].priced("high_limit").all(axis=0)]
    slopes = [[sweep.slope(f"high[{name}]", 1) for name in priced[::5]] for sweep in sweeps]
    np.testing.assert_allclose(sweeps[0].objectives, sweeps[1].objectives, atol=1e-6)
    assert np.isfinite(slopes).all()
    assert np.min(slopes) < -1
    np.testing.assert_allclose(*slopes, rtol=1e-6, atol=1e-6)

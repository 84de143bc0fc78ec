import math

import numpy as np
import pandas as pd
import pytest

from apcopt import InputError, Plant

GAINS = pd.DataFrame([[1.0, 0.5, 2.0], [0.0, -3.0, 1.0]], ["y", "z"], ["u", "v", "DV_feed"])


def test_a_plant_from_frames_fills_blanks_with_defaults():
    mvs = pd.DataFrame(
        {"name": ["v", "u"], "low": [0, np.nan], "high": [4, 9], "typical_move": [None, 3]}
    )
    plant = Plant(GAINS, mvs, pd.DataFrame({"rank": [2, np.nan]}, ["y", "z"]), {"DV_feed": {}})
    assert list(plant.gains) == ["v", "u", "DV_feed"]
    assert plant.mvs.low.tolist() == [0, -math.inf]
    assert plant.mvs.ideal_high.tolist() == [4, 9]
    assert plant.mvs.max_variance.tolist() == [math.inf, 9]
    assert plant.cvs.rank_high.tolist() == [2, 1]
    assert plant.span.to_dict() == {"v": 4, "u": 3, "y": 5, "z": 12}


def test_bare_gains_name_the_variables():
    plant = Plant(GAINS)
    assert (list(plant.mvs.index), list(plant.dvs.index)) == (["u", "v"], ["DV_feed"])


def test_a_transposed_matrix_is_recognised_by_its_names():
    assert Plant(GAINS).replace(gains=GAINS.T).gains.equals(GAINS)


def test_a_plant_cannot_be_changed():
    gains = GAINS.copy()
    plant = Plant(gains)
    for table in (gains, plant.gains, plant.mvs):
        table.iloc[0, 0] = 99.0
    assert (plant.gains.iloc[0, 0], plant.mvs.value["u"]) == (1, 0)
    assert plant.replace({"u": {"high": 2}}).mvs.high["u"] == 2
    assert plant.mvs.high["u"] == math.inf
    with pytest.raises(AttributeError):
        plant.optimizer = "soft"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"u": {"hihg": 1}}, "MV 'u': unknown field 'hihg'. Did you mean 'high'"),
        ({"u": {"rank": 1}}, "MV 'u': unknown field 'rank'"),
        ({"u": {"low": 2, "high": 1}}, r"MV 'u': its limits are crossed \(low 2, high 1\)"),
        ({"y": {"ideal_low": 2, "high": 1}}, "crossed"),
        ({"y": {"weight": 1}}, "CV 'y': it has a weight but no setpoint"),
        ({"y": {"value": math.nan}}, "CV 'y': value is nan"),
        ({"y": {"high": math.nan}}, "CV 'y': high is nan"),
        ({"y": {"cost": "cheap"}}, "cost is 'cheap', but it should be a valid number"),
        ({"y": {"rank": 1.5}}, "rank is 1.5"),
        ({"y": {"ece_low": 0}}, "ece_low is 0, but it should be greater than 0"),
        ({"y": {"low": 0, "high": 1, "centre": 2}}, "centre 2 is outside its limits"),
        ({"U": {}}, "'U' is no variable of this plant. Did you mean 'u'"),
    ],
)
def test_a_bad_field_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        Plant(GAINS).replace(changes)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"gains": GAINS.replace(0.5, np.nan)}, "the gain of 'y' to 'v' is 'nan'"),
        ({"gains": GAINS.rename(columns={"v": "vv"})}, "column 'vv' is no MV or DV.*mean 'v'"),
        ({"gains": GAINS.drop("z")}, "no row for z"),
        ({"gains": GAINS.iloc[[0, 0, 1]]}, "row 'y' appears twice"),
        ({"gains": {"y": {"w": 1}}}, "column 'w' is no MV or DV"),
        ({"cvs": {"u": {}}}, "'u' is used twice"),
        ({"mvs": {}}, "no MV"),
        ({"optimizer": "sofft"}, "Did you mean 'soft'"),
    ],
)
def test_a_bad_plant_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        Plant(GAINS).replace(**arguments)

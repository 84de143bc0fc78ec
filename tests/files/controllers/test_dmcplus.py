import random
import re

import numpy as np
import pytest

import apcopt
from apcopt import InputError, Notice
from apcopt.files.controllers.mdl import read_mdl
from apcopt.files.histories.history import read_history

INPUTS = {"TC": "DEG C", "REFLUX.FLOW13": ""}
OUTPUTS = {"RVP": ("PSI", 0), "LEVEL": ("%", 1)}
GAINS = [[-0.1942, 0.0], [0.0025, -1250.5]]


def model_text():
    def number(value, digits):  # with an exponent of three digits
        return re.sub(r"e([-+])", r"e\g<1>0", f"{value:.{digits}e}")

    lines = ["Made for a test", "1", "step.clc", "2", "2", "7", "21", "7.000000", "9896.000000"]
    lines += [f"{'-999.000000':>16}{'':20}{tag:13}{units:12}" for tag, units in INPUTS.items()]
    for tag, (units, ramp) in OUTPUTS.items():
        lines.append(f"{'0.000000':>16}{'':20}{tag:13}{units:12}{ramp:6}{2:6}")
    for (tag, (units, ramp)), row in zip(OUTPUTS.items(), GAINS, strict=True):
        lines += [f"{tag:13}{units:13}{ramp:4}      0.000000", *["        0.000000"] * 10]
        for (name, unit), gain in zip(INPUTS.items(), row, strict=True):
            curve = [f"{number(gain * (k if ramp else k / 7), 6):>15}" for k in range(1, 8)]
            lines += [
                f"{name:13}{unit:13}{number(gain, 15):>43}",
                "".join(curve[:5]),
                "".join(curve[5:]),
            ]
    return "\n".join(lines) + "\n"


MODEL = model_text()
COLLECT = """\
COLUMN
Made for a test
3
2
3/2/2026 06:00
60
4
=========
"TC~~~\"\"\"\"::""TIC1.SP"":DBVL:~~~Reboiler, bottom~~~degC"
"F1~~~\"\"\"\"::""FC"":DBVL:~~~Reflux~~~t/h"
RVP~~~AI7.PV~~~~~~
====
3/2/2026 06:00,300.5,G,11,G
3/2/2026 06:01,-9999,B,12,G
3/2/2026 06:02,302.5,G,13,G
3/2/2026 06:03,303.5,G,14,G
====
3/2/2026 06:00,9.1,G
3/2/2026 06:01,9.2,G
3/2/2026 06:02,-10000,M
3/2/2026 06:03,9.4,G
"""


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_model_gives_gains_units_and_ramps(write, line_end):
    write("column.MDL", MODEL.replace("\n", line_end))
    plant = apcopt.load(write("plant.yaml", "gains: column.MDL\ndvs: [REFLUX.FLOW13]\n"))
    assert plant.gains.to_numpy().tolist() == GAINS
    assert plant.mvs.units.to_dict() == {"TC": "DEG C"}
    assert list(plant.dvs.index) == ["REFLUX.FLOW13"]
    assert plant.cvs.ramp.to_dict() == {"RVP": False, "LEVEL": True}
    assert plant.cvs.units.tolist() == ["PSI", "%"]


def test_a_gain_that_its_curve_belies_draws_a_notice(write):
    with pytest.warns(Notice, match="not where its curve ends for RVP to TC"):
        read_mdl(write("column.mdl", MODEL.replace("-1.94200000000", "-7.94200000000")))


def test_a_pseudo_ramp_is_a_ramp_with_a_notice(write):
    with pytest.warns(Notice, match="pseudo-ramps .* LEVEL"):
        _, fields, _ = read_mdl(write("column.mdl", MODEL.replace("1     2\n", "2     2\n")))
    assert fields["LEVEL"]["ramp"]


def test_a_collect_file_is_matched_by_model_tag_or_collect_tag(write, plant):
    history = read_history(write("column.clc", COLLECT), plant)
    assert [f"{time:%b %d %H:%M}" for time in history.times] == ["Mar 02 06:00", "Mar 02 06:03"]
    assert {name: list(column) for (name, _), column in history.columns.items()} == {
        "TC": [300.5, 303.5],
        "FC": [11, 14],
        "RVP": [9.1, 9.4],
    }
    assert history.bad_tags.to_dict() == {"TC": 1, "RVP": 1}


def test_a_cut_model_never_gives_a_matrix(write):
    # Only the digits of the very last coefficient can go unnoticed, and no gain depends on them.
    last = MODEL.rindex(" ") + 1
    for length in [*random.Random(1).sample(range(1, last), 300), last]:
        with pytest.raises(InputError, match=r"line \d+"):
            read_mdl(write("cut.mdl", MODEL[:length]))


def test_a_cut_collect_file_never_gives_a_history(write, plant):
    for length in [*random.Random(2).sample(range(1, len(COLLECT) - 1), 80), len(COLLECT) - 2]:
        with pytest.raises(InputError, match=r"line \d+"):
            read_history(write("cut.clc", COLLECT[:length]), plant)


def damaged(text, rng):
    """With a line lost or doubled, or some letters replaced by junk."""
    lines = text.splitlines(keepends=True)
    k, at = rng.randrange(len(lines)), rng.randrange(len(text))
    junk = "".join(rng.choices('\0\x7f"xÿ?\n²', k=rng.randint(1, 4)))
    return rng.choice(
        [
            "".join(lines[:k] + lines[k + 1 :]),
            "".join(lines[: k + 1] + lines[k:]),
            text[:at] + junk + text[at + len(junk) :],
        ]
    )


def test_a_damaged_model_gives_its_gains_or_a_line(write):
    rng, refused = random.Random(3), 0
    for _ in range(400):
        try:
            gains, *_ = read_mdl(write("damaged.mdl", damaged(MODEL, rng)))
        except InputError as error:
            assert re.search(r"line \d+", str(error))
            refused += 1
        else:
            assert gains.to_numpy().tolist() == GAINS
    assert refused > 300


def test_a_damaged_collect_file_gives_its_readings_or_a_line(write, plant):
    whole = read_history(write("whole.clc", COLLECT), plant, on_bad="drop")
    rng, refused = random.Random(4), 0
    for _ in range(200):
        try:
            found = read_history(write("damaged.clc", damaged(COLLECT, rng)), plant, on_bad="drop")
        except InputError as error:
            assert re.search(r"line \d+", str(error))
            refused += 1
        else:
            assert list(found.times) == list(whole.times)
            for key, column in found.columns.items():
                np.testing.assert_array_equal(column, whole.columns[key])
    assert refused > 150

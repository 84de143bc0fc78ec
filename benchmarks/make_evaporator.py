"""Write the synthetic files of the `evaporator` example: python -m benchmarks.make_evaporator

The true losses go to evaporator_truth.json, beside this file. The seed was chosen to show much at
once, so the example is no measure of accuracy: `benchmarks.money` is.
"""

import json
from pathlib import Path

import pandas as pd

from apcopt.resources import MODELS
from benchmarks import evaporator

# It ends in the middle of a spell of clamps, so that several are in force.
CASE = evaporator.Case(seed=5, days=13, spell=48, wander=2, gain_error=0.3, tuning=1)
EVERY = 5  # control intervals between the samples that are kept
TRUTH = Path(__file__).with_name("evaporator_truth.json")


def write(folder: Path = MODELS / "evaporator") -> None:
    plant, history, truth = evaporator.simulate(CASE)
    gains = pd.DataFrame.from_dict(plant["gains"], orient="index")
    gains.to_csv(folder / "gains.csv", float_format="%.6g", index_label="cv", lineterminator="\n")
    pd.DataFrame(history).set_index("time").iloc[::EVERY].to_csv(
        folder / "history.csv.gz",
        float_format="%.6g",
        lineterminator="\n",
        compression={"method": "gzip", "mtime": 0},
    )
    rounded = {key: {k: round(x, 3) for k, x in part.items()} for key, part in truth.items()}
    TRUTH.write_text(json.dumps(rounded, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    write()

"""Write the two simulated columns of the example site. All their data are synthetic.

python -m benchmarks.make_site models/site
"""

import sys
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.closed_loop import Case, plant_file, simulate

COLUMNS = {
    "splitter": ("Naphtha splitter", Case(seed=3, gains="plain", mv_off=0.15, noise=0.002)),
    "crude": ("Crude column", Case(seed=8, gains="mixed", off=0.1, spells=3, noise=0.002)),
}
HEAD = "# Synthetic: a simulated column. Its gains, limits, costs and history are all invented.\n"


def write(folder: Path) -> None:
    for stem, (name, case) in COLUMNS.items():
        plant = plant_file(case) | {"name": name, "history": f"{stem}.csv.gz"}
        text = yaml.safe_dump(plant, sort_keys=False, default_flow_style=None)
        (folder / f"{stem}.yaml").write_text(HEAD + text, encoding="utf-8")
        history = pd.DataFrame(simulate(case)[0]).iloc[::5]
        packing = {"method": "gzip", "mtime": 0}
        history.to_csv(
            folder / plant["history"], index=False, float_format="%.5g", compression=packing
        )


if __name__ == "__main__":
    write(Path(sys.argv[1]))

"""Writes the example site: three synthetic controllers whose histories end now."""

import gzip
import shutil
from pathlib import Path

import pandas as pd

from apcopt.errors import InputError, listing
from apcopt.files.controllers.writing import writing
from apcopt.resources import MODELS

_FILES = {
    "fcc/plant.yaml": "fcc/plant.yaml",
    "fcc/gains.csv": "fcc/gains.csv",
    "fcc/history.csv.gz": "fcc/history.csv.gz",
    "crude/plant.yaml": "site/crude.yaml",
    "crude/crude.csv.gz": "site/crude.csv.gz",
    "splitter/plant.yaml": "site/splitter.yaml",
    "splitter/splitter.csv.gz": "site/splitter.csv.gz",
    "site.yaml": "site/site.yaml",
}
_SCAN = pd.Timedelta(minutes=5)  # of all three histories


def copy_site(folder: str | Path | None = None) -> Path:
    """Write the site into a folder, overwriting nothing, and give its site file."""
    target = Path(folder or "site")
    if taken := [name for name in _FILES if (target / name).exists()]:
        raise InputError(f"{target}: it already has {listing(taken)}. Name another folder.")
    last = pd.Timestamp.now().floor(_SCAN) - _SCAN
    with writing(target):
        for name, source in _FILES.items():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            if name.endswith(".gz"):
                _move_in_time(MODELS / source, target / name, last)
            else:
                shutil.copyfile(MODELS / source, target / name)
    return target / "site.yaml"


def _move_in_time(source: Path, target: Path, last: pd.Timestamp) -> None:
    """Copy a history whose first column is the time, so that its last row is at `last`."""
    head, *lines = gzip.decompress(source.read_bytes()).decode().splitlines()
    written, rests = zip(*(line.split(",", 1) for line in lines), strict=True)
    times = pd.to_datetime(written)
    rows = map("{},{}".format, times + (last - times[-1]), rests)
    target.write_bytes(gzip.compress("\n".join([head, *rows, ""]).encode()))

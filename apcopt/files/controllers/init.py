"""Starts a plant file or a workbook from a gain matrix."""

from collections.abc import Sequence
from pathlib import Path

from apcopt.errors import InputError, located, suggest
from apcopt.files.controllers.gains import read_gains
from apcopt.files.controllers.plant_file import plant_from_gains
from apcopt.files.controllers.writing import write_template
from apcopt.files.tables.cells import Names


def init(gains: str | Path, file: str | Path = "plant.yaml", *, dvs: Sequence[str] = ()) -> Path:
    """Write a plant file (.yaml) or a workbook (.xlsx) to fill in. It overwrites nothing.

    `gains` is a CSV file, a workbook or a DMCplus .mdl. Its columns become MVs, but for `dvs`
    and those whose names start with DV_.
    """
    dvs = [dvs] if isinstance(dvs, str) else dvs
    model = read_gains(Path(gains))
    columns = Names(model.gains.columns)
    with located(gains):
        for name in dvs:
            if not columns.find(name):
                raise InputError(f"it has no input '{name}'. {suggest(name, columns.exact)}")
    plant = plant_from_gains(model, Path(gains), [columns.spell(name) for name in dvs])
    write_template(plant, Path(file))
    return Path(file)

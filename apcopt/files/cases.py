"""Finds a case by its path or its example name, and loads it."""

import shutil
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from apcopt.errors import InputError, listing, located, suggest
from apcopt.files import limits
from apcopt.files.controllers import plant_file, workbook
from apcopt.files.controllers.gains import gains_in, read_gains
from apcopt.files.controllers.writing import writing
from apcopt.files.documents import read_document
from apcopt.files.tables.cells import field_name
from apcopt.files.tables.sheets import is_workbook
from apcopt.files.tables.table import read_tables
from apcopt.files.tables.text import reading
from apcopt.plant.network import Network
from apcopt.plant.plant import Plant
from apcopt.resources import MODELS

_CASE_FILES = ("plant.yaml", "network.yaml", "plant.xlsx")
_GAIN_SUFFIXES = (".csv", ".tsv", ".mdl")


def load(case: str | Path) -> Plant | Network:
    """The plant or tank network in a file, or the example of that name.

    The file is a plant file, a network file, a workbook, or a bare gain matrix.
    """
    return _load(case, bare_gains=True)


def load_plant(case: str | Path, bare_gains: bool = False) -> Plant:
    """With `bare_gains`, a gain matrix alone will do: for studies that need no limits."""
    found = _load(case, bare_gains)
    if not isinstance(found, Plant):
        raise InputError(
            f"{case}: this is a tank network, which only 'apcopt inventory' takes. "
            "Give a plant file."
        )
    return found


def load_network(case: str | Path) -> Network:
    found = load(case)
    if not isinstance(found, Network):
        raise InputError(
            f"{case}: this is a plant, with no tanks. Give a network file; "
            "'apcopt examples' lists some."
        )
    return found


def examples() -> pd.DataFrame:
    """The cases that come with apcopt: name, studies, synthetic, description."""
    rows = []
    for name, path in _example_files().items():
        document = read_document(path)
        studies = ", ".join(document.get("studies") or [])
        synthetic = document.get("synthetic") == "true"
        rows.append([name, studies, synthetic, document.get("description") or ""])
    return pd.DataFrame(rows, columns=["name", "studies", "synthetic", "description"])


def copy_example(name: str, folder: str | Path | None = None) -> Path:
    """Copy an example's files into a folder, overwriting none, and give the file to edit."""
    known = _example_files()
    if name.lower() not in known:
        raise InputError(f"there is no example '{name}'. {suggest(name, known)}")
    case = known[name.lower()]
    target = Path(folder or name.lower())
    files = sorted(path for path in case.parent.iterdir() if path.is_file())
    if taken := [path.name for path in files if (target / path.name).exists()]:
        raise InputError(f"{target}: it already has {listing(taken)}. Name another folder.")
    with writing(target):
        target.mkdir(parents=True, exist_ok=True)
        for path in files:
            shutil.copyfile(path, target / path.name)
    return target / case.name


def _example_files() -> dict[str, Path]:
    files = [path for name in _CASE_FILES for path in MODELS.glob(f"*/{name}")]
    return {path.parent.name: path for path in sorted(files)}


def _find(case: str | Path) -> Path:
    """A file wins over an example of the same name, and so does a folder that holds a case."""
    if not isinstance(case, str | PathLike):
        raise InputError(f"expected a path or an example's name, found {type(case).__name__}.")
    path, known = Path(case), _example_files()
    with located(case), reading(path):
        for candidate in (path, *(path / name for name in _CASE_FILES)):
            if candidate.is_file():
                return candidate
    if str(case).lower() in known:
        return known[str(case).lower()]
    if path.suffix or len(path.parts) > 1:
        return path  # reading it says what is wrong
    raise InputError(f"{case}: there is no such file or example. {suggest(case, known)}")


def _load(case: str | Path, bare_gains: bool) -> Plant | Network:
    path = _find(case)
    with located(path):
        if is_workbook(path, limits.DMCPLUS_BYTES):
            tables = read_tables(path, limits.WORKBOOK_BYTES)
            if workbook.is_plant_workbook(tables):
                return workbook.plant_from_workbook(tables, path)
            _check_wanted(bare_gains, path)
            return plant_file.plant_from_gains(gains_in(tables, (), ()), path)
        if path.suffix.lower() in (".ccf", ".clc"):
            read_gains(path)  # which says what to do with it
        if path.suffix.lower() not in _GAIN_SUFFIXES:
            document = read_document(path)
            if isinstance(document, dict):
                return _from_document(document, path)
            if path.suffix.lower() != ".txt":
                raise InputError(
                    "this is no plant file, which has lines such as 'gains: gains.csv'. "
                    "'apcopt init GAINS' writes one."
                )
        _check_wanted(bare_gains, path)
        return plant_file.plant_from_gains(read_gains(path), path)


def _check_wanted(bare_gains: bool, path: Path) -> None:
    if not bare_gains:
        raise InputError(
            "this study needs limits and costs, from a plant file or a workbook with the sheets "
            f"MVs and CVs. If these are your gains, 'apcopt init {path}' starts one."
        )


def _from_document(written: dict[str, Any], path: Path) -> Plant | Network:
    document = {field_name(name): item for name, item in written.items()}
    if len(document) < len(written):
        raise InputError("a key of the top level appears twice, in two letter cases. Keep one.")
    plant_file.check_format(document.get("format"))
    if "tanks" not in document and "flows" not in document:
        return plant_file.plant_from_document(document, path)
    fields = {name: item for name, item in document.items() if name not in ("format", "studies")}
    for name in fields.keys() & {"source", "self"}:  # arguments of Network, but no keys of its file
        raise InputError(f"unknown field '{name}'. Remove it, or make it a comment.")
    return Network(**fields, source=path)

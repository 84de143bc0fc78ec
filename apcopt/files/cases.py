"""Finds a case by its path or its example name, and loads it."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from apcopt.errors import InputError, located, suggest
from apcopt.files.documents import read_document
from apcopt.plant.plant import Plant
from apcopt.resources import MODELS

if TYPE_CHECKING:
    from apcopt.plant.network import Network


def load(case: str | Path) -> "Plant | Network":
    """The plant or tank network in a file, or the example of that name."""
    path = _find(case)
    with located(path):
        if path.suffix == ".csv":
            return Plant(pd.read_csv(path, index_col=0), name=path.stem, source=path)
        document = read_document(path)
        document.pop("format", None)
        document.pop("studies", None)
        if "tanks" in document:
            from apcopt.plant.network import Network

            return Network(**document, source=path)
        if isinstance(document["gains"], str):
            document["gains"] = pd.read_csv(path.parent / document["gains"], index_col=0)
        if document.get("history"):
            document["history"] = path.parent / document["history"]
        document["synthetic"] = document.get("synthetic") == "true"
        return Plant(**document, source=path)


def load_plant(case: str | Path, bare_gains: bool = False) -> Plant:
    found = load(case)
    if not isinstance(found, Plant):
        raise InputError(f"{case}: this is a tank network. Run 'apcopt inventory' on it.")
    return found


def load_network(case: str | Path) -> "Network":
    found = load(case)
    if isinstance(found, Plant):
        raise InputError(f"{case}: this is a plant file. Give a network file, which has tanks.")
    return found


def examples() -> pd.DataFrame:
    rows: list[list[Any]] = []
    for name, path in _example_files().items():
        document = read_document(path)
        studies = ", ".join(document.get("studies") or [])
        rows.append(
            [name, studies, document.get("synthetic") == "true", document.get("description", "")]
        )
    return pd.DataFrame(rows, columns=["name", "studies", "synthetic", "description"])


def copy_example(name: str, folder: Path) -> None:
    shutil.copytree(_find(name).parent, folder)


def _example_files() -> dict[str, Path]:
    files = [*MODELS.glob("*/plant.yaml"), *MODELS.glob("*/network.yaml")]
    return {path.parent.name: path for path in sorted(files)}


def _find(case: str | Path) -> Path:
    known = _example_files()
    if Path(case).is_file():
        return Path(case)
    if str(case) in known:
        return known[str(case)]
    raise InputError(f"{case}: there is no such file or example. {suggest(case, known)}")

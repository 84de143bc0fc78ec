"""Asks the live source that an entry of `history:` names."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import pandas as pd

from apcopt.errors import InputError
from apcopt.files.live.request import LiveRequest
from apcopt.files.secrets import hide
from apcopt.plant.settings import LIVE_SOURCES


def kind_of(entry: object) -> str | None:
    """Which kind of live source an entry is, if any. Each kind has a module and an extra."""
    return next(
        (kind for kind in LIVE_SOURCES if isinstance(entry, Mapping) and kind in entry), None
    )


def fetch(entry: Mapping[str, Any], request: LiveRequest) -> tuple[pd.DataFrame, Mapping[str, Any]]:
    """The readings as a table, and the layout to read it by. No error shows a secret."""
    kind = kind_of(entry)
    try:
        return import_module(f"apcopt.files.live.{kind}").fetch(entry, request)
    except ImportError as error:
        raise InputError(
            f"it needs the package {error.name or 'of its driver'}. In apcopt's folder, run: "
            f'python -m pip install ".[{kind}]"' + _driver(kind, error)
        ) from None
    except InputError as error:
        raise InputError(hide(str(error))) from None
    except Exception as error:  # a driver's own, whose text may hold the whole address
        cause = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(".")
        raise InputError(hide(f"it could not be read ({cause}). Check its entry.")) from None


def _driver(kind: str | None, error: ImportError) -> str:
    is_other = kind == "sql" and not str(error.name).startswith(("sqlalchemy", "psycopg"))
    return f", and install {error.name}." if is_other else ""

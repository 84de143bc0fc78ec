"""Checks a gain matrix against a plant's variables."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from apcopt.errors import InputError, listing, suggest

Gains: TypeAlias = pd.DataFrame | Mapping[str, Mapping[str, Any]]


def gain_matrix(gains: Gains, cvs: Sequence[str], inputs: Sequence[str]) -> pd.DataFrame:
    """Finite gains, in the order given, with rows `cvs` and columns `inputs`.

    A mapping may leave out its zeros.
    """
    if isinstance(gains, Mapping):
        table = _from_mapping(gains, cvs, inputs)
    elif isinstance(gains, pd.DataFrame):
        table = gains.rename(index=str, columns=str)
    else:
        raise InputError(
            f"gains: expected a table or {{CV: {{MV: gain}}}}, found {type(gains).__name__}."
        )
    if _is_transposed(table, cvs, inputs):
        table = table.T
    _check_names(list(table.index), cvs, "row", "CV", "cvs")
    _check_names(list(table.columns), inputs, "column", "MV or DV", "mvs or dvs")
    return _numbers(table)


def multiplier_matrix(
    written: Gains | None, cvs: Sequence[str], inputs: Sequence[str]
) -> pd.DataFrame:
    """A factor for each gain, in the order of `cvs` and `inputs`; 1 where it is left out."""
    if written is None:
        return pd.DataFrame(1.0, list(cvs), list(inputs))
    table = _partial_matrix(written, cvs, inputs, "multipliers", "factor", 1.0)
    return _numbers(table, "multipliers", "multiplier", "1 to leave the gain as it is")


def checked_gain_error(
    written: object, cvs: Sequence[str], inputs: Sequence[str]
) -> float | pd.DataFrame | None:
    """One share for all gains, or a share for each, which is 0 where it is left out."""
    if written is None:
        return None
    if not isinstance(written, Mapping | pd.DataFrame):
        if not 0 <= (share := share_of(written)) < 1:
            raise InputError(
                f"gain_error is {str(written).strip()}. "
                "Give a share from 0 to under 1, such as 0.2 for 20%."
            )
        return share
    table = _partial_matrix(written, cvs, inputs, "gain_error", "share", 0.0)
    shares = table.map(share_of).astype(float)
    for i, j in np.argwhere(~(np.isfinite(shares) & (shares >= 0)).to_numpy())[:1]:
        raise InputError(
            f"gain_error: the share of '{cvs[i]}' to '{inputs[j]}' is '{table.iat[i, j]}'. "
            "Give a share of 0 or more, such as 0.2 for 20%."
        )
    return shares


def share_of(written: object) -> float:
    """0.2, from 0.2 or 0,2 or 20%. NaN for anything else."""
    text = str(written).strip()
    try:
        return float(text.removesuffix("%").replace(",", ".")) / (100 if "%" in text else 1)
    except ValueError:
        return np.nan


def _partial_matrix(
    written: object, cvs: Sequence[str], inputs: Sequence[str], key: str, entry: str, blank: float
) -> pd.DataFrame:
    """A table like the gains, of which any part may be left out, to be filled with `blank`."""
    if isinstance(written, Mapping):
        table = _from_mapping(written, cvs, inputs, blank, key, entry)
    elif isinstance(written, pd.DataFrame):
        table = written.rename(index=str, columns=str)
    else:
        raise InputError(
            f"{key}: expected a table or {{CV: {{MV: {entry}}}}}, found {type(written).__name__}."
        )
    if _is_transposed(table, cvs, inputs):
        table = table.T
    for found, known, kind in ((table.index, cvs, "CV"), (table.columns, inputs, "MV or DV")):
        for name in found[found.duplicated()]:
            raise InputError(f"{key}: '{name}' appears twice. Keep one.")
        for name in found[~found.isin(known)]:
            raise InputError(f"{key}: '{name}' is no {kind} of this plant. {suggest(name, known)}")
    table = table.reindex(index=cvs, columns=inputs)
    return table.where(table.notna(), blank)


def _from_mapping(
    gains: Mapping[str, Any],
    cvs: Sequence[str],
    inputs: Sequence[str],
    left_out: float = 0.0,
    key: str = "gains",
    entry: str = "gain",
) -> pd.DataFrame:
    rows = {}
    for name, row in gains.items():
        if not isinstance(row, Mapping | None):
            raise InputError(f"{key} of '{name}': expected {{MV: {entry}, ...}}, found {row!r}.")
        rows[str(name)] = {str(column): gain for column, gain in (row or {}).items()}
    if rows and set(rows) <= set(inputs):
        cvs, inputs = inputs, cvs
    index = list(dict.fromkeys([*cvs, *rows]))
    columns = list(dict.fromkeys([*inputs, *(name for row in rows.values() for name in row)]))
    cells = [[rows.get(row, {}).get(column, left_out) for column in columns] for row in index]
    return pd.DataFrame(cells, index, columns, dtype=object)


def _is_transposed(table: pd.DataFrame, cvs: Sequence[str], inputs: Sequence[str]) -> bool:
    upright = table.index.isin(cvs).sum() + table.columns.isin(inputs).sum()
    return bool(table.columns.isin(cvs).sum() + table.index.isin(inputs).sum() > upright)


def _check_names(
    found: list[str], wanted: Sequence[str], axis: str, kind: str, section: str
) -> None:
    missing = [name for name in wanted if name not in found]
    for place, name in enumerate(found):
        if name in found[:place]:
            raise InputError(f"gains: the {axis} '{name}' appears twice. Keep one.")
        if name not in wanted:
            raise InputError(
                f"gains: the {axis} '{name}' is no {kind} of this plant. Add it under {section}, "
                f"or correct its name. {suggest(name, missing or wanted)}"
            )
    if missing:
        raise InputError(
            f"gains: there is no {axis} for {listing(missing)}. "
            f"Add one, or remove the variable from {section}."
        )


def _numbers(
    table: pd.DataFrame, key: str = "gains", what: str = "gain", neutral: str = "0 for no effect"
) -> pd.DataFrame:
    try:
        numbers = table.to_numpy(dtype=float)
    except (TypeError, ValueError):
        numbers = table.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    for i, j in np.argwhere(~np.isfinite(numbers))[:1]:
        raise InputError(
            f"{key}: the {what} of '{table.index[i]}' to '{table.columns[j]}' is "
            f"'{table.iat[i, j]}'. Write a finite number, or {neutral}."
        )
    return pd.DataFrame(numbers, list(table.index), list(table.columns), copy=True)

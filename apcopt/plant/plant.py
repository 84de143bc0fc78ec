"""A controller: its gains, and the fields of its MVs, CVs and DVs."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from apcopt.errors import InputError, located, suggest
from apcopt.plant.fields import CV, DV, MV, Variable, validate
from apcopt.plant.gains import Gains, gain_matrix

Variables: TypeAlias = pd.DataFrame | Mapping[str, Mapping[str, Any] | None]

OPTIMIZERS = ("lp", "soft")
_KINDS: dict[str, type[Variable]] = {"mvs": MV, "cvs": CV, "dvs": DV}


class Plant:
    """A controller's steady-state model, limits and costs. It cannot be changed once made.

    `gains` has a row for each CV and a column for each MV and DV. `mvs`, `cvs` and `dvs` have
    a row for each variable and a column for each field, or are {name: {field: value}}; a
    blank cell takes the default. Left out, the variables come from the gains: a column is a
    DV if `dvs` lists it or its name starts with "DV_", and otherwise an MV.
    """

    def __init__(
        self,
        gains: Gains,
        mvs: Variables | None = None,
        cvs: Variables | None = None,
        dvs: Variables | None = None,
        *,
        name: str = "plant",
        optimizer: str = "lp",
        description: str = "",
        currency: str = "",
        synthetic: bool = False,
        history: Path | None = None,
        conditioning: Mapping[str, Any] | None = None,
        source: Path | None = None,
        files: Sequence[Path] = (),
    ) -> None:
        self._settings: dict[str, Any] = {
            "name": str(name),
            "optimizer": optimizer,
            "description": description,
            "currency": currency,
            "synthetic": synthetic,
            "history": history,
            "conditioning": copy.deepcopy(conditioning) or {},
            "source": source,
            "files": tuple(dict.fromkeys([source, *files] if source else files)),
        }
        with located(source):
            if optimizer not in OPTIMIZERS:
                raise InputError(
                    f"unknown optimizer '{optimizer}'. {suggest(optimizer, OPTIMIZERS)}"
                )
            self._records = _records(_sections(gains, mvs, cvs, dvs))
            names = {section: list(records) for section, records in self._records.items()}
            self._gains = gain_matrix(gains, names["cvs"], names["mvs"] + names["dvs"])
        self._ordered = self._gains.loc[names["cvs"], names["mvs"] + names["dvs"]]
        self._tables = {key: _table(_KINDS[key], found) for key, found in self._records.items()}

    @property
    def name(self) -> str:
        return str(self._settings["name"])

    @property
    def optimizer(self) -> str:
        return str(self._settings["optimizer"])

    @property
    def description(self) -> str:
        return str(self._settings["description"])

    @property
    def currency(self) -> str:
        """What the costs are in, for reports; blank if they are not money."""
        return str(self._settings["currency"])

    @property
    def synthetic(self) -> bool:
        """True for made-up data, which every output then says."""
        return bool(self._settings["synthetic"])

    @property
    def history(self) -> Path | None:
        """The history that the plant file names."""
        return self._settings["history"]

    @property
    def conditioning(self) -> dict[str, Any]:
        """The plant file's rules for gain conditioning, as written."""
        return copy.deepcopy(self._settings["conditioning"])

    @property
    def source(self) -> Path | None:
        """The file that the plant was read from."""
        return self._settings["source"]

    @property
    def files(self) -> tuple[Path, ...]:
        """That file and those that it names, but for the history. No output replaces them."""
        return self._settings["files"]

    @property
    def origin(self) -> dict[str, Any]:
        """What a `Result` says of the plant that it is about."""
        return {"name": self.name, "synthetic": self.synthetic, "inputs": self.files}

    @property
    def mvs(self) -> pd.DataFrame:
        """A row for each MV, with defaults filled in. A missing limit is infinite."""
        return self._tables["mvs"].copy()

    @property
    def cvs(self) -> pd.DataFrame:
        return self._tables["cvs"].copy()

    @property
    def dvs(self) -> pd.DataFrame:
        return self._tables["dvs"].copy()

    @property
    def gains(self) -> pd.DataFrame:
        """Rows are CVs; columns are the MVs and then the DVs."""
        return self._ordered.copy()

    @property
    def gains_as_given(self) -> pd.DataFrame:
        """The gains with their rows and columns in the order of the user's table."""
        return self._gains.copy()

    @property
    def mv_gains(self) -> pd.DataFrame:
        return self._ordered.iloc[:, : len(self._records["mvs"])].copy()

    @property
    def dv_gains(self) -> pd.DataFrame:
        return self._ordered.iloc[:, len(self._records["mvs"]) :].copy()

    @property
    def span(self) -> pd.Series:
        """The size of each MV and CV: the distance between its ideal limits.

        Without two distinct ones an MV takes its typical move, and a CV what the MVs can do
        to it. So does a ramp, whose limits are on its level while its gains are slopes.
        """
        return self._span.copy()

    @cached_property
    def _span(self) -> pd.Series:
        mvs, cvs = self._tables["mvs"], self._tables["cvs"]
        mv_span = _usable(mvs.ideal_high - mvs.ideal_low).fillna(mvs.typical_move)
        reach = _usable(self.mv_gains.abs() @ mv_span).fillna(1.0)
        cv_span = _usable(cvs.ideal_high - cvs.ideal_low).mask(cvs.ramp).fillna(reach)
        return pd.concat([mv_span, cv_span])

    def given(self, name: str) -> dict[str, Any]:
        """The fields that the user wrote for one variable, without the defaults."""
        return self._records[self._section_of(name)][name].model_dump(exclude_unset=True)

    def replace(
        self, changes: Mapping[str, Mapping[str, Any]] | None = None, **arguments: Any
    ) -> "Plant":
        """A new plant with fields changed, {name: {field: value}}, or other arguments.

        An ideal limit that was left to default follows a changed limit, as in a plant file.
        """
        sections = {
            section: {name: self.given(name) for name in records}
            for section, records in self._records.items()
        }
        for name, fields in (changes or {}).items():
            sections[self._section_of(name)][name].update(fields)
        return Plant(**{"gains": self._gains, **sections, **self._settings, **arguments})

    def _section_of(self, name: str) -> str:
        for section, records in self._records.items():
            if name in records:
                return section
        known = [*self._gains.index, *self._gains.columns]
        raise InputError(f"'{name}' is no variable of this plant. {suggest(name, known)}")

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(self._records[key])} {key[:2].upper()}s" for key in _KINDS)
        return f"<Plant {self.name!r}: {counts}, optimizer {self.optimizer}>"


def _usable(span: pd.Series) -> pd.Series:
    return span.where(np.isfinite(span) & (span > 0))


def _sections(
    gains: Gains, mvs: Variables | None, cvs: Variables | None, dvs: Variables | None
) -> dict[str, list[tuple[str, Any]]]:
    """(name, fields) of every variable, taking from the gains the names that were not given."""
    sections = {
        "mvs": named_fields(mvs, "mvs"),
        "cvs": named_fields(cvs, "cvs"),
        "dvs": named_fields(dvs, "dvs"),
    }
    if mvs is not None and cvs is not None:
        return sections
    table = gains if isinstance(gains, pd.DataFrame) else pd.DataFrame(gains).T
    if cvs is None:
        sections["cvs"] = [(name, {}) for name in dict.fromkeys(map(str, table.index))]
    if mvs is None:
        listed = dict(sections["dvs"])
        for name in dict.fromkeys(map(str, table.columns)):
            if name not in listed:
                sections["dvs" if name.startswith("DV_") else "mvs"].append((name, {}))
    return sections


def named_fields(variables: Variables | None, section: str) -> list[tuple[str, Any]]:
    if variables is None:
        return []
    if isinstance(variables, Mapping):
        return [(str(name), fields) for name, fields in variables.items()]
    if not isinstance(variables, pd.DataFrame):
        raise InputError(
            f"{section}: expected a table or {{name: {{field: value}}}}, "
            f"found {type(variables).__name__}."
        )
    if variables.columns.has_duplicates:
        field = variables.columns[variables.columns.duplicated()][0]
        raise InputError(f"{section}: the column '{field}' appears twice. Keep one.")
    table = variables.set_index("name") if "name" in variables.columns else variables
    return [(str(name), row.dropna().to_dict()) for name, row in table.astype(object).iterrows()]


def _records(sections: dict[str, list[tuple[str, Any]]]) -> dict[str, dict[str, Variable]]:
    for section in ("mvs", "cvs"):
        if not sections[section]:
            raise InputError(f"the plant has no {section[:2].upper()}. List one under {section}.")
    for name, count in Counter(name for rows in sections.values() for name, _ in rows).items():
        if count > 1:
            raise InputError(f"the name '{name}' is used twice. Give each variable its own.")
        if not name.strip():
            raise InputError("a variable has no name. Give it one.")
    return {
        section: {
            name: validate(kind, fields, f"{kind.__name__} '{name}'")
            for name, fields in sections[section]
        }
        for section, kind in _KINDS.items()
    }


def _table(kind: type[Variable], records: dict[str, Variable]) -> pd.DataFrame:
    # A default record gives the columns their types even where there are no rows.
    rows = [record.filled() for record in records.values()] or [kind().filled()]
    return pd.DataFrame(rows).iloc[: len(records)].set_axis(pd.Index(list(records), name="name"))

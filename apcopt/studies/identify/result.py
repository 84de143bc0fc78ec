"""The result of `apcopt identify`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apcopt.controller.estimation.steptest.responses import SETTLED, Responses
from apcopt.files.controllers.saving import plant_text
from apcopt.plant.plant import Plant
from apcopt.report.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IdentifyResult(Result):
    """A model from data. `gains` and `standard_errors` are tables like the plant's gains."""

    kind = "identify"
    heading = "Model identification"
    package = __package__

    method: str  # "test" or "limit moves"
    stated: Plant  # the plant as it was given
    plant: Plant  # with these gains, their dynamics and a gain_error for each
    gains: pd.DataFrame  # NaN where the data cannot give the gain
    standard_errors: pd.DataFrame
    fit: pd.DataFrame  # name, explained
    unknown: Mapping[str, str]  # the inputs and CVs that got no gain at all, each with the reason
    samples: int
    hours: float
    experiments: int | None = None  # the limit moves that were used
    responses: Responses | None = None  # from a test
    start: pd.Timestamp | None = None  # minute 0 of that test

    @property
    def pairs(self) -> pd.DataFrame:
        """A row for each CV and input. `settling` is the minutes to come within 5% of the gain."""
        nothing = self.gains * np.nan
        shares, responses = self.plant.gain_errors, self.responses
        tables = {
            "gain": self.gains,
            "standard_error": self.standard_errors,
            "gain_error": nothing if shares is None else shares,
            "stated": self.stated.gains,
            "settling": responses.settling(SETTLED).reindex_like(nothing) if responses else nothing,
        }
        index = pd.MultiIndex.from_product(self.gains.axes, names=["name", "input"])
        columns = {key: table.to_numpy().ravel() for key, table in tables.items()}
        return pd.DataFrame(columns, index).reset_index()

    @property
    def step_responses(self) -> pd.DataFrame | None:
        """Each response to a unit step, with its standard error; None without a test."""
        if (found := self.responses) is None:
            return None
        parts = [
            pd.DataFrame(
                {"name": cv, "input": name, "minutes": found.knots}
                | {"response": fit.steps[:, j], "standard_error": fit.errors[:, j]}
            )
            for cv, fit in found.fits.items()
            for j, name in enumerate(found.inputs)
            if name not in found.unknown
        ]
        return pd.concat(parts, ignore_index=True) if parts else None

    @property
    def predictions(self) -> pd.DataFrame | None:
        """Each CV beside what a fit to the other parts of the test predicts; None without one."""
        fits = self.responses.fits if self.responses else {}
        parts = [f.validation.assign(name=cv) for cv, f in fits.items() if f.validation is not None]
        if not parts:
            return None
        table = pd.concat(parts, ignore_index=True)
        table["time"] = (self.start + pd.to_timedelta(table.minutes, "min")).dt.round("s")
        return table[["name", "time", "measured", "predicted"]]

    def content(self) -> Mapping[str, Any]:
        shares, dynamics = self.plant.gain_errors, self.plant.dynamics
        return {
            **{key: getattr(self, key) for key in ("method", "samples", "hours", "experiments")},
            "gains": self.gains.to_dict("index"),
            "standard_errors": self.standard_errors.to_dict("index"),
            **{key: getattr(self, key) for key in ("fit", "unknown", "pairs")},
            "plant": {
                "gains": self.plant.gains.to_dict("index"),
                "gain_error": None if shares is None else shares.to_dict("index"),
                "dynamics": dynamics.pairs() if dynamics else None,
            },
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "pairs": self.pairs,
            "fit": self.fit,
            "step_responses": self.step_responses,
            "predictions": self.predictions,
        }
        return {stem: table for stem, table in tables.items() if table is not None}

    def extra_files(self) -> dict[str, bytes]:
        return {"plant.yaml": plant_text(self.plant).encode()}

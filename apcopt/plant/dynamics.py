"""How soon each gain arrives. Only the shape of a response is kept: the gain sets its size."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import model_validator

from apcopt.errors import InputError, suggest
from apcopt.plant.fields import Fields, NonNegative, Number, validate

_SETTLED = 1e-3  # of its gain: what a response may have left to bring once it counts as settled


@dataclass(frozen=True, eq=False)
class Curves:
    """Step responses, as a model file holds them."""

    cvs: list[str]
    inputs: list[str]
    interval: float  # minutes between coefficients, and before the first
    responses: np.ndarray  # [coefficient, CV, input]; for a ramp, its slopes


class Dynamics(ABC):
    """The step response of each CV to each input, scaled to end at 1.

    Rows and columns are those of the plant's gains.
    """

    written: Curves | dict[str, dict[str, dict[str, Any]]]
    settling: float  # minutes after which every share is within 0.1% of 1

    def __init__(self, gains: pd.DataFrame, known: np.ndarray) -> None:
        self._has_gain = gains.to_numpy() != 0
        rows, columns = np.nonzero(self._has_gain & ~known)
        # The (CV, input) pairs that have a gain but no dynamics, and are taken as instant.
        self.missing: list[tuple[str, str]] = list(
            zip(gains.index[rows], gains.columns[columns], strict=True)
        )

    @abstractmethod
    def shares(self, minutes: ArrayLike) -> np.ndarray:
        """[time, CV, input]: the share of the gain, or of a ramp's slope, so long after a step."""

    @abstractmethod
    def pairs(self) -> dict[str, dict[str, dict[str, Any]]]:
        """{CV: {input: fields}}, as a plant file would state them."""


class PairResponse(Fields):
    """One pair's step response: first order with dead time, or sampled."""

    lag: NonNegative = 0.0
    delay: NonNegative = 0.0
    minutes: list[NonNegative] = []  # noqa: RUF012 (pydantic copies it)
    response: list[Number] = []  # noqa: RUF012

    @model_validator(mode="after")
    def _check_samples(self) -> Self:
        if len(self.minutes) != len(self.response):
            raise ValueError(
                f"it has {len(self.minutes)} minutes and {len(self.response)} values of the "
                "response. Give one value for each time"
            )
        if self.minutes and (self.lag or self.delay):
            raise ValueError("it has both a sampled response and a lag or delay. Keep one")
        if (np.diff(self.minutes) <= 0).any():
            raise ValueError("its minutes do not rise. Give each time once, in order")
        if self.response and self.response[-1] == 0:
            raise ValueError(
                "its response ends at 0, so it cannot be scaled to the gain. Leave the pair out"
            )
        return self

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The minutes from 0, and the share of the gain at each."""
        minutes, shares = np.array(self.minutes), np.array(self.response) / self.response[-1]
        return (np.append(0, minutes), np.append(0, shares)) if minutes[0] else (minutes, shares)


class Pairwise(Dynamics):
    """Stated pair by pair. A sampled response is straight between its points."""

    def __init__(self, written: Mapping[str, Any], gains: pd.DataFrame) -> None:
        self.lags, self.delays = np.zeros(gains.shape), np.zeros(gains.shape)
        self.curves: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}  # by row and column
        known, ends = np.zeros(gains.shape, bool), np.zeros(gains.shape)
        rows, columns = ({name: k for k, name in enumerate(axis)} for axis in gains.axes)
        self._pairs: dict[str, dict[str, dict[str, Any]]] = {}
        self.written = self._pairs
        for cv, row in written.items():
            i = _place(cv, rows, "CV")
            if not isinstance(row, Mapping | None):
                raise InputError(
                    f"dynamics of '{cv}': expected {{MV: {{lag: 50, delay: 27}}}}, found {row!r}."
                )
            for name, fields in (row or {}).items():
                j = _place(name, columns, "MV or DV")
                pair = validate(PairResponse, fields, f"dynamics of '{cv}' to '{name}'")
                self.lags[i, j], self.delays[i, j] = pair.lag, pair.delay
                known[i, j] = bool(pair.model_fields_set)
                ends[i, j] = pair.delay - math.log(_SETTLED) * pair.lag
                if pair.minutes:
                    self.curves[i, j] = minutes, shares = pair.curve()
                    late = np.flatnonzero(np.abs(shares - 1) > _SETTLED)
                    ends[i, j] = minutes[late.max(initial=-1) + 1]
                self._pairs.setdefault(str(cv), {})[str(name)] = pair.model_dump(exclude_unset=True)
        super().__init__(gains, known)
        self.settling = float(ends.max(initial=0.0, where=self._has_gain))

    def shares(self, minutes: ArrayLike) -> np.ndarray:
        times = np.asarray(minutes, float).reshape(-1)
        since = times[:, None, None] - self.delays
        lagged = -np.expm1(-np.maximum(since, 0) / np.where(self.lags > 0, self.lags, 1))
        found = np.where(self.lags > 0, lagged, since >= 0)
        for (i, j), curve in self.curves.items():
            found[:, i, j] = np.interp(times, *curve, left=0.0)
        return found

    def pairs(self) -> dict[str, dict[str, dict[str, Any]]]:
        return copy.deepcopy(self._pairs)


class Sampled(Dynamics):
    """Straight between the coefficients of a model file."""

    def __init__(self, curves: Curves, gains: pd.DataFrame) -> None:
        self.written, self._interval = curves, curves.interval
        rows = pd.Index(curves.cvs).get_indexer(gains.index)
        columns = pd.Index(curves.inputs).get_indexer(gains.columns)
        listed = (rows >= 0)[:, None] & (columns >= 0)
        if not listed.any():
            raise InputError(
                "dynamics: that model has no CV and input of this plant. Use its names. "
                + suggest(gains.index[0], curves.cvs)
            )
        responses = curves.responses[:, rows[:, None], columns]
        known = listed & (responses[-1] != 0)
        self._shares = np.ones((len(responses) + 1, *gains.shape))
        self._shares[0] = ~known
        np.divide(responses, responses[-1], out=self._shares[1:], where=known)
        super().__init__(gains, known)
        self._known = [(i, j, gains.index[i], gains.columns[j]) for i, j in np.argwhere(known)]
        unsettled = (np.abs(self._shares[:, self._has_gain] - 1) > _SETTLED).any(axis=1)
        self.settling = float((np.flatnonzero(unsettled).max(initial=-1) + 1) * self._interval)

    def shares(self, minutes: ArrayLike) -> np.ndarray:
        steps = np.asarray(minutes, float).reshape(-1) / self._interval
        place = np.clip(steps, 0, len(self._shares) - 1)
        k = np.minimum(place.astype(int), len(self._shares) - 2)
        found = self._shares[k]
        found += (place - k)[:, None, None] * (self._shares[k + 1] - found)
        found[steps < 0] = 0.0
        return found

    def pairs(self) -> dict[str, dict[str, dict[str, Any]]]:
        minutes = (self._interval * np.arange(len(self._shares))).tolist()
        found: dict[str, dict[str, dict[str, Any]]] = {}
        for i, j, cv, name in self._known:
            shares = self._shares[:, i, j].tolist()
            found.setdefault(cv, {})[name] = {"minutes": list(minutes), "response": shares}
        return found


def dynamics_of(written: object, gains: pd.DataFrame) -> Dynamics | None:
    """The dynamics of a plant with these gains, from what its `dynamics` argument holds."""
    if isinstance(written, Dynamics):
        written = written.written
    if isinstance(written, Curves):
        return Sampled(written, gains)
    if isinstance(written, Mapping | None):
        return Pairwise(written, gains) if written else None
    if isinstance(written, str | PathLike):
        raise InputError(f"dynamics: a Plant opens no file. Pass load('{written}').dynamics.")
    raise InputError(
        "dynamics: expected {CV: {MV: {lag: 50, delay: 27}}} or the path of a .mdl, "
        f"found {type(written).__name__}."
    )


def _place(name: object, places: Mapping[str, int], kind: str) -> int:
    if str(name) not in places:
        raise InputError(f"dynamics: '{name}' is no {kind} of this plant. {suggest(name, places)}")
    return places[str(name)]

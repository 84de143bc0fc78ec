"""What a plant says of the whole controller, as against its variables and gains."""

import copy
from datetime import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcopt.plant.accepted import accepted_table
from apcopt.plant.dynamics import Dynamics
from apcopt.plant.modes import Modes, mode_key
from apcopt.plant.settings import HistoryEntry, States


class PlantSettings:
    """The part of `Plant` that gives read-only access to the top-level keys of a plant file."""

    _settings: dict[str, Any]  # checked, and by the names of Plant's arguments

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
    def history(self) -> Path | HistoryEntry | tuple[Path | HistoryEntry, ...] | None:
        """The history that the plant file names; a tuple if it names several."""
        return self.histories[0] if len(self.histories) == 1 else self.histories or None

    @property
    def histories(self) -> tuple[Path | HistoryEntry, ...]:
        """The parts of that history: paths of files, folders or patterns, and mappings."""
        return copy.deepcopy(self._settings["history"])

    @property
    def history_files(self) -> tuple[Path, ...]:
        """The paths among those parts, with the `file` of each mapping that has one."""
        named = (item.get("file") if isinstance(item, dict) else item for item in self.histories)
        return tuple(path for path in named if isinstance(path, Path))

    @property
    def timezone(self) -> str | None:
        """The IANA name of the zone that times without one are in."""
        return self._settings["timezone"]

    @property
    def shifts(self) -> tuple[time, ...]:
        """The times of day at which shifts start, earliest first."""
        return self._settings["shifts"]

    @property
    def mode_tag(self) -> str:
        """The tag that says which of `modes` is in force; blank if there is none."""
        return str(self._settings["mode_tag"])

    @property
    def modes(self) -> Modes:
        """{mode: {name: {field: value}}} or {mode: "shutdown"}, in the order written."""
        return copy.deepcopy(self._settings["modes"])

    def mode_named(self, reading: object) -> str | None:
        """The mode that a reading of `mode_tag` means, in any letter case; None if unknown."""
        wanted = mode_key(reading)
        return next((name for name in self._settings["modes"] if mode_key(name) == wanted), None)

    @property
    def accepted(self) -> pd.DataFrame:
        """A row for each accepted clamp: name, side, value, start, until, reason and owner.

        It holds from `start` up to, but not at, `until`; a bare date is the midnight that begins
        it. A missing value or time sets no bound. The times are in `timezone`, if there is one.
        """
        return accepted_table(self._settings["accepted"], self.timezone)

    @property
    def accepted_limits(self) -> set[tuple[str, str]]:
        """(name, side) of each limit that has an accepted clamp at any time."""
        return {(clamp.name, clamp.side) for clamp in self._settings["accepted"]}

    def accepts(self, name: str, side: str, settings: ArrayLike, times: Any) -> np.ndarray:
        """Whether each setting of a limit is an accepted clamp at its time."""
        moments = pd.DatetimeIndex(times)
        covered = np.zeros(len(moments), bool)
        for clamp in self._settings["accepted"]:
            if (clamp.name, clamp.side) == (name, side):
                covered |= clamp.covers(settings, moments, self.timezone)
        return covered

    @property
    def on_tag(self) -> str:
        """The tag of the whole controller's switch; blank for the usual one."""
        return str(self._settings["on_tag"])

    @property
    def states(self) -> States:
        """The site's own words and codes: {kind: {meaning: [text]}}."""
        return copy.deepcopy(self._settings["states"])

    @property
    def dynamics(self) -> Dynamics | None:
        return self._settings["dynamics"]

    @property
    def mdl(self) -> Path | None:
        """The DMCplus model that the gains came from."""
        return self._settings["mdl"]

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

    def origin(self, *also_read: Path) -> dict[str, Any]:
        """What a `Result` says of the plant that it is about."""
        inputs = tuple(dict.fromkeys([*self.files, *also_read]))
        return {"name": self.name, "synthetic": self.synthetic, "inputs": inputs}

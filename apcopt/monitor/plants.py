"""A site's plants, each loaded and compiled once, and again when one of its files changes."""

import hashlib
import warnings
from collections.abc import Callable, Iterable
from contextvars import Context
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from apcopt.controller.case import Case
from apcopt.errors import InputError, Notice, SolveError, listening, located
from apcopt.files.cases import load_plant
from apcopt.files.secrets import hide
from apcopt.monitor.site import Member, Site
from apcopt.plant.plant import Plant
from apcopt.plant.settings import LIVE_SOURCES

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Loaded:
    """A plant, with its compiled optimizer and what loading it had to say."""

    plant: Plant
    case: Case
    fingerprint: str
    heard: dict[str, bool]  # as `listening` gives it

    @property
    def is_live(self) -> bool:
        """Whether some of its history comes from a server."""
        entries = (entry for entry in self.plant.histories if isinstance(entry, dict))
        return any(entry.keys() & {*LIVE_SOURCES} for entry in entries)

    @property
    def settings(self) -> dict[str, Any]:
        """What the store keeps of it, so that a report needs no plant file."""
        return {
            "fingerprint": self.fingerprint,
            "currency": self.plant.currency,
            "synthetic": self.plant.synthetic,
            "shifts": [f"{start:%H:%M}" for start in self.plant.shifts],
        }


def load(member: Member, site: Site, solver: str | None, known: Loaded | None) -> Loaded:
    """The member's plant: `known` itself, if no file of it has changed."""
    if known and _fingerprint(known.plant.files) == known.fingerprint:
        return known

    def compiled() -> tuple[Plant, Case]:
        plant = load_plant(member.path)
        if not plant.histories:
            raise InputError(f"{member.path}: it names no history to watch. Add 'history:'.")
        defaults: dict[str, Any] = {"timezone": site.timezone, "shifts": site.shifts}
        if unstated := {k: v for k, v in defaults.items() if v and not getattr(plant, k)}:
            plant = plant.replace(**unstated)
        with located(plant.source):
            return plant, Case(plant, None, None, solver)

    (plant, case), heard = apart(compiled)
    return Loaded(plant, case, _fingerprint(plant.files), heard)


def _fingerprint(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in files:
        try:
            digest.update(file.read_bytes())
        except OSError:
            return "0"  # loading it again says what is wrong
    return digest.hexdigest()


def worded(error: Exception) -> str:
    """An error as it may be shown and stored."""
    is_for_users = isinstance(error, InputError | SolveError)
    return hide(str(error) if is_for_users else f"{type(error).__name__}: {error}")


def apart(work: Callable[[], Found]) -> tuple[Found, dict[str, bool]]:
    """Do some work, and give its notices in place of showing them.

    They are one controller's, and come again in every round, so they belong on its page.
    """

    def run() -> tuple[Found, dict[str, bool]]:
        with warnings.catch_warnings(), listening() as heard:
            warnings.simplefilter("ignore", Notice)
            return work(), {hide(words): is_grave for words, is_grave in heard.items()}

    return Context().run(run)

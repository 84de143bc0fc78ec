"""What is asked of a live source, and the settings that all of them share."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from typing import Any, TypeVar

import pandas as pd

from apcopt.errors import InputError, suggest
from apcopt.files import limits
from apcopt.files.controllers.variables import FLAGS
from apcopt.files.secrets import expand, is_loopback

Answer = TypeVar("Answer")
Logged = tuple[Any, Any, bool]  # time, value, and whether it is good

EARLIEST = pd.Timestamp("1970-01-01", tz="UTC")  # no historian has older readings
ANY_ZONE = pd.Timedelta(hours=14)  # no clock is further from UTC
_SHARED = ("timeout", "retries", "insecure")
_TIMEOUT, _RETRIES, _MOST_RETRIES = 60.0, 2, 10  # seconds for one request; further tries of it
_FIRST_WAIT, _LONGEST_WAIT = 0.25, 8.0  # seconds before a retry, doubling from the first
_MOST_READINGS = 50_000_000  # some gigabytes; a year of minutes for about a hundred tags


class TransientError(Exception):
    """A request failed in a way that may pass, such as a lost connection."""


@dataclass(frozen=True)
class LiveRequest:
    """The readings of some tags in a period, and the one of each that was in force at its start.

    A time with no zone is on the historian's own clock, whichever that is.
    """

    tags: Sequence[str]
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None
    folder: Path = Path()  # the plant file's, from which the paths in an entry start

    def in_utc(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The period, for a source whose clock is UTC. With no end it goes a little past now."""
        start, end = self.start or EARLIEST, self.end or pd.Timestamp.now("UTC") + ANY_ZONE
        start, end = (t.tz_convert("UTC") if t.tz else t.tz_localize("UTC") for t in (start, end))
        return max(start, EARLIEST), end


class Connection:
    """The keys of an entry of `history:` that say how to reach a source. Values are never shown."""

    def __init__(self, written: Mapping[str, Any], own: Collection[str], folder: Path) -> None:
        self.written, self._folder = written, folder
        self.rest = {key: item for key, item in written.items() if key not in (*own, *_SHARED)}
        self._known = [*own, *_SHARED]
        self.timeout = self._number("timeout", _TIMEOUT, 0.01, 86_400)
        self._retries = int(self._number("retries", _RETRIES, 0, _MOST_RETRIES))

    def refuse_others(self, but: Collection[str] = ()) -> None:
        for key in self.rest.keys() - but:
            raise InputError(f"unknown key '{key}'. {suggest(key, [*self._known, *but])}")

    def text(self, key: str, example: str = "") -> str:
        """With its `${APCOPT_...}` expanded. A key that has an `example` must be there."""
        if self.written.get(key) in (None, "") and example:
            raise InputError(f"it has no `{key}`. Add one, as in {key}: {example}.")
        return expand(str(self.written.get(key) or ""))

    def path(self, key: str) -> Path | None:
        found = self._folder / self.text(key) if self.text(key) else None
        if found and not found.is_file():
            raise InputError(f"`{key}`: there is no file {found}. Check the path.")
        return found

    @property
    def is_insecure(self) -> bool:
        word = str(self.written.get("insecure", False)).lower()
        return word in ("true", "yes", "1") or bool(FLAGS.get(word))

    def refuse_clear_password(self, host: str | None, fix: str) -> None:
        """Call it where a password would go unencrypted."""
        if not (self.is_insecure or is_loopback(host)):
            raise InputError(
                f"the password would cross the network unencrypted. {fix}, or accept that with "
                "`insecure: true`."
            )

    def retried(self, request: Callable[[], Answer]) -> Answer:
        """Tries again, a bounded number of times, after a `TransientError`."""
        for tries in range(1, self._retries + 2):
            try:
                return request()
            except TransientError as error:
                cause = str(error)
            if tries <= self._retries:
                time.sleep(min(_FIRST_WAIT * 2 ** (tries - 1), _LONGEST_WAIT))
        raise InputError(
            f"it did not answer, in {tries} {'try' if tries == 1 else 'tries'}: {cause}. Check "
            "that the server runs and can be reached, or raise `timeout`."
        )

    def _number(self, key: str, default: float, least: float, most: float) -> float:
        try:
            if least <= (found := float(self.written.get(key, default))) <= most:
                return found
        except (TypeError, ValueError):
            pass
        raise InputError(f"`{key}` takes a number from {least:g} to {most:g}.")


def in_thread(work: Callable[[], Answer], timeout: float | None = None) -> Answer:
    """For a driver that has no time limit, or needs an event loop when the caller has one."""
    done: Future[Answer] = Future()

    def run() -> None:
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    Thread(target=run, daemon=True).start()
    try:
        return done.result(timeout)
    except TimeoutError:
        raise TransientError(
            f"it took more than {timeout:g} s" if timeout else "timed out"
        ) from None


def check_size(readings: int) -> None:
    limits.check(readings, _MOST_READINGS, "readings in this period", "Give --last or --start.")


def long_table(trends: Mapping[str, Sequence[Logged]]) -> pd.DataFrame:
    """The readings of each tag as one table, in UTC. One that came twice is kept once."""
    rows = [(tag, *reading) for tag, trend in trends.items() for reading in dict.fromkeys(trend)]
    table = pd.DataFrame(rows, columns=["tag", "time", "value", "good"], dtype=object)
    return table.assign(
        time=pd.to_datetime(table.time, utc=True, format="ISO8601"),
        value=table.value.where(table.value.notna(), "null").infer_objects(),
        good=table.good.astype(bool),
    )


LONG_LAYOUT = {"header": 1, "tag": "tag", "time": "time", "value": "value", "quality": "good"}

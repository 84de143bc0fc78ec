"""The site file: which controllers to watch, when to alert, and whom to tell."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from apcopt.errors import InputError, located, suggest
from apcopt.files.controllers.plant_file import check_format
from apcopt.files.documents import read_document
from apcopt.files.histories.history import read_period
from apcopt.files.secrets import hide
from apcopt.files.tables.text import beside
from apcopt.monitor.times import option_time
from apcopt.plant.clock import checked_shifts, checked_timezone
from apcopt.plant.fields import Fields, NonNegative, validate

SITE_FILE = "site.yaml"  # what is looked for in a folder
_MISSED_ROUNDS, _LEAST_STALE = 3, pd.Timedelta(minutes=30)  # one slow round is no cause for alarm


def _period(written: object) -> pd.Timedelta | None:
    try:
        return read_period(str(written))
    except InputError:
        raise ValueError("it should be a period, as in 30s, 15min, 1h or 7d") from None


def _wait(written: object) -> pd.Timedelta | None:
    return pd.Timedelta(0) if str(written).rstrip("smindh ") == "0" else _period(written)


_Period = Annotated[Any, BeforeValidator(_period)]
_Wait = Annotated[Any, BeforeValidator(_wait)]


class _AlertFields(Fields):
    above: NonNegative | None = None
    lasting: _Wait = Field(None, alias="for")


class _SharedFields(Fields):
    """What the site states for all, and a controller may state for itself."""

    alert: Any = None
    start: str | None = None
    stale: _Period = None
    late: _Wait = None
    hold: _Period = None
    on_bad: Literal["skip", "drop"] | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None


class _ControllerFields(_SharedFields):
    plant: str
    name: str = ""


class _SiteFields(_SharedFields):
    format: Any = None
    kind: Annotated[Literal["site"], BeforeValidator(lambda word: str(word).lower())] = "site"
    name: str = ""
    description: str = ""
    store: str = ""
    out: str = "pages"
    every: _Period = pd.Timedelta(minutes=5)
    period: _Period = pd.Timedelta(days=7)
    check_every: _Period = pd.Timedelta(hours=6)
    timezone: str | None = None
    shifts: Any = None
    notify: Any = None
    controllers: Any


@dataclass(frozen=True)
class Threshold:
    """An alert is due when a loss has been `above` so much per hour for the time `lasting`."""

    above: float = 0.0
    lasting: pd.Timedelta = _LEAST_STALE


@dataclass(frozen=True)
class Destination:
    """An Apprise URL as it was written, with no variable expanded."""

    url: str = field(repr=False)
    insecure: bool = False  # a password may be sent unencrypted


@dataclass(frozen=True)
class Member:
    """One controller of a site, with the site's settings filled in."""

    plant: str  # its plant file, as the site file has it
    path: Path
    name: str  # in place of the plant's own, if not blank
    alert: Threshold
    start: pd.Timestamp | None  # of the first fill
    stale: pd.Timedelta  # data that are older than this are stale
    late: pd.Timedelta  # how late a reading may reach the historian, and still count
    reading: Mapping[str, Any]  # options of `read_history`


@dataclass(frozen=True)
class Site:
    """A checked site file. Its plant files are not opened, since each may fail by itself."""

    source: Path
    name: str
    store: Path
    out: Path
    every: pd.Timedelta
    period: pd.Timedelta  # the trailing period of the pages and the checks
    check_every: pd.Timedelta
    timezone: str | None  # for plants that state none
    shifts: tuple[Any, ...]  # likewise
    notify: tuple[Destination, ...]
    members: tuple[Member, ...]


def load_site(site: str | Path | Site) -> Site:
    """Read a site file, or the `site.yaml` of a folder."""
    if isinstance(site, Site):
        return site
    if not isinstance(site, str | PathLike):
        raise InputError(f"expected the path of a site file, found {type(site).__name__}.")
    path = Path(site) / SITE_FILE if Path(site).is_dir() else Path(site)
    with located(path):
        document = read_document(path)
        if not isinstance(document, dict) or document.keys() & {"gains", "mvs", "tanks"}:
            raise InputError(
                "this is no site file, which lists plant files under 'controllers:'. "
                "'apcopt examples site' writes one."
            )
        check_format(document.get("format"))
        try:
            return _site(validate(_SiteFields, document, "top level"), path)
        except InputError as error:  # it may quote a URL that was put under the wrong key
            raise InputError(hide(str(error))) from None


def _site(fields: _SiteFields, path: Path) -> Site:
    members = [_member(entry, k, fields, path) for k, entry in _numbered(fields.controllers)]
    if not members:
        raise InputError("controllers: the list is empty. Name a plant file for each controller.")
    seen = set()
    for member in members:
        if (place := member.path.resolve()) in seen:
            raise InputError(f"controllers: {member.plant} appears twice. Keep one.")
        seen.add(place)
    return Site(
        source=path,
        name=fields.name or path.resolve().parent.name,
        store=beside(path, fields.store or f"{path.stem}.sqlite"),
        out=beside(path, fields.out),
        every=fields.every,
        period=fields.period,
        check_every=fields.check_every,
        timezone=checked_timezone(fields.timezone),
        shifts=checked_shifts(fields.shifts),
        notify=tuple(_destination(entry, k) for k, entry in _numbered(fields.notify)),
        members=tuple(members),
    )


def _numbered(written: Any) -> list[tuple[int, Any]]:
    listed = written if isinstance(written, list) else [] if written is None else [written]
    return list(enumerate(listed, 1))


def _member(entry: Any, place: int, site: _SiteFields, path: Path) -> Member:
    owner = f"controllers, entry {place}"
    own = validate(_ControllerFields, {"plant": entry} if isinstance(entry, str) else entry, owner)
    shared = {name: getattr(site, name) for name in _SharedFields.model_fields} | _stated(own)
    alert = _stated(validate(_AlertFields, site.alert, "alert"))
    alert |= _stated(validate(_AlertFields, own.alert, f"{owner}: alert"))
    return Member(
        plant=own.plant,
        path=beside(path, own.plant),
        name=own.name,
        alert=Threshold(**alert),
        start=option_time("start", shared["start"]),
        stale=shared["stale"] or max(_MISSED_ROUNDS * site.every, _LEAST_STALE),
        late=shared["late"] or pd.Timedelta(0),
        reading={name: shared[name] for name in ("hold", "on_bad", "dates", "decimal", "encoding")},
    )


def _stated(fields: Fields) -> dict[str, Any]:
    return {name: value for name, value in fields if value is not None}


def _destination(entry: Any, place: int) -> Destination:
    """No message quotes the entry, which may hold a password."""
    given = entry if isinstance(entry, dict) else {"url": entry}
    url, insecure = given.get("url"), str(given.get("insecure", "no")).lower()
    if not isinstance(url, str) or given.keys() - {"url", "insecure"}:
        raise InputError(
            f"notify, entry {place}: expected a URL in quotes, or {{url: ..., insecure: true}}."
        )
    if insecure not in (words := ("true", "yes", "false", "no")):
        raise InputError(f"notify, entry {place}: insecure is unclear. {suggest('', words)}")
    return Destination(url, insecure in words[:2])

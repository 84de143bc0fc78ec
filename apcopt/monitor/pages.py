"""A site's folder of static pages. Each is replaced whole, so a browser never sees half of one."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

from apcopt.files.secrets import hide
from apcopt.monitor.reports import ControllerReport, assembled
from apcopt.monitor.result import FleetResult
from apcopt.monitor.site import Site
from apcopt.monitor.store import Standing
from apcopt.report.page import PLOTLY_FILE, Hosted, page, plotly_script
from apcopt.report.result import Result

INDEX = "index.html"
_OVERDUE = 3  # a page is out of date once it has missed so many writings
_LEAST_OVERDUE, _LEAST_RELOAD = 600.0, 60.0  # seconds; a reader needs time to read


def controller_page(site: Site, standing: Standing, suffix: str = "") -> Path:
    """Its number keeps apart names that a file system would take for the same."""
    stem = re.sub(r"[^a-z0-9]+", "-", standing.name.lower())[:40].strip("-")
    return site.out / f"{standing.id}-{stem or 'controller'}{suffix}.html"


def audit_page(site: Site, standing: Standing) -> Path:
    """Where the audit of the controller's trailing period is."""
    return controller_page(site, standing, "-audit")


def write_audit(site: Site, standing: Standing, result: Result) -> list[str]:
    """Write a controller's audit. Like `write_fleet`, it gives what could not be written."""
    links = {site.name: INDEX, f"{standing.name} now": controller_page(site, standing).name}
    text = _text(result, _hosted(site.check_every, links))
    return _replace(audit_page(site, standing), text)


def write_fleet(site: Site, result: FleetResult, found: Sequence[ControllerReport]) -> list[str]:
    """Write each controller's page and then the index, and give a warning for each failure."""
    faults, plotly = [], site.out / PLOTLY_FILE
    if not plotly.is_file() or plotly.stat().st_size != _plotly_size():
        faults += _replace(plotly, [plotly_script()])
    for report in found:
        links, audit = {site.name: INDEX}, audit_page(site, report.standing)
        links |= {"Full audit": audit.name} if audit.is_file() else {}
        text = _text(assembled(site, [report], alone=True), _hosted(site.every, links))
        faults += _replace(controller_page(site, report.standing), text)
    links = {report.standing.name: controller_page(site, report.standing).name for report in found}
    text = _text(replace(result, links=links), _hosted(site.every, {}))
    return [*faults, *_replace(site.out / INDEX, text)]


@cache
def _plotly_size() -> int:
    return len(plotly_script().encode())


def _hosted(every: pd.Timedelta, links: dict[str, str]) -> Hosted:
    seconds = every.total_seconds()
    return Hosted(max(seconds / 2, _LEAST_RELOAD), max(_OVERDUE * seconds, _LEAST_OVERDUE), links)


def _text(result: Result, hosted: Hosted) -> Iterable[str]:
    return page(result, {}, [hide(words) for words in result.notices], hosted)


def _replace(path: Path, text: Iterable[str]) -> list[str]:
    draft = path.with_name(f".{path.name}.tmp")  # one name, so that kills leave no pile of them
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes("".join(text).encode(errors="replace"))
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        return [
            f"{path.parent}: the pages cannot be written ({error.strerror or error}). Name a "
            "folder as 'out:' that you may write to, on a disk with room."
        ]
    return []

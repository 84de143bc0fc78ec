"""Sends the alerts that the store holds as undelivered, through Apprise.

An alert is noted before it is sent, and marked after. So none is lost, and only a kill between
sending and marking repeats one.
"""

import re
from typing import Any

from apcopt.errors import InputError, located
from apcopt.files.secrets import expand, is_loopback
from apcopt.monitor.site import Destination, Site
from apcopt.monitor.store import Store

_MOST_MESSAGES = 10  # a longer backlog goes as one message, so that a mended link brings no flood
_STATUS = re.compile(r"error=(\d{3})\b")
_WAITING = """
    SELECT id, text FROM undelivered JOIN alerts ON id = alert WHERE destination = ? ORDER BY id"""


def check(site: Site) -> None:
    """Refuse a destination that cannot work, before there is an alert to lose."""
    for place, destination in enumerate(site.notify, 1):
        with located(f"{site.source}: notify, entry {place}"):
            _service(destination)


def deliver(store: Store, site: Site) -> None:
    """Try each destination. After a failure the rest of its alerts wait too, to keep in order."""
    store.run("DELETE FROM undelivered WHERE destination > ?", len(site.notify))
    for place, destination in enumerate(site.notify, 1):
        waiting = store.run(_WAITING, place)
        for rows in [waiting] if len(waiting) > _MOST_MESSAGES else [[row] for row in waiting]:
            if error := send(destination, site.name, "\n".join(row["text"] for row in rows)):
                store.run(
                    "UPDATE undelivered SET attempts = attempts + 1, error = ? "
                    "WHERE destination = ?",
                    error,
                    place,
                )
                break
            _mark(store, place, [row["id"] for row in rows])


def _mark(store: Store, place: int, alerts: list[int]) -> None:
    with store.transaction():
        for alert in alerts:
            store.run("DELETE FROM undelivered WHERE destination = ? AND alert = ?", place, alert)
            store.run(
                "UPDATE alerts SET delivered = NOT EXISTS "
                "(SELECT 1 FROM undelivered WHERE alert = ?1) WHERE id = ?1",
                alert,
            )


def send(destination: Destination, site: str, text: str) -> str | None:
    """Send one message, and give the reason if that fails.

    Of Apprise's own words only an HTTP status is kept, since they may quote part of a token.
    """
    try:
        service = _service(destination)
    except InputError as error:
        return str(error).rstrip(".")
    import apprise

    with apprise.LogCapture(level=apprise.logging.WARNING) as log:
        if apprise.Apprise(service).notify(text, f"apcopt: {site}", body_format="text"):
            return None
        status = _STATUS.search(log.getvalue())
    return f"it answered with status {status[1]}" if status else "it did not answer, or refused"


def _service(destination: Destination) -> Any:
    try:
        import apprise
    except ImportError:
        raise InputError(
            'alerts are sent by Apprise. In the apcopt folder: pip install ".[alerts]"'
        ) from None
    service = apprise.Apprise.instantiate(expand(destination.url))
    if service is None:
        raise InputError(
            "Apprise cannot use this URL. Write it as in json://host/path for a webhook, or "
            "mailtos://user:${APCOPT_PASSWORD}@example.com?to=shift@example.com for mail."
        )
    if service.password and _is_in_the_clear(service) and not destination.insecure:
        raise InputError(
            "its password would be sent unencrypted. Use the secure form of the URL, such as "
            "jsons:// or mailtos://, or allow it with {url: ..., insecure: true}."
        )
    return service


def _is_in_the_clear(service: Any) -> bool:
    """A service with no plain form of its own, such as Slack, always goes over HTTPS."""
    mode = getattr(service, "secure_mode", None)
    is_plain = mode == "insecure" if mode else bool(service.protocol) and not service.secure
    return is_plain and not is_loopback(getattr(service, "smtp_host", "") or service.host)
